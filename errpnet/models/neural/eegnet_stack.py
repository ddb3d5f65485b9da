"""EEGNet's training step for a stack of networks, in the order of `eegnet_folded`.

The filters in time are Hankel matrices, which act on signals that run backwards. Feature maps are
``(networks, filters, batch, times)``.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from errpnet.models.batches import Batches
from errpnet.models.stack import GradientStage, Stack
from errpnet.models.stack_layers import DropoutMasks, elu, product

_SPATIAL = "net.conv_spatial.parametrizations.weight.original"
_CLASSIFIER = "net.final_layer.conv_classifier"


def is_standard(net: Any) -> bool:
    """Whether an EEGNet has the kinds of layers that the stack computes."""
    return (
        type(net.elu_1) is nn.ELU
        and type(net.pool_1) is nn.AvgPool2d
        and net.bnorm_1.affine
        and net.bnorm_1.momentum is not None
        and net.drop_1.p < 1
        and {_SPATIAL, f"{_CLASSIFIER}.weight"} <= {f"net.{n}" for n, _ in net.named_parameters()}
    )


class EEGNetStack(Stack):
    def __init__(self, stages: Sequence[GradientStage]) -> None:
        super().__init__(stages)
        net, like = self.model.net, self.weights
        self._channels, self._n_times = stages[0].batches.trials.inputs.shape[1:]
        first = _pooling(_filtered(self._n_times, net.kernel_length), net.pool1_kernel_size)
        n_filtered = _filtered(first.shape[1], net.depthwise_kernel_length)
        second = _pooling(n_filtered, net.pool2_kernel_size)
        self._pools = first.flip(1).to(like), second.to(like)
        self._masks = [
            DropoutMasks(net.drop_1.p, (filters, self.batch_size, pool.shape[1]), like, layer)
            for layer, (filters, pool) in enumerate([(net.F1 * net.D, first), (net.F2, second)])
        ]
        self._products = None
        if _keeps_products(stages[0].batches):
            trials = self._table.view(-1, self._n_times, self._channels)
            self._products = torch.cat([(trials @ trials.mT).flatten(1), trials.sum(2)], 1)

    @classmethod
    def nbytes(cls, batches: Batches) -> int:
        n_trials, _, n_times = batches.trials.inputs.shape
        return super().nbytes(batches) + 8 * n_trials * n_times**2 * _keeps_products(batches)

    def table(self, trials: Tensor) -> Tensor:
        return trials.flip(-1).mT

    def logits(self, step: int) -> Tensor:
        net, size, batch = self.model.net, self.size, self.batch_size
        x = self.inputs(step).view(size, -1, self._channels)
        temporal = self.weight("net.conv_temporal.weight").flatten(2)
        gain, shift = self._temporal_norm(temporal, *self._moments(x, step))
        spatial = self.weight(_SPATIAL).flatten(0, 1).flatten(1)
        spatial = spatial.renorm(2, 0, net.conv_spatial_max_norm).view(size, -1, self._channels)
        x = product(spatial, x.mT).view(size * net.F1, -1, self._n_times)
        x = product(x, _Hankel.apply((gain.unsqueeze(2) * temporal).flatten(0, 1), self._n_times))
        # The next batch norm takes the shift off again, so only its running mean knows of it.
        offset = (shift.unsqueeze(2) * spatial.detach().sum(2).view(size, net.F1, -1)).flatten(1)
        x = self.batch_norm("net.bnorm_1", x.view(size, -1, batch, x.shape[-1]), offset)
        x = (self._pooled(elu(x), 0) * self._masks[0].draw()).flatten(0, 1)
        depthwise = self.weight("net.conv_separable_depth.weight").flatten(0, 1).flatten(1)
        x = product(x, _Hankel.apply(depthwise, x.shape[-1]))
        pointwise = self.weight("net.conv_separable_point.weight").flatten(2)
        x = product(pointwise, x.view(size, pointwise.shape[2], -1)).view(size, net.F2, batch, -1)
        x = self._pooled(elu(self.batch_norm("net.bnorm_2", x)), 1) * self._masks[1].draw()
        weight, bias = (self.weight(f"{_CLASSIFIER}.{part}") for part in ("weight", "bias"))
        return product(weight.flatten(2), x.mT.flatten(1, 2)) + bias.unsqueeze(2)

    def _pooled(self, x: Tensor, layer: int) -> Tensor:
        pool = self._pools[layer].expand(self.size, -1, -1)
        return product(x.flatten(1, 2), pool).view(*x.shape[:3], -1)

    def _moments(self, x: Tensor, step: int) -> tuple[Tensor, Tensor]:
        """Over a batch's trials and channels, the sums of products of samples, and of samples."""
        n = self._n_times
        if self._products is None:
            rows = x.view(self.size, -1, n, self._channels).transpose(1, 2).flatten(2)
            return product(rows, rows.mT), rows.sum(2)
        totals = F.embedding_bag(self._rows[step].view(self.size, -1), self._products, mode="sum")
        return totals[:, :-n].view(-1, n, n), totals[:, -n:]

    def _temporal_norm(
        self, kernels: Tensor, products: Tensor, sums: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The gain and the shift of the batch norm that follows the ``kernels``."""
        name, length = "net.bnorm_temporal", kernels.shape[-1]
        n_out, half = _filtered(self._n_times, length), length // 2
        count = self.batch_size * self._channels * n_out
        # The mean of what each tap of a kernel meets, and of each pair of taps.
        taps = F.pad(sums, (half, half)).unfold(1, n_out, 1).sum(2) / count
        padded = F.pad(products, (half,) * 4)
        whole, row, _ = padded.stride()
        pairs = padded.as_strided((self.size, n_out, length, length), (whole, row + 1, row, 1))
        backwards = kernels.flip(-1)
        mean = (backwards * taps.unsqueeze(1)).sum(2)
        variance = (product(backwards, pairs.sum(1)) * backwards).sum(2) / count - mean.square()
        self.track(name, mean, variance, count)
        gain = self.weight(f"{name}.weight") * (variance + self.model.net.bnorm_1.eps).rsqrt()
        return gain, (self.weight(f"{name}.bias") - gain * mean).detach()


class _Hankel(torch.autograd.Function):
    """Kernels ``(filters, taps)`` as matrices ``(filters, n_times, n_out)``.

    The product of a reversed signal with one is the signal's correlation with half padding.
    """

    @staticmethod
    def forward(ctx: Any, kernels: Tensor, n_times: int) -> Tensor:
        length = kernels.shape[1]
        n_out = _filtered(n_times, length)
        ctx.padding = n_times + length // 2 - length, n_out - 1 - length // 2
        return F.pad(kernels.flip(1), ctx.padding).unfold(1, n_out, 1).contiguous()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        filters, n_times, _ = grad.shape
        # Read in rows that are one shorter, each antidiagonal becomes a column.
        skewed = (
            F.pad(grad, (0, n_times)).view(filters, -1)[:, :-n_times].view(filters, n_times, -1)
        )
        return F.pad(skewed.sum(1), (-ctx.padding[0], -ctx.padding[1])).flip(1), None


def _keeps_products(batches: Batches) -> bool:
    """Whether a batch's products are sums of its trials', and those are small enough to keep."""
    _, n_channels, n_times = batches.trials.inputs.shape
    return batches.blend is None and not batches.background and n_times <= 2 * n_channels


def _filtered(n_times: int, kernel: int) -> int:
    return n_times + 2 * (kernel // 2) - kernel + 1


def _pooling(n_times: int, size: int) -> Tensor:
    """The matrix ``(n_times, n_times // size)`` that averages runs of ``size`` samples."""
    return (torch.arange(n_times).unsqueeze(1) // size == torch.arange(n_times // size)) / size
