"""A network's ``training`` settings, and the batches that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from errpnet.messages import check_choice, check_number

OPTIMIZERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}


@dataclass(frozen=True)
class Training:
    """A model's ``training`` settings.

    Attributes:
        balance: How a rare class gets its due: ``batches`` draws both classes equally often,
            ``loss`` weights each trial by the inverse of its class's share, ``none`` does neither.
        mixup: The alpha of the Beta distribution that blends pairs of trials; 0 turns it off.
        background: Each trial gets this multiple of another's background: what is left of that
            one without its class's mean, as it is, negated or reversed in time.
    """

    steps: int
    batch_size: int
    lr: float
    weight_decay: float = 0.0
    optimizer: str = "adamw"
    schedule: str = "constant"
    balance: str = "batches"
    mixup: float = 0.0
    background: float = 0.0

    def __post_init__(self) -> None:
        check_number("model.training.steps", self.steps, 0, whole=True)
        check_number("model.training.batch_size", self.batch_size, 2, whole=True)
        for key in ("lr", "weight_decay", "mixup", "background"):
            check_number(f"model.training.{key}", getattr(self, key), 0)
        check_choice("model.training.optimizer", self.optimizer, list(OPTIMIZERS))
        check_choice("model.training.schedule", self.schedule, ["constant", "cosine"])
        check_choice("model.training.balance", self.balance, ["batches", "loss", "none"])


class Batches:
    """Every batch of a fit as ``(inputs, target, weight)``, drawn on the inputs' device."""

    def __init__(self, inputs: Tensor, y: Tensor, plan: Training) -> None:
        shape = (plan.steps, plan.batch_size)
        target = F.one_hot(y, 2).to(inputs.dtype)
        rarity = 1 / (2 * target.mean(0))[y]
        self.inputs, self.target = inputs, target
        self.weight = rarity if plan.balance == "loss" else torch.ones_like(rarity)
        if plan.balance == "batches":
            half = plan.batch_size // 2
            draws = [
                torch.multinomial(target[:, label], plan.steps * n, True).view(plan.steps, n)
                for label, n in enumerate((plan.batch_size - half, half))
            ]
            self.rows = torch.cat(draws, dim=1)
        else:
            self.rows = torch.randint(len(y), shape, device=y.device)
        self.blend = self.background = None
        if plan.mixup:
            self.blend = torch.distributions.Beta(plan.mixup, plan.mixup).sample(shape).to(inputs)
        if plan.background:
            means = torch.tensordot((target / target.sum(0)).mT, inputs, 1)
            rest = plan.background * (inputs - means[y])
            self.background = torch.cat([rest, rest.flip(-1)])
            self.donors = torch.randint(2 * len(y), shape, device=y.device)
            self.signs = torch.randint(2, shape, device=y.device).to(inputs.dtype) * 2 - 1

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        for step, rows in enumerate(self.rows):
            batch = [part.index_select(0, rows) for part in (self.inputs, self.target, self.weight)]
            if self.blend is not None:
                partner, blend = torch.randperm(len(rows), device=rows.device), self.blend[step]
                batch = [p.lerp(p.index_select(0, partner), _per_trial(blend, p)) for p in batch]
            if self.background is not None:
                noise = self.background.index_select(0, self.donors[step])
                batch[0].addcmul_(noise, _per_trial(self.signs[step], noise))
            yield tuple(batch)


def _per_trial(values: Tensor, like: Tensor) -> Tensor:
    return values.view(-1, *[1] * (like.dim() - 1))
