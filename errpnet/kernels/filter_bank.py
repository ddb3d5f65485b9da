"""A bank of FIR band-pass filters as one matrix, which also cuts the window and resamples it."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor


def filter_bank(
    bands: Sequence[Sequence[float]],
    sfreq: float,
    n_samples: int,
    positions: Tensor,
    half_width: float,
    beta: float,
) -> Tensor:
    """The matrices ``(bands, n_samples, len(positions))`` that filter a trial and resample it.

    Each filter is a zero-phase windowed sinc with unit gain at its band's centre, as from
    ``scipy.signal.firwin``. Where it extends past an end of the trial, the trial is mirrored.

    Args:
        bands: ``(low, high)`` in Hz.
        sfreq: The trial's sampling rate in Hz.
        n_samples: The trial's length.
        positions: Where to give the output, in samples from the first. They need not be whole.
        half_width: Half of the Kaiser window's length, in seconds.
        beta: The Kaiser window's shape.
    """
    half = math.ceil(half_width * sfreq) + 1
    taps = positions.floor() + torch.arange(-half, half + 1, device=positions.device).unsqueeze(1)
    lag = (taps - positions) / sfreq
    window = torch.special.i0(beta * (1 - (lag / half_width) ** 2).clamp_min(0).sqrt())
    window = window * (lag.abs() <= half_width * (1 + 1e-6))
    low, high = positions.new_tensor(bands).mT[..., None, None]
    weights = window * (high * torch.sinc(2 * high * lag) - low * torch.sinc(2 * low * lag))
    weights = weights / (weights * torch.cos(math.pi * (low + high) * lag)).sum(1, keepdim=True)
    last = max(n_samples - 1, 1)
    mirrored = (last - (taps.long() % (2 * last) - last).abs()).clamp_max(n_samples - 1)
    bank = positions.new_zeros(len(bands), n_samples, len(positions))
    return bank.scatter_add_(1, mirrored.expand_as(weights), weights)
