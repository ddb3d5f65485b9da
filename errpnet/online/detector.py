"""The continuous decoder: push a chunk of EEG, get detections."""

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from errpnet.aliases import Array, Events
from errpnet.data.channels import standard_names
from errpnet.data.units import volts_per
from errpnet.messages import ErrpnetError, check_number, notify
from errpnet.online.checkpoint_settings import (
    check_causal,
    choose_rule,
    source_settings,
    start_events,
)
from errpnet.online.clock import Clock
from errpnet.online.event_watch import EventWatch
from errpnet.online.folded.checkpoints import folded
from errpnet.online.frontend import FrontEnd, channel_rows
from errpnet.online.rule import Rule, RuleSettings, Trigger
from errpnet.online.windows import BATCH, Windows, posteriors
from errpnet.training.checkpoint import Checkpoint
from errpnet.values import as_names

_MAX_MARKER_DELAY = 5.0  # seconds after the end of its window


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

    The checkpoint's window slides over the signal, the model gives each window the probability of
    an error, and a threshold rule turns those into detections. After NaN samples, a gap, a frozen
    signal or a jump, nothing is detected until the filters have settled again.

    Args:
        checkpoint: A `Checkpoint` or its file, trained with ``preprocess.causal=true``.
        channels: The name of each row of a chunk. Rows that the checkpoint does not need are
            ignored, and their order does not matter.
        sfreq: The source's sampling rate in Hz. It may differ from that of the training data.
        unit: Of a chunk's numbers: ``V``, ``mV`` or ``uV``; or a list with one per row.
        start: The event that starts a trial, and with it a dead time. By default the checkpoint's.
        events: For discrete feedback: score one window at each of these events, and no other.
        false_alarms: Use the rule that found the most errors in training with at most this many
            false alarms a minute.
        name: What messages call the source.
        delay, mask: The seconds from a marker to time zero, and the bits of its code that count.
            By default they are the ``data.delay`` and ``data.mask`` of the checkpoint's training.
        rule: Changes to the checkpoint's rule: ``threshold`` (a probability), ``count`` (windows),
            ``combine`` (``consecutive`` or ``average``), ``refractory`` and ``dead_time``
            (seconds) or ``rate`` (windows a second). Or, in place of those and of
            ``false_alarms``, a whole rule: ``rule=other_detector.rule``.

    Attributes:
        rule: The rule in use.
        windows: A `Detection` for every window that the last `push` scored, detected or not.
        start, events: The names of the events that `mark` responds to.

    Raises:
        ErrpnetError: If the checkpoint is not causal, the source lacks its channels or its
            bandwidth, or a setting cannot be used.

    Example:
        >>> detector = errpnet.Detector("S01.ckpt", channels, sfreq=256, unit="uV")
        >>> for chunk in amplifier:  # each (channels, samples)
        ...     for time, probability, onset in detector.push(chunk):
        ...         print(f"Error at {onset:.2f} s")
    """

    def __init__(
        self,
        checkpoint: Checkpoint | str | Path,
        channels: Sequence[str],
        sfreq: float,
        *,
        unit: str | Sequence[str] = "V",
        start: Events = None,
        events: Events = None,
        false_alarms: float | None = None,
        name: str = "The signal",
        delay: float | str | None = None,
        mask: int | None = None,
        **rule: Any,
    ) -> None:
        if not isinstance(checkpoint, Checkpoint):
            checkpoint = Checkpoint.load(checkpoint)
        check_causal(checkpoint)
        self.events = as_names(events)
        self.start = start_events(checkpoint, start, per_event=bool(self.events))
        names = self.events or self.start
        self._watch = EventWatch(names, checkpoint, delay, mask, per_event=bool(self.events))
        chosen = rule.get("rule")
        if not (isinstance(chosen, Rule) and len(rule) == 1 and false_alarms is None):
            changes = RuleSettings(false_alarms=false_alarms, **rule)
            chosen = choose_rule(checkpoint, changes, per_event=bool(self.events))
        self.windows: list[Detection] = []

        self._checkpoint = checkpoint
        self._sfreq = sfreq
        self._name = name
        self._eog = checkpoint.cleaning.eog_channels
        settings = source_settings(checkpoint, sfreq, name)
        self._front = FrontEnd(settings, sfreq, self._eog, name)
        rows = channel_rows(self._front.channels, standard_names(channels), name)
        self._rows, self._n_rows = np.array(rows), len(channels)
        self._volts = _scales(unit, rows, len(channels))
        self._grid = Windows(settings, checkpoint.decoder.spec.margin, chosen.rate)
        self.rule = replace(chosen, rate=self._grid.rate)
        self._trigger = Trigger(self.rule)

        late = math.ceil(_MAX_MARKER_DELAY * self._grid.sfreq) if self.events else 0
        self._keep = self._grid.stop - self._grid.first + late
        self._clock = Clock(sfreq, _MAX_MARKER_DELAY + abs(self._grid.delay) + 1, name)
        self._signal, self._stop = np.empty((0, 0)), -1  # the latest output, and where it ends
        self._starts: list[float] = []
        self._waiting: list[float] = []  # events whose window has yet to end
        self._unit_checked = False
        folded(checkpoint, self._eog)  # now, so that the first window does not wait for it

    def push(self, chunk: ArrayLike, timestamps: ArrayLike | None = None) -> list[Detection]:
        """Filter the next samples, and score each window that they complete.

        Args:
            chunk: ``(channels, samples)`` in the detector's ``unit``, of any length. Give a sample
                that you know is lost as NaN.
            timestamps: ``(samples,)`` in seconds, which reveal lost samples. Without them the
                first sample is at 0 and none is lost.

        Returns:
            The detections in order of time, each ``(time, probability, onset)``; usually none.
        """
        return self._process(chunk, timestamps, score=True)

    def skip(self, chunk: ArrayLike, timestamps: ArrayLike | None = None) -> None:
        """Catch up: filter samples without scoring them. Events wait for the next `push`.

        Args:
            chunk, timestamps: As for `push`.
        """
        self._process(chunk, timestamps, score=False)

    def mark(self, event: str | int, time: float) -> None:
        """Report an event, before its samples are pushed or up to 5 s after its window has ended.

        Args:
            event: Its name or code. Any but the ``start`` and the ``events`` is ignored, but for
                the steps of a sequence such as ``11-then-22``: report those too, in order. A
                ``start`` silences only the windows that have yet to be scored.
            time: Its onset in seconds, on the clock of the timestamps.
        """
        check_number("time", time)
        if (onset := self._watch.onset(str(event), time)) is not None:
            bisect.insort(self._waiting if self.events else self._starts, onset)

    def _process(
        self, chunk: ArrayLike, timestamps: ArrayLike | None, score: bool
    ) -> list[Detection]:
        x, stamps = self._checked(chunk, timestamps)
        self.windows, detections = [], []
        n = len(stamps)
        gaps = self._clock.gaps(stamps) if n else {}
        batch_samples = math.ceil(BATCH * self._sfreq / self._grid.rate)
        for low, high in itertools.pairwise(sorted({*range(0, n, batch_samples), *gaps, n})):
            if low in gaps:
                self._restart_after_gap(gaps[low])
            self._clock.add(stamps[low:high])
            for first, signal in self._front.push(x[:, low:high].take(self._rows, 0) * self._volts):
                if first == self._stop:
                    self._signal = np.concatenate([self._signal[:, -self._keep :], signal], axis=1)
                else:
                    self._signal = signal
                self._stop = first + signal.shape[1]
                if score:
                    detections += self._at_events() if self.events else self._slide(first)
            self._drop_old_events()
        return detections

    @property
    def _buffer_start(self) -> int:
        return self._stop - self._signal.shape[1]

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

    def _restart_after_gap(self, lost: float) -> None:
        fault = f"{lost:.2g} s of signal is missing" if lost > 0 else "The timestamps go backwards"
        # Two output samples at least, so that no window joins the signal on both sides.
        self._front.gap(max(round(lost * self._sfreq), math.ceil(2 * self._front.step)), fault)
        self._clock.restart(self._front.position)
        self._stop = -1

    def _slide(self, first: int) -> list[Detection]:
        """Score the windows that end in the output from index ``first`` on."""
        grid = self._grid
        low = max(first + 1 - grid.stop, self._buffer_start - grid.first)
        numbers = range(grid.number_from(low), grid.number_from(self._stop + 1 - grid.stop))
        if not numbers:
            return []
        # Plain numbers, since a live chunk completes one window or two.
        anchors = list(map(grid.anchor, numbers))
        p = self._score(anchors)
        windows = []
        for anchor, probability in zip(anchors, p.tolist(), strict=True):
            last = self._front.completed_by(anchor + grid.stop - 1)
            time = self._clock.time(last)
            onset = time - (last / self._sfreq - anchor / grid.sfreq)
            windows.append(Detection(time, probability, onset))
        self.windows += windows
        if self._starts:
            onsets = np.array([window.onset for window in windows])
            p[self.rule.dead(onsets, np.array(self._starts), grid.end, grid.start)] = np.nan
        return list(itertools.compress(windows, self._trigger.push(numbers[0], p)))

    def _at_events(self) -> list[Detection]:
        """Score each event whose window has ended."""
        windows = []
        while self._waiting and self._waiting[0] <= (self._clock.latest or 0):
            index = self._clock.index(self._waiting[0])
            anchor = None if index is None else round(index / self._front.step)
            if anchor is not None and anchor + self._grid.stop > self._stop:
                break
            onset = self._waiting.pop(0)
            if anchor is None or anchor + self._grid.first < self._buffer_start:
                self._note_unscored(onset)
                continue
            p = float(self._score([anchor])[0])
            windows.append(Detection(onset + self._grid.delay, p, onset))
        self.windows += windows
        return [window for window in windows if window.probability >= self.rule.threshold]

    def _score(self, anchors: list[int]) -> Array:
        start = self._buffer_start
        x = self._grid.cut(self._signal, [anchor - start for anchor in anchors])
        if not self._unit_checked:
            self._checkpoint.check_unit(x[:1, : x.shape[1] - len(self._eog)], self._name)
            self._unit_checked = True
        return posteriors([self._checkpoint], x, self._eog)[0]

    def _drop_old_events(self) -> None:
        """Drop the events that no window can concern any more."""
        horizon = (self._clock.latest or 0) - abs(self._grid.delay) - _MAX_MARKER_DELAY
        del self._starts[: bisect.bisect(self._starts, horizon - self.rule.dead_time)]
        while self._waiting and self._waiting[0] < horizon:
            self._note_unscored(self._waiting.pop(0))

    def _note_unscored(self, onset: float) -> None:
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
