"""Functions of symmetric matrices ``(..., n, n)``, with gradients that survive equal eigenvalues.

For ``A = U diag(s) U^T``, ``f(A) = U diag(f(s)) U^T``. Differentiating through the eigenvectors
divides by ``s_i - s_j``. The Daleckii-Krein form used here multiplies by the divided difference
``(f(s_i) - f(s_j)) / (s_i - s_j)`` instead, which tends to ``f'(s_i)`` as the two meet.

An eigenvalue too small to tell from rounding, relative to the largest, counts as zero.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from errpnet.kernels.chunks import in_chunks

# From ascending eigenvalues: f, its derivative, and the change of s over which f bends.
Spectrum = Callable[[Tensor], tuple[Tensor, Tensor, Tensor]]


def logm(a: Tensor) -> Tensor:
    """The logarithm. Zero eigenvalues are raised to `zero_level`, so the result is finite."""

    def spectrum(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        floor = zero_level(values)
        raised = torch.maximum(values, floor)
        return raised.log(), (values > floor) / raised, raised

    return _apply(a, spectrum)


def expm(a: Tensor) -> Tensor:
    """The exponential of symmetric matrices."""
    return _apply(a, lambda values: (values.exp(), values.exp(), torch.ones_like(values)))


def powm(a: Tensor, exponent: float) -> Tensor:
    """A power. Zero eigenvalues stay zero, as in a pseudo-inverse.

    The exponent 0 thus gives the projector onto the directions that hold signal.
    """

    def spectrum(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        kept = values > zero_level(values)
        safe = torch.where(kept, values, 1)
        power = kept * safe**exponent
        return power, exponent * power / safe, kept * values

    return _apply(a, spectrum)


def sqrtm(a: Tensor) -> Tensor:
    """The square root."""
    return powm(a, 0.5)


def invsqrtm(a: Tensor) -> Tensor:
    """The inverse square root, which whitens. It is zero along directions without signal."""
    return powm(a, -0.5)


def zero_level(values: Tensor) -> Tensor:
    """The level ``(..., 1)`` up to which ascending eigenvalues ``(..., n)`` count as zero.

    It is 3e-6 of the largest in float32 and 3e-13 in float64, which also covers a signal that
    lost its rank in float32 and was then converted.
    """
    limits = torch.finfo(values.dtype)
    return (limits.eps**0.8 * values[..., -1:].detach()).clamp_min(limits.tiny)


def log_spectrum(values: Tensor) -> Tensor:
    """The logarithms of ascending eigenvalues, as `logm` takes them."""
    return torch.maximum(values, zero_level(values)).log()


def from_spectrum(values: Tensor, vectors: Tensor) -> Tensor:
    """``U diag(s) U^T``."""
    return vectors * values.unsqueeze(-2) @ vectors.mT


def _apply(a: Tensor, spectrum: Spectrum) -> Tensor:
    return in_chunks(lambda part: _MatrixFunction.apply(part, spectrum), a)


class _MatrixFunction(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, spectrum: Spectrum) -> Tensor:
        values, vectors = torch.linalg.eigh(a)
        mapped, slope, span = spectrum(values)
        ctx.save_for_backward(values, vectors, mapped, slope, span)
        return from_spectrum(mapped, vectors)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        values, vectors, mapped, slope, span = ctx.saved_tensors
        gap = values.unsqueeze(-1) - values.unsqueeze(-2)
        # At this gap the quotient's rounding error equals the error of the mean derivative.
        close = gap.abs() <= torch.finfo(gap.dtype).eps ** (1 / 3) * span.unsqueeze(-1)
        divided = torch.where(
            close,
            (slope.unsqueeze(-1) + slope.unsqueeze(-2)) / 2,
            (mapped.unsqueeze(-1) - mapped.unsqueeze(-2)) / gap,
        )
        result = vectors @ (divided * (vectors.mT @ grad @ vectors)) @ vectors.mT
        return (result + result.mT) / 2, None
