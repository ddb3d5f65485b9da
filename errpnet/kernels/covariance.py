"""Spatial, temporal and ERP-prototype covariances, and their shrinkage toward a sphere."""

import torch
from torch import Tensor

from errpnet.kernels.chunks import in_chunks
from errpnet.messages import check_choice

ESTIMATORS = ("ledoit_wolf", "oas", "schafer_strimmer")

# A weight from 0 to 1, or the name of an estimator that finds one for each matrix.
Shrinkage = float | str


def spatial_covariance(x: Tensor, shrinkage: Shrinkage = 0.0) -> Tensor:
    """The covariance between channels, ``X X^T / times``, after removing each channel's mean.

    Args:
        x: Signals ``(..., channels, times)``, in any unit.
        shrinkage: The weight for `shrink`, from 0 to 1, or an estimator that finds one for each
            matrix: ``ledoit_wolf``, ``oas`` or ``schafer_strimmer``.

    Returns:
        ``(..., channels, channels)``, in the signal's unit squared.

    Example:
        >>> spatial_covariance(torch.tensor([[1.0, -1.0], [2.0, -2.0]]))
        tensor([[1., 2.],
                [2., 4.]])

    References:
        Ledoit and Wolf (2004). A well-conditioned estimator for large-dimensional covariance
        matrices. Journal of Multivariate Analysis 88(2).

        Chen, Wiesel, Eldar and Hero (2010). Shrinkage algorithms for MMSE covariance estimation.
        IEEE Transactions on Signal Processing 58(10).

        Schäfer and Strimmer (2005). A shrinkage approach to large-scale covariance matrix
        estimation and implications for functional genomics. Statistical Applications in Genetics
        and Molecular Biology 4(1).
    """
    return in_chunks(lambda part: _covariance(part, shrinkage), x)


def temporal_covariance(x: Tensor, shrinkage: Shrinkage = 0.0) -> Tensor:
    """The covariance between time points, ``X^T X / channels``, after removing each one's mean.

    Args:
        x: Trials ``(..., channels, times)``, in any unit. The channels serve as the observations.
        shrinkage: As in `spatial_covariance`. Without it, the rank is below the channel count.

    Returns:
        ``(..., times, times)``, in the signal's unit squared.

    Example:
        >>> temporal_covariance(torch.randn(20, 8, 50), "oas").shape
        torch.Size([20, 50, 50])
    """
    return spatial_covariance(x.mT, shrinkage)


def prototype_covariance(x: Tensor, prototypes: Tensor, shrinkage: Shrinkage = 0.0) -> Tensor:
    """The spatial covariance of each super-trial ``[P; X]``: prototypes stacked on top of a trial.

    The block between prototypes and trial holds the waveform, which a covariance otherwise loses.

    Args:
        x: Trials ``(..., channels, times)``.
        prototypes: ``(rows, times)`` in the trials' unit, usually from `class_prototypes`.
        shrinkage: As in `spatial_covariance`.

    Returns:
        ``(..., rows + channels, rows + channels)``, in the signal's unit squared.

    References:
        Barachant and Congedo (2014). A plug&play P300 BCI using information geometry.
        arXiv:1409.0107.
    """

    fixed = _centred(prototypes.to(torch.result_type(x, prototypes)))
    count = fixed.shape[-2]
    among_prototypes = fixed @ fixed.mT  # the same block in every trial

    def stacked(part: Tensor) -> Tensor:
        rows = torch.cat([fixed.expand(len(part), -1, -1), _centred(part)], 1)
        lower = rows[:, count:] @ rows.mT
        blocks = among_prototypes.expand(len(part), -1, -1), lower[..., :count].mT
        return _from_products(torch.cat([torch.cat(blocks, 2), lower], 1), rows, shrinkage)

    return in_chunks(stacked, x)


def class_prototypes(x: Tensor, y: Tensor, rank: int | None = None) -> Tensor:
    """Each class's mean trial, stacked as ``[P0; P1]``, for `prototype_covariance`.

    Args:
        x: Training trials ``(trials, channels, times)``, in any unit.
        y: Integer labels ``(trials,)``, 0 or 1.
        rank: Cut each mean ``U S V^T`` to this many rows of ``S V^T``. None keeps its channels.

    Returns:
        ``(2 * rows, times)`` in the trials' unit, with ``rows`` the rank or the channel count.

    Example:
        >>> class_prototypes(torch.randn(20, 8, 50), torch.arange(20) % 2, rank=3).shape
        torch.Size([6, 50])
    """
    one_hot = torch.stack([1 - y, y]).to(x.dtype)
    means = (one_hot / one_hot.sum(1, keepdim=True) @ x.flatten(1)).view(2, *x.shape[1:])
    if rank is not None:
        _, singular_values, time_courses = torch.linalg.svd(means, full_matrices=False)
        means = (singular_values.unsqueeze(-1) * time_courses)[:, :rank]
    return means.flatten(0, 1)


def mean_variance(cov: Tensor) -> Tensor:
    """``tr(C) / n`` of covariances ``(..., n, n)``."""
    return cov.diagonal(dim1=-2, dim2=-1).mean(-1)


def shrink(cov: Tensor, alpha: float | Tensor) -> Tensor:
    """Move covariances toward a sphere: ``(1 - alpha) C + alpha tr(C)/n I``.

    Any weight above 0 gives full rank to a covariance that lost it to an average reference, ICA,
    interpolation or too few samples.

    Args:
        cov: Covariances ``(..., n, n)``.
        alpha: The weight, from 0 to 1: one number, or one per matrix ``(...)``.

    Returns:
        ``(..., n, n)``, with the same traces.

    Example:
        >>> shrink(torch.tensor([[4.0, 0.0], [0.0, 0.0]]), 0.5)
        tensor([[3., 0.],
                [0., 1.]])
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
    check_choice("shrinkage", estimator, ESTIMATORS)
    n, k = centred.shape[-2:]
    level = mean_variance(cov)
    level = torch.where(level > 0, level, 1)
    power = (cov / level[..., None, None]).square_().sum((-2, -1))
    if estimator == "oas":
        noise = (power + n**2) / (k + 1)
    else:
        fourth_moment = (centred.square().sum(-2) / level.unsqueeze(-1)).square().mean(-1)
        noise = (fourth_moment - power) / (k if estimator == "ledoit_wolf" else max(k - 1, 1))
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
    variance = norms.square().mean(-1) - mean.square().sum((-2, -1))
    distance = (mean - shrink(mean, 1.0)).square().sum((-2, -1)) * max(norms.shape[-1] - 1, 1)
    return torch.where(distance > 0, variance / distance, 1).clamp(0, 1)


def _covariance(x: Tensor, shrinkage: Shrinkage) -> Tensor:
    centred = _centred(x)
    return _from_products(centred @ centred.mT, centred, shrinkage)


def _centred(x: Tensor) -> Tensor:
    return x - x.mean(-1, keepdim=True)


def _from_products(products: Tensor, centred: Tensor, shrinkage: Shrinkage) -> Tensor:
    cov = products.div_(centred.shape[-1])
    if isinstance(shrinkage, str):
        return shrink(cov, shrinkage_weight(centred, cov, shrinkage))
    return shrink(cov, shrinkage) if shrinkage else cov
