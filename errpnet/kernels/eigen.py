"""The generalised eigenproblem, and the filters that come from it: CSP, CTP, xDAWN and CCA."""

import torch
from torch import Tensor

from errpnet.kernels.spd import invsqrtm


def generalized_eigh(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """Solve ``A w = s B w`` for symmetric ``a`` and covariances ``b``, both ``(..., n, n)``.

    Gives the values in descending order, and the vectors as columns with ``W^T B W = I``. Each
    direction that ``b`` lacks gives a value of zero and a vector that passes no signal.
    """
    whitener = invsqrtm(b)
    values, vectors = torch.linalg.eigh(whitener @ a @ whitener)
    return values.flip(-1), (whitener @ vectors).flip(-1)


def common_patterns(a: Tensor, b: Tensor, pairs: int) -> Tensor:
    """Filters ``(..., 2 * pairs, n)`` whose output power differs most between two classes.

    The first ``pairs`` rows have the most power in the class with covariance ``a``, the others in
    that with ``b``. Spatial covariances give CSP, temporal ones CTP. Directions without signal
    are picked last.
    """
    values, vectors = generalized_eigh(a - b, a + b)
    silent = (vectors * ((a + b) @ vectors)).sum(-2) < 0.5  # it is 1 for the others
    first = values.masked_fill(silent, -2).topk(pairs).indices
    last = values.masked_fill(silent, 2).topk(pairs, largest=False).indices.flip(-1)
    return vectors.mT.take_along_dim(torch.cat([first, last], -1).unsqueeze(-1), -2)


def xdawn(evoked: Tensor, signal: Tensor, count: int) -> Tensor:
    """Filters ``(..., count, n)`` that give an evoked response its largest share of the signal.

    Both arguments are spatial covariances: of the mean response, and of the single trials.
    """
    return generalized_eigh(evoked, signal)[1].mT[..., :count, :]


def canonical_correlation(xx: Tensor, xy: Tensor, yy: Tensor) -> tuple[Tensor, Tensor]:
    """The canonical correlations of two signals, descending, and the first one's filters as rows.

    Solves ``Cxy Cyy^-1 Cyx w = r^2 Cxx w`` from their covariances and cross-covariance.
    """
    explained = xy @ invsqrtm(yy)
    values, vectors = generalized_eigh(explained @ explained.mT, xx)
    return values.clamp(0, 1).sqrt(), vectors.mT
