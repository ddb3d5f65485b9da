"""The ``preprocess.cleaning`` settings."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from errpnet.messages import ErrpnetError, check_choice, check_number, settings_from
from errpnet.values import as_names

MIN_COMPONENTS = 4
_KEY = "preprocess.cleaning"
_STEPS = ("bad_channels", "asr", "eog_regression", "ica", "reject")
# What `true` stands for.
_USUAL = {"asr": 20, "ica": ["eye", "muscle"], "reject": 150}


@dataclass(frozen=True)
class CleaningSettings:
    """The keys under ``cleaning`` in ``conf/preprocess/default.yaml``, which explains them."""

    bad_channels: bool = False
    interpolation: str = "nearest"
    asr: float | None = None
    eog_regression: bool = False
    eog_derivations: list[str] = field(default_factory=list)
    eog_calibration_path: str | None = None
    ica: list[str] = field(default_factory=list)
    ica_components: int | None = None
    reject: float | None = None
    fit_on: str = "training"

    @classmethod
    def from_config(cls, config: Mapping[str, Any] | None) -> "CleaningSettings":
        """Check the values. Any step takes true and false, and null or false turns them all off."""
        if config in (None, False, "none"):
            config = {}
        if not isinstance(config, Mapping):
            raise ErrpnetError(
                f"{_KEY}={config} cannot be used. Turn on steps one by one, such as "
                f"{_KEY}.ica=adjust, or take a paper's chain with preprocess=tang_2021."
            )
        values = {k: v for k, v in config.items() if v is not False and v not in (None, "none")}
        values |= {key: usual for key, usual in _USUAL.items() if values.get(key) is True}
        for key in ("eog_derivations", "ica"):
            values[key] = list(as_names(values.get(key)))
        if "eog_calibration_path" in values:
            values["eog_calibration_path"] = str(values["eog_calibration_path"])
        settings = settings_from(cls, values, _KEY)
        settings._check()
        return settings

    def to_config(self) -> dict[str, Any]:
        """Plain values; none at all when no step is on."""
        return asdict(self) if any(getattr(self, step) for step in _STEPS) else {}

    def _check(self) -> None:
        for key in ("bad_channels", "eog_regression"):
            check_choice(f"{_KEY}.{key}", getattr(self, key), [True, False])
        check_choice(f"{_KEY}.interpolation", self.interpolation, ["nearest", "spline"])
        check_choice(f"{_KEY}.fit_on", self.fit_on, ["training", "all"])
        for rule in self.ica:
            check_choice(f"{_KEY}.ica", rule, ["adjust", "eye", "muscle"])
        for key in ("asr", "reject"):
            check_number(f"{_KEY}.{key}", getattr(self, key), 1, optional=True)
        check_number(
            f"{_KEY}.ica_components",
            self.ica_components,
            MIN_COMPONENTS,
            whole=True,
            optional=True,
        )
        for key in ("eog_derivations", "eog_calibration_path"):
            if getattr(self, key) and not self.eog_regression:
                raise ErrpnetError(
                    f"{_KEY}.{key} has no effect alone. Add {_KEY}.eog_regression=true."
                )
