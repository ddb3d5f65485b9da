"""A bank of FIR band-pass filters as one matrix, which also cuts the window and resamples it."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor


def filter_bank(
    bands: Sequence[Sequence[float]],
    sfreq: float,
    n_samples: int,
    places: Tensor,
    reach: float,
    beta: float,
) -> Tensor:
    """``(bands, n_samples, len(places))``: a trial times it is the filtered trial at ``places``.

    Each filter is a windowed sinc without delay and with unit gain at its band's centre, as from
    ``scipy.signal.firwin``. Where it passes an end of the trial, the trial is mirrored.

    Args:
        bands: ``(low, high)`` in Hz.
        places: Where to give the output, in samples from the first. They need not be whole.
        reach: Half of the Kaiser window's length, in seconds.
        beta: The Kaiser window's shape.
    """
    half = math.ceil(reach * sfreq) + 1
    taps = places.floor() + torch.arange(-half, half + 1, device=places.device).unsqueeze(1)
    lag = (taps - places) / sfreq
    window = torch.special.i0(beta * (1 - (lag / reach) ** 2).clamp_min(0).sqrt())
    window = window * (lag.abs() <= reach * (1 + 1e-6))
    low, high = places.new_tensor(bands).mT[..., None, None]
    weights = window * (high * torch.sinc(2 * high * lag) - low * torch.sinc(2 * low * lag))
    weights = weights / (weights * torch.cos(math.pi * (low + high) * lag)).sum(1, keepdim=True)
    last = max(n_samples - 1, 1)
    mirrored = (last - (taps.long() % (2 * last) - last).abs()).clamp_max(n_samples - 1)
    bank = places.new_zeros(len(bands), n_samples, len(places))
    return bank.scatter_add_(1, mirrored.expand_as(weights), weights)
