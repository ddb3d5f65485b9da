"""ZCA whitening over channels."""

import torch
from torch import Tensor


def rms(x: Tensor, dims: tuple[int, ...] | None = None) -> Tensor:
    """Root mean square, as something to divide by: 1 where the signal is all zero."""
    level = x.square().mean(dims, keepdim=dims is not None).sqrt()
    return torch.where(level > 0, level, 1)


def zca_matrix(cov: Tensor, epsilon: float) -> Tensor:
    """``V diag((s + e)^-1/2) V^T`` of covariances ``(..., n, n)``, ``e = epsilon * mean(s)``.

    ``epsilon`` is relative, so the unit does not matter, and it keeps directions without signal
    (after an average reference, say) from being blown up.
    """
    values, vectors = torch.linalg.eigh(cov)
    level = values.mean(-1, keepdim=True)
    floor = max(epsilon, 1e3 * torch.finfo(cov.dtype).eps)
    values = values.clamp_min(0) + floor * torch.where(level > 0, level, 1)
    return vectors * values.rsqrt().unsqueeze(-2) @ vectors.mT


def zca(x: Tensor, epsilon: float) -> Tensor:
    """Whiten each trial ``(..., channels, times)`` by its own covariance, to unit variance."""
    x = x - x.mean(-1, keepdim=True)
    x = x / rms(x, (-2, -1))
    white = zca_matrix(x @ x.mT / x.shape[-1], epsilon) @ x
    return white / rms(white, (-2, -1))
