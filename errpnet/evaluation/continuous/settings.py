"""The ``online`` settings of a training run."""

from typing import Annotated, Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from errpnet.messages import ErrpnetError, check_number
from errpnet.online.rule import Combine, Probability, Rate, Rule, Seconds, WindowCount
from errpnet.settings import Names, NonNegative, Number, OneOrMany, Settings, Whole

AUTO = ("auto",)  # as ``start``: look for the event in the recordings


class OnlineSettings(Settings):
    """The keys of ``conf/online/default.yaml``, which explains them."""

    section = "online"

    rate: Rate
    threshold: Annotated[list[Probability], OneOrMany]
    count: Annotated[list[WindowCount], OneOrMany]
    combine: Combine
    false_alarms: NonNegative | None
    refractory: Seconds
    start: Names = ()
    dead_time: Seconds
    tolerance: Number
    background: Whole | None
    _finds_start: bool = False

    @field_validator("threshold", "count")
    @classmethod
    def _sorted_grid(cls, values: list[Any], info: ValidationInfo) -> list[Any]:
        if not values:
            raise ErrpnetError(
                f"online.{info.field_name} is empty. Set it to a value or a list of them."
            )
        return sorted(set(values))

    @model_validator(mode="after")
    def _tolerance_holds_a_window(self) -> Self:
        check_number("online.tolerance", self.tolerance, 0.5 / self.rate, 60)
        return self

    @model_validator(mode="after")
    def _auto_names_no_event(self) -> Self:
        if self.start == AUTO:
            self._finds_start = True
            object.__setattr__(self, "start", ())  # the model is frozen
        return self

    @property
    def finds_start(self) -> bool:
        """Whether ``start`` was ``auto``. It is then empty."""
        return self._finds_start

    def rule(self, threshold: float, count: int) -> Rule:
        timing = self.refractory, self.dead_time, self.rate
        return Rule(threshold, count, self.combine, *timing, from_window_start=True)
