"""Several small networks of one shape, trained as one LightningModule.

A step of one such network is mostly overhead. Here their weights are stacked along a first
dimension, so that each layer is one batched product. Nothing is summed across that dimension but
the losses, and the optimisers work on each weight alone: no network learns of another.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn import functional as F

from errpnet.models.base import FitContext
from errpnet.models.batches import Batches, Mixtures, optimizer_for
from errpnet.models.lightning import reporter, run_stack
from errpnet.models.stack_layers import padding
from errpnet.models.steps import QuickModule


def allows_stacks(context: FitContext) -> bool:
    """Whether nothing in a context needs a Trainer for each network."""
    plain = context.callbacks or context.trainer_arguments or context.devices > 1 or context.mps
    return not plain and context.precision == "32-true"


@dataclass(eq=False)
class GradientStage:
    """A network after its closed-form stage, and its batches. It is a `pending.Stage`.

    Attributes:
        seed: For what its stack draws for it, such as crops.
    """

    network: Any
    batches: Batches
    context: FitContext
    stack: type["Stack"]
    seed: int
    seconds: float = 0.0

    @property
    def kind(self) -> Hashable:
        inputs, network = self.batches.trials.inputs, self.network
        config = getattr(network, "config", id(network))
        return repr((self.stack, config, network.lr, inputs.shape[1:], inputs.dtype, inputs.device))

    @property
    def listener(self) -> Hashable:
        return self.context.on_curve

    @property
    def nbytes(self) -> int:
        return self.stack.nbytes(self.batches)

    def train(self, stages: Sequence["GradientStage"]) -> None:
        with torch.no_grad():
            stack = self.stack(stages)
        run_stack(stack, len(self.batches.rows), self.context)
        stack.unstack()


class Stack(QuickModule):
    """A subclass computes one architecture's `logits`, from `weight` and `inputs`.

    Attributes:
        model: The first network, which stands for the settings of all.
        size, batch_size: How many networks there are, and how many trials each gets in a step.
        weights: All parameters of all networks, in one row.
        transposed: The weights that are held with their last two dimensions swapped.
    """

    transposed: ClassVar[tuple[str, ...]] = ()

    def __init__(self, stages: Sequence[GradientStage]) -> None:
        super().__init__()
        self.stages = stages
        self.size, self.batch_size = len(stages), stages[0].batches.rows.shape[1]
        states = [stage.network.state_dict() for stage in stages]
        trained = dict(self.model.named_parameters())
        self._state = {
            name: torch.stack([self._turned(name, state[name]) for state in states])
            for name in states[0]
            if name in trained or ".running_" in name
        }
        self._shapes = {name: self._state[name].shape for name in trained}
        flat = torch.cat([self._state[name].flatten() for name in trained])
        self.weights = nn.Parameter(F.pad(flat, (0, padding(len(flat)))))
        self._reporters = [reporter(s.network, len(s.batches.rows), s.context) for s in stages]
        self._losses: list[Tensor] = []
        self._gather_batches()

    @property
    def model(self) -> Any:
        return self.stages[0].network

    @classmethod
    def nbytes(cls, batches: Batches) -> int:
        """About what a network adds to the stack: the rows that are mixed, and the draws."""
        inputs = batches.trials.inputs
        return (3 if batches.background else 1) * inputs.nbytes + 8 * batches.rows.nbytes

    def table(self, trials: Tensor) -> Tensor:
        """Trials ``(trials, channels, times)`` as `inputs` gives them. This must be linear."""
        return trials.mT

    def targets(self, network: Any, mixtures: Mixtures) -> Tensor:
        """A network's class probabilities to train towards, ``(steps, batch, 2)``."""
        return mixtures.target

    def logits(self, step: int) -> Tensor:
        """``(networks, 2, batch)``, as the networks give them in training."""
        raise NotImplementedError

    def weight(self, name: str) -> Tensor:
        """A parameter or a running statistic of all networks, ``(networks, ...)``."""
        return self._state[name]

    def inputs(self, step: int) -> Tensor:
        """A step's augmented trials ``(networks * batch, values)``, each mixed in one pass."""
        rows, shares = self._rows[step], self._shares[step]
        return F.embedding_bag(rows, self._table, mode="sum", per_sample_weights=shares)

    def batch_norm(self, name: str, x: Tensor, offset: Tensor | None = None) -> Tensor:
        """That layer on ``(networks, channels, ...)``, as if each channel had an ``offset`` more.

        A group norm with a group for each channel computes the same, several times as fast.
        """
        channels = x.shape[0] * x.shape[1]
        count = x.numel() // channels
        gain, shift = (self.weight(f"{name}.{part}").flatten() for part in ("weight", "bias"))
        eps = self.model.get_submodule(name).eps
        normalised, mean, precision = torch.native_group_norm(
            x.view(1, channels, count), gain, shift, 1, channels, count, channels, eps
        )
        with torch.no_grad():
            mean, variance = mean.view(x.shape[:2]), precision.view(x.shape[:2]) ** -2 - eps
            self.track(name, mean if offset is None else mean + offset, variance, count)
        return normalised.view(x.shape)

    @torch.no_grad()
    def track(self, name: str, mean: Tensor, variance: Tensor, count: int) -> None:
        """Move a batch norm's running statistics towards those of ``count`` values."""
        momentum = self.model.get_submodule(name).momentum
        self.weight(f"{name}.running_mean").lerp_(mean, momentum)
        unbiased = variance.clamp_min(0) * (count / (count - 1))
        self.weight(f"{name}.running_var").lerp_(unbiased, momentum)

    def forward(self, step: int) -> Tensor:
        self._cut_weights()
        return self.logits(step)

    def training_step(self, step: int, batch_idx: int) -> Tensor:
        losses = -(self(step).log_softmax(1) * self._targets[step]).sum((1, 2))
        self._losses.append(losses.detach())
        if (step + 1) % self.trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            self._report(step + 1)
        return losses.sum()

    def on_train_epoch_end(self) -> None:
        self._report(len(self._rows))

    def transfer_batch_to_device(self, batch: int, *where: Any) -> int:
        """A batch is the number of its step."""
        return batch

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return optimizer_for(self, self.model.training_settings, self.model.lr)

    @torch.no_grad()
    def unstack(self) -> None:
        """Give each network its trained weights."""
        self._cut_weights()
        for index, stage in enumerate(self.stages):
            for name, tensor in stage.network.state_dict().items():
                if name in self._state:
                    tensor.copy_(self._turned(name, self._state[name][index]))
                elif name.endswith(".num_batches_tracked"):
                    tensor += len(self._rows)

    def _cut_weights(self) -> None:
        sizes = [shape.numel() for shape in self._shapes.values()]
        parts = self.weights.split([*sizes, padding(sum(sizes))])
        for (name, shape), part in zip(self._shapes.items(), parts, strict=False):
            self._state[name] = part.view(shape)

    def _gather_batches(self) -> None:
        """Join the networks' trials in one table, and their draws by step."""
        tables: list[Tensor] = []
        rows, shares, targets = [], [], []
        for stage in self.stages:
            mixtures = stage.batches.mixtures()
            rows.append(mixtures.rows + sum(map(len, tables)))
            shares.append(mixtures.shares)
            tables.append(self.table(mixtures.sources).flatten(1))
            weight = mixtures.weight.unsqueeze(-1) / self.batch_size
            targets.append((self.targets(stage.network, mixtures) * weight).mT)
        self._table = torch.cat(tables)
        self._rows, self._shares = torch.cat(rows, 1), torch.cat(shares, 1)
        self._targets = torch.stack(targets, 1)

    def _report(self, steps_taken: int) -> None:
        if self._losses:
            means = torch.stack(self._losses, 1).mean(1).tolist()
            self._losses = []
            for report, loss in zip(self._reporters, means, strict=True):
                report({"step": steps_taken, "train/loss": loss})

    def _turned(self, name: str, tensor: Tensor) -> Tensor:
        return tensor.mT if name in self.transposed else tensor
