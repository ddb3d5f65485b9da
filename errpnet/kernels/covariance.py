"""Spatial, temporal and ERP-prototype covariances, and their shrinkage toward a sphere."""

import torch
from torch import Tensor

from errpnet.kernels.chunks import in_chunks

ESTIMATORS = ("ledoit_wolf", "oas", "schafer_strimmer")

# A weight from 0 to 1, or the name of an estimator that finds one for each matrix.
Shrinkage = float | str


def covariance(x: Tensor, shrinkage: Shrinkage = 0.0) -> Tensor:
    """Covariances ``(..., n, n)`` of the rows of ``(..., n, samples)``: ``X X^T / samples``.

    Each row's mean is removed first. For trials ``(..., channels, times)`` this is the spatial
    covariance.
    """
    return in_chunks(lambda part: _covariance(part, shrinkage), x)


def temporal_covariance(x: Tensor, shrinkage: Shrinkage = 0.0) -> Tensor:
    """Covariances ``(..., times, times)`` of trials, whose channels serve as the samples."""
    return covariance(x.mT, shrinkage)


def prototype_covariance(x: Tensor, prototypes: Tensor, shrinkage: Shrinkage = 0.0) -> Tensor:
    """Covariances of super-trials: ``prototypes`` ``(rows, times)`` stacked on top of each trial.

    The block between prototypes and trial holds the waveform, which a covariance otherwise loses.
    """

    def stacked(part: Tensor) -> Tensor:
        return _covariance(torch.cat([prototypes.expand(len(part), -1, -1), part], 1), shrinkage)

    return in_chunks(stacked, x)


def class_prototypes(x: Tensor, y: Tensor, rank: int | None = None) -> Tensor:
    """The mean trial of class 0 above that of class 1, from ``(trials, channels, times)``.

    With a ``rank``, each mean ``U S V^T`` is cut to the first rows of ``S V^T``.
    """
    members = torch.stack([1 - y, y]).to(x.dtype)
    means = (members / members.sum(1, keepdim=True) @ x.flatten(1)).view(2, *x.shape[1:])
    if rank is not None:
        _, strengths, waves = torch.linalg.svd(means, full_matrices=False)
        means = (strengths.unsqueeze(-1) * waves)[:, :rank]
    return means.flatten(0, 1)


def mean_variance(cov: Tensor) -> Tensor:
    """``tr(C) / n`` of covariances ``(..., n, n)``."""
    return cov.diagonal(dim1=-2, dim2=-1).mean(-1)


def shrink(cov: Tensor, alpha: float | Tensor) -> Tensor:
    """Move covariances ``(..., n, n)`` toward a sphere: ``(1 - alpha) C + alpha tr(C)/n I``.

    ``alpha`` is one number or one per matrix. Any value above 0 gives full rank to a covariance
    that lost it to an average reference, ICA, interpolation or too few samples.
    """
    weight = alpha[..., None, None] if isinstance(alpha, Tensor) else alpha
    shrunk = (1 - weight) * cov
    shrunk.diagonal(dim1=-2, dim2=-1).add_((alpha * mean_variance(cov)).unsqueeze(-1))
    return shrunk


def shrinkage_weight(centred: Tensor, cov: Tensor, estimator: str) -> Tensor:
    """The weight ``(...)`` for `shrink`, from centred ``(..., n, k)`` and their covariance.

    With ``S`` the covariance and ``x`` the ``k`` samples, both scaled to ``tr(S) = n``, and
    ``d = |S - I|^2``:

    - ``ledoit_wolf``: ``(mean |x|^4 - |S|^2) / (k d)``
    - ``schafer_strimmer``, for the spherical target: the same with ``k - 1`` for ``k``
    - ``oas``, in scikit-learn's form: ``(|S|^2 + n^2) / ((k + 1) d)``
    """
    n, k = centred.shape[-2:]
    level = mean_variance(cov)
    level = torch.where(level > 0, level, 1)
    power = (cov / level[..., None, None]).square().sum((-2, -1))
    if estimator == "oas":
        noise = (power + n**2) / (k + 1)
    else:
        fourth = (centred.square().sum(-2) / level.unsqueeze(-1)).square().mean(-1)
        noise = (fourth - power) / {"ledoit_wolf": k, "schafer_strimmer": max(k - 1, 1)}[estimator]
    spherical = power <= n
    return torch.where(spherical, 1, noise / torch.where(spherical, 1, power - n)).clamp(0, 1)


def unit_variance(cov: Tensor) -> Tensor:
    """Covariances scaled to ``tr(C) = n``. That of a flat signal becomes the identity."""
    level = mean_variance(cov).unsqueeze(-1)
    scaled = cov / torch.where(level > 0, level, 1).unsqueeze(-1)
    scaled.diagonal(dim1=-2, dim2=-1).add_(level <= 0)
    return scaled


def pooled_shrinkage(mean: Tensor, norms: Tensor) -> Tensor:
    """One Schäfer-Strimmer weight ``(...)`` for the covariances of many trials.

    It needs only their mean ``S`` ``(..., n, n)`` and their Frobenius norms ``(..., trials)``. The
    trials are the observations: with ``v = tr(S)/n``, the weight is
    ``sum_ij Var(S_ij) / |S - v I|^2``, clipped to [0, 1].
    """
    level = mean_variance(mean).unsqueeze(-1)
    level = torch.where(level > 0, level, 1)
    mean, norms = mean / level.unsqueeze(-1), norms / level
    spread = norms.square().mean(-1) - mean.square().sum((-2, -1))
    distance = (mean - shrink(mean, 1.0)).square().sum((-2, -1)) * max(norms.shape[-1] - 1, 1)
    return torch.where(distance > 0, spread / distance, 1).clamp(0, 1)


def _covariance(x: Tensor, shrinkage: Shrinkage) -> Tensor:
    centred = x - x.mean(-1, keepdim=True)
    cov = (centred @ centred.mT).div_(x.shape[-1])
    if isinstance(shrinkage, str):
        return shrink(cov, shrinkage_weight(centred, cov, shrinkage))
    return shrink(cov, shrinkage) if shrinkage else cov
