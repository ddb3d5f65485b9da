"""Event-related potentials: waveforms, peaks and Fisher scores. Amplitudes are in microvolts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from errpnet.aliases import Floats
from errpnet.analysis.bootstrap import Contrast, grand_interval, interval
from errpnet.analysis.settings import GRAND_AVERAGE, MIN_TRIALS, AnalysisSettings, Span
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, notify

_MAX_PEAKS = 4
_PEAK_RADIUS = 0.06  # seconds from the grand average's peak in which a subject's is sought
_MAP_HALF_WIDTH = 0.02  # seconds on each side of a peak that its map averages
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
        if condition == "difference":
            return [(1, error), (-1, correct)]
        return [(1, error if condition == "error" else correct)]


def within(times: Floats, span: Span) -> np.ndarray:
    """Which times are in ``[from, to)``."""
    return (times >= span[0] - 1e-9) & (times < span[1] - 1e-9)


def covers(times: Floats, span: Span) -> bool:
    """Whether all of a span lies among these times, and holds one of them."""
    end = 2 * times[-1] - times[-2]
    return bool(within(times, span).any() and span[0] >= times[0] - 1e-9 and span[1] <= end + 1e-9)


def has_both_classes(y: np.ndarray) -> bool:
    return bool(min((y == 0).sum(), (y == 1).sum()) >= MIN_TRIALS)


def epoch_extent(trials: Trials) -> str:
    """The epoch's extent, for a message."""
    return f"the epochs span {trials.times[0]:.3g} to {trials.times[-1]:.3g} s"


def baselined(trials: Trials, settings: AnalysisSettings) -> tuple[Floats, Floats]:
    """The trials in the window, minus their baseline, and the window's times."""
    inside = within(trials.times, settings.window)
    if inside.sum() < 4:
        raise ErrpnetError(
            f"window={settings.window} holds under four samples: {epoch_extent(trials)}. "
            "Set window within them."
        )
    x = trials.x[..., inside]
    if settings.erp.baseline is not None:
        before = within(trials.times, settings.erp.baseline)
        if before.any():
            x = x - trials.x[..., before].mean(-1, keepdims=True)
        else:
            notify(f"No erp.baseline is taken off: {epoch_extent(trials)}.")
    return 1e6 * x, trials.times[inside]


def subject_erp(subject: str, trials: Trials, settings: AnalysisSettings) -> Erp:
    x, times = baselined(trials, settings)
    rows = settings.shown_rows(trials)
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


def waveform_table(erps: Sequence[Erp], settings: AnalysisSettings) -> pd.DataFrame:
    """Each condition's mean with its interval: the grand average, then every subject."""
    parts = []
    for subject, members in [(GRAND_AVERAGE, erps), *((erp.subject, [erp]) for erp in erps)]:
        for condition in ("error", "correct", "difference"):
            contrasts = [erp.contrast(condition) for erp in members]
            labels = {"subject": subject, "condition": condition}
            parts.append(_waveform_rows(erps[0], labels, grand_interval(contrasts, settings)))
    return pd.concat(parts, ignore_index=True)


def breakdown_table(erps: Sequence[Erp], settings: AnalysisSettings) -> pd.DataFrame:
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
        in_class = values[y == label]
        for value, members in in_class.groupby(in_class, observed=True):
            labels = {"condition": condition, "value": str(value), "n_trials": len(members)}
            parts.append(
                _waveform_rows(erps[0], labels, interval([(1, x[members.index])], settings))
            )
    return pd.concat(parts, ignore_index=True)


def fisher_table(erps: Sequence[Erp]) -> pd.DataFrame:
    """The difference and the Fisher score at each channel and time, averaged over subjects.

    The Fisher score of pure noise falls as trials are added, so subjects are weighted by them.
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
    first = erps[0]
    times = erps[0].times
    grand = np.mean([erp.difference for erp in erps], axis=0)
    rows = [first.channels.index(name) for name in first.shown]
    differences = [(GRAND_AVERAGE, grand), *((erp.subject, erp.difference) for erp in erps)]
    peaks, maps = [], []
    for sample, sign in _main_peaks(grand[rows[0]], times):
        name = f"{'P' if sign > 0 else 'N'}{round(1000 * times[sample])}"
        distance = np.abs(times - times[sample])
        near = np.flatnonzero(distance <= _PEAK_RADIUS)
        for subject, difference in differences:
            for channel, row in zip(first.shown, rows, strict=True):
                at = near[np.argmax(sign * difference[row, near])]
                peaks.append((subject, channel, name, times[at], difference[row, at]))
        scalp = grand[:, distance <= _MAP_HALF_WIDTH].mean(1)
        maps += [(name, times[sample], *cell) for cell in zip(first.channels, scalp, strict=True)]
    return (
        pd.DataFrame(peaks, columns=["subject", "channel", "peak", "latency", "microvolts"]),
        pd.DataFrame(maps, columns=["peak", "latency", "channel", "microvolts"]),
    )


def _main_peaks(wave: Floats, times: Floats) -> list[tuple[int, int]]:
    """``(sample, sign)`` in order of time: peaks of a quarter of the largest or more."""
    floor = np.abs(wave[times > 0]).max(initial=0) / 4
    gap = max(round(_PEAK_RADIUS / (times[1] - times[0])), 1) + 1
    found = []
    for sign in (1, -1):
        samples, _ = find_peaks(sign * wave, height=floor, prominence=floor, distance=gap)
        found += [(sign * wave[sample], sample, sign) for sample in samples if times[sample] > 0]
    return sorted((sample, sign) for _, sample, sign in sorted(found)[-_MAX_PEAKS:])


def _waveform_rows(erp: Erp, labels: dict, estimate: tuple[Floats, Floats, Floats]) -> pd.DataFrame:
    axes = {key: [value] for key, value in labels.items()}
    mean, low, high = estimate
    return long_table(
        axes | {"channel": erp.shown, "time": erp.times}, microvolts=mean, low=low, high=high
    )
