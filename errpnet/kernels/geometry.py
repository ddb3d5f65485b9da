"""Distances and tangent spaces of covariance matrices ``(..., n, n)``.

Matrices with a common null space, as after an average reference, ICA or interpolation, are
compared in the subspace that they span. No result depends on the unit.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from errpnet.kernels.chunks import in_chunks
from errpnet.kernels.spd import expm, invsqrtm, log_spectrum, logm, powm, sqrtm


def recentre(cov: Tensor, reference: Tensor) -> Tensor:
    """Whiten covariances by a reference, ``M^-1/2 C M^-1/2``, which takes it to the identity.

    Args:
        cov: Covariances ``C``, ``(..., n, n)``.
        reference: ``M`` in the same unit: one ``(n, n)``, or any shape that broadcasts with them.

    Returns:
        ``(..., n, n)``, without a unit. On the null space of the reference it is the identity.

    Example:
        >>> recentre(torch.diag(torch.tensor([4.0, 8.0])), 4 * torch.eye(2)).diagonal()
        tensor([1., 2.])
    """
    return _recentred(cov, reference, lambda white: white)


def riemann_distance(cov: Tensor, reference: Tensor) -> Tensor:
    """The affine-invariant distance ``|log(M^-1/2 C M^-1/2)|``, in the Frobenius norm.

    It stays the same when the channels of both are mixed by any invertible matrix.

    Args:
        cov: Covariances ``C``, ``(..., n, n)``.
        reference: ``M`` in the same unit: one ``(n, n)``, or any shape that broadcasts with them.

    Returns:
        Distances ``(...)``, without a unit.

    References:
        Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface
        classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4).
    """
    return _recentred(cov, reference, distance_to_identity)


def whitened_distances(cov: Tensor, whiteners: Tensor) -> Tensor:
    """Distances ``(..., k)`` to ``k`` references of full rank, given as ``M^-1/2``.

    A model that stores its whiteners need not decompose the references to score a trial.
    """

    def of_chunk(part: Tensor) -> Tensor:
        return torch.stack([distance_to_identity(w @ part @ w) for w in whiteners], -1)

    return in_chunks(of_chunk, cov)


def log_euclidean_distance(a: Tensor, b: Tensor) -> Tensor:
    """The log-Euclidean distance ``|log A - log B|``, in the Frobenius norm.

    Args:
        a: Covariances ``(..., n, n)``.
        b: Covariances in the same unit, of a shape that broadcasts with them.

    Returns:
        Distances ``(...)``, without a unit.

    References:
        Arsigny, Fillard, Pennec and Ayache (2007). Geometric means in a novel vector space
        structure on symmetric positive-definite matrices. SIAM Journal on Matrix Analysis and
        Applications 29(1).
    """
    onto_range = powm(a + b, 0)
    return torch.linalg.matrix_norm(onto_range @ (logm(a) - logm(b)) @ onto_range)


def to_tangent(cov: Tensor, reference: Tensor) -> Tensor:
    """Map covariances to the tangent space at a reference: ``vectorize(log(M^-1/2 C M^-1/2))``.

    Args:
        cov: Covariances ``C``, ``(..., n, n)``.
        reference: ``M`` in the same unit: one ``(n, n)``, or any shape that broadcasts with them.

    Returns:
        Vectors ``(..., n (n + 1) / 2)``, without a unit. Each one's length is its matrix's
        `riemann_distance` from the reference.

    References:
        Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface
        classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4).
    """
    return _recentred(cov, reference, lambda white: vectorize(logm(white)))


def from_tangent(vectors: Tensor, reference: Tensor) -> Tensor:
    """The inverse of `to_tangent`: ``M^1/2 exp(S) M^1/2``, with ``S`` a vector's symmetric matrix.

    Args:
        vectors: Tangent vectors ``(..., n (n + 1) / 2)``.
        reference: ``M``: one ``(n, n)``, or one for each vector.

    Returns:
        Covariances ``(..., n, n)``, in the reference's unit.

    Example:
        >>> cov, reference = spatial_covariance(torch.randn(2, 4, 100).double())
        >>> torch.allclose(from_tangent(to_tangent(cov, reference), reference), cov)
        True
    """
    root = sqrtm(reference)
    return root @ expm(unvectorize(vectors)) @ root


def vectorize(symmetric: Tensor) -> Tensor:
    """The upper triangle by rows, times ``sqrt(2)`` off the diagonal so that norms are kept.

    Args:
        symmetric: Symmetric matrices ``(..., n, n)``.

    Returns:
        Vectors ``(..., n (n + 1) / 2)``, in pyRiemann's order.

    Example:
        >>> vectorize(torch.tensor([[1.0, 1.0], [1.0, 3.0]]))
        tensor([1.0000, 1.4142, 3.0000])
    """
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
    """The projector onto a covariance's null space: zero where it has full rank."""
    identity = torch.eye(cov.shape[-1], dtype=cov.dtype, device=cov.device)
    null_space = identity - powm(cov, 0)
    # Squaring leaves a projector as it is, and removes the rounding of the subtraction.
    return null_space @ null_space


def distance_to_identity(cov: Tensor) -> Tensor:
    """`riemann_distance` of covariances that are already whitened."""
    return torch.linalg.vector_norm(log_spectrum(torch.linalg.eigvalsh(cov)), dim=-1)


def _recentred(cov: Tensor, reference: Tensor, then: Callable[[Tensor], Tensor]) -> Tensor:
    whitener = invsqrtm(reference)
    null_space = null_projector(reference)

    def of_chunk(part: Tensor) -> Tensor:
        return then(whitener @ part @ whitener + null_space)

    return in_chunks(of_chunk, cov) if reference.dim() == 2 else of_chunk(cov)


def _triangle(n: int, like: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    rows, columns = torch.triu_indices(n, n, device=like.device)
    return rows, columns, (1 + (rows != columns).to(like.dtype)).sqrt()
