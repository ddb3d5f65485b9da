"""A marker stream that may go away and come back while detection goes on."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from errpnet.online import lsl

_CHECK = 2.0  # seconds between searches for the stream


class Markers:
    """The events of a stream, or of the one of that name which takes its place.

    Silence is normal for markers, and liblsl does not always tell that their source has gone. So a
    second thread looks for it now and then, which never holds up the EEG.
    """

    def __init__(self, info: Any, note: Callable[[str], None]) -> None:
        self._name = info.name
        self._note = note
        self._inlet: lsl.MarkerInlet | None = lsl.MarkerInlet(info)
        self._executor = ThreadPoolExecutor(1)
        self._search: Future[lsl.MarkerInlet | None] | None = None
        self._next_search = time.monotonic() + _CHECK
        self._lost = False

    def pull(self) -> list[tuple[str, float]]:
        """The events that have come, with their timestamps."""
        events = []
        try:
            events = self._inlet.pull() if self._inlet is not None else []
        except lsl.Lost:
            self._inlet = None
            self._set_lost(True)
        if self._search is not None and self._search.done():
            found = self._search.result()
            self._search = None
            self._next_search = time.monotonic() + _CHECK
            if found is not self._inlet:
                self._set_lost(True)
            if found is not None:
                self._inlet = found
                self._set_lost(False)
        elif time.monotonic() > self._next_search:
            self._search = self._executor.submit(self._find_inlet, self._inlet)
            self._next_search = math.inf
        return events

    def close(self) -> None:
        self._executor.shutdown()

    def _find_inlet(self, known: lsl.MarkerInlet | None) -> lsl.MarkerInlet | None:
        """The known inlet if its source answers, or else a new one if another does."""
        found = lsl.search(self._name)
        if known is not None and any(info.uid == known.uid for info in found):
            return known
        for info in found:
            with suppress(lsl.Lost):
                return lsl.MarkerInlet(info)
        return None

    def _set_lost(self, lost: bool) -> None:
        if lost != self._lost:
            state = "lost. Detection goes on until they return" if lost else "back"
            self._note(f"The markers of {self._name} are {state}.")
        self._lost = lost
