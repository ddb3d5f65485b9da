"""Keeping a detector fed from a live stream, through stalls, losses and a slow model."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from errpnet.aliases import Array
from errpnet.messages import ErrpnetError, check_number, notify
from errpnet.online import lsl
from errpnet.online.detector import Detection, Detector
from errpnet.online.markers import Markers
from errpnet.training.checkpoint import Checkpoint

_POLL = 0.002  # seconds between looks at a stream that has nothing new
_STALL = 2.0  # seconds without a sample
_RETELL = 30.0  # seconds before the user hears again that signal is skipped


@dataclass(frozen=True)
class StreamSettings:
    """The LSL keys of ``conf/detect.yaml``, which explains them, and ``data.unit``."""

    stream: str
    markers: str | None
    timeout: float
    max_lag: float
    duration: float | None
    unit: str

    def __post_init__(self) -> None:
        check_number("timeout", self.timeout, 0)
        check_number("max_lag", self.max_lag, 0.05)
        check_number("duration", self.duration, 0, optional=True)


class Pacer:
    """Pushes what has come to a detector, less what is too old to be worth scoring."""

    def __init__(self, detector: Detector, sfreq: float, max_lag: float, name: str) -> None:
        self._detector, self._sfreq, self._max_lag, self._name = detector, sfreq, max_lag, name
        self._newest = math.ceil(detector.rule.count * sfreq / detector.rule.rate) + 1
        self._busy, self._told = 0.0, -math.inf

    def push(self, x: Array, stamps: Array) -> list[Detection]:
        """Skipped samples are still filtered, so there is no transient after them, and enough
        windows are scored for the rule to be met at the present."""
        began, behind = time.monotonic(), len(stamps) / self._sfreq
        if behind > self._max_lag and len(stamps) > self._newest:
            old = len(stamps) - self._newest
            self._detector.skip(x[:, :old], stamps[:old])
            x, stamps = x[:, old:], stamps[old:]
            if began - self._told > _RETELL:
                self._tell(behind)
                self._told = began
        detections = self._detector.push(x, stamps)
        self._busy = time.monotonic() - began
        return detections

    def _tell(self, behind: float) -> None:
        cause, mend = "The signal came late or in a burst", "Raise max_lag to score it anyway."
        if self._busy > behind / 2:
            cause, mend = "The model is slower than the stream", "Lower rate, or use a faster one."
        notify(
            f"{cause}: {behind:.1f} s was waiting, so detection skips to the present. {mend}",
            f"{self._name} at {time.strftime('%H:%M:%S')}",
        )


class Listener:
    """One live session.

    Args:
        options: The `Detector`'s.
        keep: Gets the scored windows and the detections of each chunk, once they are published.
        say: Tells of the session's state.
    """

    def __init__(
        self,
        checkpoint: Checkpoint,
        options: Mapping[str, Any],
        link: StreamSettings,
        keep: Callable[[list[Detection], list[Detection]], None],
        say: Callable[[str], None],
    ) -> None:
        self._checkpoint, self._options, self._link = checkpoint, options, link
        self._keep, self._say = keep, say
        self._markers: Markers | None = None
        self._seconds = 0.0

    def run(self) -> None:
        """Detect for ``duration``, or until the stream has been away for ``timeout``."""
        link = self._link
        info = lsl.find(link.stream, "stream", link.timeout)
        markers = None if link.markers is None else lsl.find(link.markers, "markers", link.timeout)
        # Not sooner: where LSL is kept to one computer, the newest outlet can hide the others.
        with closing(lsl.Outlet(link.stream)) as outlet, ExitStack() as stack:
            inlet: lsl.SignalInlet | None = self._connect(info, markers, stack)
            while inlet is not None:
                with suppress(lsl.Lost):
                    self._follow(inlet, outlet)
                    return
                self._note(f"The stream is lost. Waiting up to {link.timeout:g} s for its return.")
                inlet = self._reconnect()
        self._note("The stream has not returned, so detection ends.")

    def _connect(self, info: Any, markers: Any, stack: ExitStack) -> lsl.SignalInlet:
        link = self._link
        try:
            if markers is not None:
                self._markers = stack.enter_context(closing(Markers(markers, self._note)))
            return lsl.SignalInlet(info, link.unit)
        except lsl.Lost as error:
            raise ErrpnetError(
                f"The LSL stream {link.stream} or its markers can be seen, but not read. Check "
                "that the source still runs, and that no firewall blocks it."
            ) from error

    def _follow(self, inlet: lsl.SignalInlet, outlet: lsl.Outlet) -> None:
        """A new connection may have other channels or another rate, so it gets a new detector."""
        link, per_event = self._link, bool(self._options["events"])
        source = {"unit": inlet.units, "name": inlet.name}
        detector = Detector(
            self._checkpoint, inlet.channels, inlet.sfreq, **source, **self._options
        )
        # One window per event is little work, and each is owed an answer.
        pacer = Pacer(detector, inlet.sfreq, math.inf if per_event else link.max_lag, inlet.name)
        self._say(
            f"Reading {inlet.name} ({len(inlet.channels)} channels, {inlet.sfreq:g} Hz), and "
            f"publishing {outlet.name}. Ctrl-C ends it."
        )
        while link.duration is None or self._seconds < link.duration - 1e-6:
            chunk = self._next_chunk(inlet)
            if chunk is None:
                return
            x, stamps = chunk
            if link.duration is not None:
                left = math.ceil((link.duration - self._seconds) * inlet.sfreq - 1e-6)
                x, stamps = x[:, :left], stamps[:left]
            self._seconds += len(stamps) / inlet.sfreq
            for event, stamp in self._markers.pull() if self._markers else ():
                detector.mark(event, stamp)
            detections = pacer.push(x, stamps)
            with _uninterrupted():  # whatever was published is also kept
                for window in detector.windows if per_event else detections:
                    outlet.push(window in detections, window.probability, window.time)
                self._keep(detector.windows, detections)

    def _next_chunk(self, inlet: lsl.SignalInlet) -> tuple[Array, Array] | None:
        """Wait for samples. None if the stream stays silent for ``timeout``."""
        began, stalled, timeout = time.monotonic(), False, self._link.timeout
        while True:
            x, stamps = inlet.pull()
            if len(stamps):
                if stalled:
                    self._note("The stream flows again.")
                return x, stamps
            silent = time.monotonic() - began
            if silent < _STALL:
                time.sleep(_POLL)
                continue
            if not stalled:
                self._note(f"The stream has stalled. Waiting up to {timeout:g} s for a sample.")
                stalled = True
            if silent > timeout:
                self._note("The stream is still silent, so detection ends.")
                return None
            # The old connection may hang, as after a pulled cable, while its source starts anew.
            if any(info.uid != inlet.uid for info in lsl.look(inlet.name)):
                raise lsl.Lost
            time.sleep(0.1)

    def _reconnect(self) -> lsl.SignalInlet | None:
        deadline = time.monotonic() + self._link.timeout
        while time.monotonic() < deadline:
            for info in lsl.look(self._link.stream):
                with suppress(lsl.Lost):
                    return lsl.SignalInlet(info, self._link.unit)
        return None

    def _note(self, message: str) -> None:
        notify(message, f"{self._link.stream} at {time.strftime('%H:%M:%S')}", always=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        signal.raise_signal(signal.SIGINT)
