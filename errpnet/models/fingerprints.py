"""Fingerprints of trials, by which a checkpoint knows those that it was trained on.

A hash would change with the last bit of one sample. A fingerprint is instead a point, 24 spectral
magnitudes of random mixes of the channels, and a copy of a trial lies close to it. That holds after
rounding, in another unit, and when resampling falls on another grid. Phase, amplitude and labels
are not kept. Checkpoints store these numbers, so how they are computed must never change.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.spatial import KDTree

from errpnet.aliases import Array, Floats

_SIZE = 24  # numbers of two bytes each
_FULL_SCALE = 2**15 - 1
_BAND = 3.0, 20.0  # Hz: above drift and high-pass filters, below low-pass filters and mains
_FLAT = 1e-3  # of the typical trial's size
# Distances between fingerprints, which have norm 1. Unrelated trials are about 0.6 apart.
_IDENTICAL, _MAX_RADIUS = 2e-4, 0.08
_PROBES = 500  # trials whose nearest neighbours decide the radius
_CHUNK = 256


def magnitudes(windows: Iterable[Floats], sfreq: float) -> Array:
    """``(trials, 24)`` for batches ``(trials, channels, times)`` of one shape.

    Each is the magnitude of a random complex mix of all channels at three neighbouring frequencies,
    under a Hann window. No channel counts for more than the median one, so that a noisy channel or
    a marker does not make all trials look alike.
    """
    parts = [np.empty((0, _SIZE))]
    for x in windows:
        waves, mixes = _basis(x.shape[1], x.shape[2], sfreq)
        for start in range(0, len(x), _CHUNK):
            chunk = x[start : start + _CHUNK].astype(np.float64)
            chunk -= chunk.mean(axis=-1, keepdims=True)
            spectra = (chunk.reshape(-1, len(waves)) @ waves).view(complex)
            spectra = spectra.reshape(len(chunk), -1, _SIZE, 3)
            sizes = np.sqrt((spectra.real**2 + spectra.imag**2).sum(axis=(2, 3)))
            median = np.sort(sizes)[:, (sizes.shape[1] - 1) // 2]
            limit = np.maximum(median, 1e-4 * sizes.max(axis=1))[:, None]
            gains = np.divide(limit, sizes, out=np.ones_like(sizes), where=sizes > limit)
            parts.append(np.abs(np.einsum("tcfk,cfk,tc->tf", spectra, mixes, gains)))
    return np.concatenate(parts)


def _basis(n_channels: int, n_times: int, sfreq: float) -> tuple[Array, NDArray[np.complex128]]:
    """Tapered waves ``(times, 24 * 3 * 2)`` as real and imaginary parts, and the mixes."""
    seconds = n_times / sfreq
    # In cycles per window. A short window needs a wider band to tell as many trials apart.
    high = min(max(_BAND[1] * seconds, 14), 0.4 * n_times)
    low = min(max(_BAND[0] * seconds, 3), high / 2)
    cycles = np.linspace(low, high, _SIZE)[:, None] + [-1, 0, 1]
    time = (np.arange(n_times)[:, None] + 0.5) / n_times
    waves = np.sin(np.pi * time) ** 2 * np.exp(-2j * np.pi * time * cycles.ravel())
    # NumPy keeps the stream of RandomState, unlike that of default_rng, the same in every version.
    mixes = np.random.RandomState(0).standard_normal((n_channels, _SIZE, 3, 2))
    return waves.view(float), mixes.view(complex)[..., 0]


@dataclass(frozen=True)
class FingerprintSet:
    """The fingerprints of trials that were prepared alike.

    Attributes:
        preprocessing: How they were prepared. Other trials compare only after the same steps.
        scale: The median of each magnitude, by which all are divided so as to count equally.
        points: ``(trials, 24)`` in int16, sorted, so that they do not tell the trials' order.
        radius: A trial this close to a point is that point's trial.
    """

    preprocessing: dict[str, Any]
    scale: Array
    points: NDArray[np.int16]
    radius: float

    @classmethod
    def of(cls, values: Array, preprocessing: Mapping[str, Any]) -> Self | None:
        """From trials' `magnitudes`. Flat trials are all alike, and so get no fingerprint."""
        sizes = np.linalg.norm(values, axis=1)
        if not (live := np.isfinite(sizes) & (sizes > 0)).any():
            return None
        values = values[live & (sizes > _FLAT * np.median(sizes[live]))]
        scale = np.maximum(np.median(values, axis=0), _FLAT * np.median(sizes[live]))
        points = np.unique(np.round(_FULL_SCALE * _unit(values / scale)).astype(np.int16), axis=0)
        return cls(dict(preprocessing), scale, points, _radius(points / _FULL_SCALE))

    def holds(self, values: Array) -> NDArray[np.bool_]:
        """Which of some trials, given as their `magnitudes`, are in the set."""
        points = _unit(values / self.scale)
        found = np.asarray(np.isfinite(points).all(axis=1))
        # With eps, the search skips the cells that only the rim of the radius reaches.
        distances = self._tree.query(points[found], eps=1, distance_upper_bound=self.radius)[0]
        found[found] = np.isfinite(distances)
        return found

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points / _FULL_SCALE)


def _unit(values: Array) -> Array:
    norms = np.linalg.norm(values, axis=1, keepdims=True)
    return np.asarray(values / np.where(norms > 0, norms, np.nan))


def _radius(points: Array) -> float:
    """A third of the distance within which one trial in a hundred has another.

    So it shrinks where trials are many or resemble each other, as on one channel or in a simulation
    with little noise, and a new trial is as good as never that close to an old one by chance.
    """
    nearest = []
    squares = (points**2).sum(axis=1)
    for row in np.unique(np.linspace(0, len(points) - 1, _PROBES).astype(int)):
        squared = squares + squares[row] - 2 * points @ points[row]
        nearest.append(np.sqrt(squared.min(where=squared > _IDENTICAL**2, initial=1)))
    close = np.quantile(nearest, 0.01, method="lower")
    return float(np.clip(close / 3, _IDENTICAL, _MAX_RADIUS))


@dataclass
class Fingerprints:
    """All the trials that a decoder has learned from: its own, and those of its pretraining."""

    _sets: list[FingerprintSet] = field(default_factory=list)
    _added: list[tuple[Mapping[str, Any], list[Array]]] = field(default_factory=list)

    def add(self, values: Array, preprocessing: Mapping[str, Any]) -> None:
        """Remember trials, given as their `magnitudes`. They may come a batch at a time."""
        for known in self._sets:
            if known.preprocessing == preprocessing:
                values = values[~known.holds(values)]
        if not self._added or self._added[-1][0] != preprocessing:
            self._added.append((preprocessing, []))
        self._added[-1][1].append(values)

    def sets(self) -> list[FingerprintSet]:
        """It is empty for a decoder from before checkpoints kept fingerprints."""
        new = (FingerprintSet.of(np.concatenate(parts), steps) for steps, parts in self._added)
        self._sets += filter(None, new)
        self._added = []
        return list(self._sets)

    def state(self) -> list[dict[str, Any]]:
        """Tensors and plain values, for a checkpoint."""
        return [
            {
                "preprocessing": one.preprocessing,
                "scale": one.scale.tolist(),
                "points": torch.from_numpy(one.points),
                "radius": one.radius,
            }
            for one in self.sets()
        ]

    @classmethod
    def from_state(cls, state: Iterable[Mapping[str, Any]]) -> Self:
        return cls(
            [
                FingerprintSet(
                    dict(one["preprocessing"]),
                    np.array(one["scale"], dtype=float).reshape(_SIZE),
                    one["points"].numpy().reshape(-1, _SIZE),
                    float(one["radius"]),
                )
                for one in state
            ]
        )
