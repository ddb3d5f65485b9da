"""Block-Toeplitz LDA: for noise that is stationary within a trial, and a smooth response."""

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
    """Linear discriminant analysis, ``w = C^-1 d``, with a block-Toeplitz noise covariance ``C``.

    Stationary noise has a covariance that depends on the lag alone, so it needs fewer training
    trials. That method is Sosulski and Tangermann's. Three things are added here:

    - ``C`` blends the block-Toeplitz covariance with the sample covariance.
    - The difference of the class means, ``d``, is smoothed in time, and its weak singular
      components and low-energy time points are damped.
    - Each trial's sample weight is the inverse of its power, so artifacts count little.

    Above 2,000 features, only the channels' strongest principal components are used.

    Args:
        features: Trials ``(trials, channels, times)`` at a low rate, in any unit.
        y: Integer labels ``(trials,)``, 0 or 1.
        sigma: The standard deviation of the Gaussian that smooths ``d``, in samples. 0 is none.
        stationarity: The weight of the block-Toeplitz covariance in ``C``, from 0 to 1.
        shrinkage: The weight with which `shrink` regularises ``C``, from 0 to 1.

    Returns:
        Weights ``(channels, times)`` and a scalar bias. ``(trial * weights).sum() + bias`` is
        positive for class 1, and zero midway between the class means.

    References:
        Sosulski and Tangermann (2022). Introducing block-Toeplitz covariance matrices to remaster
        linear discriminant analysis for event-related potential brain-computer interfaces. Journal
        of Neural Engineering 19(6). doi:10.1088/1741-2552/ac9c98. Their implementation is the
        ``toeplitzlda`` package.
    """
    scale = rms(features)
    n_times = features.shape[-1]
    x = features / scale
    values, axes = torch.linalg.eigh(shrink((x @ x.mT).mean(0), _SPATIAL_SHRINKAGE))
    kept = max(_MAX_FEATURES // n_times, 1)
    axes = axes[:, -kept:]
    std = values[-kept:].clamp_min(1e-12).sqrt().unsqueeze(1)
    x = axes.mT @ x

    power = rms(x / std, (1, 2)).square()
    sample_weight = 1 / power.clamp_min(power.median() / 2)  # the floor is for flat trials
    sample_weight = sample_weight / sample_weight.mean()
    class_weights = torch.stack([y == 0, y == 1]) * sample_weight.flatten()
    means = torch.tensordot(class_weights / class_weights.sum(1, keepdim=True), x, 1)
    noise = ((x - means[y]) * sample_weight.sqrt()).mT.flatten(1)
    cov = noise.mT @ noise / len(noise)
    cov = shrink(cov.lerp(block_toeplitz(cov, n_times), stationarity), shrinkage)
    cov.diagonal().add_(1e-6)  # the features have an RMS of 1, so this is relative

    response = std * _denoised(smooth(means[1] - means[0], sigma) / std)
    factor = torch.linalg.cholesky_ex(cov).L
    weight = torch.cholesky_solve(response.mT.reshape(-1, 1), factor).view(n_times, -1).mT
    return axes @ weight / scale, -(weight * means.mean(0)).sum()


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


def _denoised(response: Tensor) -> Tensor:
    """Damp the weak singular values of a whitened ``(channels, times)``, then its weak times."""
    left, values, right = torch.linalg.svd(response, full_matrices=False)
    response = left * (values * (values / values[0].clamp_min(1e-12)).sqrt()) @ right
    energy = response.square().sum(0)
    return response * (energy / energy.max().clamp_min(1e-12)) ** 0.3
