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
from errpnet.kernels.squaring import FINEST, log_by_squaring

# Maps ascending eigenvalues s to f(s), f'(s), and the scale of s over which f' changes much.
Spectrum = Callable[[Tensor], tuple[Tensor, Tensor, Tensor]]


def logm(a: Tensor) -> Tensor:
    """The matrix logarithm, ``U diag(log s) U^T``.

    Eigenvalues are first raised to 3e-6 of the largest in float32, or 3e-13 in float64, so the
    result is finite for a singular matrix. So is the gradient where eigenvalues are equal.

    Args:
        a: Symmetric positive semidefinite matrices ``(..., n, n)``.

    Returns:
        Symmetric matrices ``(..., n, n)``.

    Example:
        >>> a = torch.eye(2, requires_grad=True)
        >>> logm(a).trace().backward()
        >>> a.grad
        tensor([[1., 0.],
                [0., 1.]])
    """
    if a.dtype == torch.float32 and not (a.requires_grad and torch.is_grad_enabled()):
        return in_chunks(quick_logm, a.detach())
    return _apply(a, _logarithm)


def quick_logm(a: Tensor, error: float = FINEST) -> Tensor:
    """`logm` of one chunk ``(count, n, n)``, with no gradient, to an error in each log eigenvalue.

    Squaring is faster than an eigendecomposition on a CPU, but for tiny matrices or few of them.
    """
    if not a.is_cpu or a.shape[-1] < 8 or a.numel() < 2**14:
        return _apply(a, _logarithm)
    logs, failed = log_by_squaring(a, error)
    if failed.any():
        logs[failed] = _apply(a[failed], _logarithm)
    return logs


def expm(a: Tensor) -> Tensor:
    """The matrix exponential, ``U diag(exp s) U^T``.

    Args:
        a: Symmetric matrices ``(..., n, n)``.

    Returns:
        Positive definite matrices ``(..., n, n)``.

    Example:
        >>> expm(torch.zeros(2, 2))
        tensor([[1., 0.],
                [0., 1.]])
    """
    return _apply(a, lambda values: (values.exp(), values.exp(), torch.ones_like(values)))


def powm(a: Tensor, exponent: float) -> Tensor:
    """The matrix power, ``U diag(s^p) U^T``. Zero eigenvalues stay zero, as in a pseudo-inverse.

    Args:
        a: Symmetric positive semidefinite matrices ``(..., n, n)``.
        exponent: The power ``p``. 0 gives the projector onto the range of ``a``.

    Returns:
        ``(..., n, n)``.

    Example:
        >>> powm(torch.diag(torch.tensor([4.0, 0.0])), -1).diagonal().tolist()
        [0.25, 0.0]
    """

    def spectrum(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        kept = values > zero_level(values)
        safe = torch.where(kept, values, 1)
        power = kept * safe**exponent
        return power, exponent * power / safe, kept * values

    return _apply(a, spectrum)


def sqrtm(a: Tensor) -> Tensor:
    """The symmetric square root, ``U diag(sqrt s) U^T``.

    Args:
        a: Symmetric positive semidefinite matrices ``(..., n, n)``.

    Returns:
        ``(..., n, n)``.

    Example:
        >>> sqrtm(torch.diag(torch.tensor([4.0, 9.0]))).diagonal()
        tensor([2., 3.])
    """
    return powm(a, 0.5)


def invsqrtm(a: Tensor) -> Tensor:
    """The inverse square root, ``U diag(s^-1/2) U^T``, which whitens a signal of covariance ``a``.

    Args:
        a: Symmetric positive semidefinite matrices ``(..., n, n)``.

    Returns:
        ``(..., n, n)``. It is zero on the null space of ``a``.

    Example:
        >>> invsqrtm(torch.diag(torch.tensor([4.0, 0.0]))).diagonal().tolist()
        [0.5, 0.0]
    """
    return powm(a, -0.5)


def zero_level(values: Tensor) -> Tensor:
    """The level ``(..., 1)`` up to which ascending eigenvalues ``(..., n)`` count as zero.

    It is 3e-6 of the largest in float32 and 3e-13 in float64. That is high enough for a signal
    that lost its rank in float32 and was then converted to float64.
    """
    limits = torch.finfo(values.dtype)
    return (limits.eps**0.8 * values[..., -1:].detach()).clamp_min(limits.tiny)


def log_spectrum(values: Tensor) -> Tensor:
    """The logarithms of ascending eigenvalues, as `logm` takes them."""
    return torch.maximum(values, zero_level(values)).log()


def from_spectrum(values: Tensor, vectors: Tensor) -> Tensor:
    """``U diag(s) U^T``."""
    return vectors * values.unsqueeze(-2) @ vectors.mT


def _logarithm(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    floor = zero_level(values)
    raised = torch.maximum(values, floor)
    return raised.log(), (values > floor) / raised, raised


def _apply(a: Tensor, spectrum: Spectrum) -> Tensor:
    return in_chunks(lambda part: _MatrixFunction.apply(part, spectrum), a)


class _MatrixFunction(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, spectrum: Spectrum) -> Tensor:
        values, vectors = torch.linalg.eigh(a)
        mapped, derivative, scale = spectrum(values)
        ctx.save_for_backward(values, vectors, mapped, derivative, scale)
        return from_spectrum(mapped, vectors)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        values, vectors, mapped, derivative, scale = ctx.saved_tensors
        gap = values.unsqueeze(-1) - values.unsqueeze(-2)
        # At this gap the quotient's rounding error equals the error of the mean derivative.
        close = gap.abs() <= torch.finfo(gap.dtype).eps ** (1 / 3) * scale.unsqueeze(-1)
        divided = torch.where(
            close,
            (derivative.unsqueeze(-1) + derivative.unsqueeze(-2)) / 2,
            (mapped.unsqueeze(-1) - mapped.unsqueeze(-2)) / gap,
        )
        result = vectors @ (divided * (vectors.mT @ grad @ vectors)) @ vectors.mT
        return (result + result.mT) / 2, None
