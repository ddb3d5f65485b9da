"""Event-related potentials: waveforms, peaks and Fisher scores. Amplitudes are in microvolts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from errpnet.aliases import Floats
from errpnet.analysis.bootstrap import Contrast, grand_interval, interval
from errpnet.analysis.settings import EVERYONE, Settings, held, within
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, notify

_MAX_PEAKS = 4
_PEAK_REACH = 0.06  # seconds from the grand average's peak in which a subject's is sought
_MAP_REACH = 0.02  # seconds on each side of a peak that its map averages
_MAX_VALUES = 6


@dataclass(frozen=True)
class Erp:
    """What is kept of one subject.

    Attributes:
        x: Single trials at the ``shown`` channels.
        values: Each trial's value in the ``breakdown`` column.
        difference, fisher: ``(channels, times)``, at all channels.
    """

    subject: str
    channels: tuple[str, ...]
    shown: tuple[str, ...]
    times: Floats
    x: Floats
    y: np.ndarray
    values: pd.Series
    difference: Floats
    fisher: Floats

    def contrast(self, condition: str) -> Contrast:
        error, correct = self.x[self.y == 1], self.x[self.y == 0]
        return {
            "error": [(1, error)],
            "correct": [(1, correct)],
            "difference": [(1, error), (-1, correct)],
        }[condition]


def baselined(trials: Trials, settings: Settings) -> tuple[Floats, Floats]:
    """The trials in the window, less their baseline, and the window's times."""
    inside, baseline = within(trials.times, settings.window), settings.erp.baseline
    if inside.sum() < 4:
        raise ErrpnetError(
            f"window={list(settings.window)} holds under four samples: {held(trials)}. "
            "Set window within them."
        )
    x = trials.x[..., inside]
    if baseline is not None:
        before = within(trials.times, baseline)
        if before.any():
            x = x - trials.x[..., before].mean(-1, keepdims=True)
        else:
            notify(f"No erp.baseline is taken off: {held(trials)}.")
    return 1e6 * x, trials.times[inside]


def subject_erp(subject: str, trials: Trials, settings: Settings) -> Erp:
    (x, times), rows = baselined(trials, settings), settings.shown_rows(trials)
    error, correct = x[trials.y == 1], x[trials.y == 0]
    difference = error.mean(0, dtype=float) - correct.mean(0, dtype=float)
    variance = error.var(0, ddof=1) + correct.var(0, ddof=1)
    fisher = difference**2 / np.where(variance > 0, variance, np.inf)
    values = trials.meta.reindex(columns=[settings.breakdown]).iloc[:, 0]
    shown = tuple(trials.channels[row] for row in rows)
    return Erp(
        subject, trials.channels, shown, times, x[:, rows], trials.y, values, difference, fisher
    )


def long_table(axes: Mapping[str, Any], **columns: np.ndarray) -> pd.DataFrame:
    """A row per cell of some arrays whose dimensions are ``axes``."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index).reset_index()


def waveform_table(erps: Sequence[Erp], settings: Settings) -> pd.DataFrame:
    """Each condition's mean with its interval: the grand average, then every subject."""
    parts = []
    for subject, members in [(EVERYONE, erps), *((erp.subject, [erp]) for erp in erps)]:
        for condition in ("error", "correct", "difference"):
            contrasts = [erp.contrast(condition) for erp in members]
            labels = {"subject": subject, "condition": condition}
            parts.append(_waves(erps[0], labels, grand_interval(contrasts, settings)))
    return pd.concat(parts, ignore_index=True)


def breakdown_table(erps: Sequence[Erp], settings: Settings) -> pd.DataFrame:
    """Waveforms by class and metadata value, over the trials of all subjects.

    A number with many values is cut at its quartiles. Of many names, the most frequent are kept.
    """
    values = pd.concat([erp.values for erp in erps], ignore_index=True)
    if values.nunique() > _MAX_VALUES and pd.api.types.is_numeric_dtype(values):
        values = pd.qcut(values, 4, duplicates="drop")
    elif values.nunique() > _MAX_VALUES:
        notify(f"Only the {_MAX_VALUES} most frequent values of {settings.breakdown} are drawn.")
        values = values.where(values.isin(values.value_counts().index[:_MAX_VALUES]))
    x, y = np.concatenate([erp.x for erp in erps]), np.concatenate([erp.y for erp in erps])
    parts = []
    for label, condition in ((1, "error"), (0, "correct")):
        own = values[y == label]
        for value, members in own.groupby(own, observed=True):
            labels = {"condition": condition, "value": str(value), "n_trials": len(members)}
            parts.append(_waves(erps[0], labels, interval([(1, x[members.index])], settings)))
    return pd.concat(parts, ignore_index=True)


def map_table(erps: Sequence[Erp]) -> pd.DataFrame:
    """The difference and the Fisher score at each channel and time, averaged over subjects.

    Noise alone gives a Fisher score that falls with the trials, so those weight its mean.
    """
    weights = [len(erp.y) * erp.y.var() for erp in erps]
    return long_table(
        {"channel": erps[0].channels, "time": erps[0].times},
        difference=np.mean([erp.difference for erp in erps], axis=0),
        fisher=np.average([erp.fisher for erp in erps], axis=0, weights=weights),
    )


def peak_tables(erps: Sequence[Erp]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The peaks of the difference wave after the event, and the scalp map at each.

    They are the grand average's most prominent at the first shown channel. A subject's peak is its
    extreme of the same sign near that time.
    """
    first, grand = erps[0], np.mean([erp.difference for erp in erps], axis=0)
    times, rows = first.times, [first.channels.index(name) for name in first.shown]
    differences = [(EVERYONE, grand), *((erp.subject, erp.difference) for erp in erps)]
    peaks, maps = [], []
    for sample, sign in _main_peaks(grand[rows[0]], times):
        name = f"{'P' if sign > 0 else 'N'}{round(1000 * times[sample])}"
        distance = np.abs(times - times[sample])
        near = np.flatnonzero(distance <= _PEAK_REACH)
        for subject, difference in differences:
            for channel, row in zip(first.shown, rows, strict=True):
                at = near[np.argmax(sign * difference[row, near])]
                peaks.append((subject, channel, name, times[at], difference[row, at]))
        scalp = grand[:, distance <= _MAP_REACH].mean(1)
        maps += [(name, times[sample], *cell) for cell in zip(first.channels, scalp, strict=True)]
    return (
        pd.DataFrame(peaks, columns=["subject", "channel", "peak", "latency", "microvolts"]),
        pd.DataFrame(maps, columns=["peak", "latency", "channel", "microvolts"]),
    )


def _main_peaks(wave: Floats, times: Floats) -> list[tuple[int, int]]:
    """``(sample, sign)`` in order of time: peaks of a quarter of the largest or more."""
    least, found = np.abs(wave[times > 0]).max(initial=0) / 4, []
    apart = max(round(_PEAK_REACH / (times[1] - times[0])), 1) + 1
    for sign in (1, -1):
        samples, sizes = find_peaks(sign * wave, height=least, prominence=least, distance=apart)
        found += [
            (size, sample, sign)
            for size, sample in zip(sizes["peak_heights"], samples, strict=True)
            if times[sample] > 0
        ]
    return sorted((sample, sign) for _, sample, sign in sorted(found)[-_MAX_PEAKS:])


def _waves(erp: Erp, labels: dict, estimate: tuple[Floats, Floats, Floats]) -> pd.DataFrame:
    axes = {key: [value] for key, value in labels.items()}
    mean, low, high = estimate
    return long_table(
        axes | {"channel": erp.shown, "time": erp.times}, microvolts=mean, low=low, high=high
    )
