"""Keeping a detector fed from a live stream, through stalls, losses and a slow model."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from pydantic import Field

from errpnet.aliases import Array
from errpnet.messages import ErrpnetError, notify
from errpnet.online import lsl
from errpnet.online.detector import Detection, Detector
from errpnet.online.markers import Markers
from errpnet.settings import NonNegative, Settings, Text

_POLL = 0.002  # seconds between polls of a stream that has nothing new
_STALL = 2.0  # seconds without a sample
_WARNING_INTERVAL = 30.0  # seconds between warnings that signal is skipped


class StreamSettings(Settings, extra="ignore"):
    """The LSL keys of ``conf/detect.yaml``, which explains them, and ``data.unit``."""

    stream: Text
    markers: Text | None
    timeout: NonNegative
    max_lag: float = Field(ge=0.05)
    duration: NonNegative | None
    unit: Text


class Pacer:
    """Pushes what has come to a detector, and skips what is too old to be worth scoring."""

    def __init__(self, detector: Detector, sfreq: float, max_lag: float, name: str) -> None:
        self._detector = detector
        self._sfreq = sfreq
        self._max_lag = max_lag
        self._name = name
        self._min_samples = math.ceil(detector.rule.count * sfreq / detector.rule.rate) + 1
        self._push_seconds = 0.0
        self._warned_at = -math.inf

    def push(self, x: Array, stamps: Array) -> list[Detection]:
        """The detections. After a skip, enough windows are still scored to meet the rule."""
        began = time.monotonic()
        behind = len(stamps) / self._sfreq
        if behind > self._max_lag and len(stamps) > self._min_samples:
            old = len(stamps) - self._min_samples
            self._detector.skip(x[:, :old], stamps[:old])  # filtered, so no transient follows
            x, stamps = x[:, old:], stamps[old:]
            if began - self._warned_at > _WARNING_INTERVAL:
                self._warn(behind)
                self._warned_at = began
        detections = self._detector.push(x, stamps)
        self._push_seconds = time.monotonic() - began
        return detections

    def _warn(self, behind: float) -> None:
        cause, fix = "The signal came late or in a burst", "Raise max_lag to score it anyway."
        if self._push_seconds > behind / 2:
            cause, fix = "The model is slower than the stream", "Lower rate, or use a faster one."
        notify(
            f"{cause}: {behind:.1f} s was waiting, so detection skips to the present. {fix}",
            f"{self._name} at {time.strftime('%H:%M:%S')}",
        )


class Listener:
    """One live session.

    Args:
        factory: `Detector`, with its checkpoint, rule and events already given.
        record: Gets the scored windows and the detections of each chunk, once they are published.
        say: Prints the session's state.
    """

    def __init__(
        self,
        factory: Callable[..., Detector],
        settings: StreamSettings,
        record: Callable[[list[Detection], list[Detection]], None],
        say: Callable[[str], None],
    ) -> None:
        self._factory, self._settings = factory, settings
        self._record, self._say = record, say
        self._markers: Markers | None = None
        self._seconds = 0.0

    def run(self) -> None:
        """Detect for ``duration``, or until the stream has been away for ``timeout``."""
        stream, timeout = self._settings.stream, self._settings.timeout
        info = lsl.find(stream, "stream", timeout)
        marker_stream = self._settings.markers
        markers = None if marker_stream is None else lsl.find(marker_stream, "markers", timeout)
        # Opened after the search: with LSL confined to one computer, a new outlet can hide others.
        with closing(lsl.Outlet(stream)) as outlet, ExitStack() as stack:
            inlet: lsl.SignalInlet | None = self._connect(info, markers, stack)
            while inlet is not None:
                with suppress(lsl.Lost):
                    self._follow(inlet, outlet)
                    return
                self._note(f"The stream is lost. Waiting up to {timeout:g} s for its return.")
                inlet = self._reconnect()
        self._note("The stream has not returned, so detection ends.")

    def _connect(self, info: Any, markers: Any, stack: ExitStack) -> lsl.SignalInlet:
        try:
            if markers is not None:
                self._markers = stack.enter_context(closing(Markers(markers, self._note)))
            return lsl.SignalInlet(info, self._settings.unit)
        except lsl.Lost as error:
            raise ErrpnetError(
                f"The LSL stream {info.name} or its markers can be seen, but not read. Check "
                "that the source still runs, and that no firewall blocks it."
            ) from error

    def _follow(self, inlet: lsl.SignalInlet, outlet: lsl.Outlet) -> None:
        """A new connection may have other channels or another rate, so it gets a new detector."""
        detector = self._factory(inlet.channels, inlet.sfreq, unit=inlet.units, name=inlet.name)
        # One window per event is little work, and each event needs an answer.
        max_lag = math.inf if detector.events else self._settings.max_lag
        pacer = Pacer(detector, inlet.sfreq, max_lag, inlet.name)
        self._say(
            f"Reading {inlet.name} ({len(inlet.channels)} channels, {inlet.sfreq:g} Hz), and "
            f"publishing {outlet.name}. Ctrl-C ends it."
        )
        duration = self._settings.duration
        while duration is None or self._seconds < duration - 1e-6:
            chunk = self._next_chunk(inlet)
            if chunk is None:
                return
            x, stamps = chunk
            if duration is not None:
                left = math.ceil((duration - self._seconds) * inlet.sfreq - 1e-6)
                x, stamps = x[:, :left], stamps[:left]
            self._seconds += len(stamps) / inlet.sfreq
            for event, stamp in self._markers.pull() if self._markers else ():
                detector.mark(event, stamp)
            detections = pacer.push(x, stamps)
            with _uninterrupted():  # whatever was published is also kept
                for window in detector.windows if detector.events else detections:
                    outlet.push(window in detections, window.probability, window.time)
                self._record(detector.windows, detections)

    def _next_chunk(self, inlet: lsl.SignalInlet) -> tuple[Array, Array] | None:
        """Wait for samples. None if the stream stays silent for ``timeout``."""
        began = time.monotonic()
        stalled = False
        timeout = self._settings.timeout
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
            if any(info.uid != inlet.uid for info in lsl.search(inlet.name)):
                raise lsl.Lost
            time.sleep(0.1)

    def _reconnect(self) -> lsl.SignalInlet | None:
        deadline = time.monotonic() + self._settings.timeout
        while time.monotonic() < deadline:
            for info in lsl.search(self._settings.stream):
                with suppress(lsl.Lost):
                    return lsl.SignalInlet(info, self._settings.unit)
        return None

    def _note(self, message: str) -> None:
        notify(message, f"{self._settings.stream} at {time.strftime('%H:%M:%S')}", always=True)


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
