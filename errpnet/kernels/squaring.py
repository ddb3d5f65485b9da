"""The matrix logarithm by repeated squaring, in under half the time of an eigendecomposition.

Frullani's integral is ``log x = int (exp(-t) - exp(-t x)) dt / t``. The trapezoid rule in
``log t``, with ``t`` doubling from node to node, is right to 1e-6, and each of its terms is the
square of the last. So with the eigenvalues of ``X`` scaled to lie below 1,

    ``log X = c I - sum_k w_k Y_k``,  ``Y_0 = I - X``,  ``Y_(k+1) = Y_k^2``,

where ``w_k = log 2`` for all but the first few terms. Those stand in for the nodes that come before
them, and are fitted by least squares. The sum ends when its terms have died away, after about
``log2(condition number) + 4`` of them. An eigenvalue that is zero or negative never dies away.

Where a larger error will do, the first nodes lie further apart: ``I - Y_k`` is stretched by a
factor above 1 before it is squared.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from errpnet.kernels.stacks import gram, gram_is_halved, product

_MAX_TERMS = 21  # enough for condition numbers up to about 1e5
_LOG_2 = math.log(2)


@dataclass(frozen=True)
class _Rule:
    """Nodes of the sum.

    Attributes:
        top: What the largest eigenvalue is scaled to.
        stretches: For the first squarings.
        last_trace: The sum ends with a term whose trace is below this.
    """

    top: float
    stretches: tuple[float, ...]
    last_trace: float

    @cached_property
    def coefficients(self) -> list[float]:
        """``c``, then ``w_k`` for ``Y_0`` and for the term after each of the `stretches`."""
        x = np.concatenate([np.geomspace(1e-4, self.top, 200), np.linspace(0.01, self.top, 200)])
        terms = [1 - x]
        for stretch in self.stretches:
            terms.append((1 - stretch * (1 - terms[-1])) ** 2)
        rest = sum(terms[-1] ** 2.0**k for k in range(1, _MAX_TERMS))
        design = np.column_stack([np.ones_like(x), *(-term for term in terms)])
        return np.linalg.lstsq(design, np.log(x) + _LOG_2 * rest, rcond=None)[0].tolist()

    @cached_property
    def factors(self) -> list[float]:
        """What each of those terms is held times, so that a stretch needs no pass of its own."""
        factors = [1.0]
        for stretch in reversed(self.stretches):
            factors.insert(0, stretch * factors[0] ** 0.5)
        return factors


# By the error that each leaves in a log eigenvalue.
_RULES = {
    5e-6: _Rule(0.55, (1, 1, 1, 1, 1), 2e-3),
    5e-4: _Rule(1.0, (1.05, 1.15, 1.15, 1.15, 1, 1), 0.025),
    2e-2: _Rule(1.0, (1.35, 1.45, 1.45, 1.3, 1), 0.15),
}
FINEST, ROUGHEST = min(_RULES), max(_RULES)


@torch.autocast("cpu", enabled=False)
def log_by_squaring(a: Tensor, error: float = FINEST) -> tuple[Tensor, Tensor]:
    """The logarithms of ``(count, n, n)``, and a mask of those that it could not find.

    Those are of matrices that are singular, nearly so, indefinite or not finite. ``error`` is that
    allowed in a log eigenvalue, apart from rounding. It runs on a CPU, with no gradient.
    """
    rule = _RULES[max(bound for bound in _RULES if bound <= max(error, FINEST))]
    (constant, *weights), factors = rule.coefficients, rule.factors
    trace = _diagonal(a).sum(-1).abs_()[:, None, None]
    # A `gram` would double any asymmetry with each term. So there is none at the start, and each
    # step rounds both triangles alike.
    term = (a + a.mT).div_(2 * trace) if gram_is_halved(a) else a / trace
    square = _square(term)
    # The fourth root of the sum of the eigenvalues' fourth powers is just above the largest.
    scale = torch.linalg.matrix_norm(square, keepdim=True).rsqrt_().mul_(rule.top)
    # Each term is held less the identity, which keeps the digits of the small eigenvalues.
    total = term.mul_(-factors[0] * scale) * (-weights[0] / factors[0])
    square.mul_((factors[0] * scale).square_())
    for k, stretch in enumerate(rule.stretches):
        if k:
            square = _square(term)
        term = square.add_(term.mul_(2 * factors[k] / stretch))
        total.sub_(term, alpha=weights[k + 1] / factors[k + 1])
    counts = _add_rest(total, term, rule.last_trace, _MAX_TERMS - len(weights))
    shift = constant - sum(weights) - _LOG_2 * counts - (scale / trace).log_().flatten()
    _diagonal(total).add_(shift.unsqueeze(1))
    return total, ~shift.isfinite()


def _add_rest(total: Tensor, term: Tensor, last_trace: float, most: int) -> Tensor:
    """Add terms to ``total`` until they die away. Gives how many each matrix took, or NaN."""
    for count in range(most + 1):
        with np.errstate(all="ignore"):
            going = ~((term.numpy().diagonal(0, 1, 2) + 1).sum(-1) < last_trace)
        counts = total.new_full((len(term),), count)
        if not going.any():
            return counts
        if count == most:
            break
        if going.sum() <= len(going) // 2:  # a few ill-conditioned ones go on alone
            rows = torch.from_numpy(np.flatnonzero(going))
            sums, terms = total.index_select(0, rows), term.index_select(0, rows)
            more = _add_rest(sums, terms, last_trace, most - count)
            total.index_copy_(0, rows, sums)
            return counts.index_add_(0, rows, more)
        term = _square(term).add_(term, alpha=2)
        total.sub_(term, alpha=_LOG_2)
    return counts.masked_fill_(torch.from_numpy(going), torch.nan)


def _square(term: Tensor) -> Tensor:
    return gram(term) if gram_is_halved(term) else product(term, term)


def _diagonal(a: Tensor) -> Tensor:
    return a.diagonal(dim1=-2, dim2=-1)
