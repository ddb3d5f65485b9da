"""Artifact subspace reconstruction (ASR), one trial at a time.

meegkit gives the calibration's statistics. Its own `transform` carries state from one call to the
next, so a trial's score would depend on the trial before it; the reconstruction here does not.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from errpnet.aliases import Array
from errpnet.data.trials import Trials
from errpnet.messages import notify
from errpnet.preprocess.scalp import centred, concatenated, principal_axes, spaced_indices
from errpnet.preprocess.settings import Preprocessing

_WINDOW_SECONDS = 0.5
_MIN_CHANNELS = 4
_MIN_WINDOWS = 40
_MAX_WINDOWS = 1200
_MAX_REMOVED = 0.66  # of a window's dimensions
_CLEAN_Z, _MAX_UNCLEAN = 5.5, 0.075  # a z score, and the fraction of channels allowed past it
# The weighting that attenuates alpha and amplifies drifts and muscle: hertz and gain.
_WEIGHTING = ((0, 3), (2, 0.75), (3, 0.33), (13, 0.33), (16, 1), (40, 1), (80, 3))
_BATCH_SIZE = 64


def fit_asr(trials: Trials, good: NDArray[np.bool_], cutoff: float) -> dict[str, Array] | None:
    """Calibrate on the cleanest windows of the good channels. None, with a note, if it cannot be.

    The arrays are: ``basis`` ``(channels, rank)``, the principal axes of clean data, in which the
    others are given; ``spread``, the clean data's RMS along each axis; ``threshold``, its mean
    RMS plus ``cutoff`` standard deviations; the weighting filter ``b``, ``a``; ``window``; and
    ``centre``, which is 1 where neither a high-pass nor a baseline has taken off the electrodes'
    offsets. Elsewhere a trial is not centred, since its mean may be part of the burst.
    """
    fixed = Preprocessing.of(trials)
    centre = not (fixed.highpass or fixed.baseline)
    width = min(round(_WINDOW_SECONDS * trials.sfreq), trials.n_times)
    starts = _starts(trials.n_times, width)
    subset = spaced_indices(len(trials), _MAX_WINDOWS // len(starts))
    x = _centred_if(trials.x[subset][:, good], centre)
    variances, axes = principal_axes(concatenated(x))
    if len(variances) < _MIN_CHANNELS or len(x) * len(starts) < _MIN_WINDOWS:
        notify(
            f"No ASR: it needs {_MIN_CHANNELS} independent channels and {_MIN_WINDOWS} "
            "half-second windows to calibrate on."
        )
        return None
    from meegkit.utils.asr import geometric_median

    scale = np.sqrt(variances.mean())  # meegkit's tolerances are absolute
    b, a = _weighting(trials.sfreq)
    clean = _clean_windows(_windows(x / scale, starts, width))
    windows = _windows(_weighted(axes.T @ x / scale, b, a), starts, width)[clean]
    covariances = windows @ windows.swapaxes(-1, -2) / width
    median_covariance = geometric_median(covariances.reshape(len(windows), -1))
    power, rotation = np.linalg.eigh(median_covariance.reshape(covariances.shape[1:]))
    mean, deviation = _clean_statistics(np.sqrt(((rotation.T @ windows) ** 2).mean(axis=-1)))
    basis = np.zeros((len(good), len(power)))
    basis[good] = axes @ rotation
    return {
        "basis": basis,
        "spread": scale * np.sqrt(power.clip(np.finfo(float).eps * power[-1])),
        "threshold": scale * (mean + cutoff * deviation),
        "b": b,
        "a": a,
        "window": np.hanning(width + 2)[1:-1],
        "centre": np.array([float(centre)]),
    }


def apply_asr(arrays: Mapping[str, Array], x: NDArray[np.float32]) -> NDArray[np.float32]:
    """Rebuild the bursts in ``(trials, channels, times)``. A trial with none is left exactly.

    Windows overlap by half or more, and their corrections are blended by a raised cosine.
    """
    basis, threshold = arrays["basis"], arrays["threshold"]
    taper = arrays["window"][: x.shape[-1]]
    width = len(taper)
    starts = _starts(x.shape[-1], width)
    overlap = np.zeros(x.shape[-1])
    for start in starts:
        overlap[start : start + width] += taper
    result = x.copy()
    for first in range(0, len(x), _BATCH_SIZE):
        sources = basis.T @ _centred_if(x[first : first + _BATCH_SIZE], arrays["centre"][0])
        windows = _windows(_weighted(sources, arrays["b"], arrays["a"]), starts, width)
        covariances = windows @ windows.swapaxes(-1, -2) / width
        # Below a norm of 1 no direction can exceed its threshold, so most windows skip `eigh`.
        suspect = np.linalg.norm(covariances / np.outer(threshold, threshold), axis=(1, 2)) >= 1
        for index in np.flatnonzero(suspect):
            change = _correction(covariances[index], arrays["spread"], threshold)
            if change is not None:
                trial, window = divmod(index, len(starts))
                span = slice(starts[window], starts[window] + width)
                blended = sources[trial, :, span] * taper / overlap[span]
                result[first + trial, :, span] += basis @ (change @ blended)
    return result


def _centred_if(x: NDArray[np.float32], centre: float) -> Array:
    return centred(x) if centre else x.astype(np.float64)


def _correction(covariance: Array, spread: Array, threshold: Array) -> Array | None:
    """``R − I``, with ``R = M (keep ∘ Vᵀ M)⁺ Vᵀ``, where M is the root of the clean covariance."""
    power, axes = np.linalg.eigh(covariance)
    keep = power < threshold**2 @ axes**2
    keep[: len(keep) - round(_MAX_REMOVED * len(keep))] = True
    if keep.all():
        return None
    kept = axes[:, keep].T
    return spread[:, None] * np.linalg.pinv(kept * spread) @ kept - np.eye(len(keep))


def _starts(n_times: int, width: int) -> NDArray[np.intp]:
    count = 1 + int(np.ceil(2 * (n_times - width) / width))
    return np.linspace(0, n_times - width, count).round().astype(np.intp)


def _windows(x: Array, starts: NDArray[np.intp], width: int) -> Array:
    """``(trials × starts, channels, width)``."""
    windows = np.stack([x[..., start : start + width] for start in starts], axis=1)
    return windows.reshape(-1, *windows.shape[2:])


def _weighting(sfreq: float) -> tuple[Array, Array]:
    from meegkit.utils.asr import yulewalk

    nyquist = sfreq / 2
    hertz, gain = np.array([point for point in _WEIGHTING if point[0] < nyquist - 1]).T
    if nyquist > 41:  # as EEGLAB does, reach the highest gain just short of the Nyquist frequency
        hertz, gain = np.append(hertz[:6], min(80, nyquist - 1)), np.append(gain[:6], 3)
    return yulewalk(8, np.append(hertz, nyquist) / nyquist, np.append(gain, gain[-1]))


def _weighted(x: Array, b: Array, a: Array) -> Array:
    return signal.lfilter(b, a, x, zi=x[..., :1] * signal.lfilter_zi(b, a))[0]


def _clean_windows(windows: Array) -> NDArray[np.bool_]:
    """The windows in which few channels are unusually large; at least the quietest half."""
    rms = np.sqrt((windows**2).mean(axis=-1))
    mean, deviation = _clean_statistics(rms)
    clean = (rms > mean + _CLEAN_Z * deviation).mean(axis=1) <= _MAX_UNCLEAN
    total = rms.sum(axis=1)
    return clean | (total <= np.median(total))


def _clean_statistics(rms: Array) -> tuple[Array, Array]:
    """The mean and deviation of each column of ``(windows, n)``, leaving its artifacts aside."""
    from meegkit.utils.asr import fit_eeg_distribution

    with np.errstate(divide="ignore", invalid="ignore"):
        mean, deviation = np.array([fit_eeg_distribution(column)[:2] for column in rms.T]).T
    return mean, deviation
