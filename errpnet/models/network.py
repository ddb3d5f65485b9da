"""A decoder with a gradient stage."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torch.nn import functional as F

from errpnet.messages import ErrpnetError, settings_from
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.batches import OPTIMIZERS, Batches, Training
from errpnet.models.lightning import run_trainer


class Network(Decoder):
    """A decoder with a gradient stage, after an optional closed-form one.

    A subclass gives `logits`, and where it needs them `fit_closed_form` and `transform`. A network
    that starts from a fitted one keeps that one's closed-form stage, which its weights rest on.
    """

    # False where a step needs what Apple's GPUs lack, such as an eigendecomposition.
    runs_on_mps: ClassVar[bool] = True

    def __init__(self, spec: InputSpec, training: Mapping[str, Any]) -> None:
        super().__init__(spec)
        self.training_settings = settings_from(Training, training, "model.training")
        self._losses: list[Tensor] = []
        self._curve = torch.empty(0)
        self._context = FitContext()

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        """Fit what needs no gradient: a whitening, a scale, starting weights."""

    def transform(self, features: Tensor) -> Tensor:
        """Apply what `fit_closed_form` fitted. Training computes this once, not at every step."""
        return features

    def fit_targets(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        """Fit what `targets` needs."""

    def targets(self, inputs: Tensor, labels: Tensor) -> Tensor:
        """The class probabilities ``(batch, 2)`` to train towards, given those of the labels."""
        return labels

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
            if context.start is None:
                self.fit_closed_form(features, y, context)
            else:
                self.restore(context.start.state_dict())
            self.fit_targets(features, y, context)
            inputs = self.transform(features)
        if self.training_settings.steps == 0:
            return
        tensors = [inputs, *self.state_dict().values()]
        device = context.device
        if context.mps and self.runs_on_mps and all(t.dtype != torch.float64 for t in tensors):
            device = torch.device("mps")
        self._context, self._curve = (
            replace(context, start=None),
            torch.zeros(self.training_settings.steps),
        )
        if context.devices > 1:  # other processes train, and only shared memory reaches this one
            self._context.progress = None
            self._curve.share_memory_()
        self.train()
        run_trainer(
            self, Batches(inputs.to(device), y.to(device), self.training_settings), device, context
        )
        self._context = FitContext()
        self.zero_grad()
        self.to(context.device).eval()
        if not self._curve.isfinite().all():
            raise ErrpnetError(
                f"Training of {self.kind} diverged: its loss is not finite. "
                f"Lower model.training.lr from {self.training_settings.lr:g}."
            )
        context.curves[self.kind] = self._curve.tolist()

    def on_train_start(self) -> None:
        if self._context.devices > 1:
            torch.manual_seed(self._context.seed + self.global_rank)

    def training_step(self, batch: tuple[Tensor, ...], index: int) -> Tensor:
        if self._context.devices > 1:
            batch = tuple(part[self.global_rank :: self._context.devices] for part in batch)
        inputs, labels, weight = batch
        loss = (self.loss(self.logits(inputs), self.targets(inputs, labels)) * weight).mean()
        self._losses.append(loss.detach())
        if self._context.progress is not None:
            self._context.progress((index + 1) / self.training_settings.steps)
        return loss

    def on_train_end(self) -> None:
        if self.global_rank == 0:
            self._curve.copy_(torch.stack(self._losses))
        self._losses = []

    def configure_optimizers(self) -> OptimizerLRScheduler:
        plan = self.training_settings
        optimizer = OPTIMIZERS[plan.optimizer](
            self.parameters(), lr=plan.lr, weight_decay=plan.weight_decay, fused=True
        )
        if plan.schedule == "constant":
            return optimizer
        cosine = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, plan.steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cosine, "interval": "step"}}
