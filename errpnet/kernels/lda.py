"""Linear discriminant analysis with Ledoit-Wolf shrinkage."""

import torch
from torch import Tensor


def shrinkage_lda(features: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """Linear discriminant analysis, ``w = C^-1 (m1 - m0)``, with Ledoit-Wolf shrinkage of ``C``.

    The covariance is that of scikit-learn's ``LinearDiscriminantAnalysis(solver="lsqr",
    shrinkage="auto")``: each class's is shrunk toward its diagonal, and they are pooled by class
    size. The result is a diagonal plus ``R^T R`` with a row per trial, so with more features than
    trials the Woodbury identity solves it without forming a ``d x d`` matrix.

    Args:
        features: ``(trials, d)``, best in float64.
        y: Integer labels ``(trials,)``, 0 or 1.

    Returns:
        Weights ``(d,)`` and a scalar bias. ``features @ weights + bias`` is the log odds of
        class 1, for equal class priors.

    References:
        Blankertz, Lemm, Treder, Haufe and Müller (2011). Single-trial analysis and classification
        of ERP components: a tutorial. NeuroImage 56(2).
    """
    n, d = features.shape
    rows, means = [], []
    diagonal = features.new_zeros(d)
    for label in (0, 1):
        members = features[y == label]
        means.append(members.mean(0))
        centred = members - means[-1]
        variance = centred.square().mean(0)
        std = torch.where(variance > 0, variance.sqrt(), 1)
        alpha = _ledoit_wolf(centred / std)
        rows.append(centred * ((1 - alpha) / n).sqrt())
        diagonal += alpha * variance * len(members) / n
    stacked = torch.cat(rows)
    total = diagonal + stacked.square().sum(0)
    # The floor keeps the diagonal invertible: a flat feature has no variance, and a class of two
    # trials gets almost no shrinkage.
    floor = 1e-8 * torch.where(total > 1e-12 * total.mean(), total, total.mean())
    scale = torch.where(floor > 0, torch.maximum(diagonal, floor), 1).rsqrt()
    stacked, difference = stacked * scale, (means[1] - means[0]) * scale
    identity = torch.eye(min(n, d), dtype=features.dtype, device=features.device)
    if d <= n:
        weight = torch.linalg.solve(identity + stacked.mT @ stacked, difference)
    else:
        inner = torch.linalg.solve(identity + stacked @ stacked.mT, stacked @ difference)
        weight = difference - stacked.mT @ inner
    weight = weight * scale
    return weight, -weight @ (means[0] + means[1]) / 2


def _ledoit_wolf(z: Tensor) -> Tensor:
    """The shrinkage for centred samples ``(n, d)``, from the smaller of their two Gram matrices."""
    n, d = z.shape
    gram = z @ z.mT if n < d else z.mT @ z
    norms = z.square().sum(1)
    power = gram.square().sum() / n**2
    distance = power - norms.mean() ** 2 / d
    noise = (norms.square().mean() - power) / n
    return torch.where(distance > 0, noise / distance, 1).clamp(1e-3, 1)
