"""braindecode's EEGNet, computed in a cheaper order with the same weights and the same values.

EEGNet filters every channel in time, normalises, and only then mixes the channels. All three steps
are linear, so the channels can be mixed first and a handful of mixtures filtered. The batch norm
between them needs the mean and variance of the filtered channels, which follow from the batch's
mean and Gram matrix over time. The largest tensor, ``(batch, filters, channels, times)``, is never
made.

References:
    Lawhern et al. (2018). EEGNet: a compact convolutional neural network for EEG-based
    brain-computer interfaces. Journal of Neural Engineering 15(5).
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

MAX_SAMPLES = 512  # samples; the filters are dense matrices, whose size is the square of this


def folded_forward(net: Any, x: Tensor) -> Tensor:
    """``net(x)`` for an EEGNet and ``(batch, channels, times)``, running statistics included."""
    with torch.autocast(x.device.type, enabled=False):
        x = _first_stage(net, x)
    x = net.drop_1(net.pool_1(net.elu_1(net.bnorm_1(x.unsqueeze(2))))).squeeze(2)
    depthwise = _toeplitz(net.conv_separable_depth.weight.flatten(1), x.shape[-1])
    x = (x.transpose(0, 1) @ depthwise).transpose(0, 1)
    x = (net.conv_separable_point.weight.flatten(1) @ x).unsqueeze(2)
    return net.final_layer(net.drop_2(net.pool_2(net.elu_2(net.bnorm_2(x)))))


def _first_stage(net: Any, x: Tensor) -> Tensor:
    """``conv_temporal``, ``bnorm_temporal`` and ``conv_spatial``: ``(batch, mixtures, times)``."""
    norm = net.bnorm_temporal
    filters = _toeplitz(net.conv_temporal.weight.flatten(1), x.shape[-1])
    mean, variance = norm.running_mean, norm.running_var
    if norm.training:
        rows = x.flatten(0, 1)
        count = len(rows) * filters.shape[-1]
        mean = (rows.sum(0) @ filters).sum(-1) / count
        variance = (rows.mT @ rows @ filters * filters).sum((1, 2)) / count - mean.square()
        with torch.no_grad():
            norm.num_batches_tracked += 1
            momentum = norm.momentum if norm.momentum is not None else 1 / norm.num_batches_tracked
            norm.running_mean.lerp_(mean, momentum)
            norm.running_var.lerp_(variance * count / (count - 1), momentum)
    gain = norm.weight * (variance + norm.eps).rsqrt()
    shift = norm.bias - gain * mean

    spatial = net.conv_spatial.weight.flatten(1)
    mixtures = (spatial @ x.transpose(0, 1).flatten(1)).view(len(filters), -1, x.shape[-1])
    filtered = (mixtures @ (gain.view(-1, 1, 1) * filters)).view(len(spatial), len(x), -1)
    offsets = shift.unsqueeze(1) * spatial.sum(1).view(len(filters), -1)
    return (filtered + offsets.view(-1, 1, 1)).transpose(0, 1).contiguous()


def _toeplitz(kernels: Tensor, n_times: int) -> Tensor:
    """``(filters, n_times, n_out)``: a product with it is the correlation with half padding."""
    length = kernels.shape[-1]
    n_out = n_times + 2 * (length // 2) - length + 1
    padded = F.pad(kernels, (n_out - 1 - length // 2, n_times + length // 2 - length))
    return padded.unfold(-1, n_out, 1).flip(-1)
