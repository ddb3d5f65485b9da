"""The jobs that a ``-m`` command line asks for. This module does not import torch."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from errpnet.config import NOTHING_TO_SEARCH, Config, compose, import_plugins, options, split_sweep
from errpnet.messages import ErrpnetError, check_number
from errpnet.search import Dimension, Point, blind_trials, parse_space, search
from errpnet.settings import RunSettings

_SHARED = ("out", "checkpoint_dir", "resume", "metric")


@dataclass(frozen=True)
class SweepPlan:
    """A grid over ``space``, or with ``trials`` Optuna's search through it.

    Attributes:
        fixed: The overrides that all jobs have.
        first: The config of a job at the start of each dimension, for what the jobs share.
    """

    fixed: list[str]
    space: dict[str, Dimension]
    trials: int | None
    config_dir: str | None
    first: Config

    @classmethod
    def read(cls, overrides: Sequence[str], config_dir: str | None = None) -> "SweepPlan":
        """Raises for a key or a group's name that is wrong, so that no job starts with a typo."""
        import_plugins(overrides, config_dir)
        fixed, swept = split_sweep(overrides)
        if shared := [key for key in _SHARED if key in swept]:
            raise ErrpnetError(f"All jobs of a sweep share {shared[0]}. Give it one value.")
        space = parse_space(swept)
        trials = None
        # Where `sweep` or its keys are themselves swept, each job of a grid is tuned by nesting.
        nested = any(key.partition(".")[0] == "sweep" for key in swept)
        groups = {key: value for key, value in _start(space).items() if options(key)}
        sweep = compose("train", [*fixed, *_typed(groups)], config_dir).get("sweep")
        if sweep and not nested:
            space = parse_space(sweep["space"]) | space
            trials = sweep["trials"]
            check_number("sweep.trials", trials, 1, whole=True)
            if not space:
                raise ErrpnetError(NOTHING_TO_SEARCH)
        for key, dimension in space.items():
            if trials is None and dimension.choices is None:
                raise ErrpnetError(
                    f"A grid cannot cover {key}={swept[key]}. List its values, as in {key}=1,2,3, "
                    "or add sweep=optuna to search it."
                )
        start = _start(space)
        first = compose("train", [*fixed, *_typed(start)], config_dir)
        plan = cls(fixed, space, trials, config_dir, first)
        for key, dimension in space.items():
            for value in (dimension.choices or [])[1:] if "." not in key else []:
                plan.config(start | {key: value})
        return plan

    @property
    def shared(self) -> RunSettings:
        """What all jobs have in common."""
        return RunSettings.parse(self.first)

    @property
    def size(self) -> int:
        """The number of jobs."""
        points = math.prod(dimension.size for dimension in self.space.values())
        return int(min(points, self.trials or points))

    @property
    def blind(self) -> int:
        """How many of the first jobs owe their settings to no score."""
        return self.size if self.trials is None else blind_trials(self.space, self.trials)

    def config(self, point: Point) -> Config:
        config = compose("train", [*self.fixed, *_typed(point)], self.config_dir)
        return config if self.trials is None else config | {"sweep": None}

    def visit(self, score: Callable[[Point], float]) -> None:
        """Call ``score`` for each job in turn."""
        if self.trials is not None:
            search(self.space, self.trials, self.shared.seed, score)
            return
        for values in itertools.product(*(d.choices or [] for d in self.space.values())):
            score(dict(zip(self.space, values, strict=True)))


def _start(space: dict[str, Dimension]) -> Point:
    return {key: d.choices[0] if d.choices else str(d.low) for key, d in space.items()}


def _typed(point: Point) -> Iterator[str]:
    return (f"{key}={value}" for key, value in point.items())
