"""The ``online`` settings of a training run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from errpnet.messages import ErrpnetError, check_number, settings_from
from errpnet.online.rule import Rule
from errpnet.values import as_names


@dataclass(frozen=True)
class OnlineSettings:
    """The keys of ``conf/online/default.yaml``, which explains them."""

    rate: float
    threshold: list[float]
    count: list[int]
    combine: str
    false_alarms: float | None
    refractory: float
    start: tuple[str, ...]
    dead_time: float
    tolerance: float
    background: int | None

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "OnlineSettings":
        """Check the group's values, and accept one value where a list is wanted."""
        values = dict(config) | {"start": as_names(config.get("start"))}
        for key in ("threshold", "count"):
            given = values.get(key)
            values[key] = list(given) if isinstance(given, list | tuple) else [given]
            if not values[key]:
                raise ErrpnetError(f"online.{key} is empty. Set it to a value or a list of them.")
        online = settings_from(cls, values, "online")
        for threshold in online.threshold:
            for count in online.count:
                online.rule(threshold, count).check("online.")
        check_number("online.false_alarms", online.false_alarms, 0, optional=True)
        check_number("online.tolerance", online.tolerance, 0.5 / online.rate, 60)
        check_number("online.background", online.background, 0, whole=True, optional=True)
        return replace(
            online, threshold=sorted(set(online.threshold)), count=sorted(set(online.count))
        )

    def rule(self, threshold: float, count: int) -> Rule:
        return Rule(threshold, count, self.combine, self.refractory, self.dead_time, self.rate)
