"""Logistic regression with an L2 penalty, solved to rounding by Newton's method."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

_MAX_STEPS = 100


def logistic_regression(
    features: Tensor, y: Tensor, l2: float = 1.0, balanced: bool = True
) -> tuple[Tensor, Tensor]:
    """Weights ``(d,)`` and bias of the log odds of class 1, for features ``(trials, d)``.

    Minimises the summed log loss plus ``l2 |w|^2 / 2``: scikit-learn's ``LogisticRegression`` with
    ``C = 1 / l2``, and with ``class_weight="balanced"`` if ``balanced``. Each step solves a system
    of the smaller of the two sizes, so thousands of features cost one Gram matrix.
    """
    n, d = features.shape
    centre = features.mean(0)
    centred, target = features - centre, y.double()
    cost = torch.full_like(target, 1 / l2)
    if balanced:
        cost /= 2 * torch.where(y == 1, target.mean(), 1 - target.mean())
    # With more features than trials, the unknowns are those of w = X^T a.
    wide = d > n
    design = (centred @ centred.mT if wide else centred).double()
    lengths = 0.5 ** torch.arange(12, dtype=design.dtype, device=design.device).unsqueeze(1)

    solution = design.new_zeros(design.shape[1] + 1)  # the last entry is the bias
    odds = torch.zeros_like(target)
    solve: Callable[..., Tensor] = _ridge_by_trials if wide else _ridge_by_features
    for _ in range(_MAX_STEPS):
        p = odds.sigmoid()
        curvature = (p * (1 - p)).clamp_min(1e-10)
        goal = solve(design, cost * curvature, odds + (target - p) / curvature)
        # Take the best of the full step, half of it, a quarter and so on.
        tried = solution.lerp(goal, lengths)
        scores = tried[:, :-1] @ design.mT
        penalty = (tried[:, :-1] * (scores if wide else tried[:, :-1])).sum(1) / 2
        scores += tried[:, -1:]
        best = (F.softplus((1 - 2 * target) * scores) @ cost + penalty).argmin()
        moved = (scores[0] - odds).abs().max()
        solution, odds = tried[best], scores[best]
        if not moved > 1e-4:  # log odds have no unit, and the next step would be near its square
            break
    solution = solution.to(features.dtype)
    weight = solution[:-1] @ centred if wide else solution[:-1]
    return weight, solution[-1] - centre @ weight


def _ridge_by_features(x: Tensor, weight: Tensor, z: Tensor) -> Tensor:
    """``(w, b)`` that minimise ``sum weight (z - x w - b)^2 + |w|^2``."""
    centre, level = weight @ x / weight.sum(), weight @ z / weight.sum()
    weighted = (x - centre).mT * weight
    system = weighted @ (x - centre)
    system.diagonal().add_(1)
    w = torch.linalg.solve_ex(system, weighted @ (z - level)).result
    return torch.cat([w, (level - centre @ w).unsqueeze(0)])


def _ridge_by_trials(gram: Tensor, weight: Tensor, z: Tensor) -> Tensor:
    """The same as ``(a, b)``: ``(K + diag(1 / weight)) a + b = z`` with ``sum(a) = 0``."""
    sides = torch.stack([z, torch.ones_like(z)], 1)
    fitted, constant = torch.linalg.solve_ex(gram + torch.diag(1 / weight), sides).result.unbind(1)
    bias = fitted.sum() / constant.sum()
    return torch.cat([fitted - bias * constant, bias.unsqueeze(0)])
