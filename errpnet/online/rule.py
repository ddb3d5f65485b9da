"""From a run of posteriors to detections."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from errpnet.aliases import Array
from errpnet.settings import NonNegative, Settings

TIME_TOLERANCE = 1e-3  # seconds added to limits in time, so that rounding does not break ties

# What the parts of a rule may be set to.
Probability = Annotated[float, Field(ge=0, le=1)]
WindowCount = Annotated[int, Field(ge=1, le=1000)]
Combine = Literal["consecutive", "average"]
Seconds = Annotated[float, Field(ge=0, le=3600)]
Rate = Annotated[float, Field(ge=0.1, le=10_000)]  # windows a second


class RuleSettings(Settings):
    """Changes to a checkpoint's rule, or a false alarm budget that picks one. None is no change."""

    threshold: Probability | None = None
    count: WindowCount | None = None
    combine: Combine | None = None
    refractory: Seconds | None = None
    dead_time: Seconds | None = None
    rate: Rate | None = None
    false_alarms: NonNegative | None = None


@dataclass(frozen=True)
class Rule:
    """When posteriors amount to a detection. ``conf/online/default.yaml`` explains each part.

    Attributes:
        from_window_start: A window is in the dead time if it starts there. Rules that were stored
            without this key go by the window's anchor, and keep doing so.
    """

    threshold: float
    count: int
    combine: str
    refractory: float
    dead_time: float
    rate: float
    from_window_start: bool = False

    @property
    def pause(self) -> int:
        """The fewest windows from one detection to the next."""
        return max(math.ceil(self.refractory * self.rate - 1e-6), 1)

    def smoothed(self, p: Array) -> Array:
        """What is compared with the threshold: the minimum or mean of ``count`` posteriors.

        It is NaN where one of them is, so no detection combines windows across a gap.
        """
        padded = np.concatenate([np.full(self.count - 1, np.nan), p])
        last = padded[np.arange(len(p))[:, None] + np.arange(self.count)]
        return last.min(axis=1) if self.combine == "consecutive" else last.mean(axis=1)

    def dead(self, onsets: Array, starts: Array, end: float, start: float = 0) -> NDArray[np.bool_]:
        """The windows that hold any of the dead time after a trial's start.

        ``onsets`` are their anchors and ``starts`` the trials', sorted, in seconds. A window's
        samples lie from ``start`` to ``end`` after its anchor.
        """
        onsets = onsets + TIME_TOLERANCE
        first = onsets + start if self.from_window_start else onsets
        return np.searchsorted(starts, onsets + end) > np.searchsorted(
            starts, first - self.dead_time
        )

    def __str__(self) -> str:
        if self.count == 1:
            return f"a posterior of {self.threshold:.12g} or more"
        if self.combine == "average":
            return f"a mean posterior of {self.threshold:.12g} or more over {self.count} windows"
        return f"a posterior of {self.threshold:.12g} or more in {self.count} windows in a row"


def allowed_rate(budget: float, minutes: float) -> float:
    """The most false alarms a minute that a rule may show in tuning, to keep a budget afterwards.

    A threshold tuned to give ``k`` false alarms gives about ``k + 1`` on new data of the same
    length. So one false alarm, ``1 / minutes``, is subtracted from the budget.
    """
    return max(budget - 1 / minutes, 0) if minutes else 0


def fire(above: NDArray[np.bool_], pause: int) -> NDArray[np.bool_]:
    """Where ``(rules, windows)`` fires: at each True that is ``pause`` or more after a firing."""
    n = above.shape[1]
    if pause == 1 or not above.any():
        return above
    indices = np.pad(np.where(above, np.arange(n), n), ((0, 0), (0, 1)), constant_values=n)
    next_above = np.minimum.accumulate(indices[:, ::-1], axis=1)[:, ::-1]
    fired = np.zeros(next_above.shape, dtype=bool)
    rows = np.arange(len(above))
    at = next_above[:, 0]
    while (at < n).any():
        fired[rows, at] = True
        at = next_above[rows, np.minimum(at + pause, n)]
    return fired[:, :n]


class Trigger:
    """A rule applied to numbered windows as they come."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._recent = np.empty(0)
        self._next = self._refractory_until = -math.inf

    def push(self, first: int, p: Array) -> NDArray[np.bool_]:
        """Which of the windows ``first``, ``first + 1``... are detections."""
        rule = self._rule
        joined = np.concatenate([self._recent, p]) if first == self._next else p
        self._recent = joined[-rule.count :]
        self._next = first + len(p)
        if not np.count_nonzero(joined >= rule.threshold - 1e-12):  # as in most windows
            return np.zeros(len(p), dtype=bool)
        above = rule.smoothed(joined)[-len(p) :] >= rule.threshold
        above &= first + np.arange(len(p)) >= self._refractory_until
        fired = fire(above[None], rule.pause)[0]
        if fired.any():
            self._refractory_until = first + int(np.flatnonzero(fired)[-1]) + rule.pause
        return fired
