"""Each class's Riemannian mean of shrunk covariances, and every matrix's distance to both.

A narrow band leaves signal in few temporal directions, the same in all trials. In the others a
shrunk covariance is just the sphere that shrinkage added. So each matrix is a small block beside a
multiple of the identity, and means and squared distances are those of the two parts together.
"""

import torch
from torch import Tensor

from errpnet.kernels.chunks import in_chunks
from errpnet.kernels.covariance import mean_variance
from errpnet.kernels.geometry import distance_to_identity
from errpnet.kernels.means import distances_to_mean
from errpnet.kernels.spd import invsqrtm, quick_logm
from errpnet.kernels.stacks import congruence


def distances_to_class_means(
    cov: Tensor, y: Tensor, train: Tensor, alpha: float, tolerance: float
) -> tuple[Tensor, Tensor]:
    """The means' whiteners ``(2, n, n)`` and the distances ``(matrices, 2)``, in float64.

    Args:
        cov: Covariances ``(matrices, n, n)`` with traces above zero, before `shrink`.
        y: Labels ``(matrices,)``, 0 or 1.
        train: A mask of the matrices that make the means. Nothing is learned from the others.
        alpha: The weight for `shrink`.
        tolerance: As in `riemann_mean`.
    """
    n, level = cov.shape[-1], mean_variance(cov)
    basis = _signal_basis(torch.tensordot(train / level / train.sum(), cov, 1), alpha, tolerance)
    rank = len(basis)
    rows = basis.to(cov.dtype)
    blocks = in_chunks(lambda part: congruence(part, rows), cov) if rank < n else cov.clone()
    outside = (n * level - rank * mean_variance(blocks)).clamp_min(0) / max(n - rank, 1)
    spheres = torch.lerp(outside, level, alpha).double().log()
    blocks.mul_(1 - alpha).diagonal(dim1=1, dim2=2).add_(alpha * level[:, None])

    whiteners, distances = [], []
    for label in (0, 1):
        own = train & (y == label)
        mean, within = distances_to_mean(blocks[own], tolerance / 2)
        whitener, sphere = invsqrtm(mean.double()), spheres[own].mean()
        inside = torch.empty_like(level)
        inside[own] = within
        inside[~own] = _distances(blocks[~own], whitener.to(cov.dtype), tolerance / 2)
        distances.append(inside.double().hypot((n - rank) ** 0.5 * (spheres - sphere)))
        gain = (-sphere / 2).exp()
        whitener.diagonal().sub_(gain)
        whiteners.append(basis.mT @ whitener @ basis + torch.diag(gain.expand(n)))
    return torch.stack(whiteners), torch.stack(distances, 1)


def _distances(cov: Tensor, whitener: Tensor, error: float) -> Tensor:
    """On a CPU, a logarithm to that ``error`` is quicker than the eigenvalues alone."""

    def of_chunk(part: Tensor) -> Tensor:
        white = congruence(part, whitener)
        if not white.is_cpu:
            return distance_to_identity(white)
        return torch.linalg.matrix_norm(quick_logm(white, error))

    return in_chunks(of_chunk, cov)


def _signal_basis(mean: Tensor, alpha: float, tolerance: float) -> Tensor:
    """Orthonormal rows that span what counts beside the sphere; the identity, if most of it does.

    ``mean`` is that of the covariances scaled to ``tr(C) = n``. Leaving out a direction whose power
    is a share ``s`` of the sphere's changes a log eigenvalue by up to ``s``, and a squared distance
    by about as much.
    """
    n = len(mean)
    values, vectors = torch.linalg.eigh(mean.double())
    shares = values.clamp_min(0) * (1 - alpha) / alpha
    keeps_mean = (shares.square().cumsum(0) / n).sqrt() < tolerance / 2
    keeps_distances = shares.cumsum(0) < n * tolerance / 10
    unused = min(int((keeps_mean & keeps_distances).sum()), n - 1)
    if unused < n / 8:
        return torch.eye(n, dtype=vectors.dtype, device=vectors.device)
    return vectors[:, unused:].mT
