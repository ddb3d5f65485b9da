"""The generalised eigenproblem, and the filters that come from it: CSP, CTP, xDAWN and CCA."""

import torch
from torch import Tensor

from errpnet.kernels.spd import invsqrtm


def generalized_eigh(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """Solve the generalised eigenproblem ``A w = s B w``, also where ``B`` is singular.

    Args:
        a: Symmetric matrices ``(..., n, n)``.
        b: Covariances ``(..., n, n)``.

    Returns:
        The eigenvalues ``(..., n)`` in descending order, and the eigenvectors as the columns of
        ``(..., n, n)``, with ``W^T B W = I``. Each dimension of the null space of ``b`` gives a
        value of zero and a vector that passes no signal.

    Example:
        >>> generalized_eigh(torch.diag(torch.tensor([4.0, 12.0])), 4 * torch.eye(2))[0]
        tensor([3., 1.])
    """
    whitener = invsqrtm(b)
    values, vectors = torch.linalg.eigh(whitener @ a @ whitener)
    return values.flip(-1), (whitener @ vectors).flip(-1)


def common_patterns(a: Tensor, b: Tensor, pairs: int) -> Tensor:
    """Filters whose output power differs most between two classes: ``(A - B) w = s (A + B) w``.

    Spatial covariances give common spatial patterns (CSP), temporal ones common temporal patterns
    (CTP). Directions without signal are picked last.

    Args:
        a: One class's mean covariance ``(..., n, n)``.
        b: The other's ``(..., n, n)``.
        pairs: How many filters each class gets, up to ``n / 2``.

    Returns:
        Filters as rows ``(..., 2 * pairs, n)``, by descending ``s``. The first ``pairs`` pass the
        most power in the class of ``a``, the others in that of ``b``.

    References:
        Blankertz, Tomioka, Lemm, Kawanabe and Müller (2008). Optimizing spatial filters for robust
        EEG single-trial analysis. IEEE Signal Processing Magazine 25(1).

        Yu, Shen, Shao et al. (2011). Common spatio-temporal pattern for single-trial detection of
        event-related potential in rapid serial visual presentation triage. IEEE Transactions on
        Biomedical Engineering 58(9).
    """
    values, vectors = generalized_eigh(a - b, a + b)
    # w^T (A + B) w is 0 in the null space and 1 elsewhere. The eigenvalues lie in [-1, 1].
    null = (vectors * ((a + b) @ vectors)).sum(-2) < 0.5
    first = values.masked_fill(null, -2).topk(pairs).indices
    last = values.masked_fill(null, 2).topk(pairs, largest=False).indices.flip(-1)
    return vectors.mT.take_along_dim(torch.cat([first, last], -1).unsqueeze(-1), -2)


def xdawn(evoked: Tensor, signal: Tensor, count: int) -> Tensor:
    """Spatial filters that maximise the evoked fraction of the power, ``w^T E w / w^T S w``.

    Args:
        evoked: The spatial covariance ``E`` of the mean response, ``(..., channels, channels)``.
        signal: The mean spatial covariance ``S`` of the single trials, of the same shape.
        count: How many filters to give.

    Returns:
        Filters as rows ``(..., count, channels)``, best first, scaled to ``w^T S w = 1``.

    References:
        Rivet, Souloumiac, Attina and Gibert (2009). xDAWN algorithm to enhance evoked potentials:
        application to brain-computer interface. IEEE Transactions on Biomedical Engineering 56(8).
    """
    return generalized_eigh(evoked, signal)[1].mT[..., :count, :]


def canonical_correlation(xx: Tensor, xy: Tensor, yy: Tensor) -> tuple[Tensor, Tensor]:
    """Canonical correlation analysis (CCA) of two signals: ``Cxy Cyy^-1 Cyx w = r^2 Cxx w``.

    Args:
        xx: The first signal's covariance ``(..., n, n)``.
        xy: The cross-covariance ``(..., n, m)``.
        yy: The second signal's covariance ``(..., m, m)``.

    Returns:
        The correlations ``(..., n)`` in descending order, and the first signal's filters as the
        rows of ``(..., n, n)``.

    Example:
        >>> xy = torch.tensor([[0.0], [0.5]])
        >>> canonical_correlation(torch.eye(2), xy, torch.eye(1))[0].tolist()
        [0.5, 0.0]
    """
    explained = xy @ invsqrtm(yy)
    values, vectors = generalized_eigh(explained @ explained.mT, xx)
    return values.clamp(0, 1).sqrt(), vectors.mT
