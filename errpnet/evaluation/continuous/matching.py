"""Matching detections with the true events: hits, false alarms and Corbin's trials."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.locking import classed_by_neighbours
from errpnet.data.recording import Recording
from errpnet.data.sequences import any_of, find_events
from errpnet.online.rule import TIME_TOLERANCE, Rule, fire
from errpnet.online.windows import Windows
from errpnet.stats.metrics import CELLS
from errpnet.training.checkpoint import Checkpoint

TALLY = (*CELLS, "n_errors", "n_hits", "n_false_alarms", "minutes")
_MAX_LAG = 1.5  # seconds on each side of an event that `DetectionMatcher.around` gives


@dataclass(frozen=True)
class EventTimes:
    """The sorted times in seconds of a recording's errors, correct events and trial starts."""

    errors: Array
    correct: Array
    starts: Array

    def between(self, low: float, high: float) -> "EventTimes":
        kinds = (self.errors, self.correct, self.starts)
        return EventTimes(*(times[(times >= low) & (times < high)] for times in kinds))


def event_times(
    recording: Recording, error: Sequence[str], correct: Sequence[str], start: Sequence[str]
) -> EventTimes:
    """The times of the named events in a continuous recording."""
    events = classed_by_neighbours(recording, [*error, *correct])
    times = events["sample"].to_numpy() / recording.sfreq
    found = find_events(events, [*error, *correct], recording.joins)
    found |= find_events(events, start, recording.joins)
    return EventTimes(
        *(np.unique(times[any_of(found, names, len(events))]) for names in (error, correct, start))
    )


class DetectionMatcher:
    """Consecutive windows, divided into trials.

    A detection is a *hit* if its onset is within ``tolerance`` of an error that has none yet, and
    otherwise a *false alarm*.

    Trials are Corbin's. One holds the windows that start from its start mark up to the next, and is
    a false positive if a detection's window starts more than ``tolerance`` before its error.
    Without such marks, an error's *stretch* goes from that limit to the last window that can hit
    it. Each stands in for a trial, and so does each equal stretch between them.

    Args:
        onsets: Each window's anchor in seconds.
        scored: Which windows have a posterior. An error with none near it is a miss.
        dead: Which windows are in a dead time.
    """

    def __init__(
        self,
        onsets: Array,
        scored: NDArray[np.bool_],
        dead: NDArray[np.bool_],
        true_events: EventTimes,
        windows: Windows,
        tolerance: float,
    ) -> None:
        self.onsets, self.true_events = onsets, true_events
        self._dead, self._windows = dead, windows
        self.minutes = int(scored.sum()) / windows.rate / 60
        errors = true_events.errors
        halfway = np.concatenate([[-np.inf], (errors[1:] + errors[:-1]) / 2, [np.inf]])
        slack = tolerance + TIME_TOLERANCE
        # Each error can be hit by the windows from `_hit_from` up to `_hit_to`.
        self._hit_from = np.searchsorted(onsets, np.maximum(errors - slack, halfway[:-1]))
        self._hit_to = np.searchsorted(onsets, np.minimum(errors + slack, halfway[1:]))
        earliest = errors - slack - windows.start
        if len(true_events.starts):
            begins, ends = true_events.starts, np.append(true_events.starts[1:], np.inf)
            first = np.searchsorted(errors, begins)
            label = np.append(errors, np.inf)[first] < ends
            low, high = np.searchsorted(onsets + windows.start + TIME_TOLERANCE, [begins, ends])
            in_time = np.searchsorted(onsets, np.append(earliest, 0)[first])
            due = np.where(label, np.clip(in_time, low, high), high)
            onset = np.where(label, np.append(errors, 0)[first], begins)
        else:
            in_time = np.searchsorted(onsets, np.maximum(earliest, halfway[:-1]))
            width = (2 * tolerance + windows.start) * windows.rate
            low, high = _stretches([0, *self._hit_to], [*in_time, len(onsets)], width)
            label = np.arange(len(low) + len(errors)) >= len(low)
            due = np.append(high, in_time)
            onset = np.append(onsets[low], errors)
            low, high = np.append(low, in_time), np.append(high, self._hit_to)
        # A detection from `low` up to `due` is a false positive, and then up to `high` a true one.
        usable = _cumulative(scored & ~dead)
        kept = np.flatnonzero(label | (usable[high] > usable[low]))
        kept = kept[np.argsort(onset[kept], kind="stable")]
        self._low, self._due, self._high = low[kept], due[kept], high[kept]
        self._label, self._onset = label[kept], onset[kept]

    @property
    def background(self) -> NDArray[np.bool_]:
        """The windows outside the dead times in which a detection would be a false alarm."""
        background = ~self._dead
        for low, high in zip(self._hit_from, self._hit_to, strict=True):
            background[low:high] = False
        return background

    def _smoothed(self, p: Array, rule: Rule) -> Array:
        return rule.smoothed(np.where(self._dead, np.nan, p))

    def tally(
        self, p: Array, rule: Rule, thresholds: Sequence[float], counts: Sequence[int]
    ) -> Array:
        """``(thresholds, counts, TALLY)`` for every variant of a rule. Tallies add up."""
        columns = []
        for count in counts:
            above = self._smoothed(p, replace(rule, count=count)) >= np.array(thresholds)[:, None]
            total = _cumulative(fire(above, rule.pause))
            cells = self._cells(total)
            hits = np.sum(total[:, self._hit_to] > total[:, self._hit_from], axis=1)
            totals = [np.sum(cells == index, axis=1) for index in range(len(CELLS))]
            totals += [len(self.true_events.errors), hits, total[:, -1] - hits, self.minutes]
            columns.append(np.column_stack(np.broadcast_arrays(*totals)))
        return np.stack(columns, axis=1)

    def outcome(self, p: Array, rule: Rule) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row per trial, and a row per detection, with its latency if it is a hit."""
        smoothed = self._smoothed(p, rule)
        fired = fire(smoothed[None] >= rule.threshold, rule.pause)
        cells = self._cells(_cumulative(fired))[0]
        peaks = np.nan_to_num(smoothed)
        spans = zip(self._low, self._high, strict=True)
        trials = pd.DataFrame(
            {
                "label": self._label.astype(np.int64),
                "p_error": np.array([peaks[a:b].max(initial=0) for a, b in spans], dtype=float),
                "decision": cells % 2,
                "outcome": np.array(CELLS)[cells],
                "onset": self._onset,
            }
        )
        at = np.flatnonzero(fired[0])
        times = self.onsets[at] + self._windows.delay
        latency = np.full(len(at), np.nan)
        first = np.searchsorted(at, self._hit_from)
        hit = first < np.searchsorted(at, self._hit_to)
        latency[first[hit]] = times[first[hit]] - self.true_events.errors[hit]
        detections = {"time": times, "probability": p[at], "onset": self.onsets[at]}
        return trials, pd.DataFrame(detections | {"hit": ~np.isnan(latency), "latency": latency})

    def around(self, p: Array, times: Array) -> Array:
        """The posteriors ``(times, lags)`` around some events; `lags` gives the lags."""
        rate = self._windows.rate
        first = self.onsets[0] if len(self.onsets) else 0
        indices = np.round((times[:, None] + lags(rate) - first) * rate).astype(int)
        return np.append(p, np.nan)[np.where((indices >= 0) & (indices < len(p)), indices, -1)]

    def _cells(self, total: NDArray[np.int64]) -> NDArray[np.int64]:
        """Each trial's index into `CELLS`, from running counts of detections ``(rules, n + 1)``."""
        early = total[:, self._due] > total[:, self._low]
        in_time = total[:, self._high] > total[:, self._due]
        return np.where(early, 1, 2 * self._label + in_time)


def align_to_window_grid(
    trace: Array,
    seconds: float,
    true_events: EventTimes,
    checkpoint: Checkpoint,
    rule: Rule,
    tolerance: float,
) -> tuple[DetectionMatcher, Array]:
    """A replay's matcher and its posteriors, from its scored windows ``(windows, 3)``."""
    windows = Windows(checkpoint.preprocessing, checkpoint.decoder.spec.margin, rule.rate)
    _, probability, onset = trace.T
    scored = np.round(onset * windows.sfreq)
    low, high = int(scored.min(initial=0)), int(scored.max(initial=seconds * windows.sfreq)) + 1
    anchors = windows.anchors(windows.numbers(low, high))
    onsets = anchors / windows.sfreq
    p = np.full(len(anchors), np.nan)
    p[np.searchsorted(anchors, scored)] = probability
    dead = rule.dead(onsets, true_events.starts, windows.end, windows.start)
    return DetectionMatcher(onsets, ~np.isnan(p), dead, true_events, windows, tolerance), p


def lags(rate: float) -> Array:
    """Seconds from an event to a window's anchor."""
    return np.arange(-round(_MAX_LAG * rate), round(_MAX_LAG * rate) + 1) / rate


def _stretches(
    firsts: Sequence[int], stops: Sequence[int], width: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Stretches of about ``width`` windows that fill each range from a first to its stop."""
    pairs: list[tuple[int, int]] = []
    for a, b in zip(firsts, stops, strict=True):
        n = min(max(round((b - a) / max(width, 1)), 1), b - a)
        pairs += itertools.pairwise(np.linspace(a, b, n + 1).round().astype(int))
    low, high = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return low, high


def _cumulative(flags: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The cumulative sum of ``(..., n)`` with a leading 0, which makes it ``(..., n + 1)``."""
    total = np.zeros((*flags.shape[:-1], flags.shape[-1] + 1), dtype=np.int64)
    np.cumsum(flags, axis=-1, out=total[..., 1:])
    return total
