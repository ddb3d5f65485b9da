"""The continuous decoder: push a chunk of EEG, get detections."""

import bisect
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from errpnet.aliases import Array
from errpnet.data.channels import standard_name
from errpnet.data.events import event_table, matches
from errpnet.messages import ErrpnetError, check_number, notify
from errpnet.online.checkpoint_settings import (
    check_causal,
    choose_rule,
    online_settings,
    source_settings,
    volts_per,
)
from errpnet.online.clock import Clock
from errpnet.online.frontend import FrontEnd, channel_rows
from errpnet.online.rule import Trigger
from errpnet.online.windows import BATCH, Indices, Windows, posteriors
from errpnet.training.checkpoint import Checkpoint
from errpnet.values import as_names

Names = str | int | Sequence[str | int] | None

_LATE = 5.0  # seconds by which a marker may come after its window has ended


class Detection(NamedTuple):
    """A scored window. Times are seconds on the clock of the timestamps.

    Attributes:
        time: Of the window's last sample, which is the first moment that it could be scored.
        probability: Of an error.
        onset: When that error would have happened.
    """

    time: float
    probability: float
    onset: float


class Detector:
    """Finds errors in continuous EEG with a causal checkpoint, however the EEG is cut into chunks.

    Args:
        channels: The name of each row of a chunk. Rows that the checkpoint does not need are
            ignored, and their order does not matter.
        unit: ``V``, ``mV`` or ``uV``; or a list with one per row.
        start: The event that starts a trial, and with it a dead time. By default the checkpoint's.
        events: For discrete feedback: score one window at each of these events, and no other.
        false_alarms: Use the rule that found the most errors in training with at most this many
            false alarms a minute.
        name: What messages call the source.
        rule: Changes to the checkpoint's rule: ``threshold``, ``count``, ``combine``,
            ``refractory``, ``dead_time`` or ``rate``.

    Attributes:
        rule: The rule in use.
        windows: Every window that the last `push` scored, detection or not.
    """

    def __init__(
        self,
        checkpoint: Checkpoint | str | Path,
        channels: Sequence[str],
        sfreq: float,
        *,
        unit: str | Sequence[str] = "V",
        start: Names = None,
        events: Names = None,
        false_alarms: float | None = None,
        name: str = "The signal",
        **rule: Any,
    ) -> None:
        if not isinstance(checkpoint, Checkpoint):
            checkpoint = Checkpoint.load(checkpoint)
        check_causal(checkpoint)
        self._events = as_names(events)
        if self._events and as_names(start):
            raise ErrpnetError(
                "start is for a sliding window, and does not apply to one window per event. "
                "Leave it out."
            )
        self._start = as_names(online_settings(checkpoint)["start"] if start is None else start)
        self.rule = choose_rule(checkpoint, rule, false_alarms, per_event=bool(self._events))
        self.windows: list[Detection] = []

        self._checkpoint, self._sfreq, self._name = checkpoint, sfreq, name
        self._eyes, self._n_rows = checkpoint.cleaning.eog_channels, len(channels)
        settings = source_settings(checkpoint, sfreq, name)
        self._front = FrontEnd(settings, sfreq, self._eyes, name)
        rows = channel_rows(self._front.channels, list(map(standard_name, channels)), name)
        self._rows, self._volts = np.array(rows), _scales(unit, rows, len(channels))
        self._cutter = Windows(settings, checkpoint.decoder.spec.margin, self.rule.rate)
        self._trigger = Trigger(self.rule)

        span = self._cutter.stop - self._cutter.first
        self._keep = span + math.ceil(_LATE * self._cutter.sfreq) * bool(self._events)
        self._clock = Clock(sfreq, _LATE + abs(self._cutter.delay) + 1, name)
        self._signal, self._stop = np.empty((0, 0)), -1  # the latest output, and where it ends
        self._starts: list[float] = []
        self._waiting: list[float] = []  # events whose window has yet to end
        self._unit_checked = False

    def push(self, chunk: ArrayLike, timestamps: ArrayLike | None = None) -> list[Detection]:
        """Take the next samples ``(channels, samples)``, and give the detections that they make.

        ``timestamps`` has one time per sample, in seconds, and reveals lost samples. Without it
        the first sample is at 0 and none is lost. Give a sample that you know is lost as NaN.
        """
        return self._take(chunk, timestamps, score=True)

    def skip(self, chunk: ArrayLike, timestamps: ArrayLike | None = None) -> None:
        """Catch up: filter samples without sliding over them. Events wait for the next `push`."""
        self._take(chunk, timestamps, score=False)

    def mark(self, event: str | int, time: float) -> None:
        """Tell of an event. Any but the ``start`` and the ``events`` are ignored."""
        check_number("time", time)
        table = event_table([0], [event])
        if matches(table, self._events)[0]:
            bisect.insort(self._waiting, time)
        elif matches(table, self._start)[0] and not self._events:
            bisect.insort(self._starts, time)

    def _take(self, chunk: ArrayLike, timestamps: ArrayLike | None, score: bool) -> list[Detection]:
        x, stamps = self._checked(chunk, timestamps)
        self.windows, detections, n = [], [], len(stamps)
        gaps = self._clock.gaps(stamps) if n else {}
        piece = math.ceil(BATCH * self._sfreq / self._cutter.rate)
        for low, high in itertools.pairwise(sorted({*range(0, n, piece), *gaps, n})):
            if low in gaps:
                self._bridge(gaps[low])
            self._clock.add(stamps[low:high])
            for first, signal in self._front.push(x[:, low:high].take(self._rows, 0) * self._volts):
                if first == self._stop:
                    self._signal = np.concatenate([self._signal[:, -self._keep :], signal], axis=1)
                else:
                    self._signal = signal
                self._stop = first + signal.shape[1]
                if score:
                    detections += self._at_events() if self._events else self._slide(first)
            self._forget()
        return detections

    def _checked(self, chunk: ArrayLike, timestamps: ArrayLike | None) -> tuple[Any, Array]:
        x = np.asarray(chunk)
        if x.ndim != 2 or len(x) != self._n_rows or x.dtype.kind not in "fiu":
            raise ErrpnetError(
                f"A chunk holds numbers in the shape ({self._n_rows} channels, samples), and this "
                f"one is {x.dtype} {x.shape}. Transpose it if its rows are samples."
            )
        if timestamps is None:
            return x, (self._front.position + np.arange(x.shape[1])) / self._sfreq
        stamps = np.asarray(timestamps, dtype=np.float64)
        if stamps.shape != x.shape[1:] or not np.isfinite(stamps).all():
            raise ErrpnetError(
                f"The chunk has {x.shape[1]} samples. Give one finite timestamp for each, or none."
            )
        return x, stamps

    def _bridge(self, lost: float) -> None:
        fault = f"{lost:.2g} s of signal is missing" if lost > 0 else "The timestamps go backwards"
        # Two output samples at least, so that no window joins the signal on both sides.
        self._front.gap(max(round(lost * self._sfreq), math.ceil(2 * self._front.step)), fault)
        self._clock.restart(self._front.position)
        self._stop = -1

    def _slide(self, first: int) -> list[Detection]:
        """Score the windows that end in the output from index ``first`` on."""
        cutter, held_from = self._cutter, self._stop - self._signal.shape[1]
        low = max(first + 1 - cutter.stop, held_from - cutter.first)
        numbers = cutter.numbers(low, self._stop + 1 - cutter.stop)
        if not len(numbers):
            return []
        anchors = cutter.anchors(numbers)
        last = self._front.completed_by(anchors + cutter.stop - 1)
        times = self._clock.times(last)
        onsets = times - (last / self._sfreq - anchors / cutter.sfreq)
        p = self._score(anchors)
        windows = list(map(Detection, times.tolist(), p.tolist(), onsets.tolist()))
        self.windows += windows
        if self._starts:
            p[self.rule.dead(onsets, np.array(self._starts), cutter.end)] = np.nan
        return list(itertools.compress(windows, self._trigger.push(int(numbers[0]), p)))

    def _at_events(self) -> list[Detection]:
        """Score each event whose window has ended."""
        cutter, windows = self._cutter, []
        while self._waiting and self._waiting[0] <= (self._clock.latest or 0):
            index = self._clock.index(self._waiting[0])
            anchor = None if index is None else round(index / self._front.step)
            if anchor is not None and anchor + cutter.stop > self._stop:
                break
            onset = self._waiting.pop(0)
            if anchor is None or anchor + cutter.first < self._stop - self._signal.shape[1]:
                self._give_up(onset)
                continue
            p = float(self._score(np.array([anchor]))[0])
            windows.append(Detection(onset + cutter.delay, p, onset))
        self.windows += windows
        return [window for window in windows if window.probability >= self.rule.threshold]

    def _score(self, anchors: Indices) -> Array:
        x = self._cutter.cut(self._signal, anchors - (self._stop - self._signal.shape[1]))
        if not self._unit_checked:
            self._checkpoint.check_unit(x[:1, : x.shape[1] - len(self._eyes)], self._name)
            self._unit_checked = True
        return posteriors([self._checkpoint], x, self._eyes)[0]

    def _forget(self) -> None:
        """Drop the events that no window can concern any more."""
        horizon = (self._clock.latest or 0) - abs(self._cutter.delay) - _LATE
        del self._starts[: bisect.bisect(self._starts, horizon - self.rule.dead_time)]
        while self._waiting and self._waiting[0] < horizon:
            self._give_up(self._waiting.pop(0))

    def _give_up(self, onset: float) -> None:
        notify(
            "An event is not scored: its window lacks settled signal, or its marker came late.",
            f"{self._name} at time {onset:.2f}",
            always=True,
        )


def _scales(unit: str | Sequence[str], rows: list[int], n_rows: int) -> Array:
    """Volts per unit ``(rows, 1)``."""
    units = [unit] * n_rows if isinstance(unit, str) else list(unit)
    scales = [volts_per(units[row]) for row in rows] if len(units) == n_rows else [None]
    if None in scales:
        raise ErrpnetError(f"unit={unit} is not known. Give V, mV or uV, or one for each channel.")
    return np.array(scales, dtype=np.float64)[:, None]
