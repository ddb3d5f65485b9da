"""Averages over time: binning (which also downsamples), smoothing and band-pass filtering."""

import torch
from torch import Tensor


def bin_count(n_times: int, width: float) -> int:
    """How many whole bins of ``width`` samples fit into a trial."""
    return int(n_times / width + 1e-6)


def bin_means(x: Tensor, width: float) -> Tensor:
    """Means of ``(..., times)`` over consecutive bins of ``width`` samples.

    A sample that straddles two bins counts in each by its overlap, so the width need not be whole
    and bins cover the same times at any sampling rate. What is left after the last bin is dropped.
    """
    n_times = x.shape[-1]
    samples = torch.arange(n_times, device=x.device, dtype=x.dtype).unsqueeze(1)
    starts = width * torch.arange(bin_count(n_times, width), device=x.device, dtype=x.dtype)
    overlap = torch.minimum(samples + 1, starts + width) - torch.maximum(samples, starts)
    return x @ (overlap.clamp_min(0) / width)


def smooth(x: Tensor, sigma: float) -> Tensor:
    """Average ``(..., times)`` under a Gaussian of ``sigma`` samples, cut short at the ends."""
    if sigma <= 0:
        return x
    times = torch.arange(x.shape[-1], device=x.device, dtype=x.dtype)
    # The clamp keeps the Gaussian's tails from being denormal numbers, which are slow on a CPU.
    weights = ((times.unsqueeze(1) - times) / sigma).square().clamp_max(60).div(-2).exp()
    return x @ (weights / weights.sum(0))


def cosine_band(x: Tensor, low: float, high: float) -> Tensor:
    """The part of ``(..., times)`` from ``low`` up to ``high`` cycles per sample.

    It keeps those terms of the cosine transform, so it needs no signal beyond the trial's ends.
    """
    n = x.shape[-1]
    kept = [k for k in range(1, n) if low <= k / (2 * n) < high]
    times = torch.arange(n, device=x.device, dtype=x.dtype) + 0.5
    basis = torch.outer(times, x.new_tensor(kept) * (torch.pi / n)).cos()
    return x @ basis @ basis.mT * (2 / n)
