"""The gradient stage that networks share: batches, mixup, optimiser and Lightning's Trainer."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from pytorch_lightning.utilities.warnings import PossibleUserWarning
from torch import Tensor
from torch.nn import functional as F

from errpnet.messages import ErrpnetError, check_choice, check_number, settings_from
from errpnet.models.base import Decoder, FitContext, InputSpec

_OPTIMIZERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}


@dataclass(frozen=True)
class Training:
    """A model's ``training`` settings.

    Attributes:
        balance: How a rare class gets its due: ``batches`` draws both classes equally often,
            ``loss`` weights each trial by the inverse of its class's share, ``none`` does neither.
        mixup: The alpha of the Beta distribution that blends pairs of trials; 0 turns it off.
    """

    steps: int
    batch_size: int
    lr: float
    weight_decay: float = 0.0
    optimizer: str = "adamw"
    schedule: str = "constant"
    balance: str = "batches"
    mixup: float = 0.0

    def __post_init__(self) -> None:
        check_number("model.training.steps", self.steps, 0, whole=True)
        check_number("model.training.batch_size", self.batch_size, 2, whole=True)
        for key in ("lr", "weight_decay", "mixup"):
            check_number(f"model.training.{key}", getattr(self, key), 0)
        check_choice("model.training.optimizer", self.optimizer, list(_OPTIMIZERS))
        check_choice("model.training.schedule", self.schedule, ["constant", "cosine"])
        check_choice("model.training.balance", self.balance, ["batches", "loss", "none"])


class Network(Decoder):
    """A decoder with a gradient stage, after an optional closed-form one.

    A subclass gives `logits`, and where it needs them `fit_closed_form` and `transform`.
    """

    def __init__(self, spec: InputSpec, training: Mapping[str, Any]) -> None:
        super().__init__(spec)
        self.plan = settings_from(Training, training, "model.training")
        self._losses: list[Tensor] = []
        self._context = FitContext()

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        """Fit what needs no gradient: a whitening, a scale, starting weights."""

    def transform(self, features: Tensor) -> Tensor:
        """Apply what `fit_closed_form` fitted. Training computes this once, not at every step."""
        return features

    def logits(self, inputs: Tensor) -> Tensor:
        """The trained layers. ``self.training`` tells whether to crop at random, and so on."""
        raise NotImplementedError

    def loss(self, logits: Tensor, target: Tensor) -> Tensor:
        """The loss of each trial, given class probabilities ``(batch, 2)`` as the target."""
        return F.cross_entropy(logits, target, reduction="none")

    def classify(self, features: Tensor) -> Tensor:
        return self.logits(self.transform(features))

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        with torch.no_grad():
            self.fit_closed_form(features, y, context)
            inputs = self.transform(features)
        if self.plan.steps == 0:
            return
        self._context = context
        self.train()
        with torch.enable_grad(), _quiet_lightning():
            _trainer(context, self.plan.steps).fit(self, Batches(inputs, y, self.plan))
        losses = torch.stack(self._losses)
        self._losses, self._context, self.trainer = [], FitContext(), None
        self.zero_grad()
        self.to(context.device).eval()
        if not losses.isfinite().all():
            raise ErrpnetError(
                f"Training of {self.kind} diverged: its loss is not finite. "
                f"Lower model.training.lr from {self.plan.lr:g}."
            )
        context.curves[self.kind] = losses.tolist()

    def training_step(self, batch: tuple[Tensor, Tensor, Tensor], index: int) -> Tensor:
        inputs, target, weight = batch
        loss = (self.loss(self.logits(inputs), target) * weight).mean()
        self._losses.append(loss.detach())
        if self._context.progress is not None:
            self._context.progress((index + 1) / self.plan.steps)
        return loss

    def configure_optimizers(self) -> OptimizerLRScheduler:
        plan = self.plan
        optimizer = _OPTIMIZERS[plan.optimizer](
            self.parameters(), lr=plan.lr, weight_decay=plan.weight_decay, foreach=True
        )
        if plan.schedule == "constant":
            return optimizer
        cosine = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, plan.steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cosine, "interval": "step"}}


class Batches:
    """Every batch of a fit as ``(inputs, target, weight)``, drawn on the inputs' device."""

    def __init__(self, inputs: Tensor, y: Tensor, plan: Training) -> None:
        shape = (plan.steps, plan.batch_size)
        target = F.one_hot(y, 2).to(inputs.dtype)
        rarity = 1 / (2 * target.mean(0))[y]
        even = torch.ones_like(rarity)
        self.inputs, self.target = inputs, target
        self.weight = rarity if plan.balance == "loss" else even
        if plan.balance == "batches":
            half = plan.batch_size // 2
            draws = [
                torch.multinomial(target[:, label], plan.steps * n, True).view(plan.steps, n)
                for label, n in enumerate((plan.batch_size - half, half))
            ]
            self.rows = torch.cat(draws, dim=1)
        else:
            self.rows = torch.randint(len(y), shape, device=y.device)
        self.blend = None
        if plan.mixup:
            self.blend = torch.distributions.Beta(plan.mixup, plan.mixup).sample(shape).to(inputs)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        for step, rows in enumerate(self.rows):
            batch = (self.inputs[rows], self.target[rows], self.weight[rows])
            if self.blend is None:
                yield batch
                continue
            partner, blend = torch.randperm(len(rows), device=rows.device), self.blend[step]
            yield tuple(
                part.lerp(part[partner], blend.view(-1, *[1] * (part.dim() - 1))) for part in batch
            )


def _trainer(context: FitContext, steps: int) -> Trainer:
    device = context.device
    return Trainer(
        accelerator=device.type,
        devices=[device.index or 0] if device.type == "cuda" else 1,
        precision=context.precision,  # type: ignore[arg-type]
        max_steps=steps,
        max_epochs=1,
        barebones=True,
        # One process fits one fold, even inside a Slurm job that Lightning would try to join.
        plugins=[LightningEnvironment()],
    )


@contextmanager
def _quiet_lightning() -> Iterator[None]:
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
