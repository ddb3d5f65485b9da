"""A source's timestamps: which sample came when, and whether any are missing."""

import math

import numpy as np
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.messages import notify

_GAP = 0.1  # seconds; a smaller step may be the jitter of a wireless amplifier's timestamps
_SPAN = 5.0  # seconds over which the jitter is taken out
_DRIFT = 0.002  # two clocks differ by less than this share


class Clock:
    """The timestamps of the latest unbroken samples.

    Attributes:
        latest: The last timestamp, or None before the first.
    """

    def __init__(self, sfreq: float, keep: float, name: str) -> None:
        self._sfreq, self._keep, self._name = sfreq, math.ceil(keep * sfreq), name
        self._first, self._stamps = 0, np.empty(0)
        self.latest: float | None = None
        self._span_from, self._lag, self._lag_before = 0, math.inf, math.inf

    def gaps(self, stamps: Array) -> dict[int, float]:
        """The samples that do not follow the one before, each with the seconds lost before it."""
        before = stamps[0] - 1 / self._sfreq if self.latest is None else self.latest
        lost = stamps - np.concatenate([[before], stamps[:-1]]) - 1 / self._sfreq
        return {int(place): float(lost[place]) for place in (np.abs(lost) > _GAP).nonzero()[0]}

    def restart(self, index: int) -> None:
        """Forget what came before a gap. The next sample has this index."""
        self._first, self._stamps = index, np.empty(0)
        self._span_from, self._lag, self._lag_before = index, math.inf, math.inf

    def add(self, stamps: Array) -> None:
        """Take the timestamps of samples that follow without a gap."""
        index = self._first + len(self._stamps)
        self._stamps = np.concatenate([self._stamps[-self._keep :], stamps])
        self._first = index + len(stamps) - len(self._stamps)
        self.latest = float(stamps[-1])
        self._watch_rate(index, stamps)

    def times(self, indices: NDArray[np.int64]) -> Array:
        return self._stamps[indices - self._first]

    def index(self, time: float) -> int | None:
        """The sample nearest to a time that has passed, if it is still held."""
        if time < self._stamps[0] - 1 / self._sfreq:
            return None
        return self._first + int(np.abs(self._stamps - time).argmin())

    def _watch_rate(self, index: int, stamps: Array) -> None:
        """Tell of a few lost samples, or a false rate. Jitter only ever makes a timestamp late,
        so the least lag behind the nominal rate stays level unless samples are missing."""
        stop = index + len(stamps)
        self._lag = min(self._lag, float((stamps - np.arange(index, stop) / self._sfreq).min()))
        seconds = (stop - self._span_from) / self._sfreq
        if seconds < _SPAN:
            return
        slip = self._lag - self._lag_before
        if math.isfinite(slip) and abs(slip) > max(_DRIFT * seconds, 1.5 / self._sfreq):
            notify(
                f"By their timestamps, {'fewer' if slip > 0 else 'more'} samples come than "
                f"{self._sfreq:g} Hz would give. Detection goes on. If this note holds for long, "
                "the link drops samples or the declared rate is wrong.",
                f"{self._name} at {stop / self._sfreq:.0f} s",
            )
        self._span_from, self._lag, self._lag_before = stop, math.inf, self._lag
