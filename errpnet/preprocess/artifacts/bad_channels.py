"""Finding bad channels by the criteria of EEGLAB's clean_rawdata, and interpolating them."""

from collections.abc import Iterator

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import signal, stats

from errpnet.aliases import Array
from errpnet.data.channels import channel_positions
from errpnet.data.head import RADIUS
from errpnet.data.trials import Trials
from errpnet.messages import listing, notify
from errpnet.preprocess.reference import neighbour_weights
from errpnet.preprocess.scalp import centred, concatenated, scalp_directions, spaced_indices

_FLAT_RATIO, _FLAT_SECONDS = 0.01, 5.0
_AMPLITUDE_RATIO = 5.0  # times the median channel
_LINE_HZ, _LINE_Z = 45.0, 4.0
_LINE_RATIO = 0.5  # noise that is small beside the EEG is no reason to lose a channel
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
        found = _detect(trials, seed)
    else:
        found = {}
        for session, rows in reversed(sessions.items()):
            verdicts = _detect(trials[rows], seed).items()
            found |= {name: f"{reason}, in session {session}" for name, reason in verdicts}
    if len(found) > len(trials.channels) / 2:
        notify("No channel is interpolated: over half of them look bad. Check the recording.")
        return {}
    return {name: found[name] for name in trials.channels if name in found}


def _detect(trials: Trials, seed: int) -> dict[str, str]:
    found: dict[str, str] = {}
    good = np.ones(len(trials.channels), dtype=bool)
    for verdicts in (
        _flat(trials),
        _high_amplitude(trials, good),
        _line_noise(trials, good),
        _unpredictable(trials, good, seed),
    ):
        # The criteria are generators, so each sees `good` as those before it have left it.
        for row, reason in list(verdicts):
            found[trials.channels[row]] = reason
            good[row] = False
    return found


def _flat(trials: Trials) -> Iterator[tuple[int, str]]:
    std = trials.x.std(axis=-1)
    flat = std < _FLAT_RATIO * np.quantile(std, 0.75, axis=1, keepdims=True)
    seconds = flat.sum(axis=0) * trials.n_times / trials.sfreq
    for row in np.flatnonzero((seconds > _FLAT_SECONDS) | (flat.mean(axis=0) > 0.5)).tolist():
        yield row, f"flat in {flat[:, row].mean():.0%} of the trials"


def _high_amplitude(trials: Trials, good: NDArray[np.bool_]) -> Iterator[tuple[int, str]]:
    """Needs no positions. The median over trials ignores blinks."""
    std = np.median(trials.x.std(axis=-1), axis=0)
    if median := np.median(std[good]):
        for row in np.flatnonzero(good & (std > _AMPLITUDE_RATIO * median)).tolist():
            yield row, f"{std[row] / median:.0f} times the size of the median channel"


def _line_noise(trials: Trials, good: NDArray[np.bool_]) -> Iterator[tuple[int, str]]:
    rows = np.flatnonzero(good)
    if trials.sfreq <= 100 or len(rows) < 8:
        return
    x = centred(trials.x[spaced_indices(len(trials), 100)][:, rows])
    hertz, power = signal.periodogram(x, trials.sfreq, "hann")
    above, below = (
        np.median(power[..., band].sum(-1), 0) for band in (hertz > _LINE_HZ, hertz <= _LINE_HZ)
    )
    if not below.all():
        return
    ratio = np.sqrt(above / below)
    if deviation := stats.median_abs_deviation(ratio, scale="normal"):
        z = (ratio - np.median(ratio)) / deviation
        for at in np.flatnonzero((z > _LINE_Z) & (ratio > _LINE_RATIO)):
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

    subset = spaced_indices(len(trials), round(_RANSAC_SECONDS * trials.sfreq / trials.n_times))
    stride = max(1, min(int(trials.sfreq / _RANSAC_HZ), trials.n_times // 16))
    x = centred(trials.x[subset][:, rows, ::stride])
    padded = np.pad(concatenated(x), ((0, 0), (0, 1)))  # pyprep drops a window that ends the data
    with mne.use_log_level("error"), np.errstate(invalid="ignore", divide="ignore"):
        _, correlations = find_bad_by_ransac(
            padded,
            sample_rate=x.shape[-1],
            corr_window_secs=1,
            complete_chn_labs=rows,
            chn_pos=directions[rows],
            exclude=[],
            sample_prop=_PREDICTORS,
            random_state=seed,
        )
    median = np.median(np.nan_to_num(correlations, nan=1.0), axis=0)
    low = np.flatnonzero(median < _CORRELATION)
    if len(low) > len(rows) / 4:
        notify(
            "Over a quarter of the channels are unlike their neighbours (RANSAC), so that "
            "criterion is set aside. Check the channels' names and positions."
        )
        return
    for at in low:
        yield rows[at], f"correlates {median[at]:.2f} with what the others predict"


def interpolation_matrix(trials: Trials, bad: list[str], method: str) -> Array:
    """The map ``(channels, channels)`` that rebuilds the bad channels from the good ones.

    ``nearest`` weights the four nearest by inverse distance, and ``spline`` is MNE's spherical
    spline. A channel that cannot be placed among good ones becomes their mean.
    """
    is_bad = np.isin(trials.channels, bad)
    xyz = channel_positions(trials.channels, trials.positions)
    if method == "spline":
        xyz = scalp_directions(trials.channels, trials.positions)
    placed = np.isfinite(xyz[:, 0])
    sources = np.flatnonzero(placed & ~is_bad)
    targets = np.flatnonzero(placed & is_bad & (len(sources) > 0))
    matrix = np.eye(len(is_bad))
    matrix[is_bad] = ~is_bad / (~is_bad).sum()
    matrix[targets] = 0
    if method == "spline" and len(targets):
        matrix[np.ix_(targets, sources)] = spline_matrix(xyz[sources], xyz[targets])
    else:
        for row in targets:
            matrix[row, sources] = neighbour_weights(xyz[row], xyz[sources])
    if lost := [name for name in bad if trials.channels.index(name) not in targets]:
        notify(
            f"No position to interpolate at, so set to the good channels' mean: {listing(lost)}."
        )
    return matrix


def spline_matrix(sources: Array, targets: Array) -> Array:
    """MNE's spherical-spline weights ``(targets, sources)``, for unit vectors ``(n, 3)``.

    They are read off by interpolating an identity matrix.
    """
    xyz = RADIUS * np.vstack([sources, targets])
    names = [str(row) for row in range(len(xyz))]
    with mne.use_log_level("error"):
        probe = mne.EvokedArray(np.eye(len(names), len(sources)), mne.create_info(names, 1, "eeg"))
        montage = dict(zip(names, xyz, strict=True))
        probe.set_montage(mne.channels.make_dig_montage(montage, coord_frame="head"))
        probe.info["bads"] = names[len(sources) :]
        return probe.interpolate_bads(origin=(0, 0, 0)).data[len(sources) :]
