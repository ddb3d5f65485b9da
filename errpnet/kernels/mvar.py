"""Multivariate autoregressive (MVAR) models: ``x(t) = sum_k A(k) x(t - k) + e(t)``.

There is no constant term, so take the mean off first. Use float64: the normal equations of
low-passed EEG are too ill-conditioned for float32.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from errpnet.kernels.lagged import Products
from errpnet.messages import ErrpnetError, check_choice

MIN_EQUATIONS = 2  # per unknown


class Mvar(NamedTuple):
    """A model, or a batch of them.

    Attributes:
        coefficients: ``(..., order, channels, channels)``; ``[k - 1, i, j]`` is the weight of
            channel j, k samples ago, in channel i.
        noise: The covariance of ``e``, ``(..., channels, channels)``.
    """

    coefficients: Tensor
    noise: Tensor


def fit_mvar(products: Products, ridge: float = 0.0) -> Mvar:
    """The least-squares model, with the maximum-likelihood noise covariance.

    ``ridge`` is the share of each channel's own power that is added to it as white noise. That is
    ridge regression whatever the unit. A trace of it is always added, so that data without full
    rank (an average reference, a flat channel) is fitted in the subspace that it spans.
    """
    present, factor, explained = _factorise(products, ridge)
    weights = torch.linalg.solve_triangular(factor.mT, explained, upper=True)
    noise = (present - explained.mT @ explained) / products.n_equations
    return Mvar(weights.unflatten(-2, (products.order, -1)).mT, noise)


def information_criterion(products: Products, kind: str = "aic", ridge: float = 0.0) -> Tensor:
    """``aic`` or ``bic`` ``(..., order)`` of the orders from 1 up, on the same equations.

    ``log det(noise) + c * order * channels^2 / equations``, with c = 2 or ``log(equations)``.
    The leading blocks of one Cholesky factor hold the fits of all lower orders.
    """
    check_choice("criterion", kind, ["aic", "bic"])
    present, _, explained = _factorise(products, ridge)
    by_lag, n = explained.unflatten(-2, (products.order, -1)), products.n_equations
    noise = (present.unsqueeze(-3) - (by_lag.mT @ by_lag).cumsum(-3)) / n
    orders = torch.arange(1, products.order + 1, device=noise.device, dtype=noise.dtype)
    cost = (2 if kind == "aic" else math.log(n)) * products.n_channels**2 / n
    return torch.linalg.slogdet(noise).logabsdet + cost * orders


def spectral_radius(model: Mvar) -> Tensor:
    """The largest modulus ``(...,)`` of the model's roots. The model is stable below 1."""
    top = model.coefficients.transpose(-3, -2).flatten(-2)
    n, size = top.shape[-2:]
    shift = torch.eye(size - n, size, dtype=top.dtype, device=top.device)
    companion = torch.cat([top, shift.expand(*top.shape[:-2], -1, -1)], dim=-2)
    return torch.linalg.eigvals(companion).abs().amax(-1)


def residuals(model: Mvar, x: Tensor) -> Tensor:
    """What the model leaves of ``(..., trials, channels, times)``, from sample ``order`` on."""
    order, n_times = model.coefficients.shape[-3], x.shape[-1]
    left = x[..., order:]
    for lag, weights in enumerate(model.coefficients.unbind(-3), start=1):
        left = left - weights.unsqueeze(-3) @ x[..., order - lag : n_times - lag]
    return left


def whiteness(model: Mvar, x: Tensor, lags: int) -> tuple[Tensor, Tensor]:
    """Hosking's portmanteau statistic of the residuals up to ``lags``, and its p-value.

    A small p says that the residuals are not white, so the model has missed some structure. The
    degrees of freedom are ``rank^2 (lags - order)``, with the rank of the residuals.
    """
    order = model.coefficients.shape[-3]
    left = residuals(model, x)
    n_trials, n_times = left.shape[-3], left.shape[-1]
    if not order < lags < n_times:
        raise ErrpnetError(
            f"The whiteness test cannot use {lags} lags. It needs more than the order, {order}, "
            f"and fewer than a trial's {n_times} residuals."
        )
    flat = left.movedim(-3, -1).flatten(-2)
    flat = flat - flat.mean(-1, keepdim=True)
    values, vectors = torch.linalg.eigh(flat @ flat.mT / flat.shape[-1])
    spanned = values > math.sqrt(torch.finfo(x.dtype).eps) * values[..., -1:]
    white = (vectors * (spanned / torch.where(spanned, values, 1).sqrt()).unsqueeze(-2)).mT @ flat
    terms = [
        (white[..., shift:] @ white[..., :-shift].mT).square().sum((-2, -1))
        / (flat.shape[-1] - shift)
        for shift in range(n_trials, n_trials * lags + 1, n_trials)
    ]
    statistic = torch.stack(terms).sum(0)
    freedom = spanned.sum(-1).square().to(x.dtype) * (lags - order)
    return statistic, torch.special.gammaincc(freedom / 2, statistic / 2)


def _factorise(products: Products, ridge: float) -> tuple[Tensor, Tensor, Tensor]:
    """The present's products, the Cholesky factor L of the past's, and ``L^-1`` of the mixed."""
    matrix, n, order = products.matrix, products.n_channels, products.order
    if products.n_equations < MIN_EQUATIONS * n * order:
        raise ErrpnetError(
            f"An MVAR model of {n} channels and order {order} has {n * order} unknowns per "
            f"channel, and the data gives {products.n_equations} equations, not the "
            f"{MIN_EQUATIONS * n * order} needed. Pool more trials, lower the order, or fit "
            "pairs of channels."
        )
    precision = torch.finfo(matrix.dtype)
    power = matrix.diagonal(dim1=-2, dim2=-1)
    level = power.amax(-1, keepdim=True)
    floor = precision.eps * torch.where(level > 0, level, 1)  # for a flat channel
    added = max(ridge, 1e3 * precision.eps) * torch.maximum(power, floor)
    matrix = matrix.diagonal_scatter(power + added, dim1=-2, dim2=-1)
    factor = torch.linalg.cholesky_ex(matrix[..., n:, n:]).L
    explained = torch.linalg.solve_triangular(factor, matrix[..., n:, :n], upper=False)
    return matrix[..., :n, :n], factor, explained
