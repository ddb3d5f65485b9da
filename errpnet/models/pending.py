"""Fits that wait for their gradient stages, so that those of many fits can train as one stack."""

import math
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

T = TypeVar("T")
U = TypeVar("U")

# With this many networks a step's fixed cost is shared out, and more only outgrow the cache.
STACK_SIZE = 24
STACK_BYTES = 2**28


class Stage(Protocol):
    """A network that is ready to train.

    Attributes:
        seconds: Its share of its stack's time, once it is trained.
    """

    seconds: float

    @property
    def kind(self) -> Hashable:
        """Equal for networks that can share a stack."""

    @property
    def listener(self) -> Hashable:
        """Who gets its curves, if anyone. One listener follows one network at a time."""

    @property
    def nbytes(self) -> int:
        """What it adds to a stack's memory."""

    def train(self, stages: Sequence[Any]) -> None:
        """Train stages of its kind as one stack."""


@dataclass(frozen=True)
class Pending(Generic[T]):
    """The result of a fit, to be had from `finish` once its ``stages`` are trained.

    All that is random is drawn before, so it does not matter what else runs in between.
    """

    stages: tuple[Stage, ...]
    finish: Callable[[], T]

    @staticmethod
    def done(value: U) -> "Pending[U]":
        return Pending((), lambda: value)

    @staticmethod
    def all(parts: Iterable["Pending[U]"]) -> "Pending[list[U]]":
        begun = list(parts)
        stages = tuple(stage for part in begun for stage in part.stages)
        return Pending(stages, lambda: [part.finish() for part in begun])

    def then(self, function: Callable[[T], U]) -> "Pending[U]":
        """Go on from the result: at once if nothing waits, which frees what the fit held."""
        if not self.stages:
            return Pending.done(function(self.finish()))
        return Pending(self.stages, lambda: function(self.finish()))

    def result(self) -> T:
        """Train the stages by themselves, and finish."""
        train_together(self.stages)
        return self.finish()


def train_together(stages: Iterable[Stage]) -> None:
    """Train stages in as few stacks of like size as `STACK_SIZE` and `STACK_BYTES` allow."""
    alike: dict[Hashable, list[Stage]] = {}
    turns: Counter[Hashable] = Counter()
    for stage in stages:
        alike.setdefault((stage.kind, turns[stage.listener]), []).append(stage)
        turns[stage.listener] += stage.listener is not None
    for group in alike.values():
        room = max(min(STACK_SIZE, STACK_BYTES // max(stage.nbytes for stage in group)), 1)
        for stack in in_like_parts(group, math.ceil(len(group) / room)):
            started = time.perf_counter()
            stack[0].train(stack)
            for stage in stack:
                stage.seconds = (time.perf_counter() - started) / len(stack)


def in_like_parts(items: Sequence[T], count: int) -> list[Sequence[T]]:
    """So many stretches of neighbours, whose lengths differ by one at most."""
    return [items[i * len(items) // count : (i + 1) * len(items) // count] for i in range(count)]
