"""The ``preprocess.cleaning`` settings."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from errpnet.messages import ErrpnetError
from errpnet.settings import Flag, OneOrMany, Settings, Text
from errpnet.values import as_names

MIN_COMPONENTS = 4
_KEY = "preprocess.cleaning"
_WHEN_TRUE = {"asr": 20, "ica": ["eye", "muscle"], "reject": 150}


class CleaningSettings(Settings):
    """The keys under ``cleaning`` in ``conf/preprocess/default.yaml``, which explains them."""

    section = _KEY

    bad_channels: Flag = False
    interpolation: Literal["nearest", "spline"] = "nearest"
    asr: float | None = Field(default=None, ge=1)
    eog_regression: Flag = False
    eog_derivations: list[str] = Field(default_factory=list)
    eog_calibration_path: Text | None = None
    ica: Annotated[list[Literal["adjust", "eye", "muscle"]], OneOrMany] = Field(
        default_factory=list
    )
    ica_components: int | None = Field(default=None, ge=MIN_COMPONENTS)
    reject: float | None = Field(default=None, ge=1)
    fit_on: Literal["training", "all"] = "training"

    @classmethod
    def if_any(cls, config: Any) -> Self | None:
        """The settings that a config's values stand for, or None if they turn no step on."""
        if config in (None, False, "none"):
            return None
        if not isinstance(config, Mapping | cls):
            raise ErrpnetError(
                f"{_KEY}={config} cannot be used. Turn on steps one by one, such as "
                f"{_KEY}.ica=adjust, or take a paper's chain with preprocess=tang_2021."
            )
        settings = cls.parse(config)
        return settings if settings.any_step else None

    @property
    def any_step(self) -> bool:
        """Whether any step is on."""
        return any([self.bad_channels, self.asr, self.eog_regression, self.ica, self.reject])

    @model_validator(mode="before")
    @classmethod
    def _expand_switches(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Any step takes false for off, and true for its usual value."""
        values = {k: v for k, v in values.items() if v is not False and v not in (None, "none")}
        values |= {key: usual for key, usual in _WHEN_TRUE.items() if values.get(key) is True}
        return values | {"eog_derivations": list(as_names(values.get("eog_derivations")))}

    @model_validator(mode="after")
    def _check_eog(self) -> Self:
        for key in ("eog_derivations", "eog_calibration_path"):
            if getattr(self, key) and not self.eog_regression:
                raise ErrpnetError(
                    f"{_KEY}.{key} has no effect alone. Add {_KEY}.eog_regression=true."
                )
        return self
