"""Finding bad channels by the criteria of EEGLAB's clean_rawdata, and interpolating them."""

from collections.abc import Iterator

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import signal, stats

from errpnet.aliases import Array
from errpnet.data.channels import channel_positions
from errpnet.data.trials import Trials
from errpnet.messages import listing, notify
from errpnet.preprocess.reference import neighbour_weights
from errpnet.preprocess.scalp import centred, evenly, joined, scalp_directions

_FLAT_SHARE, _FLAT_SECONDS = 0.01, 5.0
_LOUD = 5.0  # times the median channel
_LINE_HZ, _LINE_Z = 45.0, 4.0
_LINE_SHARE = 0.5  # noise that is small beside the EEG is no reason to lose a channel
_CORRELATION = 0.8
_MIN_FOR_RANSAC = 24
_PREDICTORS = 0.25  # of the channels; with half, a bad channel would predict itself
_RANSAC_HZ, _RANSAC_SECONDS = 50.0, 60.0  # more than this changes the cost, not the verdict
_SESSION_SECONDS = 10.0


def find_bad_channels(trials: Trials, seed: int) -> dict[str, str]:
    """Each bad channel, with the reason.

    One subject's sessions are judged apart, since the cap is put on anew for each, and a channel
    that is bad in any of them is bad. Several subjects are judged together.
    """
    sessions = trials.meta.groupby("session", sort=False).indices
    shortest = min(map(len, sessions.values())) * trials.n_times / trials.sfreq
    if len(sessions) == 1 or shortest < _SESSION_SECONDS or trials.meta["subject"].nunique() > 1:
        found = _judge(trials, seed)
    else:
        found = {}
        for session, rows in reversed(sessions.items()):
            verdicts = _judge(trials[rows], seed).items()
            found |= {name: f"{why}, in session {session}" for name, why in verdicts}
    if len(found) > len(trials.channels) / 2:
        notify("No channel is interpolated: over half of them look bad. Check the recording.")
        return {}
    return {name: found[name] for name in trials.channels if name in found}


def _judge(trials: Trials, seed: int) -> dict[str, str]:
    found: dict[str, str] = {}
    good = np.ones(len(trials.channels), dtype=bool)
    for verdicts in (
        _flat(trials),
        _loud(trials, good),
        _line_noise(trials, good),
        _unpredictable(trials, good, seed),
    ):
        # Each criterion runs when its turn comes, on the channels that are still good.
        for row, why in list(verdicts):
            found[trials.channels[row]], good[row] = why, False
    return found


def _flat(trials: Trials) -> Iterator[tuple[int, str]]:
    spread = trials.x.std(axis=-1)
    flat = spread < _FLAT_SHARE * np.quantile(spread, 0.75, axis=1, keepdims=True)
    seconds = flat.sum(axis=0) * trials.n_times / trials.sfreq
    for row in np.flatnonzero((seconds > _FLAT_SECONDS) | (flat.mean(axis=0) > 0.5)).tolist():
        yield row, f"flat in {flat[:, row].mean():.0%} of the trials"


def _loud(trials: Trials, good: NDArray[np.bool_]) -> Iterator[tuple[int, str]]:
    """Needs no positions. The median over trials lets blinks pass."""
    spread = np.median(trials.x.std(axis=-1), axis=0)
    if typical := np.median(spread[good]):
        for row in np.flatnonzero(good & (spread > _LOUD * typical)).tolist():
            yield row, f"{spread[row] / typical:.0f} times the size of the median channel"


def _line_noise(trials: Trials, good: NDArray[np.bool_]) -> Iterator[tuple[int, str]]:
    rows = np.flatnonzero(good)
    if trials.sfreq <= 100 or len(rows) < 8:
        return
    x = centred(trials.x[evenly(len(trials), 100)][:, rows])
    hertz, power = signal.periodogram(x, trials.sfreq, "hann")
    above, below = (
        np.median(power[..., band].sum(-1), 0) for band in (hertz > _LINE_HZ, hertz <= _LINE_HZ)
    )
    if not below.all():
        return
    share = np.sqrt(above / below)
    if spread := stats.median_abs_deviation(share, scale="normal"):
        z = (share - np.median(share)) / spread
        for at in np.flatnonzero((z > _LINE_Z) & (share > _LINE_SHARE)):
            yield rows[at], f"line noise (z = {z[at]:.0f})"


def _unpredictable(trials: Trials, good: NDArray[np.bool_], seed: int) -> Iterator[tuple[int, str]]:
    """RANSAC: predict each channel from random subsets of the others, a trial at a time."""
    directions = scalp_directions(trials.channels, trials.positions)
    rows = np.flatnonzero(good & np.isfinite(directions[:, 0]))
    if len(rows) < _MIN_FOR_RANSAC:
        notify(
            f"Bad channels are not compared with their neighbours (RANSAC): that needs "
            f"{_MIN_FOR_RANSAC} channels with positions."
        )
        return
    from pyprep.ransac import find_bad_by_ransac

    some = evenly(len(trials), round(_RANSAC_SECONDS * trials.sfreq / trials.n_times))
    stride = max(1, min(int(trials.sfreq / _RANSAC_HZ), trials.n_times // 16))
    x = centred(trials.x[some][:, rows, ::stride])
    with mne.use_log_level("error"), np.errstate(invalid="ignore", divide="ignore"):
        _, correlations = find_bad_by_ransac(
            np.pad(joined(x), ((0, 0), (0, 1))),  # pyprep drops a window that ends with the data
            sample_rate=x.shape[-1],
            corr_window_secs=1,
            complete_chn_labs=rows,
            chn_pos=directions[rows],
            exclude=[],
            sample_prop=_PREDICTORS,
            random_state=seed,
        )
    typical = np.median(np.nan_to_num(correlations, nan=1.0), axis=0)
    low = np.flatnonzero(typical < _CORRELATION)
    if len(low) > len(rows) / 4:
        notify(
            "Over a quarter of the channels are unlike their neighbours (RANSAC), so that "
            "criterion is set aside. Check the channels' names and positions."
        )
        return
    for at in low:
        yield rows[at], f"correlates {typical[at]:.2f} with what the others predict"


def interpolation_matrix(trials: Trials, bad: list[str], method: str) -> Array:
    """The map ``(channels, channels)`` that rebuilds the bad channels from the good ones.

    ``nearest`` weights the four nearest by inverse distance, and ``spline`` is MNE's spherical
    spline. A channel that cannot be placed among good ones becomes their mean.
    """
    is_bad = np.isin(trials.channels, bad)
    places = channel_positions(trials.channels, trials.positions)
    if method == "spline":
        places = scalp_directions(trials.channels, trials.positions)
    placed = np.isfinite(places[:, 0])
    sources = np.flatnonzero(placed & ~is_bad)
    targets = np.flatnonzero(placed & is_bad) if len(sources) else sources
    matrix = np.eye(len(is_bad))
    matrix[is_bad] = ~is_bad / (~is_bad).sum()
    matrix[targets] = 0
    if method == "spline" and len(targets):
        matrix[np.ix_(targets, sources)] = spline_matrix(places[sources], places[targets])
    else:
        for row in targets:
            matrix[row, sources] = neighbour_weights(places[row], places[sources])
    if lost := [name for name in bad if trials.channels.index(name) not in targets]:
        notify(
            f"No position to interpolate at, so set to the good channels' mean: {listing(lost)}."
        )
    return matrix


def spline_matrix(sources: Array, targets: Array) -> Array:
    """MNE's spherical-spline weights ``(targets, sources)``, for unit vectors ``(n, 3)``.

    They are read off by interpolating an identity matrix.
    """
    places = 0.095 * np.vstack([sources, targets])
    names = [str(row) for row in range(len(places))]
    with mne.use_log_level("error"):
        probe = mne.EvokedArray(np.eye(len(names), len(sources)), mne.create_info(names, 1, "eeg"))
        montage = dict(zip(names, places, strict=True))
        probe.set_montage(mne.channels.make_dig_montage(montage, coord_frame="head"))
        probe.info["bads"] = names[len(sources) :]
        return probe.interpolate_bads(origin=(0, 0, 0)).data[len(sources) :]
