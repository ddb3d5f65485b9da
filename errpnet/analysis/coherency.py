"""The coherency of every pair of channels from sets of trials, within a bound on memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from errpnet.kernels import spectra
from errpnet.kernels.lagged import Products, lagged_products, sliding_products
from errpnet.kernels.mvar import fit_mvar, information_criterion, spectral_radius, whiteness

MEASURES = ("coherence", "imaginary", "psi")
_RIDGE = 1e-6
_FLAT = 1e-7  # of a trial's largest value: what rounding leaves on a flat channel
_MAX_PRODUCTS = 8_000_000  # held at once
_PAIR_PRODUCTS = 300_000  # fitted at once: this many stay in a processor's cache
_CHECKED_PAIRS = 64


@dataclass(frozen=True)
class Estimator:
    """MVAR models of one order: of all channels at once (``full``), or of each pair.

    Trials are float64. Results are ``(sets or windows, MEASURES, bands, pairs)``, with the pairs
    in the order of ``triu_indices``. Both coherences are given as Fisher's z.
    """

    sfreq: float
    order: int
    full: bool
    bands: Sequence[Sequence[float]]

    def fit_sets(self, x: Tensor, sets: np.ndarray) -> np.ndarray:
        """One fit to each set ``(sets, trials)`` of the trials ``x``."""
        x = x - x.mean(-1, keepdim=True)
        chunks = torch.from_numpy(sets).split(self._batch_size(x))
        return np.concatenate([self._measures(lagged_products(x[c], self.order)) for c in chunks])

    def fit_windows(self, x: Tensor, starts: np.ndarray, length: int) -> np.ndarray:
        """One fit to all of the trials in each window."""
        results = []
        for chunk in torch.from_numpy(starts).split(self._batch_size(x)):
            first, stop = int(chunk.min()), int(chunk.max()) + length
            products = sliding_products(x[..., first:stop], self.order, chunk - first, length)
            results.append(self._measures(products))
        return np.concatenate(results)

    def fit_standardized_windows(self, x: Tensor, starts: np.ndarray, length: int) -> np.ndarray:
        """`fit_windows`, with each trial's channels scaled to unit variance in each window."""
        results = []
        for start in starts:
            window = x[None, ..., start : start + length]
            std, mean = torch.std_mean(window, -1, keepdim=True)
            flat = std <= _FLAT * window.abs().amax((-2, -1), keepdim=True)
            window = (window - mean) / std.masked_fill(flat, torch.inf)
            results.append(self._measures(lagged_products(window, self.order)))
        return np.concatenate(results)

    def best_order(self, x: Tensor, criterion: str) -> int:
        """The order up to this one that suits the trials best, on average over the models."""
        products = lagged_products(x - x.mean(-1, keepdim=True), self.order)
        parts = [products] if self.full else self._pairs(products)
        scores = [information_criterion(p, criterion, _RIDGE).view(-1, self.order) for p in parts]
        return int(torch.cat(scores).mean(0).argmin()) + 1

    def diagnostics(self, x: Tensor) -> dict[str, float]:
        """The largest root of the fits to some trials, and the fraction whose residuals are white.

        Of many pairs, an evenly spaced sample is checked.
        """
        x = x - x.mean(-1, keepdim=True)
        if not self.full:
            pairs = torch.triu_indices(x.shape[1], x.shape[1], 1).mT
            x = x[:, pairs[:: math.ceil(len(pairs) / _CHECKED_PAIRS)]].transpose(0, 1)
        model = fit_mvar(lagged_products(x, self.order), _RIDGE)
        p = whiteness(model, x, min(2 * self.order, x.shape[-1] - self.order - 1))[1]
        return {
            "largest_root": float(spectral_radius(model).max()),
            "white": float((p > 0.05).double().mean()),
        }

    def _batch_size(self, x: Tensor) -> int:
        return max(_MAX_PRODUCTS // (x.shape[1] * (self.order + 1)) ** 2, 1)

    def _pairs(self, products: Products) -> Iterator[Products]:
        n = products.n_channels
        batch = products.matrix[..., 0, 0].numel()
        batch_size = max(_PAIR_PRODUCTS // (batch * (2 * self.order + 2) ** 2), 1)
        return (products.pairs(pairs) for pairs in torch.triu_indices(n, n, 1).split(batch_size, 1))

    def _measures(self, products: Products) -> np.ndarray:
        hertz = torch.tensor([f for band in self.bands for f in band], dtype=torch.float64)
        if self.full:
            spectrum = spectra.cross_spectrum(fit_mvar(products, _RIDGE), hertz, self.sfreq)
            first, second = torch.triu_indices(products.n_channels, products.n_channels, 1)
            values = spectra.coherency(spectrum)[..., first, second].mT
        else:
            models = (fit_mvar(part, _RIDGE) for part in self._pairs(products))
            values = torch.cat([spectra.pair_coherency(m, hertz, self.sfreq) for m in models], -2)
        by_band = [
            torch.stack(
                [
                    spectra.fisher_z(band.abs()).mean(-1),
                    spectra.fisher_z(band.imag).mean(-1),
                    spectra.phase_slope_index(band, dim=-1),
                ],
                dim=-2,
            )
            for band in values.split([len(band) for band in self.bands], dim=-1)
        ]
        return torch.stack(by_band, dim=-2).float().numpy()
