"""A source's timestamps: which sample came when, and whether any are missing."""

import math

import numpy as np

from errpnet.aliases import Array
from errpnet.messages import notify

_MIN_GAP = 0.1  # seconds; a smaller step may be the jitter of a wireless amplifier's timestamps
_SPAN = 5.0  # seconds over which the jitter is taken out
_MAX_DRIFT = 0.002  # the rates of two clocks differ by less than this fraction


class Clock:
    """The timestamps of the latest unbroken samples.

    Attributes:
        latest: The last timestamp, or None before the first.
    """

    def __init__(self, sfreq: float, keep: float, name: str) -> None:
        self._sfreq, self._name = sfreq, name
        self._keep = math.ceil(keep * sfreq)
        self.latest: float | None = None
        self.restart(0)

    def gaps(self, stamps: Array) -> dict[int, float]:
        """The samples that do not follow the one before, each with the seconds lost before it."""
        before = stamps[0] - 1 / self._sfreq if self.latest is None else self.latest
        lost = stamps - np.concatenate([[before], stamps[:-1]]) - 1 / self._sfreq
        return {int(index): float(lost[index]) for index in (np.abs(lost) > _MIN_GAP).nonzero()[0]}

    def restart(self, index: int) -> None:
        """Forget what came before a gap. The next sample has this index."""
        self._first = self._span_from = index
        self._stamps = np.empty(0)
        self._lag = self._lag_before = math.inf

    def add(self, stamps: Array) -> None:
        """Take the timestamps of samples that follow without a gap."""
        index = self._first + len(self._stamps)
        self._stamps = np.concatenate([self._stamps[-self._keep :], stamps])
        self._first = index + len(stamps) - len(self._stamps)
        self.latest = float(stamps[-1])
        self._check_rate(index, stamps)

    def time(self, index: int) -> float:
        return float(self._stamps[index - self._first])

    def index(self, time: float) -> int | None:
        """The sample nearest to a time that has passed, if it is still held."""
        if time < self._stamps[0] - 1 / self._sfreq:
            return None
        return self._first + int(np.abs(self._stamps - time).argmin())

    def _check_rate(self, index: int, stamps: Array) -> None:
        """Warn of a few lost samples, or a wrongly declared rate.

        Jitter only ever makes a timestamp late, so the minimum lag behind the nominal rate is the
        same in every span unless samples are missing.
        """
        stop = index + len(stamps)
        self._lag = min(self._lag, float((stamps - np.arange(index, stop) / self._sfreq).min()))
        seconds = (stop - self._span_from) / self._sfreq
        if seconds < _SPAN:
            return
        drift = self._lag - self._lag_before
        if math.isfinite(drift) and abs(drift) > max(_MAX_DRIFT * seconds, 1.5 / self._sfreq):
            notify(
                f"By their timestamps, {'fewer' if drift > 0 else 'more'} samples come than "
                f"{self._sfreq:g} Hz would give. Detection goes on. If this note holds for long, "
                "the link drops samples or the declared rate is wrong.",
                f"{self._name} at {stop / self._sfreq:.0f} s",
            )
        self._span_from = stop
        self._lag_before, self._lag = self._lag, math.inf
