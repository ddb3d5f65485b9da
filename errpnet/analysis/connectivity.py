"""One subject's connectivity in errors and in correct trials.

Coherence from fewer trials is larger. So every fit that is compared with another has the same
number of trials: the bias is then the same on both sides, and cancels in the difference.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import signal, stats
from torch import Tensor

from errpnet.analysis.coherency import Estimator
from errpnet.analysis.erp import epoch_extent, within
from errpnet.analysis.settings import AnalysisSettings, ConnectivitySettings, LeftOut
from errpnet.data.trials import Trials
from errpnet.messages import notify

_EQUATIONS_PER_UNKNOWN = 4  # in every fit
_GROUPS, _MIN_GROUPS = 20, 5  # of the rarer class, for the rank-sum test
_MAX_SETS = 4  # of the larger class, for the pooled fits
_MAX_ORDER = 16
_MIN_SAMPLES = 12


@dataclass(frozen=True)
class Connectivity:
    """What is kept of one subject. Arrays that have both classes start with (correct, error).

    Attributes:
        pooled: ``(2, measures, bands, pairs)`` in the comparison window.
        rank_sum: The z of errors against correct trials, ``(measures, bands, pairs)``.
        coherence, psi: ``(2, windows, pairs)`` in the followed band, at ``times`` and
            ``psi_times``.
        models: A row per class that describes and checks its fit.
    """

    subject: str
    channels: tuple[str, ...]
    bands: list[str]
    window: tuple[float, float]
    pooled: np.ndarray
    rank_sum: np.ndarray
    times: np.ndarray
    coherence: np.ndarray
    psi_times: np.ndarray
    psi: np.ndarray
    models: list[dict[str, Any]]


def subject_connectivity(subject: str, trials: Trials, settings: AnalysisSettings) -> Connectivity:
    options = settings.connectivity
    assert options is not None
    if len(trials.channels) < 2:
        raise LeftOut("Connectivity needs two channels or more.")
    x, times, sfreq = _decimated(trials, options)
    bands = options.frequencies
    if (highest := options.highest_frequency) >= sfreq / 2:
        raise LeftOut(f"connectivity.bands reach {highest:g} Hz, beyond half of {sfreq:g} Hz.")
    inside = np.flatnonzero(within(times, options.window))
    if len(inside) < _MIN_SAMPLES:
        raise LeftOut(
            f"connectivity.window={options.window} holds under {_MIN_SAMPLES} samples at "
            f"{sfreq:.4g} Hz: {epoch_extent(trials)}."
        )
    window = (times[inside[0]], times[inside[-1]] + 1 / sfreq)
    if len(inside) < (options.window[1] - options.window[0]) * sfreq - 2:
        notify(f"connectivity.window is cut to {window[0]:.2f} to {window[1]:.2f} s.")
    length = round(options.length * sfreq)
    sliding = _sliding_starts(times, length, options.step, settings.window)
    mapped = _map_starts(times, length, options)
    starts = np.concatenate([sliding, mapped])
    compared = x[..., inside]

    rng = np.random.default_rng(settings.seed)
    classes = [rng.permutation(np.flatnonzero(trials.y == label)) for label in (0, 1)]
    n_rare = min(map(len, classes))
    shortest = min(len(inside), length if len(starts) else len(inside))
    estimator = _estimator(subject, compared, sfreq, shortest, n_rare, options)
    size = max(n_rare // _GROUPS, _trials_needed(2, estimator.order, len(inside)))
    pairwise = replace(estimator, full=False)
    correct, error = (
        pairwise.fit_sets(compared, rows[: len(rows) // size * size].reshape(-1, size))
        for rows in classes
    )

    sets = [matched_sets(rows, n_rare) for rows in classes]
    followed = replace(estimator, bands=[bands[options.band]])
    course = np.empty((2, 0, *error.shape[1::2]))
    if len(starts):
        slide = followed.fit_standardized_windows if options.standardize else followed.fit_windows
        fits = [[slide(x[rows], starts, length) for rows in one] for one in sets]
        course = np.array([np.mean(fit, axis=0)[:, :, 0] for fit in fits])
    centres = times[0] + (starts + length / 2) / sfreq
    described = {"model": "full" if estimator.full else "pairwise", "rate": sfreq}
    described |= {"order": estimator.order, "pooled_trials": n_rare, "group_trials": size}
    models: list[dict[str, Any]] = []
    for name, one in zip(("correct", "error"), sets, strict=True):
        diagnostics = estimator.diagnostics(compared[one[0]])
        models.append({"subject": subject, "condition": name, **described, **diagnostics})
    if any(model["largest_root"] >= 1 for model in models):
        notify("An MVAR model is unstable, so its spectrum is unsound. Look for drift.", subject)
    return Connectivity(
        subject=subject,
        channels=trials.channels,
        bands=list(bands),
        window=window,
        pooled=np.array([estimator.fit_sets(compared, one).mean(0) for one in sets]),
        rank_sum=rank_sum(error, correct),
        times=centres[: len(sliding)],
        coherence=course[:, : len(sliding), 0],
        psi_times=centres[len(sliding) :],
        psi=course[:, len(sliding) :, 2],
        models=models,
    )


def matched_sets(rows: np.ndarray, size: int) -> np.ndarray:
    """Sets of ``size`` different trials that cover ``rows``, or as many of them as is useful."""
    return np.resize(rows, (min(math.ceil(len(rows) / size), _MAX_SETS), size))


def rank_sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Wilcoxon's z along the first axis. SciPy's ``ranksums`` loops over the others in Python."""
    m, n = len(first), len(second)
    ranks = stats.rankdata(np.concatenate([first, second]), axis=0)
    return (ranks[:m].sum(0) - m * (m + n + 1) / 2) / math.sqrt(m * n * (m + n + 1) / 12)


def _decimated(trials: Trials, options: ConnectivitySettings) -> tuple[Tensor, np.ndarray, float]:
    """The trials at the models' rate, with their times and that rate."""
    decimation = max(int(trials.sfreq / options.rate + 1e-9), 1) if options.rate else 1
    x = trials.x
    if decimation > 1:
        x = x - x.mean(-1, keepdims=True)
        x = signal.resample_poly(x, 1, decimation, axis=-1, padtype="symmetric")
    x = x.astype(np.float64)
    if options.remove_evoked:
        for label in (0, 1):
            x[trials.y == label] -= x[trials.y == label].mean(0)
    return torch.from_numpy(x), trials.times[::decimation], trials.sfreq / decimation


def _estimator(
    subject: str, x: Tensor, sfreq: float, shortest: int, n_rare: int, options: ConnectivitySettings
) -> Estimator:
    """Choose the order and the kind of model, the same for both classes."""
    max_order = max(min(shortest // 4, _MAX_ORDER), 1)
    order = options.order if isinstance(options.order, int) else max_order
    if 2 * order + 2 > shortest:
        raise LeftOut(
            f"An order of {order} is too high for windows of {shortest} samples. "
            "Lower connectivity.order."
        )
    needed = max(
        _MIN_GROUPS * _trials_needed(2, order, x.shape[-1]), _trials_needed(2, order, shortest)
    )
    if n_rare < needed:
        raise LeftOut(f"Connectivity needs {needed} trials of each class.")
    full = options.model == "full"
    if full and n_rare < (needed := _trials_needed(x.shape[1], order, shortest)):
        reason = f"which needs {needed} trials of each class"
        notify(f"Pairwise models stand in for the full one, {reason}.", subject)
        full = False
    estimator = Estimator(sfreq, order, full, list(options.frequencies.values()))
    if isinstance(options.order, str):
        return replace(estimator, order=estimator.best_order(x, options.order))
    return estimator


def _trials_needed(n_channels: int, order: int, n_times: int) -> int:
    return math.ceil(_EQUATIONS_PER_UNKNOWN * n_channels * order / (n_times - order))


def _sliding_starts(times: np.ndarray, length: int, step: float, window: list[float]) -> np.ndarray:
    """The first samples of the windows that are centred in ``window`` and fit the epoch."""
    low, high = max(window[0], times[0]), min(window[1], times[-1])
    centres = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    starts = np.unique(_first_samples(centres, times, length))
    starts = starts[(starts >= 0) & (starts + length <= len(times))]
    return starts if len(starts) > 1 else starts[:0]


def _map_starts(times: np.ndarray, length: int, options: ConnectivitySettings) -> np.ndarray:
    """The windows of the phase slope maps, each moved into the epoch if it must be.

    One that was asked for before the event is left out if it would then reach past the event.
    """
    starts = []
    for time in options.psi_times:
        wanted = int(_first_samples(np.array(time), times, length))
        start = min(max(wanted, 0), len(times) - length)
        if start < 0 or (time < 0 and start > wanted and times[start + length - 1] > 0):
            notify(f"No phase slope map at {time:g} s: the epochs do not hold its window.")
        else:
            starts.append(start)
    return np.unique(starts).astype(np.int64)


def _first_samples(centres: np.ndarray, times: np.ndarray, length: int) -> np.ndarray:
    return np.round((centres - times[0]) / (times[1] - times[0]) - length / 2).astype(np.int64)
