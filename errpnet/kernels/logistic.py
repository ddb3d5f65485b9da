"""Logistic regression with an L2 penalty, solved to rounding by Newton's method."""

import torch
from torch import Tensor
from torch.nn import functional as F

from errpnet.kernels.stacks import gram

_MAX_STEPS = 100
_MANY_TRIALS = 400  # from here on, conjugate gradients solve the dual faster than a factorisation
_MAX_ITERATIONS = 60  # these cost about as much as one


def logistic_regression(
    features: Tensor, y: Tensor, l2: float = 1.0, balanced: bool = True
) -> tuple[Tensor, Tensor]:
    """Minimise the summed log loss plus ``l2 |w|^2 / 2``, by Newton's method.

    Each step solves a system whose size is the smaller of the trial and feature counts, so
    thousands of features cost one Gram matrix.

    Args:
        features: ``(trials, d)``. The penalty depends on their scale.
        y: Integer labels ``(trials,)``, 0 or 1.
        l2: The penalty, above 0: ``1 / C`` in scikit-learn's ``LogisticRegression``.
        balanced: Weight the classes equally, as ``class_weight="balanced"`` does there.

    Returns:
        Weights ``(d,)`` and a scalar bias. ``features @ weights + bias`` is the log odds of
        class 1.

    Example:
        >>> features = torch.tensor([[0.0], [1.0], [3.0], [4.0]])
        >>> weights, bias = logistic_regression(features, torch.tensor([0, 0, 1, 1]))
        >>> (features @ weights + bias > 0).tolist()
        [False, False, True, True]
    """
    n, d = features.shape
    mean = features.mean(0)
    centred = features - mean
    target = y.double()
    sample_weight = torch.full_like(target, 1 / l2)
    if balanced:
        sample_weight /= 2 * torch.where(y == 1, target.mean(), 1 - target.mean())
    # With more features than trials, solve the dual problem: for a, with w = X^T a.
    wide = d > n
    design = (gram(centred) if wide else centred).double()
    step_sizes = 0.5 ** torch.arange(12, dtype=design.dtype, device=design.device).unsqueeze(1)

    solution = design.new_zeros(design.shape[1] + 1)  # the last entry is the bias
    log_odds = torch.zeros_like(target)
    iterating = wide and n >= _MANY_TRIALS
    for _ in range(_MAX_STEPS):
        p = log_odds.sigmoid()
        curvature = (p * (1 - p)).clamp_min(1e-10)
        problem = design, sample_weight * curvature, log_odds + (target - p) / curvature
        newton = _iterated_dual_ridge(*problem, solution) if iterating else None
        if newton is None:
            iterating = False
            newton = _dual_ridge(*problem) if wide else _primal_ridge(*problem)
        # Line search: take the best of the full step, half of it, a quarter and so on.
        candidates = solution.lerp(newton, step_sizes)
        scores = candidates[:, :-1] @ design.mT
        penalty = (candidates[:, :-1] * (scores if wide else candidates[:, :-1])).sum(1) / 2
        scores += candidates[:, -1:]
        best = (F.softplus((1 - 2 * target) * scores) @ sample_weight + penalty).argmin()
        moved = (scores[0] - log_odds).abs().max()
        solution, log_odds = candidates[best], scores[best]
        # Convergence is quadratic, so the next step would be near 1e-8. `not` also stops at NaN.
        if not moved > 1e-4:
            break
    solution = solution.to(features.dtype)
    weight = solution[:-1] @ centred if wide else solution[:-1]
    return weight, solution[-1] - mean @ weight


def _primal_ridge(x: Tensor, weight: Tensor, z: Tensor) -> Tensor:
    """``(w, b)`` that minimise ``sum weight (z - x w - b)^2 + |w|^2``."""
    mean, z_mean = weight @ x / weight.sum(), weight @ z / weight.sum()
    weighted = (x - mean).mT * weight
    system = weighted @ (x - mean)
    system.diagonal().add_(1)
    w = torch.linalg.solve_ex(system, weighted @ (z - z_mean)).result
    return torch.cat([w, (z_mean - mean @ w).unsqueeze(0)])


def _dual_ridge(products: Tensor, weight: Tensor, z: Tensor) -> Tensor:
    """Its dual ``(a, b)``: ``(K + diag(1 / weight)) a + b = z`` with ``sum(a) = 0``."""
    right_sides = torch.stack([z, torch.ones_like(z)], 1)
    fitted, constant = torch.linalg.solve_ex(
        products + torch.diag(1 / weight), right_sides
    ).result.unbind(1)
    bias = fitted.sum() / constant.sum()
    return torch.cat([fitted - bias * constant, bias.unsqueeze(0)])


def _iterated_dual_ridge(
    products: Tensor, weight: Tensor, z: Tensor, start: Tensor
) -> Tensor | None:
    """`_dual_ridge` by conjugate gradients from ``start``, in quadratic rather than cubic time.

    With ``S = diag(sqrt(weight))`` and ``a = S u``, the system is ``(S K S + I) u = S (z - b)``,
    for ``u`` orthogonal to ``S 1``. None means that a factorisation would be faster after all.
    """
    root = weight.sqrt()
    unit = F.normalize(root, dim=0)

    def without_bias(v: Tensor) -> Tensor:
        return v - unit * (unit @ v)

    def system(u: Tensor) -> Tensor:
        return without_bias(root * (products @ (root * u)) + u)

    u = without_bias(start[:-1] / root)
    residual = direction = without_bias(root * z) - system(u)
    squared_norm = residual @ residual
    enough = 1e-5 * squared_norm
    for _ in range(_MAX_ITERATIONS):
        if not squared_norm > enough:
            a = root * u
            return torch.cat([a, (weight @ (z - products @ a) / weight.sum()).unsqueeze(0)])
        image = system(direction)
        step_size = squared_norm / (direction @ image)
        u, residual = u + step_size * direction, residual - step_size * image
        previous, squared_norm = squared_norm, residual @ residual
        direction = residual + squared_norm / previous * direction
    return None
