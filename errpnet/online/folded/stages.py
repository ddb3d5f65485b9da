"""What the folded forms of the models are made from.

A folded form is a function of windows ``(windows, rows, times)`` as they are cut. It is built from
a fitted decoder and a ``mix`` ``(channels, rows)``, the matrix that gives the decoder's channels.
Matrices are multiplied out in float64, and used in the precision that the decoder has.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from errpnet.aliases import Array, Floats
from errpnet.models.base import Decoder

Batch = NDArray[np.float32]
LogOdds = Callable[[Batch], Floats]


def array(tensor: Any) -> Array:
    """A copy in float64."""
    return np.array(tensor.detach().numpy(), dtype=np.float64)


def single(values: Floats) -> Batch:
    """In float32, without the denormal numbers that would slow a product down."""
    kept = np.abs(values) > 1e-12 * np.abs(values).max(initial=0)
    return np.ascontiguousarray(values * kept, dtype=np.float32)


def time_matrix(decoder: Decoder) -> Array:
    """``(times, bins)`` for an ``embed`` that is the same linear map of each channel."""
    n_channels, n_times = decoder.spec.shape
    count = math.ceil(n_times / n_channels)
    impulses = torch.eye(count * n_channels, n_times).view(count, n_channels, n_times)
    return array(decoder.embed(impulses)).reshape(count * n_channels, -1)[:n_times]


def batch_norm(norm: Any) -> tuple[Array, Array]:
    """The gain and the shift of each feature map, by the running statistics."""
    gain = array(norm.weight) / np.sqrt(array(norm.running_var) + norm.eps)
    return gain, array(norm.bias) - gain * array(norm.running_mean)


def pool_matrix(pool: nn.Module, n_times: int) -> Array:
    """``(n_times, pooled)`` for an average over time."""
    rows = (1, 1) if isinstance(pool, nn.AvgPool2d) else (1,)
    impulses = torch.eye(n_times, dtype=torch.float64).view(n_times, *rows, n_times)
    return array(pool(impulses)).reshape(n_times, -1)


def elu(x: Batch) -> Batch:
    """``x`` where it is positive, and ``exp(x) - 1`` elsewhere. It overwrites ``x``."""
    negative = np.minimum(x, 0)
    return np.maximum(x, np.expm1(negative, out=negative), out=x)
