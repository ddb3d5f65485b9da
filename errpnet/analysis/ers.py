"""Event-related synchronisation (ERS): changes of power, from Morlet wavelets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from mne.time_frequency import morlet
from scipy import fft

from errpnet.aliases import Floats
from errpnet.analysis.bootstrap import Contrast, grand_interval
from errpnet.analysis.erp import epoch_extent, long_table, within
from errpnet.analysis.settings import AnalysisSettings, ErsSettings, LeftOut
from errpnet.data.trials import Trials
from errpnet.messages import notify

_STEP = 0.025  # seconds between the columns of a map
_HALF_WIDTH = 2  # of a wavelet, in standard deviations of its envelope
_MIN_CYCLES = 2
BETWEEN_CLASSES = "error vs correct"


@dataclass(frozen=True)
class Ers:
    """One subject's changes of power in percent, ``(trials, channels, frequencies, times)``.

    ``valid`` marks the ``(frequencies, times)`` at which a change from the baseline is known.
    """

    channels: list[str]
    frequencies: Floats
    times: Floats
    contrasts: dict[str, Contrast]
    valid: np.ndarray


def subject_ers(trials: Trials, settings: AnalysisSettings) -> Ers:
    """Each class against its own baseline, and errors against correct trials at the same time.

    Near an end of the epoch a wavelet finds too little power, so those times serve neither as
    baseline nor against it. The two classes lose the same fraction, so they can still be compared.
    """
    assert settings.ers is not None
    frequencies, cycles = _wavelet_parameters(trials, settings.ers)
    rows = settings.shown_rows(trials)
    step = max(round(_STEP * trials.sfreq), 1)
    power = _power(trials.x[:, rows], trials.sfreq, frequencies, cycles, step)
    times = trials.times[::step]
    half_width = (_HALF_WIDTH * cycles / (2 * np.pi * frequencies))[:, None]
    fits = (times - half_width >= trials.times[0]) & (times + half_width <= trials.times[-1])
    before = fits & within(times, settings.ers.baseline)
    inside = within(times, settings.window)
    if inside.sum() < 2:
        raise LeftOut(f"The window is too short for a map in steps of {_STEP:g} s.")

    contrasts: dict[str, Contrast] = {}
    if before.any():
        weights = (before / np.maximum(before.sum(-1, keepdims=True), 1)).astype(np.float32)
        for name, label in (("error", 1), ("correct", 0)):
            in_class = power[trials.y == label]
            baseline = (in_class * weights).sum(-1, keepdims=True)
            contrasts[name] = [(1, _percent(in_class[..., inside] - baseline, baseline))]
    else:
        notify(
            f"No ERS against ers.baseline={settings.ers.baseline}: {epoch_extent(trials)}, which "
            "leaves no wavelet room there. Errors are only set against correct trials."
        )
    error, correct = (power[trials.y == label][..., inside] for label in (1, 0))
    contrasts[BETWEEN_CLASSES] = [(1, _percent(error, correct)), (-1, _percent(correct, correct))]
    valid = fits[:, inside] & before.any(-1, keepdims=True)
    return Ers([trials.channels[r] for r in rows], frequencies, times[inside], contrasts, valid)


def ers_table(subjects: Sequence[Ers], settings: AnalysisSettings) -> pd.DataFrame:
    """The mean over subjects. A point is significant where its interval excludes 0."""
    first = subjects[0]
    parts = []
    axes = {"channel": first.channels, "frequency": first.frequencies, "time": first.times}
    for name in first.contrasts:
        contrasts = [subject.contrasts[name] for subject in subjects]
        estimate = grand_interval(contrasts, settings, studentised=True)
        known = first.valid | (name == BETWEEN_CLASSES)
        mean, low, high = (np.where(known, values, np.nan) for values in estimate)
        columns = {"percent": mean, "low": low, "high": high, "significant": low * high > 0}
        parts.append(long_table({"contrast": [name], **axes}, **columns))
    return pd.concat(parts, ignore_index=True)


def _wavelet_parameters(trials: Trials, settings: ErsSettings) -> tuple[Floats, Floats]:
    """Frequencies, and cycles that are cut where a wavelet would be longer than the epoch."""
    low, high = settings.frequencies
    frequencies = np.arange(low, high + 1e-9)
    max_cycles = 2 * np.pi * frequencies * (trials.times[-1] - trials.times[0]) / (2 * _HALF_WIDTH)
    cycles = np.minimum(settings.cycles, max_cycles)
    usable = (cycles >= _MIN_CYCLES) & (frequencies < 0.45 * trials.sfreq)
    reason = f"{epoch_extent(trials)} at {trials.sfreq:g} Hz"
    if usable.sum() < 2:
        raise LeftOut(f"No wavelets from {low:g} to {high:g} Hz fit: {reason}.")
    frequencies, cycles = frequencies[usable], cycles[usable]
    if not usable.all():
        notify(f"ERS covers {frequencies[0]:g} to {frequencies[-1]:g} Hz only: {reason}.")
    if (shortened := frequencies[cycles < settings.cycles]).size:
        notify(
            f"Wavelets up to {shortened[-1]:g} Hz are shortened to fit the epoch, the lowest to "
            f"{cycles[0]:.1f} cycles."
        )
    return frequencies, cycles


def _power(x: Floats, sfreq: float, frequencies: Floats, cycles: Floats, step: int) -> Floats:
    """Decimated power in µV². Unlike MNE, it allows a wavelet longer than the epoch."""
    wavelets = morlet(sfreq, frequencies, cycles, zero_mean=True)
    n = x.shape[-1]
    size = fft.next_fast_len(n + max(map(len, wavelets)))
    spectrum = fft.fft(1e6 * (x - x.mean(-1, keepdims=True)), size)
    rows = []
    for wavelet in wavelets:
        filtered = fft.ifft(spectrum * fft.fft(wavelet, size).astype(np.complex64))
        rows.append(np.abs(filtered[..., len(wavelet) // 2 :][..., :n:step]) ** 2)
    return np.stack(rows, axis=-2)


def _percent(power: Floats, reference: Floats) -> Floats:
    level = reference.mean(0)
    return 100 * power / np.where(level > 0, level, np.inf)
