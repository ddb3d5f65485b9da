"""Theta coherence in 500 ms windows at 50 ms steps over 3 s, as in Omedes's study."""

import numpy as np
import torch

from benchmarks.cases.mvar import (
    ORDER,
    SFREQ,
    eeg_like,
    operations,
    our_coherence,
    peer_coherence,
    same_coherence,
)
from benchmarks.harness import Case
from errpnet.kernels.lagged import sliding_products


def case(device: torch.device) -> Case:
    x, frequencies, length = eeg_like(3.0), np.arange(3.0, 8.0), round(0.5 * SFREQ)
    starts = np.round(0.05 * SFREQ * np.arange(51)).astype(int)

    def ours() -> np.ndarray:
        trials, first = torch.from_numpy(x).to(device), torch.from_numpy(starts).to(device)
        return our_coherence(sliding_products(trials, ORDER, first, length), frequencies)

    def theirs(starts: np.ndarray = starts) -> np.ndarray:
        windows = (x[..., start : start + length] for start in starts)
        return np.stack(
            [peer_coherence(w - w.mean(-1, keepdims=True), frequencies) for w in windows]
        )

    return Case(
        "Sliding MVAR coherence: 32 channels, order 11, 240 trials, 51 windows of 500 ms; float64",
        "mne-connectivity's VAR fit with a NumPy spectrum",
        ours,
        theirs,
        same_coherence,
        operations(starts[-1] + length, len(starts), len(frequencies)),
        torch.float64,
        warm_up=lambda: (ours(), theirs(starts[:2])),
    )
