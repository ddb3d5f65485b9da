"""Products, ELU and dropout for a stack: quick, and the same for a network wherever it lies."""

import math
import random
from typing import Any

import torch
from torch import Tensor

from errpnet.kernels.products import matmul

_OFFSETS = 2**16
_SMALL_PRODUCT = 16**3  # torch gives oneDNN only more multiplications than these, in all


class DropoutMasks:
    """Masks of one shape for one step after another, each a slice of one array of random draws.

    The networks of a stack share a step's mask, and every fit meets the same series, so that
    neither depends on the stack. Their units and trials differ all the same, as those are drawn
    from each fit's seed.

    Args:
        probability: Of dropping a unit. The others are scaled up to keep the mean.
        shape: Of one network's units in a step.
        like: A tensor of the masks' type and device.
        layer: A number that sets this layer's series apart from the others'.
    """

    def __init__(
        self, probability: float, shape: tuple[int, ...], like: Tensor, layer: int
    ) -> None:
        self._shape, self._size = shape, math.prod(shape)
        draws = torch.rand(self._size + _OFFSETS, generator=torch.Generator().manual_seed(layer))
        self._values = ((draws >= probability) / (1 - probability)).to(like)
        self._offsets = random.Random(layer)

    def draw(self) -> Tensor:
        start = self._offsets.randrange(_OFFSETS)
        return self._values[start : start + self._size].view(self._shape)


def padding(size: int) -> int:
    """How many more values make ``size`` a whole number of a processor's vectors.

    Torch rounds the values that are left over in another way. Which ones those are would depend on
    a network's place in its stack, and training can amplify a last bit into another model.
    """
    return -size % 64


def product(a: Tensor, b: Tensor) -> Tensor:
    """``a @ b`` of two stacks of matrices, by a library that their number does not choose."""
    return (
        matmul(a, b) if a.shape[1] * a.shape[2] * b.shape[2] > _SMALL_PRODUCT else torch.bmm(a, b)
    )


def elu(x: Tensor, mask: Tensor | None = None) -> Tensor:
    """``F.elu(x) * mask``. On a CPU, the ``expm1`` in torch's own can take 50 times as long."""
    return _MaskedElu.apply(x, mask)


class _MaskedElu(torch.autograd.Function):
    """With the slope ``s = exp(min(x, 0))``, ELU is ``max(x, s - 1)``."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, mask: Tensor | None) -> Tensor:
        # Below -30 the slope is nothing beside 1, and subnormal numbers would be slow.
        whole = x.new_empty(x.numel() + padding(x.numel()))
        slope = torch.clamp(x, -30, 0, out=whole[: x.numel()].view(x.shape))
        whole[x.numel() :].zero_()
        whole.mul_(math.log2(math.e)).exp2_()
        result = (slope - 1).clamp_min_(x)
        if mask is not None:
            slope *= mask
            result *= mask
        ctx.save_for_backward(slope)
        return result

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return grad * ctx.saved_tensors[0], None
