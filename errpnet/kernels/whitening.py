"""ZCA whitening over channels."""

import torch
from torch import Tensor


def rms(x: Tensor, dims: tuple[int, ...] | None = None) -> Tensor:
    """Root mean square, as something to divide by: 1 where the signal is all zero."""
    level = x.square().mean(dims, keepdim=dims is not None).sqrt()
    return torch.where(level > 0, level, 1)


def zca_matrix(cov: Tensor, epsilon: float) -> Tensor:
    """The ZCA whitening matrix ``V diag((s + e)^-1/2) V^T``, with ``e = epsilon * mean(s)``.

    Args:
        cov: Covariances ``V diag(s) V^T``, ``(..., n, n)``.
        epsilon: The regularisation, relative to the mean eigenvalue. It keeps directions without
            signal (after an average reference, say) from being amplified.

    Returns:
        Symmetric matrices ``(..., n, n)``, in the inverse of the signal's unit.

    References:
        Kessy, Lewin and Strimmer (2018). Optimal whitening and decorrelation. The American
        Statistician 72(4).
    """
    values, vectors = torch.linalg.eigh(cov)
    level = values.mean(-1, keepdim=True)
    floor = max(epsilon, 1e3 * torch.finfo(cov.dtype).eps)
    values = values.clamp_min(0) + floor * torch.where(level > 0, level, 1)
    return vectors * values.rsqrt().unsqueeze(-2) @ vectors.mT


def zca(x: Tensor, epsilon: float) -> Tensor:
    """Whiten each trial by its own covariance, ``zca_matrix(C) (X - mean)``, to unit variance.

    Args:
        x: Trials ``(..., channels, times)``, in any unit.
        epsilon: As in `zca_matrix`.

    Returns:
        ``(..., channels, times)``, without a unit.

    Example:
        >>> white = zca(1e-5 * torch.randn(4, 500), epsilon=0)
        >>> torch.allclose(spatial_covariance(white), torch.eye(4), atol=1e-3)
        True
    """
    x = x - x.mean(-1, keepdim=True)
    x = x / rms(x, (-2, -1))
    white = zca_matrix(x @ x.mT / x.shape[-1], epsilon) @ x
    return white / rms(white, (-2, -1))
