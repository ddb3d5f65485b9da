"""An LDA for noise that is stationary within a trial, and a response that is smooth and simple."""

import torch
from torch import Tensor

from errpnet.kernels.binning import smooth
from errpnet.kernels.covariance import shrink
from errpnet.kernels.whitening import rms

_MAX_FEATURES = 2000  # beyond this, only the strongest principal components are used
_SPATIAL_SHRINKAGE = 0.03


def toeplitz_lda(
    features: Tensor, y: Tensor, sigma: float, stationarity: float = 0.7, shrinkage: float = 0.03
) -> tuple[Tensor, Tensor]:
    """Weights ``w = C^-1 d`` as ``(channels, times)``, and the bias, for trials of that shape.

    The share ``stationarity`` of the noise covariance ``C`` is `block_toeplitz`. The difference of
    the class means, ``d``, is smoothed over ``sigma`` samples, and its weak components and quiet
    moments are damped. A trial counts by the inverse of its power, so an artifact sways neither.
    """
    size, n_times = rms(features), features.shape[-1]
    x = features / size
    values, axes = torch.linalg.eigh(shrink((x @ x.mT).mean(0), _SPATIAL_SHRINKAGE))
    kept = max(_MAX_FEATURES // n_times, 1)
    axes, spread = axes[:, -kept:], values[-kept:].clamp_min(1e-12).sqrt().unsqueeze(1)
    x = axes.mT @ x

    power = rms(x / spread, (1, 2)).square()
    trust = 1 / power.clamp_min(power.median() / 2)  # a flat trial must not count most
    trust = trust / trust.mean()
    shares = torch.stack([y == 0, y == 1]) * trust.flatten()
    means = torch.tensordot(shares / shares.sum(1, keepdim=True), x, 1)
    noise = ((x - means[y]) * trust.sqrt()).mT.flatten(1)
    cov = noise.mT @ noise / len(noise)
    cov = shrink(cov.lerp(block_toeplitz(cov, n_times), stationarity), shrinkage)
    cov.diagonal().add_(1e-6)  # the features have unit size, so this is relative

    response = spread * _simplified(smooth(means[1] - means[0], sigma) / spread)
    factor = torch.linalg.cholesky_ex(cov).L
    weight = torch.cholesky_solve(response.mT.reshape(-1, 1), factor).view(n_times, -1).mT
    return axes @ weight / size, -(weight * means.mean(0)).sum()


def block_toeplitz(cov: Tensor, n_times: int) -> Tensor:
    """Pool a covariance ``(times * channels, times * channels)`` over pairs of equal lag.

    Block ``(s, t)`` becomes the mean of the blocks with its lag, times ``(1 - |t - s| / T)^2``. One
    factor keeps the result positive semidefinite, and the other damps the lags with few pairs.
    """
    n_channels = len(cov) // n_times
    blocks = cov.view(n_times, n_channels, n_times, n_channels).transpose(1, 2).flatten(0, 1)
    times = torch.arange(n_times, device=cov.device)
    lags = (times - times.unsqueeze(1)).flatten()
    sums = blocks.new_zeros(2 * n_times - 1, n_channels, n_channels)
    sums.index_add_(0, lags + n_times - 1, blocks)
    taper = (1 - lags.abs().to(cov.dtype) / n_times) / n_times
    pooled = sums[lags + n_times - 1] * taper.view(-1, 1, 1)
    return pooled.unflatten(0, (n_times, n_times)).transpose(1, 2).reshape(cov.shape)


def _simplified(response: Tensor) -> Tensor:
    """Damp the weak singular values of a whitened ``(channels, times)``, then its weak times."""
    left, values, right = torch.linalg.svd(response, full_matrices=False)
    response = left * (values * (values / values[0].clamp_min(1e-12)).sqrt()) @ right
    energy = response.square().sum(0)
    return response * (energy / energy.max().clamp_min(1e-12)) ** 0.3
