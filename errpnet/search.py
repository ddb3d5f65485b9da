"""Search spaces in Hydra's sweep syntax, and Optuna's search through them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Transformer
from hydra.errors import HydraException

from errpnet.messages import ErrpnetError

Settings = dict[str, Any]


@dataclass(frozen=True)
class Dimension:
    """A list of ``choices``, or else the numbers from ``low`` to ``high``."""

    choices: list[Any] | None = None
    low: float = 0
    high: float = 0
    log: bool = False


def parse_space(space: Mapping[str, str]) -> dict[str, Dimension]:
    """Read ``choice(a, b)``, ``range(a, b)``, ``interval(a, b)`` and ``tag(log, ...)``."""
    if not space:
        raise ErrpnetError("The sweep has nothing to search. Add a setting such as model.l2=0.1,1.")
    dimensions = {}
    for key, text in space.items():
        try:
            parsed = OverridesParser.create().parse_overrides([f"key={text}"])[0]
        except HydraException:
            parsed = None
        if parsed is None or not parsed.is_sweep_override():
            raise ErrpnetError(
                f"{key}: '{text}' cannot be searched. Write choice(a,b,c), range(a,b), "
                "interval(a,b) or tag(log,interval(a,b))."
            )
        sweep = parsed.value()
        if isinstance(sweep, IntervalSweep):
            log = "log" in sweep.tags
            if not (0 if log else -float("inf")) < sweep.start < sweep.end:
                raise ErrpnetError(f"{key}: '{text}' must rise, and with log start above zero.")
            dimensions[key] = Dimension(None, sweep.start, sweep.end, log)
        else:
            dimensions[key] = Dimension(list(parsed.sweep_iterator(Transformer.encode)))
    return dimensions


def search(
    space: Mapping[str, Dimension], trials: int, seed: int, score: Callable[[Settings], float]
) -> None:
    """Call ``score`` on settings that Optuna's TPE picks to maximise it. NaN marks a failure.

    A setting that comes up again is not scored again.
    """
    import optuna

    def pick(trial: optuna.Trial, key: str, dimension: Dimension) -> Any:
        if dimension.choices is not None:
            indices = range(len(dimension.choices))
            return dimension.choices[trial.suggest_categorical(key, indices)]
        if isinstance(dimension.low, int) and isinstance(dimension.high, int):
            return trial.suggest_int(key, dimension.low, dimension.high, log=dimension.log)
        value = trial.suggest_float(key, dimension.low, dimension.high, log=dimension.log)
        return float(f"{value:.3g}")

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(seed=seed % 2**32, n_startup_trials=trials // 3 + 1)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        seen: dict[str, float] = {}
        for _ in range(trials):
            trial = study.ask()
            settings = {key: pick(trial, key, dimension) for key, dimension in space.items()}
            if repr(settings) not in seen:
                seen[repr(settings)] = score(settings)
            value = seen[repr(settings)]
            if not math.isnan(value):
                study.tell(trial, value)
            else:
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
    finally:
        optuna.logging.set_verbosity(verbosity)
