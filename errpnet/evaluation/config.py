"""``conf/train.yaml``, parsed once into the typed settings that a run passes down."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from errpnet import plugins
from errpnet.config import Config
from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS
from errpnet.evaluation.continuous.settings import OnlineSettings
from errpnet.execution.resources import TrainerSettings
from errpnet.messages import ErrpnetError, check_choice, collect_notes
from errpnet.models.base import ModelConfig, completed
from errpnet.models.callbacks import build_callbacks
from errpnet.models.meta.tuned import tuned
from errpnet.preprocess.settings import PreprocessSettings
from errpnet.settings import Count, Flag, RunSettings, Settings, Text
from errpnet.stats.metrics import check_headline, check_registered_metrics, trial_metrics
from errpnet.training.splits import CVSettings
from errpnet.training.transfer import TransferSettings
from errpnet.values import described

Cost = Annotated[
    Annotated[float, Field(gt=0)] | Literal["balanced"] | None,
    Field(
        json_schema_extra={
            "wanted": "balanced, or to the number of false alarms that a missed error is worth"
        }
    ),
]


class LoggerSettings(Settings):
    """An entry of ``conf/logger``. For wandb, any further key is an argument of ``wandb.init``."""

    section = "logger"
    model_config = ConfigDict(extra="allow")

    name: Literal["csv", "wandb", "tensorboard"]

    @model_validator(mode="after")
    def _known_mode(self) -> Self:
        modes = ["online", "offline", "disabled", None]
        check_choice("logger.mode", getattr(self, "mode", None), modes)
        return self


class SweepSettings(Settings):
    """The keys of ``conf/sweep/optuna.yaml``, which explains them."""

    section = "sweep"
    defaults = "sweep/optuna.yaml"

    trials: Count
    folds: Annotated[int, Field(ge=2)]
    space: dict[str, Text]


class TrainConfig(RunSettings):
    """The keys of ``conf/train.yaml``, which explains them. Build one with `read`.

    Attributes:
        data, preprocess: None for a run on trials that are already in memory.
        model: A model's settings are its own class's to check, and stay as a checkpoint holds them.
        resolved: All of it as plain values, for the run's own record.
        notes: Those that were given while it was read, for the report.
    """

    data: Config | None = None
    preprocess: PreprocessSettings | None = None
    model: Config
    cv: CVSettings
    trainer: TrainerSettings
    callbacks: Annotated[tuple[Any, ...], BeforeValidator(build_callbacks)] = ()
    logger: LoggerSettings
    online: OnlineSettings | None = None
    sweep: SweepSettings | None = None
    transfer: TransferSettings
    breakdown: Text | None = None
    controls: Flag = True
    cost: Cost = None
    resolved: Config
    notes: list[str]

    @classmethod
    def read(cls, config: Mapping[str, Any]) -> Self:
        """Check every setting that does not depend on the data."""
        model = config.get("model")
        if not isinstance(model, Mapping) or "kind" not in model:
            raise ErrpnetError(
                "The model's YAML file has no kind. Add that of its class: kind: mine"
            )
        with collect_notes() as notes:
            config = {**config, "model": completed({"name": model["kind"], **model})}
        if code := plugins.code_in(config["model"]):  # so that a resumed run does not mix models
            config = {**config, "model_source_sha256": plugins.source_hash(code)}
        return cls.parse({**config, "resolved": described(config), "notes": notes.lines()})

    @property
    def decoder(self) -> ModelConfig:
        """The model that is fitted: ``sweep`` wraps it in a ``tuned``, ``cost`` in a ``fusion``."""
        return tuned(self.model, None if self.sweep is None else dict(self.sweep), self.cost)

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        check_headline(self.metric, DETECTOR_METRICS if self.online else trial_metrics())
        check_registered_metrics()
        if self.sweep is not None and self.model["kind"] == "estimator":
            raise ErrpnetError("sweep cannot tune an estimator. Wrap that in a GridSearchCV.")
        if self.online is not None:
            _check_for_a_detector(self)
        elif self.transfer.others and not self.cv.scope:
            raise ErrpnetError(
                "cv=cross_subject already trains on the other subjects. Leave transfer.others out."
            )
        return self


def _check_for_a_detector(config: TrainConfig) -> None:
    refused = {
        "cost": "set online.false_alarms to weigh misses against false alarms",
        "breakdown": "see the report for the scores of each subject, session and fold",
    }
    for key, instead in refused.items():
        if getattr(config, key) is not None:
            raise ErrpnetError(
                f"{key} does not apply to the training of a detector. Leave it out, and {instead}."
            )
    if config.transfer != TransferSettings():
        raise ErrpnetError(
            "transfer does not apply to the training of a detector. Leave it out, or train on "
            "trials with preprocess.causal=true: detect takes that checkpoint too."
        )
    if config.preprocess is None or not config.preprocess.causal:
        raise ErrpnetError(
            "A detector cannot use zero-phase filters, which need samples from the future. "
            "Set preprocess.causal=true."
        )
    if config.cv.name == "calibration":
        raise ErrpnetError(
            "cv=calibration counts trials, and a detector is tested on whole blocks of time. "
            "Set cv=within_subject."
        )
    required = {"shuffle": False, "repeats": 1, "balance": False, "holdout": None}
    required |= {"shuffle_labels": False, "permutations": 0, "splitter": None}
    for key, value in required.items():
        if getattr(config.cv, key) != value:
            raise ErrpnetError(
                f"cv.{key} does not apply to a detector, which is tested on whole blocks of time. "
                "Leave it out."
            )
