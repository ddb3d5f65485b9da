"""Means of covariance matrices ``(..., matrices, n, n)``.

The affine-invariant mean is where the tangent vectors ``L_i = log(W C_i W^T)`` average to zero,
``W`` being the mean's whitener. Moving it by a symmetric ``D`` changes each vector by ``-H_i D``:
in the eigenvectors of ``L_i``, an entrywise product with ``g / tanh(g)``, where ``g`` is half the
gap between two eigenvalues. So Newton's method costs only matrix products beyond the
eigendecompositions that the gradient needs anyway, and one or two rounds of those suffice.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from errpnet.kernels.chunks import chunk_length
from errpnet.kernels.covariance import mean_variance
from errpnet.kernels.geometry import null_projector, vectorize
from errpnet.kernels.spd import expm, from_spectrum, invsqrtm, log_spectrum, logm, powm, sqrtm

_MAX_STEPS, _MAX_ROUGH_STEPS = 50, 4
# What a step leaves of the way, over the square of its size. These are the most that was seen on
# spatial, temporal and prototype covariances of EEG. A poor guess at the first only costs time.
_ROUGH_REMAINDER, _NEWTON_REMAINDER = 0.4, 0.15


def log_euclidean_mean(cov: Tensor) -> Tensor:
    """``exp(mean log C)``."""
    total = torch.stack([logm(part).sum(-3) for part in cov.split(chunk_length(cov, -3), -3)])
    spanned = powm(cov.mean(-3), 0)
    return spanned @ expm(total.sum(0) / cov.shape[-3]) @ spanned


def riemann_mean(cov: Tensor, tolerance: float | None = None) -> Tensor:
    """The matrix with the least summed square of affine-invariant distances to ``cov``.

    ``tolerance`` is the error allowed, as the root mean square of the log eigenvalue ratios to the
    true mean. It has no unit. By default it is 1e-3 in float32 and 1e-7 in float64.
    """
    if cov.dim() > 3:
        return torch.stack([riemann_mean(one, tolerance) for one in cov])
    with torch.no_grad():
        search = _Search(cov, tolerance)
        search.move()
    if not (cov.requires_grad and torch.is_grad_enabled()):
        return search.root @ search.root.mT
    # One more Newton step has a value near zero, and the gradient of the converged solution.
    with torch.no_grad():
        search.decompose()
    step = _InverseHessian.apply(logm(search.recentred(cov)).mean(0), search)
    return search.root @ expm(step) @ search.root.mT


@torch.no_grad()
def tangent_at_mean(cov: Tensor, tolerance: float | None = None) -> tuple[Tensor, Tensor]:
    """The `riemann_mean` of ``(matrices, n, n)``, and `to_tangent` of those matrices there.

    The search's last eigendecompositions also give the vectors, which saves a pass.
    """
    search = _Search(cov, tolerance)
    search.move()
    mean = search.root @ search.root.mT
    # The search's whitener differs from the symmetric one by a rotation.
    turn = (invsqrtm(mean) @ search.root).mT
    vectors = []
    for logs, basis, bend in search.parts:
        inner = (basis @ -search.step @ basis.mT).mul_(bend)
        inner.diagonal(dim1=-2, dim2=-1).add_(logs)
        turned = basis @ turn
        vectors.append(vectorize(turned.mT @ inner @ turned))
    return mean, torch.cat(vectors)


@torch.no_grad()
def distances_to_mean(cov: Tensor, tolerance: float | None = None) -> tuple[Tensor, Tensor]:
    """The `riemann_mean` of ``(matrices, n, n)``, and each matrix's distance from it.

    The last step ``D`` turns a squared distance ``|L|^2`` into ``|L|^2 - 2 <L, D> + <D, H D>``.
    """
    search = _Search(cov, tolerance)
    search.move()
    squares = []
    for logs, basis, bend in search.parts:
        step = basis @ search.step @ basis.mT
        along = (logs * (logs - 2 * step.diagonal(dim1=-2, dim2=-1))).sum(-1)
        squares.append(along + step.square_().mul_(bend).sum((-2, -1)))
    return search.root @ search.root.mT, torch.cat(squares).clamp_min(0).sqrt()


class _Search:
    """Newton's method for the mean ``root root^T``, run up to its last `step`."""

    def __init__(self, cov: Tensor, tolerance: float | None) -> None:
        self.chunks, self.count = cov.split(chunk_length(cov)), len(cov)
        self.tolerance = tolerance or (1e-7 if cov.dtype == torch.float64 else 1e-3)
        arithmetic = cov.mean(0)
        self.root, self.whitener = sqrtm(arithmetic), invsqrtm(arithmetic)
        self.absent = null_projector(arithmetic)
        last = (self.tolerance / _NEWTON_REMAINDER) ** 0.5  # a Newton step this short is the last
        self.step = self.rough_step()
        for _ in range(_MAX_ROUGH_STEPS - 1):
            if not _ROUGH_REMAINDER * _size(self.step) ** 2 > max(last, 0.05):
                break
            self.move()
            self.step = self.rough_step()
        rate, before = 1.0, torch.inf
        for _ in range(_MAX_STEPS):
            self.move()
            gradient = self.decompose()
            size = _size(gradient)
            rate *= 1 if size < before else 0.5  # after an overshoot, or at the limit of rounding
            before = size
            # A change of scale is solved exactly, since H I = I.
            scale = _spherical(gradient)
            shape = _size(gradient - scale)
            allowed = max(self.tolerance / 3, 0.03 * min(shape, shape**2))
            reshape = rate * self.solve(gradient - scale, allowed)
            self.step = scale + reshape
            if not _size(reshape) > last:
                break

    def rough_step(self) -> Tensor:
        """A step toward ``mean tanh(L_i / 2) = 0``, which is near the mean and needs no ``L_i``.

        ``(exp(L) + I)^-1 = (I - tanh(L / 2)) / 2`` comes from a Cholesky factor, at a quarter of
        the cost of an eigendecomposition. The step is lengthened, since ``tanh`` flattens.
        """
        mean = self.root @ self.root.mT
        mean = mean + mean_variance(mean) * self.absent
        identity = torch.eye(len(mean), dtype=mean.dtype, device=mean.device)
        total = torch.zeros_like(mean)
        for chunk in self.chunks:
            factor, failed = torch.linalg.cholesky_ex(chunk + mean)
            inverse = torch.linalg.solve_triangular(factor.mT, identity, upper=True, left=False)
            rows = inverse.mT.masked_fill_(failed[:, None, None] > 0, 0).flatten(0, 1)
            total.addmm_(rows.mT, rows)
        white = self.root.mT @ total @ self.root / self.count + self.absent / 2
        values, vectors = torch.linalg.eigh(white)
        return from_spectrum(-1.3 * values.logit(1e-3), vectors)

    def recentred(self, cov: Tensor) -> Tensor:
        return ((cov @ self.whitener.mT).mT @ self.whitener.mT).add_(self.absent)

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
            logs, basis = log_spectrum(values), vectors.mT
            gap = (logs.unsqueeze(-1) / 2 - logs.unsqueeze(-2) / 2).abs_().clamp_min_(1e-10)
            self.parts.append((logs, basis, gap.div_(gap.tanh())))
            total.addmm_((basis * logs.unsqueeze(-1)).flatten(0, 1).mT, basis.flatten(0, 1))
        return total / self.count

    def hessian(self, direction: Tensor) -> Tensor:
        """``mean H_i D``."""
        total = torch.zeros_like(direction)
        for _, basis, bend in self.parts:
            bent = (basis @ direction @ basis.mT).mul_(bend) @ basis
            total.addmm_(basis.flatten(0, 1).mT, bent.flatten(0, 1))
        return total / self.count

    def solve(self, target: Tensor, allowed: float) -> Tensor:
        """``D`` with ``mean H_i D = target``, by conjugate gradients."""
        solution, residual, direction = torch.zeros_like(target), target, target
        power = residual.square().sum()
        for _ in range(_MAX_STEPS):
            if not _size(residual) > allowed:
                break
            bent = self.hessian(direction)
            length = power / (direction * bent).sum()
            solution, residual = solution + length * direction, residual - length * bent
            power, before = residual.square().sum(), power
            direction = residual + power / before * direction
        return solution


class _InverseHessian(torch.autograd.Function):
    """`_Search.solve`, which is linear and its own adjoint."""

    @staticmethod
    def forward(ctx: Any, target: Tensor, search: _Search) -> Tensor:
        ctx.search = search
        return search.solve(target, search.tolerance * _size(target))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return ctx.search.solve(grad, ctx.search.tolerance * _size(grad)), None


def _spherical(symmetric: Tensor) -> Tensor:
    """The multiple of the identity that has the same trace."""
    return torch.diag(symmetric.diagonal().mean().expand(len(symmetric)))


def _size(symmetric: Tensor) -> float:
    """The root mean square of the eigenvalues."""
    return float(torch.linalg.matrix_norm(symmetric)) / len(symmetric) ** 0.5
