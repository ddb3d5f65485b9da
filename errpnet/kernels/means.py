"""Means of covariance matrices ``(..., matrices, n, n)``.

The affine-invariant mean is where the tangent vectors ``L_i = log(W C_i W^T)`` average to zero,
``W`` being the mean's whitener. Moving it by a symmetric ``D`` changes each vector by ``-H_i D``:
in the eigenvectors of ``L_i``, an entrywise product with ``g / tanh(g)``, where ``g`` is half the
gap between two eigenvalues. So Newton's method costs only matrix products beyond the
eigendecompositions that the gradient needs anyway, and one or two rounds of those suffice.

For a modest tolerance on a CPU, `quasi_newton` is faster still, and is tried first.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from errpnet.kernels.chunks import chunk_length
from errpnet.kernels.covariance import mean_variance
from errpnet.kernels.geometry import null_projector, vectorize
from errpnet.kernels.quasi_newton import (
    FINEST_TOLERANCE,
    Solution,
    conjugate_gradients,
    quasi_newton_mean,
    rms_eigenvalue,
)
from errpnet.kernels.spd import expm, from_spectrum, invsqrtm, log_spectrum, logm, powm, sqrtm

_MAX_STEPS = 50
_MAX_ROUGH_STEPS = 4
# Convergence constants: a step of norm s leaves an error of about c * s**2. These are the largest
# c seen on spatial, temporal and prototype covariances of EEG. They decide when to stop iterating.
_ROUGH_CONVERGENCE = 0.4  # a poor value only costs time
_NEWTON_CONVERGENCE = 0.15


def log_euclidean_mean(cov: Tensor) -> Tensor:
    """The log-Euclidean mean, ``exp(mean log C)``.

    Args:
        cov: Covariances ``(..., matrices, n, n)``.

    Returns:
        ``(..., n, n)``, in their unit.

    References:
        Arsigny, Fillard, Pennec and Ayache (2007). Geometric means in a novel vector space
        structure on symmetric positive-definite matrices. SIAM Journal on Matrix Analysis and
        Applications 29(1).
    """
    total = torch.stack([logm(part).sum(-3) for part in cov.split(chunk_length(cov, -3), -3)])
    onto_range = powm(cov.mean(-3), 0)
    return onto_range @ expm(total.sum(0) / cov.shape[-3]) @ onto_range


def riemann_mean(cov: Tensor, tolerance: float | None = None) -> Tensor:
    """The affine-invariant (Karcher) mean: the ``M`` that minimises ``sum_i d(C_i, M)^2``.

    ``d`` is `riemann_distance`. Newton's or a quasi-Newton method finds the mean, and its gradient
    comes from implicit differentiation, not from the iterations.

    Args:
        cov: Covariances ``(..., matrices, n, n)``. They may have a common null space.
        tolerance: The error allowed, as the root mean square of the log eigenvalue ratios to the
            true mean. It has no unit. By default it is 1e-3 in float32 and 1e-7 in float64.

    Returns:
        ``(..., n, n)``, in their unit.

    Example:
        >>> cov = torch.stack([torch.eye(2), 9 * torch.eye(2)]).double()
        >>> torch.allclose(riemann_mean(cov), 3 * torch.eye(2).double())
        True

    References:
        Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface
        classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4).
    """
    if cov.dim() > 3:
        return torch.stack([riemann_mean(one, tolerance) for one in cov])
    if not (cov.requires_grad and torch.is_grad_enabled()):
        return _mean_and_logs(cov.detach(), tolerance)[0]
    # Implicit differentiation: one more Newton step is near zero, and has the solution's gradient.
    with torch.no_grad():
        solver = _MeanSolver(cov, tolerance)
        solver.decompose()
    step = _InverseHessian.apply(logm(solver.recentred(cov)).mean(0), solver)
    return solver.root @ expm(step) @ solver.root.mT


@torch.no_grad()
def tangent_at_mean(cov: Tensor, tolerance: float | None = None) -> tuple[Tensor, Tensor]:
    """``M = riemann_mean(cov)`` and ``to_tangent(cov, M)`` in one call, without a gradient.

    The solver's last logarithms also give the vectors, which saves a pass.

    Args:
        cov: Covariances ``(matrices, n, n)``.
        tolerance: As in `riemann_mean`.

    Returns:
        The mean ``(n, n)``, and the tangent vectors ``(matrices, n (n + 1) / 2)``.

    Example:
        >>> mean, vectors = tangent_at_mean(spatial_covariance(torch.randn(20, 4, 100)))
        >>> mean.shape, vectors.shape
        (torch.Size([4, 4]), torch.Size([20, 10]))
    """
    mean, logs = _mean_and_logs(cov, tolerance)
    vectors = cov.new_empty(len(cov), len(mean) * (len(mean) + 1) // 2)
    for rows, part in zip(vectors.split(chunk_length(cov)), logs, strict=True):
        rows.copy_(vectorize(part))
    return mean, vectors


@torch.no_grad()
def distances_to_mean(cov: Tensor, tolerance: float | None = None) -> tuple[Tensor, Tensor]:
    """The `riemann_mean` of ``(matrices, n, n)``, and each matrix's distance from it."""
    if found := _quasi_newton(cov, tolerance):
        return found.mean, found.distances
    solver = _MeanSolver(cov, tolerance)
    return solver.root @ solver.root.mT, solver.distances()


def _mean_and_logs(cov: Tensor, tolerance: float | None) -> tuple[Tensor, Iterable[Tensor]]:
    if found := _quasi_newton(cov, tolerance):
        return found.mean, found.logs
    solver = _MeanSolver(cov, tolerance)
    return solver.root @ solver.root.mT, solver.logs()


def _tolerance(cov: Tensor, tolerance: float | None) -> float:
    return tolerance or (1e-7 if cov.dtype == torch.float64 else 1e-3)


def _quasi_newton(cov: Tensor, tolerance: float | None) -> Solution | None:
    tolerance = _tolerance(cov, tolerance)
    suits = cov.is_cpu and tolerance >= FINEST_TOLERANCE
    return quasi_newton_mean(cov, tolerance) if suits else None


class _MeanSolver:
    """Newton's method for the mean ``root root^T``. `parts` are from before its last `step`."""

    def __init__(self, cov: Tensor, tolerance: float | None) -> None:
        self.chunks = cov.split(chunk_length(cov))
        self.count = len(cov)
        self.tolerance = _tolerance(cov, tolerance)
        arithmetic = cov.mean(0)
        self.root, self.whitener = sqrtm(arithmetic), invsqrtm(arithmetic)
        self.null_projector = null_projector(arithmetic)
        # A Newton step this short leaves an error within the tolerance.
        final_norm = (self.tolerance / _NEWTON_CONVERGENCE) ** 0.5
        self.step = self.rough_step()
        for _ in range(_MAX_ROUGH_STEPS - 1):
            # Here and below, `not a > b` also stops at NaN.
            if not _ROUGH_CONVERGENCE * rms_eigenvalue(self.step) ** 2 > max(final_norm, 0.05):
                break
            self.move()
            self.step = self.rough_step()
        damping = 1.0
        previous_norm = torch.inf
        for _ in range(_MAX_STEPS):
            self.move()
            gradient = self.decompose()
            norm = rms_eigenvalue(gradient)
            if not norm < previous_norm:  # after an overshoot, or at the limit of rounding
                damping *= 0.5
            previous_norm = norm
            # A change of scale is solved exactly, since H I = I.
            scale_step = torch.diag(gradient.diagonal().mean().expand(len(gradient)))
            rest = rms_eigenvalue(gradient - scale_step)
            inner_tolerance = max(self.tolerance / 3, 0.03 * min(rest, rest**2))
            shape_step = damping * self.solve(gradient - scale_step, inner_tolerance)
            self.step = scale_step + shape_step
            if not rms_eigenvalue(shape_step) > final_norm:
                break
        self.move()

    def logs(self) -> Iterator[Tensor]:
        """Chunk by chunk, the tangent vectors at the mean: ``R (L - H D) R^T``."""
        # The solver's whitener differs from the symmetric one by a rotation.
        rotation = invsqrtm(self.root @ self.root.mT) @ self.root
        for logs, basis, hessian_factors in self.parts:
            inner = (basis @ -self.step @ basis.mT).mul_(hessian_factors)
            inner.diagonal(dim1=-2, dim2=-1).add_(logs)
            rotated = basis @ rotation.mT
            yield rotated.mT @ inner @ rotated

    def distances(self) -> Tensor:
        """Each matrix's from the mean: the root of ``|L|^2 - 2 <L, D> + <D, H D>``."""
        squares = []
        for logs, basis, hessian_factors in self.parts:
            step = basis @ self.step @ basis.mT
            linear = (logs * (logs - 2 * step.diagonal(dim1=-2, dim2=-1))).sum(-1)
            squares.append(linear + step.square_().mul_(hessian_factors).sum((-2, -1)))
        return torch.cat(squares).clamp_min(0).sqrt()

    def rough_step(self) -> Tensor:
        """A step toward ``mean tanh(L_i / 2) = 0``, which is near the mean and needs no ``L_i``.

        ``(exp(L) + I)^-1 = (I - tanh(L / 2)) / 2`` comes from a Cholesky factor, at a quarter of
        the cost of an eigendecomposition. The step is lengthened, since ``tanh`` flattens.
        """
        mean = self.root @ self.root.mT
        mean = mean + mean_variance(mean) * self.null_projector
        identity = torch.eye(len(mean), dtype=mean.dtype, device=mean.device)
        total = torch.zeros_like(mean)
        for chunk in self.chunks:
            factor, failed = torch.linalg.cholesky_ex(chunk + mean)
            inverse = torch.linalg.solve_triangular(factor.mT, identity, upper=True, left=False)
            rows = inverse.mT.masked_fill_(failed[:, None, None] > 0, 0).flatten(0, 1)
            total.addmm_(rows.mT, rows)
        white = self.root.mT @ total @ self.root / self.count + self.null_projector / 2
        values, vectors = torch.linalg.eigh(white)
        return from_spectrum(-1.3 * values.logit(1e-3), vectors)

    def recentred(self, cov: Tensor) -> Tensor:
        return ((cov @ self.whitener.mT).mT @ self.whitener.mT).add_(self.null_projector)

    def move(self) -> None:
        values, vectors = torch.linalg.eigh(self.step)
        half = (values / 2).exp()
        self.root = self.root @ from_spectrum(half, vectors)
        self.whitener = from_spectrum(1 / half, vectors) @ self.whitener

    def decompose(self) -> Tensor:
        """Keep each matrix's log eigenvalues, eigenvectors (rows) and ``H``; give ``mean L``."""
        self.parts: list[tuple[Tensor, Tensor, Tensor]] = []
        total = torch.zeros_like(self.root)
        for chunk in self.chunks:
            values, vectors = torch.linalg.eigh(self.recentred(chunk))
            logs = log_spectrum(values)
            basis = vectors.mT
            gap = (logs.unsqueeze(-1) / 2 - logs.unsqueeze(-2) / 2).abs_().clamp_min_(1e-10)
            self.parts.append((logs, basis, gap.div_(gap.tanh())))
            total.addmm_((basis * logs.unsqueeze(-1)).flatten(0, 1).mT, basis.flatten(0, 1))
        return total / self.count

    def hessian(self, direction: Tensor) -> Tensor:
        """``mean H_i D``."""
        total = torch.zeros_like(direction)
        for _, basis, hessian_factors in self.parts:
            product = (basis @ direction @ basis.mT).mul_(hessian_factors) @ basis
            total.addmm_(basis.flatten(0, 1).mT, product.flatten(0, 1))
        return total / self.count

    def solve(self, target: Tensor, tolerance: float) -> Tensor:
        """``D`` with ``mean H_i D = target``, by conjugate gradients."""
        return conjugate_gradients(self.hessian, target, tolerance)


class _InverseHessian(torch.autograd.Function):
    """`_MeanSolver.solve`, which is linear and its own adjoint."""

    @staticmethod
    def forward(ctx: Any, target: Tensor, solver: _MeanSolver) -> Tensor:
        ctx.solver = solver
        return solver.solve(target, solver.tolerance * rms_eigenvalue(target))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return ctx.solver.solve(grad, ctx.solver.tolerance * rms_eigenvalue(grad)), None
