"""Search spaces in Hydra's sweep syntax, and Optuna's search through them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hydra.core.override_parser.types import Glob, IntervalSweep

from errpnet.config import options, parse_override
from errpnet.messages import ErrpnetError

if TYPE_CHECKING:
    import optuna

# Keys with their values, as they are typed on the command line.
Point = dict[str, str]


@dataclass(frozen=True)
class Dimension:
    """A list of ``choices``, or else the numbers from ``low`` to ``high``."""

    choices: list[str] | None = None
    low: float = 0
    high: float = 0
    log: bool = False

    @property
    def whole(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)

    @property
    def size(self) -> float:
        if self.choices is not None:
            return len(self.choices)
        return self.high - self.low + 1 if self.whole else math.inf


def parse_space(space: Mapping[str, str]) -> dict[str, Dimension]:
    """Read ``a,b``, ``choice(a,b)``, ``range(a,b)``, ``interval(a,b)`` and ``tag(log,...)``."""
    return {key: _dimension(key, text) for key, text in space.items()}


def blind_trials(space: Mapping[str, Dimension], trials: int) -> int:
    """How many of a search's first points owe nothing to any score."""
    size = math.prod(dimension.size for dimension in space.values())
    return int(size) if size <= trials else trials // 3 + 1


def search(
    space: Mapping[str, Dimension], trials: int, seed: int, score: Callable[[Point], float]
) -> None:
    """Call ``score`` on distinct points that Optuna picks to maximise it. NaN marks a failure.

    The first `blind_trials` are drawn at random, and the rest by TPE. The same seed and scores give
    the same points, which is how a killed search finds its way back.
    """
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        random = optuna.samplers.RandomSampler(seed % 2**32)
        guided = optuna.samplers.TPESampler(seed=(seed + 1) % 2**32, n_startup_trials=1)
        study = optuna.create_study(direction="maximize")
        wanted = min(trials, math.prod(dimension.size for dimension in space.values()))
        blind = blind_trials(space, trials)
        repeats = 0
        seen: set[tuple[str, ...]] = set()
        while len(seen) < wanted and repeats < 50 * trials:
            # In a small space TPE keeps coming back to its best point.
            study.sampler = random if len(seen) < blind or repeats >= 3 else guided
            trial = study.ask()
            value = math.nan
            point = {key: _pick(trial, key, dimension) for key, dimension in space.items()}
            repeats = repeats + 1 if tuple(point.values()) in seen else 0
            if not repeats:
                seen.add(tuple(point.values()))
                value = score(point)
            if math.isnan(value):
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
            else:
                study.tell(trial, value)
    finally:
        optuna.logging.set_verbosity(verbosity)


def _dimension(key: str, text: str) -> Dimension:
    parsed = parse_override(f"key={text}")
    if parsed is None or not parsed.is_sweep_override():
        raise ErrpnetError(
            f"{key}={text} cannot be searched. Write choice(a,b,c), range(a,b), interval(a,b) or "
            "tag(log,interval(a,b))."
        )
    sweep = parsed.value()
    if isinstance(sweep, IntervalSweep):
        low = sweep.start or 0
        high = sweep.end or 0
        log = "log" in sweep.tags
        if not (0 if log else -math.inf) < low < high < math.inf:
            raise ErrpnetError(f"{key}={text} must rise, and with log start above zero.")
        return Dimension(None, low, high, log)
    values = (
        sweep.filter(options(key)) if isinstance(sweep, Glob) else parsed.sweep_string_iterator()
    )
    if choices := list(dict.fromkeys(values)):
        return Dimension(choices)
    raise ErrpnetError(f"{key}={text} has no values. List them: {key}=a,b,c.")


def _pick(trial: "optuna.Trial", key: str, dimension: Dimension) -> str:
    low, high = dimension.low, dimension.high
    if dimension.choices is not None:
        return trial.suggest_categorical(key, dimension.choices)
    if dimension.whole:
        return str(trial.suggest_int(key, int(low), int(high), log=dimension.log))
    value = trial.suggest_float(key, low, high, log=dimension.log)
    digits = 3 + max(0, int(math.log10(max(abs(low), abs(high)) / (high - low))))
    return repr(float(min(max(float(f"{value:.{digits}g}"), low), high)))
