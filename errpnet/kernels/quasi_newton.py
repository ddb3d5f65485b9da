"""The affine-invariant mean to a modest tolerance, from matrix products alone.

`means` describes Newton's method, whose Hessian ``H_i`` multiplies by ``g / tanh(g)`` in the
eigenvectors of a tangent vector ``L_i``. That is ``1 + g^2 / 3`` to second order, which is the
double commutator ``H_i D = D + [L_i, [L_i, D]] / 12`` and needs no eigenvector. With it a step
removes about 98% of the error, so two passes of logarithms usually suffice: a rough one over a
sample of the matrices, and a fine one over all. The same formula carries its vectors to the mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from errpnet.kernels.chunks import chunk_length
from errpnet.kernels.spd import from_spectrum, invsqrtm, quick_logm, zero_level
from errpnet.kernels.squaring import ROUGHEST
from errpnet.kernels.stacks import congruence, product

# Convergence is linear, so for a finer tolerance than this Newton's method is faster.
FINEST_TOLERANCE = 5e-4
# A step of norm s, of which the Hessian's commutator term makes b, leaves an error of about
# `_MODEL_ERROR * b + _CONVERGENCE * s**2`. They decide when to stop iterating.
_MODEL_ERROR, _CONVERGENCE = 0.1, 0.05
_MAX_PASSES = 6
_MAX_ITERATIONS = 50
# Evenly spaced matrices stand for all: up to so many in the rough pass, and at least so many in
# the Hessian.
_ROUGH_SAMPLE, _HESSIAN_SAMPLE = 200, 40


class Solution(NamedTuple):
    """A mean ``M``, each ``log(M^-1/2 C M^-1/2)`` in chunks, and each ``C``'s distance from it."""

    mean: Tensor
    logs: list[Tensor]
    distances: Tensor


def quasi_newton_mean(cov: Tensor, tolerance: float) -> Solution | None:
    """The mean of ``(matrices, n, n)``, or None if it is singular or the search does not settle."""
    mean, previous_norm = cov.mean(0), torch.inf
    for index in range(_MAX_PASSES):
        values, vectors = torch.linalg.eigh(mean)
        if not values[0] > zero_level(values):
            return None
        root, whitener = (from_spectrum(values**power, vectors) for power in (0.5, -0.5))
        used = cov if index else cov[:: 1 + len(cov) // _ROUGH_SAMPLE]
        error = tolerance / 2 if index else ROUGHEST
        logs = [quick_logm(congruence(c, whitener), error) for c in used.split(chunk_length(used))]
        gradient = _mean(logs)
        norm = rms_eigenvalue(gradient)
        if not norm < previous_norm:  # also at NaN
            return None
        previous_norm = norm if index else torch.inf
        # A change of scale is solved exactly, since H I = I.
        scale_step = torch.diag(gradient.diagonal().mean().expand(len(gradient)))
        target = gradient - scale_step
        hessian = _Hessian(logs, len(used))
        accuracy = max(tolerance, 0.02 * rms_eigenvalue(target))
        shape_step = conjugate_gradients(hessian, target, accuracy)
        step = scale_step + shape_step
        root = root @ torch.linalg.matrix_exp(step / 2)
        mean = root @ root.mT
        size, bend = rms_eigenvalue(shape_step), rms_eigenvalue(target - shape_step)
        if index and _MODEL_ERROR * bend + _CONVERGENCE * size**2 < tolerance:
            # A squared distance becomes |L|^2 - 2 <L, D> + <D, H D>.
            flat = [part.flatten(1) for part in logs]
            squares = torch.cat([f.norm(dim=1).square() - 2 * (f @ step.flatten()) for f in flat])
            distances = (squares + (step * gradient).sum()).clamp_min(0).sqrt()
            # The step turns the frame of the vectors a little from that of the symmetric whitener.
            rotation = invsqrtm(mean) @ root
            _transport(logs, step, hessian.curvature, rotation)
            # Their mean is now what the Hessian's sample got wrong: a last, tiny step.
            residual = _mean(logs)
            root = root @ rotation.mT @ torch.linalg.matrix_exp(residual / 2)
            mean = root @ root.mT
            if rms_eigenvalue(residual) * bend / max(size, tolerance) < tolerance / 2:
                return Solution(mean, [part.sub_(residual) for part in logs], distances)
    return None


def _transport(logs: list[Tensor], step: Tensor, curvature: float, rotation: Tensor) -> None:
    """``L <- R (L - H D) R^T``, to first order in the step ``D`` and in ``R - I``."""
    turn, shift = rotation / 2, rotation @ step @ rotation.mT
    for part in logs:
        inner = product(part, curvature * step).add_(turn)
        half = product(part, inner.mT.contiguous().sub_(inner))
        part.add_(half).add_(half.mT.contiguous()).sub_(shift)


def _mean(logs: list[Tensor]) -> Tensor:
    return torch.stack([part.sum(0) for part in logs]).sum(0) / sum(map(len, logs))


class _Hessian:
    """``D -> D + mean c_i [L_i, [L_i, D]]``, over a sample of the tangent vectors.

    ``g / tanh(g)`` grows more slowly than its square term, so ``c_i`` falls below ``1 / 12`` as a
    vector's eigenvalues spread.
    """

    def __init__(self, logs: list[Tensor], count: int) -> None:
        stride, start, parts = max(count // _HESSIAN_SAMPLE, 1), 0, []
        for part in logs:
            parts.append(part[-start % stride :: stride])
            start += len(part)
        sample = torch.cat(parts)
        diagonal = sample.diagonal(dim1=1, dim2=2)
        diagonal.sub_(diagonal.mean(1, keepdim=True))
        squares = product(sample, sample).flatten(1)
        second = squares[:, :: sample.shape[1] + 1].sum(1)
        spread = squares.norm(dim=1).square() / second.clamp_min(1e-30)
        curvatures = (1 + spread / 12).rsqrt() / 12
        self.curvature = float(curvatures @ second / second.sum().clamp_min(1e-30))
        weights = curvatures / len(sample)
        self.square = (weights @ squares).view(sample.shape[1:])
        # Side by side, (n, matrices, n), so that a sum over matrices is one product.
        self.logs = sample.mul_(weights.sqrt()[:, None, None]).transpose(0, 1).contiguous()

    def __call__(self, direction: Tensor) -> Tensor:
        left = product(self.logs, direction).flatten(1)
        half = self.square @ direction - product(left, self.logs.flatten(1).mT)
        return direction + half + half.mT


def conjugate_gradients(
    hessian: Callable[[Tensor], Tensor], target: Tensor, tolerance: float
) -> Tensor:
    """``D`` with ``hessian(D) = target``, to a `rms_eigenvalue` of the residual."""
    solution = torch.zeros_like(target)
    residual = direction = target
    squared_norm = residual.square().sum()
    for _ in range(_MAX_ITERATIONS):
        if not rms_eigenvalue(residual) > tolerance:
            break
        image = hessian(direction)
        step_size = squared_norm / (direction * image).sum()
        solution = solution + step_size * direction
        residual = residual - step_size * image
        previous = squared_norm
        squared_norm = residual.square().sum()
        direction = residual + squared_norm / previous * direction
    return solution


def rms_eigenvalue(symmetric: Tensor) -> float:
    """The root mean square of the eigenvalues."""
    return float(torch.linalg.matrix_norm(symmetric)) / len(symmetric) ** 0.5
