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
    """An MVAR model ``x(t) = sum_k A(k) x(t - k) + e(t)``, or a batch of them.

    Attributes:
        coefficients: ``(..., order, channels, channels)``; ``[k - 1, i, j]`` is the weight of
            channel j, k samples ago, in channel i.
        noise: The covariance of ``e``, ``(..., channels, channels)``, in the unit squared.

    Example:
        >>> drive = torch.tensor([[[0.0, 0.0], [1.0, 0.0]]])  # channel 0 drives channel 1
        >>> model = Mvar(coefficients=drive, noise=torch.eye(2))
        >>> coherence(cross_spectrum(model, torch.tensor([10.0]), sfreq=100))[:, 0, 1]
        tensor([0.7071])
    """

    coefficients: Tensor
    noise: Tensor


def fit_mvar(products: Products, ridge: float = 0.0) -> Mvar:
    """Fit ``x(t) = sum_k A(k) x(t - k) + e(t)`` by least squares.

    Args:
        products: From `lagged_products` or `sliding_products`, with two equations or more for
            each of a channel's ``order * channels`` unknowns.
        ridge: The fraction of each channel's power that is added to it as white noise. That is
            ridge regression whatever the unit. A trace is always added, so that data without full
            rank (an average reference, a flat channel) is fitted in the subspace that it spans.

    Returns:
        An `Mvar` with the products' batch shape, and the maximum-likelihood noise covariance.

    Example:
        >>> x = torch.randn(10, 4, 50).double()
        >>> fit_mvar(lagged_products(x, order=3), ridge=0.01).coefficients.shape
        torch.Size([3, 4, 4])
    """
    present, factor, explained = _factorise(products, ridge)
    weights = torch.linalg.solve_triangular(factor.mT, explained, upper=True)
    noise = (present - explained.mT @ explained) / products.n_equations
    return Mvar(weights.unflatten(-2, (products.order, -1)).mT, noise)


def information_criterion(products: Products, kind: str = "aic", ridge: float = 0.0) -> Tensor:
    """AIC or BIC of each order ``p``: ``log det(noise) + c p channels^2 / equations``.

    All orders are fitted to the same equations, from the leading blocks of one Cholesky factor.

    Args:
        products: From `lagged_products` or `sliding_products`, of the highest order to try.
        kind: ``aic``, where ``c = 2``, or ``bic``, where ``c = log(equations)``.
        ridge: As in `fit_mvar`.

    Returns:
        ``(..., order)``, for the orders from 1 up. The lowest is best.

    Example:
        >>> products = lagged_products(torch.randn(10, 4, 50).double(), order=6)
        >>> int(information_criterion(products, "bic").argmin()) + 1
        1
    """
    check_choice("criterion", kind, ["aic", "bic"])
    present, _, explained = _factorise(products, ridge)
    by_lag = explained.unflatten(-2, (products.order, -1))
    n = products.n_equations
    noise = (present.unsqueeze(-3) - (by_lag.mT @ by_lag).cumsum(-3)) / n
    orders = torch.arange(1, products.order + 1, device=noise.device, dtype=noise.dtype)
    penalty = (2 if kind == "aic" else math.log(n)) * products.n_channels**2 / n
    return torch.linalg.slogdet(noise).logabsdet + penalty * orders


def spectral_radius(model: Mvar) -> Tensor:
    """``max |s|`` over the eigenvalues of a model's companion matrix. Below 1, it is stable.

    Args:
        model: An `Mvar` with the batch shape ``(...)``.

    Returns:
        ``(...)``.

    Example:
        >>> float(spectral_radius(Mvar(0.5 * torch.eye(2).unsqueeze(0), torch.eye(2))))
        0.5
    """
    top = model.coefficients.transpose(-3, -2).flatten(-2)
    n, size = top.shape[-2:]
    shift = torch.eye(size - n, size, dtype=top.dtype, device=top.device)
    companion = torch.cat([top, shift.expand(*top.shape[:-2], -1, -1)], dim=-2)
    return torch.linalg.eigvals(companion).abs().amax(-1)


def residuals(model: Mvar, x: Tensor) -> Tensor:
    """The prediction errors on ``(..., trials, channels, times)``, from sample ``order`` on."""
    order = model.coefficients.shape[-3]
    errors = x[..., order:]
    for lag, weights in enumerate(model.coefficients.unbind(-3), start=1):
        errors = errors - weights.unsqueeze(-3) @ x[..., order - lag : -lag]
    return errors


def whiteness(model: Mvar, x: Tensor, lags: int) -> tuple[Tensor, Tensor]:
    """Test that a model's residuals are white, by Hosking's portmanteau statistic.

    It is ``sum_k n_k |R(k)|^2``, with ``R(k)`` the whitened residuals' covariance over the ``n_k``
    pairs of samples at lag ``k``. Its null distribution is chi-squared with
    ``rank^2 (lags - order)`` degrees of freedom, ``rank`` being that of the residuals.

    Args:
        model: An `Mvar` with the batch shape ``(...)``.
        x: The signals that it was fitted to, ``(..., trials, channels, times)``.
        lags: The largest lag tested, in samples. It must be above the model's order.

    Returns:
        The statistic ``(...)`` and its p-value ``(...)``. A small p says that the model has missed
        some structure.

    References:
        Hosking (1980). The multivariate portmanteau statistic. Journal of the American Statistical
        Association 75.
    """
    order = model.coefficients.shape[-3]
    errors = residuals(model, x)
    n_trials, _, n_times = errors.shape[-3:]
    if not order < lags < n_times:
        raise ErrpnetError(
            f"The whiteness test cannot use {lags} lags. It needs more than the order, {order}, "
            f"and fewer than a trial's {n_times} residuals."
        )
    flat = errors.movedim(-3, -1).flatten(-2)
    flat = flat - flat.mean(-1, keepdim=True)
    values, vectors = torch.linalg.eigh(flat @ flat.mT / flat.shape[-1])
    nonzero = values > math.sqrt(torch.finfo(x.dtype).eps) * values[..., -1:]
    white = (vectors * (nonzero / torch.where(nonzero, values, 1).sqrt()).unsqueeze(-2)).mT @ flat
    terms = [
        (white[..., shift:] @ white[..., :-shift].mT).square().sum((-2, -1))
        / (flat.shape[-1] - shift)
        for shift in range(n_trials, n_trials * lags + 1, n_trials)
    ]
    statistic = torch.stack(terms).sum(0)
    dof = nonzero.sum(-1).square().to(x.dtype) * (lags - order)
    return statistic, torch.special.gammaincc(dof / 2, statistic / 2)


def _factorise(products: Products, ridge: float) -> tuple[Tensor, Tensor, Tensor]:
    """The normal equations' blocks: ``C_00``, ``L`` with ``L L^T = C_pp``, and ``L^-1 C_p0``.

    ``0`` stands for the present sample and ``p`` for the past ones.
    """
    matrix, order, n_equations = products
    n = products.n_channels
    if n_equations < MIN_EQUATIONS * n * order:
        raise ErrpnetError(
            f"An MVAR model of {n} channels and order {order} has {n * order} unknowns per "
            f"channel, and the data gives {n_equations} equations, not the "
            f"{MIN_EQUATIONS * n * order} needed. Pool more trials, lower the order, or fit "
            "pairs of channels."
        )
    eps = torch.finfo(matrix.dtype).eps
    power = matrix.diagonal(dim1=-2, dim2=-1)
    level = power.amax(-1, keepdim=True)
    floor = eps * torch.where(level > 0, level, 1)  # for a flat channel
    added = max(ridge, 1e3 * eps) * torch.maximum(power, floor)
    matrix = matrix.diagonal_scatter(power + added, dim1=-2, dim2=-1)
    factor = torch.linalg.cholesky_ex(matrix[..., n:, n:]).L
    explained = torch.linalg.solve_triangular(factor, matrix[..., n:, :n], upper=False)
    return matrix[..., :n, :n], factor, explained
