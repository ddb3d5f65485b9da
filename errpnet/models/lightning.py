"""Running Lightning's Trainer for one fit, quietly, and reporting what the network logs."""

import copy
import logging
import math
import os
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from pytorch_lightning.utilities.warnings import PossibleUserWarning
from torch import Tensor

from errpnet import plugins
from errpnet.kernels.allocator import reusing_a_steps_memory
from errpnet.messages import ErrpnetError
from errpnet.models.base import CurvePoint, Decoder, FitContext
from errpnet.models.batches import Batches, Training
from errpnet.models.ddp import run_ranks
from errpnet.models.steps import Embedded

# The Trainer's arguments that errpnet sets, each with the setting to use in its place.
RESERVED = {
    "accelerator": "trainer.device",
    "devices": "trainer.devices",
    "strategy": "trainer.devices",
    "num_nodes": "trainer=slurm",
    "plugins": "trainer.precision",
    "precision": "trainer.precision",
    "callbacks": "callbacks",
    "logger": "logger",
    "barebones": "logger=csv",
}
_UNADORNED: dict[str, Any] = {
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
}
_CURVE_POINTS = 20  # each costs about a third of a small network's step
_VALIDATION_BATCH = 256
_ASK_NVML = "PYTORCH_NVML_BASED_CUDA_CHECK"


def needs_validation(callback: Callback) -> bool:
    return str(getattr(callback, "monitor", "")).startswith("val/")


def run_trainer(
    network: Decoder,
    settings: Training,
    draw: Callable[[int, int], Batches],
    n_trials: int,
    validation: Embedded | None,
    device: torch.device,
    context: FitContext,
) -> None:
    """Train a network. Under DDP its weights come back to this process.

    ``draw`` gives the batches, for their number in all and in an epoch.
    """
    callbacks = [c for c in context.callbacks if validation or not needs_validation(c)]
    given = context.trainer_arguments
    per_epoch = math.ceil(n_trials / settings.batch_size)
    per_step = given.get("accumulate_grad_batches", 1)
    steps = settings.steps if given.get("max_steps", -1) < 0 else given["max_steps"]
    limits = {"max_steps": steps, "max_epochs": -1 if given else math.ceil(steps / per_epoch)}
    if given.get("max_epochs") not in (None, -1):
        steps = given["max_epochs"] * math.ceil(per_epoch / per_step)
        limits = {}
    # Epochs take time, and for errpnet's own networks nothing else happens between them.
    if plugins.is_built_in(type(network)) and not (validation or callbacks or given):
        per_epoch = steps
    points = _CURVE_POINTS if context.on_curve or context.progress else 1
    arguments = {
        "log_every_n_steps": max(steps // points, 1),
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        **_UNADORNED,
        **given,
        **limits,
        "accelerator": device.type,
        "precision": context.precision,
        "callbacks": copy.deepcopy(callbacks),
    }
    fit = _Fit(network, draw(steps * per_step or 1, per_epoch), validation, arguments, context.seed)
    report = reporter(network, steps, context)
    if context.devices > 1:
        network.restore(run_ranks(fit.run_rank, context.devices, device.type, report))
    else:
        fit.run(report, devices=_devices(device))


def run_stack(stack: LightningModule, steps: int, context: FitContext) -> None:
    """Train a stack, which draws its batches by the step's number and reports for itself."""
    device = context.device
    with _training():
        Trainer(
            accelerator=device.type,
            devices=_devices(device),
            max_steps=steps,
            max_epochs=1,
            log_every_n_steps=max(steps // _CURVE_POINTS, 1),
            logger=False,
            enable_checkpointing=False,
            plugins=[LightningEnvironment()],
            **_UNADORNED,
        ).fit(stack, _Loader(range(steps)))
    stack.trainer = None  # or else the two would keep each other's memory


def reporter(network: Any, steps: int, context: FitContext) -> Callable[[CurvePoint], None]:
    """What takes each point of a network's curves to those who follow its fit."""

    def report(point: CurvePoint) -> None:
        if not math.isfinite(point.get("train/loss", 0)):
            raise ErrpnetError(
                f"Training of {network.kind} diverged: its loss is not finite. "
                f"Lower model.training.lr from {network.training_settings.lr:g}."
            )
        if context.progress is not None:
            context.progress(min(point["step"] / steps, 1))
        if context.on_curve is not None:
            context.on_curve(network.kind, point)

    return report


def _devices(device: torch.device) -> list[int] | int:
    return [device.index or 0] if device.type == "cuda" else 1


@dataclass
class _Fit:
    """All that a process needs to train a network."""

    network: Decoder
    batches: Batches
    validation: Embedded | None
    arguments: dict[str, Any]
    seed: int

    def run(self, report: Callable[[CurvePoint], None], **arguments: Any) -> None:
        loader = None
        if self.validation is not None:
            parts = (part.split(_VALIDATION_BATCH) for part in self.validation)
            loader = _Loader(list(map(Embedded, *parts)))
        logger = _CurveLogger(report)
        # A fit stands alone, even inside a Slurm job that Lightning would try to join.
        arguments |= self.arguments | {"logger": logger, "plugins": [LightningEnvironment()]}
        with _training(), _refusals_explained(), reusing_a_steps_memory():
            Trainer(**arguments).fit(self.network, self.batches, loader)
        logger.flush()
        self.network.trainer = None

    def run_rank(
        self, rank: int, world_size: int, report: Callable[[CurvePoint], None]
    ) -> dict[str, Tensor]:
        """One process's part under DDP. Gives the trained weights."""
        torch.manual_seed(self.seed + rank)
        self.batches.shard = slice(rank, None, world_size)
        self.run(report, devices=world_size, strategy="ddp")
        return {name: tensor.cpu() for name, tensor in self.network.state_dict().items()}


@dataclass
class _Loader:
    """Lightning would take a bare list of batches for a list of loaders."""

    batches: Sequence[Any]

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.batches)


class _CurveLogger(Logger):
    """Reports all that is logged at a step as one point."""

    name = "lightning_logs"  # where a ModelCheckpoint without a folder writes
    version = 0

    def __init__(self, report: Callable[[CurvePoint], None]) -> None:
        super().__init__()
        self._report = report
        self._point: CurvePoint = {}

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        taken = (step or 0) + 1
        if taken != self._point.get("step"):
            self.flush()
        self._point["step"] = taken
        for name, value in metrics.items():
            if name != "epoch":
                self._point[name] = float(value)

    def log_hyperparams(self, *arguments: Any, **settings: Any) -> None:
        """The run's config has them."""

    def flush(self) -> None:
        point = self._point
        self._point = {}
        if point:
            self._report(point)


def check_trainer(arguments: Mapping[str, Any]) -> None:
    """Refuse values of ``trainer.lightning`` that Lightning does."""
    try:
        with _quiet(), torch.random.fork_rng([]):
            Trainer(**arguments, accelerator="cpu", logger=False, plugins=[LightningEnvironment()])
    except Exception as error:  # Lightning refuses in many ways
        raise ErrpnetError(
            f"trainer.lightning cannot be used: {str(error).rstrip('.')}. Give it arguments of "
            "Lightning's Trainer, such as trainer.lightning.gradient_clip_val=1."
        ) from error


@contextmanager
def _training() -> Iterator[None]:
    with torch.enable_grad(), _quiet(), _no_search_for_gpus():
        yield


@contextmanager
def _refusals_explained() -> Iterator[None]:
    """What Lightning itself raises is about settings. A fault elsewhere keeps its traceback."""
    try:
        yield
    except (MisconfigurationException, ValueError, RuntimeError) as error:
        origin = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        if "pytorch_lightning" not in origin.parts:
            raise
        raise ErrpnetError(
            f"Lightning's Trainer refuses: {' '.join(str(error).split()).rstrip('.')}. Change "
            "callbacks or trainer.lightning. Validation is logged as val/loss and val/auc."
        ) from error


@contextmanager
def _no_search_for_gpus() -> Iterator[None]:
    """Adam asks at every step whether there is a GPU. Where there is none, make that quick.

    Lightning has torch ask NVIDIA's library, which torch then looks for on the disk each time.
    """
    setting = None if torch.cuda.device_count() else os.environ.pop(_ASK_NVML, None)
    try:
        yield
    finally:
        if setting is not None:
            os.environ[_ASK_NVML] = setting


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep the Trainer from printing its banner and tips for each of thousands of fits."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", module=r"pytorch_lightning\.utilities\._pytree")
        warnings.filterwarnings("ignore", message=".*LeafSpec.*")
        try:
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
        except SystemExit as stop:  # how the Trainer answers Ctrl-C
            raise KeyboardInterrupt from stop
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
