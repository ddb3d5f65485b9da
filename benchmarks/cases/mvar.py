"""One MVAR model pooled over trials, and its coherence, at the size of Omedes's study."""

import numpy as np
import torch
from mne_connectivity import vector_auto_regression
from scipy import signal

from benchmarks.harness import Case
from errpnet.kernels.lagged import Products, lagged_products
from errpnet.kernels.mvar import fit_mvar
from errpnet.kernels.spectra import coherence, cross_spectrum

TRIALS, CHANNELS, ORDER, SFREQ = 240, 32, 11, 256.0


def eeg_like(seconds: float) -> np.ndarray:
    """Mixed sources whose power falls with frequency, in volts."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((TRIALS, CHANNELS, round(seconds * SFREQ)))
    mixing = np.eye(CHANNELS) + rng.normal(0, 0.1, (CHANNELS, CHANNELS))
    return 1e-6 * mixing @ signal.lfilter([1], [1, -1.3, 0.36], noise)


def our_coherence(products: Products, frequencies: np.ndarray) -> np.ndarray:
    spectrum = cross_spectrum(fit_mvar(products), torch.from_numpy(frequencies), SFREQ)
    return coherence(spectrum).cpu().numpy()


def peer_coherence(x: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """mne-connectivity's pooled fit. It gives no noise covariance, so NumPy finds that too."""
    fit = vector_auto_regression(x, lags=ORDER, model="avg-epochs", verbose=False)
    weights = np.ascontiguousarray(fit.get_data("dense").transpose(2, 0, 1))
    flat, n = x.transpose(1, 2, 0).reshape(CHANNELS, -1), len(x)
    left = flat[:, ORDER * n :].copy()
    for lag, matrix in enumerate(weights, start=1):
        left -= matrix @ flat[:, (ORDER - lag) * n : -lag * n]
    phases = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(1, ORDER + 1)) / SFREQ)
    transfer = np.linalg.inv(np.eye(CHANNELS) - np.tensordot(phases, weights, 1))
    spectrum = transfer @ (left @ left.T) @ transfer.conj().mT
    size = np.sqrt(np.einsum("fii->fi", spectrum).real)
    return np.abs(spectrum) / size[:, :, None] / size[:, None, :]


def same_coherence(ours: np.ndarray, theirs: np.ndarray) -> str:
    gap = np.abs(ours - theirs).max()
    assert gap < 1e-7, f"The coherences differ by up to {gap:.1e}."
    return f"coherence within {gap:.0e}"


def operations(samples: int, models: int, frequencies: int) -> float:
    """A product for each lag; for each model a Cholesky factor, and its complex spectra."""
    products = 2 * TRIALS * samples * CHANNELS**2 * (ORDER + 1)
    return products + models * ((CHANNELS * ORDER) ** 3 / 3 + frequencies * 20 * CHANNELS**3)


def case(device: torch.device) -> Case:
    x, frequencies = eeg_like(0.8), np.arange(1.0, 41.0)
    return Case(
        "Pooled MVAR fit and coherence: 32 channels, order 11, 240 trials of 800 ms; float64",
        "mne-connectivity's VAR fit with a NumPy spectrum",
        lambda: our_coherence(lagged_products(torch.from_numpy(x).to(device), ORDER), frequencies),
        lambda: peer_coherence(x, frequencies),
        same_coherence,
        operations(x.shape[-1], 1, len(frequencies)),
        torch.float64,
    )
