"""Means over stretches of time, which also serve to bring a trial to a lower rate."""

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
