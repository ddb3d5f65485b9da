"""What Lightning's Trainer calls on a decoder, be it errpnet's Trainer or a user's own."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn import functional as F

from errpnet.messages import ErrpnetError, notify
from errpnet.stats.metrics import roc_auc
from errpnet.values import as_list


class Embedded(NamedTuple):
    """A batch of trials that have been through ``embed``. Any other batch is ``(x, y)``."""

    features: Tensor
    y: Tensor


class QuickModule(LightningModule):
    """A LightningModule with less overhead in a step."""

    def __setattr__(self, name: str, value: Any) -> None:
        # The Trainer sets this one some fifty times a step, and a Module's own way is slow.
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)


class TrainerSteps(QuickModule):
    """The steps of a model that was fitted in closed form. A network replaces the training step.

    They log ``train/loss``, ``val/loss``, ``val/auc``, ``test/loss`` and ``test/auc``. Validation
    and test scores are over all of a loader's trials, and in their losses the classes count
    equally.
    """

    def __init__(self) -> None:
        super().__init__()
        self._losses: list[Tensor] = []
        self._scored: dict[int, list[Tensor]] = {}  # by loader: rows of two logits and a label

    def embed_checked(self, x: Any) -> Tensor:
        """``embed`` for the trials of a user's loader."""
        raise NotImplementedError

    def classify(self, features: Tensor) -> Tensor:
        """Logits ``(batch, 2)`` for embedded trials, each scored without regard to the others."""
        raise NotImplementedError

    def loss(self, logits: Tensor, target: Tensor) -> Tensor:
        """The loss of each trial, given class probabilities ``(batch, 2)`` as the target."""
        return F.cross_entropy(logits, target, reduction="none")

    def log(self, *arguments: Any, **settings: Any) -> None:
        """Lightning's ``log``. It is ignored while trials are scored, so a layer may call it."""
        if self._current_fx_name not in (None, "predict_step"):
            super().log(*arguments, **settings)

    def save_hyperparameters(self, *names: Any, **settings: Any) -> None:
        """Lightning's, without ``spec``: a checkpoint holds that already, as plain values."""
        ignore = ["spec", *as_list(settings.pop("ignore", None))]
        settings.setdefault("frame", sys._getframe(1))
        super().save_hyperparameters(*names, ignore=ignore, **settings)

    def setup(self, stage: str) -> None:
        self.train(stage == "fit")
        for layer in self.modules():  # a frozen batch norm keeps its running statistics too
            learning = [parameter.requires_grad for parameter in layer.parameters(recurse=False)]
            if getattr(layer, "track_running_stats", False) and learning and not any(learning):
                layer.eval()

    def teardown(self, stage: str) -> None:
        self.eval()

    def configure_optimizers(self) -> OptimizerLRScheduler:
        notify(
            f"{type(self).__name__} has no gradient stage of its own, and was fitted when it was "
            "built. The Trainer scores it, and changes nothing."
        )
        # A Trainer counts its steps by those of an optimiser.
        return torch.optim.SGD([torch.zeros((), requires_grad=True)], lr=0)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        with torch.no_grad(), evaluating(self):
            features, y = self.embedded(batch)
            loss = self._balanced_loss(self.classify(features), y)
        self.record_loss(loss)
        return loss.requires_grad_()

    def record_loss(self, loss: Tensor) -> None:
        """Keep a step's loss. ``train/loss`` is their mean since it was last logged."""
        self._losses.append(loss.detach())
        trainer: Any = self.trainer
        if (trainer.global_step + 1) % max(trainer.log_every_n_steps, 1) == 0:
            self._log_losses()

    def on_train_epoch_end(self) -> None:
        self._log_losses()

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        features, y = self.embedded(batch)
        rows = torch.column_stack([self.classify(features).float(), y])
        self._scored.setdefault(dataloader_idx, []).append(rows)

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        TrainerSteps.validation_step(self, batch, batch_idx, dataloader_idx)

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """The probability of an error ``(batch,)``, for ``x`` or ``(x, y)``."""
        x = batch[0] if isinstance(batch, list | tuple) else batch
        return self.classify(self.embed_checked(x)).float().softmax(-1)[:, 1]

    def embedded(self, batch: Any) -> Embedded:
        """A batch's features and labels."""
        if isinstance(batch, Embedded):
            return batch
        if not isinstance(batch, list | tuple) or len(batch) < 2 or not torch.is_tensor(batch[1]):
            raise ErrpnetError("A batch must be (x, y). Load it from trials.to_dataset().")
        x, y = batch[0], batch[1].flatten()
        if len(y) != len(x) or ((y != 0) & (y != 1)).any():
            raise ErrpnetError(
                "Each trial of a batch needs one label: 1 for an error, 0 for a correct trial. "
                "Leave out those without one: trials[trials.y >= 0]."
            )
        return Embedded(self.embed_checked(x), y.long())

    def _balanced_loss(self, logits: Tensor, y: Tensor) -> Tensor:
        target = F.one_hot(y, 2).to(logits.dtype)
        return (self.loss(logits, target) * class_weights(target)[y]).mean()

    def _log_losses(self) -> None:
        if self._losses:
            self.log("train/loss", torch.stack(self._losses).mean(), prog_bar=True, sync_dist=True)
            self._losses = []

    def _log_scores(self, stage: str) -> None:
        for loader, parts in self._scored.items():
            by_rank = [torch.cat(parts).cpu()] * self.trainer.world_size
            if len(by_rank) > 1:
                torch.distributed.all_gather_object(by_rank, by_rank[0])
            logits, y = torch.cat(by_rank).to(self.device).split([2, 1], dim=1)
            y = y.flatten().long()
            auc = roc_auc(y.cpu().numpy(), logits.diff().flatten().cpu().numpy())
            suffix = f"/dataloader_idx_{loader}" if loader else ""
            for name, value in (("loss", self._balanced_loss(logits, y)), ("auc", auc)):
                if name == "loss" or not math.isnan(value):
                    self.log(f"{stage}/{name}{suffix}", value, prog_bar=True, sync_dist=True)
        self._scored = {}


def class_weights(target: Tensor) -> Tensor:
    """Weights ``(2,)`` by which the classes among one-hot labels ``(trials, 2)`` count equally."""
    prior = target.mean(0)
    return 1 / ((prior > 0).sum() * prior)


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Switch off dropout and the like inside the block."""
    training = [part for part in module.modules() if part.training] if module.training else []
    for part in training:
        part.training = False
    try:
        yield
    finally:
        for part in training:
            part.training = True
