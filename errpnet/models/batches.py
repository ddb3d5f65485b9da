"""A network's ``training`` settings, and the optimiser and batches that follow from them."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

import torch
from pydantic import Field
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torch.nn import functional as F
from torch.optim.lr_scheduler import LambdaLR

from errpnet.models.steps import Embedded, class_weights
from errpnet.settings import NonNegative, Settings, Whole

OPTIMIZERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}


class Training(Settings):
    """A model's ``training`` settings. The defaults are for YAML files that leave a key out.

    Attributes:
        balance: Against class imbalance, ``batches`` draws both classes equally often, ``loss``
            weights each trial by the inverse of its class prior, and ``none`` does neither.
        mixup: The alpha of the Beta distribution that blends pairs of trials; 0 turns it off.
        background: Noise augmentation. Each trial gets this multiple of another's background EEG:
            that trial less its class's mean, as it is, negated or reversed in time.
        validation: The share of the training trials that is held out, and scored after each epoch.
    """

    section = "model.training"

    steps: Whole
    batch_size: Annotated[int, Field(ge=2)]
    lr: NonNegative
    weight_decay: NonNegative = 0.0
    optimizer: Literal["adamw", "adam", "sgd"] = "adamw"
    schedule: Literal["constant", "cosine"] = "constant"
    balance: Literal["batches", "loss", "none"] = "batches"
    mixup: NonNegative = 0.0
    background: NonNegative = 0.0
    validation: Annotated[float, Field(ge=0, le=0.9)] = 0.0


def optimizer_for(module: LightningModule, settings: Training, lr: float) -> OptimizerLRScheduler:
    """What ``configure_optimizers`` gives, for a module that has its Trainer."""
    optimizer = OPTIMIZERS[settings.optimizer](
        module.parameters(),
        lr=lr,
        weight_decay=settings.weight_decay,
        fused=not module.trainer.gradient_clip_val,  # mixed precision cannot clip for a fused one
    )
    steps = module.trainer.estimated_stepping_batches
    if settings.schedule == "constant" or not 0 < steps < math.inf:
        return optimizer
    # A function of the step, so that a Trainer which resumes for longer follows its own end.
    cosine = LambdaLR(optimizer, lambda step: (1 + math.cos(math.pi * min(step / steps, 1))) / 2)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cosine, "interval": "step"}}


class Batch(NamedTuple):
    """What the trained layers get, class probabilities ``(batch, 2)``, and sample weights."""

    inputs: Tensor
    target: Tensor
    weight: Tensor

    def to(self, device: torch.device, **options: Any) -> "Batch":
        """Lightning calls this in place of its slow search of a batch for tensors."""
        return Batch(*(part.to(device, **options) for part in self))


class Mixtures(NamedTuple):
    """All batches of a fit. A trial of theirs is the sum of some ``sources``, each with its share.

    Attributes:
        rows, shares: ``(steps, batch, parts)``.
        target, weight: As in `Batch`, for each step.
    """

    sources: Tensor
    rows: Tensor
    shares: Tensor
    target: Tensor
    weight: Tensor


class Batches:
    """The augmented batches of a fit, drawn on the inputs' device.

    Args:
        count: How many there are in all.
        per_epoch: How many one iteration gives. The next goes on from there.
        rows: The trials of each batch ``(count, size)``. By default they are drawn.

    Attributes:
        shard: The part of each batch that this process takes, under DDP.
    """

    def __init__(
        self,
        inputs: Tensor,
        y: Tensor,
        settings: Training,
        count: int,
        per_epoch: int,
        rows: Tensor | None = None,
    ) -> None:
        target = F.one_hot(y, 2).to(inputs.dtype)
        weight = class_weights(target)[y]
        # Given batches cannot be drawn in balance, so their loss is weighted instead.
        if settings.balance == "none" or (settings.balance == "batches" and rows is None):
            weight = torch.ones_like(weight)
        self.trials = Batch(inputs, target, weight)
        self.rows = _drawn_rows(target, settings, count) if rows is None else rows
        self.per_epoch = per_epoch
        self.shard = slice(None)
        self._next = 0
        shape = self.rows.shape
        self.blend = None
        self.background = settings.background
        if settings.mixup:
            beta = torch.distributions.Beta(settings.mixup, settings.mixup)
            self.blend = beta.sample(shape).to(inputs)
            self.partners = self.rows.gather(1, torch.rand(shape, device=y.device).argsort())
        if settings.background:
            self.donors = torch.randint(2 * len(y), shape, device=y.device)
            self.signs = torch.randint(2, shape, device=y.device).to(inputs.dtype) * 2 - 1

    def __len__(self) -> int:
        return self.per_epoch

    def __iter__(self) -> Iterator[Batch]:
        for _ in range(self.per_epoch):
            step, self._next = self._next % len(self.rows), self._next + 1
            yield self._batch(step)

    def mixtures(self) -> Mixtures:
        """The batches that iterating gives, for a stack to mix by itself."""
        inputs, target, weight = self.trials
        rows, shares = [self.rows], [inputs.new_ones(self.rows.shape)]
        if self.blend is not None:
            rows, shares = [self.rows, self.partners], [1 - self.blend, self.blend]
        parts = list(zip(rows, shares, strict=True))
        target = torch.stack([target[row] * share.unsqueeze(-1) for row, share in parts]).sum(0)
        weight = torch.stack([weight[row] * share for row, share in parts]).sum(0)
        if self.background:
            rows, shares = [*rows, len(inputs) + self.donors], [*shares, self.signs]
            inputs = torch.cat([inputs, self._noise()])
        return Mixtures(inputs, torch.stack(rows, -1), torch.stack(shares, -1), target, weight)

    def _noise(self) -> Tensor:
        """Each trial's background EEG, and then each one's in reverse."""
        inputs, target, _ = self.trials
        class_means = torch.tensordot((target / target.sum(0).clamp_min(1)).mT, inputs, 1)
        residuals = self.background * (inputs - torch.tensordot(target, class_means, 1))
        return torch.cat([residuals, residuals.flip(-1)])

    @cached_property
    def _kept_noise(self) -> Tensor:
        return self._noise()

    def _batch(self, step: int) -> Batch:
        parts = [part.index_select(0, self.rows[step]) for part in self.trials]
        if self.blend is not None:
            for part, of_all in zip(parts, self.trials, strict=True):
                partners = of_all.index_select(0, self.partners[step])
                part.lerp_(partners, _per_trial(self.blend[step], part))
        if self.background:
            noise = self._kept_noise.index_select(0, self.donors[step])
            parts[0].addcmul_(noise, _per_trial(self.signs[step], noise))
        return Batch(*(part[self.shard] for part in parts))


class Pairs(Batches):
    """The same draws as pairs of embedded trials and labels, without augmentation."""

    def __init__(
        self, features: Tensor, y: Tensor, settings: Training, count: int, per_epoch: int
    ) -> None:
        super().__init__(features, y, settings.changed(mixup=0, background=0), count, per_epoch)

    def _batch(self, step: int) -> Any:
        features, target, _ = super()._batch(step)
        return Embedded(features, target.argmax(-1))


def augmented(inputs: Tensor, y: Tensor, settings: Training) -> Batch:
    """A batch from a user's loader, with its trials mixed and weighted among themselves."""
    rows = torch.arange(len(y), device=y.device).unsqueeze(0)
    return next(iter(Batches(inputs, y, settings, count=1, per_epoch=1, rows=rows)))


def validation_mask(y: Tensor, share: float) -> Tensor | None:
    """A random share of each class, leaving two to train on. None if a class has no more."""
    mask = torch.zeros_like(y, dtype=torch.bool)
    for label in (0, 1):
        rows = (y == label).nonzero().flatten()
        if len(rows) < 3:
            return None
        count = min(max(round(share * len(rows)), 1), len(rows) - 2)
        mask[rows[torch.randperm(len(rows), device=y.device)[:count]]] = True
    return mask


def _drawn_rows(target: Tensor, settings: Training, count: int) -> Tensor:
    if settings.balance != "batches":
        return torch.randint(len(target), (count, settings.batch_size), device=target.device)
    errors = settings.batch_size // 2
    draws = [
        torch.multinomial(target[:, label], count * size, replacement=True).view(count, size)
        for label, size in enumerate((settings.batch_size - errors, errors))
    ]
    return torch.cat(draws, dim=1)


def _per_trial(values: Tensor, like: Tensor) -> Tensor:
    return values.view(-1, *[1] * (like.dim() - 1))
