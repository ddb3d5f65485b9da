"""Distances and tangent spaces of covariance matrices ``(..., n, n)``.

Matrices that lack the same directions, as after an average reference, ICA or interpolation, are
compared in the subspace that they span. No result depends on the unit.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from errpnet.kernels.chunks import in_chunks
from errpnet.kernels.spd import expm, invsqrtm, log_spectrum, logm, powm, sqrtm


def recentre(cov: Tensor, reference: Tensor) -> Tensor:
    """``M^-1/2 C M^-1/2``, which takes the reference ``M`` to the identity.

    Along a direction that the reference lacks, the result is that of the identity too.
    """
    return _recentred(cov, reference, lambda white: white)


def riemann_distance(cov: Tensor, reference: Tensor) -> Tensor:
    """The affine-invariant distance ``|log(M^-1/2 C M^-1/2)|``, in the Frobenius norm."""
    return _recentred(cov, reference, _distance_to_identity)


def whitened_distances(cov: Tensor, whiteners: Tensor) -> Tensor:
    """Distances ``(..., k)`` to ``k`` references of full rank, given as ``M^-1/2``.

    A model that keeps its whiteners pays for no decomposition of them when it scores a trial.
    """

    def work(part: Tensor) -> Tensor:
        return torch.stack([_distance_to_identity(w @ part @ w) for w in whiteners], -1)

    return in_chunks(work, cov)


def log_euclidean_distance(a: Tensor, b: Tensor) -> Tensor:
    """``|log A - log B|``, in the Frobenius norm."""
    spanned = powm(a + b, 0)
    return torch.linalg.matrix_norm(spanned @ (logm(a) - logm(b)) @ spanned)


def to_tangent(cov: Tensor, reference: Tensor) -> Tensor:
    """Vectors ``(..., n (n + 1) / 2)`` that hold ``log(M^-1/2 C M^-1/2)``.

    The length of each is its matrix's affine-invariant distance from the reference.
    """
    return _recentred(cov, reference, lambda white: vectorize(logm(white)))


def from_tangent(vectors: Tensor, reference: Tensor) -> Tensor:
    """The inverse of `to_tangent`: ``M^1/2 exp(S) M^1/2``."""
    root = sqrtm(reference)
    return root @ expm(unvectorize(vectors)) @ root


def vectorize(symmetric: Tensor) -> Tensor:
    """The upper triangle by rows, times ``sqrt(2)`` off the diagonal so that norms are kept."""
    n = symmetric.shape[-1]
    rows, columns, weights = _triangle(n, symmetric)
    entries = (rows * n + columns).expand(*symmetric.shape[:-2], -1)
    return symmetric.flatten(-2).gather(-1, entries) * weights


def unvectorize(vectors: Tensor) -> Tensor:
    """The inverse of `vectorize`."""
    n = math.isqrt(2 * vectors.shape[-1])
    rows, columns, weights = _triangle(n, vectors)
    symmetric = vectors.new_zeros(*vectors.shape[:-1], n, n)
    symmetric[..., rows, columns] = symmetric[..., columns, rows] = vectors / weights
    return symmetric


def null_projector(cov: Tensor) -> Tensor:
    """The projector onto the directions that a covariance lacks: zero where it has full rank."""
    identity = torch.eye(cov.shape[-1], dtype=cov.dtype, device=cov.device)
    absent = identity - powm(cov, 0)
    # Squaring leaves a projector as it is, and removes the rounding of the subtraction.
    return absent @ absent


def _distance_to_identity(cov: Tensor) -> Tensor:
    return torch.linalg.vector_norm(log_spectrum(torch.linalg.eigvalsh(cov)), dim=-1)


def _recentred(cov: Tensor, reference: Tensor, then: Callable[[Tensor], Tensor]) -> Tensor:
    whitener, absent = invsqrtm(reference), null_projector(reference)

    def work(part: Tensor) -> Tensor:
        return then(whitener @ part @ whitener + absent)

    return in_chunks(work, cov) if reference.dim() == 2 else work(cov)


def _triangle(n: int, like: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    rows, columns = torch.triu_indices(n, n, device=like.device)
    return rows, columns, (1 + (rows != columns).to(like.dtype)).sqrt()
