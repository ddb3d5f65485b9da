"""`convnet`'s training step for a stack of networks.

Averaging commutes with a convolution. So each stage averages first, and convolves only at the
places that the pooling keeps, which are half. Feature maps are ``(networks, filters, places,
batch)``, so that a shift in time moves whole runs of memory.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from errpnet.models.batches import Mixtures
from errpnet.models.stack import GradientStage, Stack
from errpnet.models.stack_layers import DropoutMasks, elu, product


class ConvNetStack(Stack):
    transposed = ("layers.0.weight",)  # a window of the input is (kernel, channels)

    def __init__(self, stages: Sequence[GradientStage]) -> None:
        super().__init__(stages)
        layers, crop, like = self.model.layers, self.model.crop, self.weights
        self._channels, n_times = stages[0].batches.trials.inputs.shape[1:]
        self._kernels = layers[0].kernel_size[0], layers[5].kernel_size[0]
        places = (crop.shape[1] - self._kernels[0] - 2) // 2 + 1
        self._n_places = places, (places - self._kernels[1] - 1) // 2 + 1
        self._masks = [
            DropoutMasks(layers[4].p, (conv.out_channels, count * self.batch_size), like, layer)
            for layer, (conv, count) in enumerate(zip(layers[:6:5], self._n_places, strict=True))
        ]
        # The samples at which windows start, counted through all trials of a step.
        first, last = crop.starts[1]
        generators = (torch.Generator().manual_seed(stage.seed) for stage in stages)
        shape = stages[0].batches.rows.shape
        crops = [torch.randint(first, last + 1, shape, generator=own) for own in generators]
        trials = torch.arange(self.size * self.batch_size).view(self.size, -1)
        self._crops = (torch.stack(crops, 1) + trials * (n_times - 2)).unsqueeze(2).to(like.device)
        even_then_odd = torch.cat([torch.arange(0, places, 2), torch.arange(1, places, 2)])
        self._places = 2 * even_then_odd.unsqueeze(1).to(like.device)

    def table(self, trials: Tensor) -> Tensor:
        return (trials[..., :-2] + trials[..., 1:-1] + trials[..., 2:]).mT / 3

    def targets(self, network: Any, mixtures: Mixtures) -> Tensor:
        if not network.has_teacher:
            return mixtures.target
        votes = mixtures.sources.flatten(1) @ network.teacher_weight.flatten()
        return network.distilled(mixtures.target, (votes[mixtures.rows] * mixtures.shares).sum(-1))

    def logits(self, step: int) -> Tensor:
        width = self._kernels[0] * self._channels
        windows = self.inputs(step).view(-1).unfold(0, width, self._channels)
        windows = windows.index_select(0, (self._crops[step] + self._places).flatten())
        x = product(
            self.weight("layers.0.weight").flatten(2), windows.view(self.size, -1, width).mT
        )
        x = elu(self.batch_norm("layers.1", x), self._masks[0].draw())
        x = _SummedWindows.apply(x, self._kernels[1], self._n_places[1], self.batch_size)
        x = product(self.weight("layers.5.weight").flatten(2) / 2, x.flatten(1, 2))
        x = elu(self.batch_norm("layers.6", x), self._masks[1].draw())
        x = x.view(self.size, -1, self.batch_size)
        return (
            product(self.weight("layers.11.weight"), x) + self.weight("layers.11.bias")[..., None]
        )


class _SummedWindows(torch.autograd.Function):
    """``windows[:, :, j, t] = x[2t + j] + x[2t + j + 1]``, of maps with even places first."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, kernel: int, count: int, batch: int) -> Tensor:
        ctx.shape, ctx.sizes = x.shape, (kernel, count, batch)
        shifted = _shifted(x, kernel, count, batch)
        windows = x.new_empty(*x.shape[:2], kernel, count * batch)
        for tap in range(kernel):
            torch.add(shifted[tap], shifted[tap + 1], out=windows[:, :, tap])
        return windows

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None, None]:
        total = grad.new_zeros(ctx.shape)
        shifted = _shifted(total, *ctx.sizes)
        for tap, of_tap in enumerate(grad.unbind(2)):
            shifted[tap] += of_tap
            shifted[tap + 1] += of_tap
        return total, None, None, None


def _shifted(x: Tensor, kernel: int, count: int, batch: int) -> list[Tensor]:
    """Views of ``x[2t + shift]`` for ``count`` places, at each shift from 0 to ``kernel``."""
    n_even = (x.shape[2] // batch + 1) // 2
    starts = (shift % 2 * n_even + shift // 2 for shift in range(kernel + 1))
    return [x.narrow(2, start * batch, count * batch) for start in starts]
