"""Continuous signal that stays in its file, and going through any signal a piece at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errpnet.aliases import Array, Floats

PIECE_VALUES = 2**21  # channels × samples that are read at once
_EXCERPTS = 32

Read = Callable[[Sequence[int], int, int], Array]


@dataclass(frozen=True)
class OnDisk:
    """A continuous signal ``(1, channels, samples)`` whose samples are read when they are indexed.

    Index it as ``signals[0, rows, start:stop]``. ``np.asarray`` reads all of it.

    Attributes:
        read: Gives a new float64 array ``(rows, stop - start)`` for ``(rows, start, stop)``.
    """

    read: Read
    n_channels: int
    n_samples: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return 1, self.n_channels, self.n_samples

    def __len__(self) -> int:
        return 1

    def __getitem__(self, index: Any) -> NDArray[Any]:
        index = index if isinstance(index, tuple) else (index,)
        segment, channels, times = (*index, slice(None), slice(None))[:3]
        rows, samples = np.arange(self.n_channels)[channels], range(self.n_samples)[times]
        if isinstance(samples, int):
            return self[segment, channels, samples : samples + 1][..., 0]
        if len(samples) and np.size(rows):
            x = self.read(np.ravel(rows).tolist(), samples.start, samples.stop)[:, :: samples.step]
        else:
            x = np.empty((np.size(rows), len(samples)))
        return (x if np.ndim(rows) else x[0])[np.newaxis][segment]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        whole = np.empty(self.shape, dtype)
        for start, stop in piece_bounds(self.n_samples, self.n_channels):
            whole[0, :, start:stop] = self[0, :, start:stop]
        return whole


Signals = Floats | OnDisk


def loaded_if_small(signals: OnDisk) -> Signals:
    """A signal of one piece is read once and for all."""
    return (
        np.asarray(signals) if signals.n_channels * signals.n_samples <= PIECE_VALUES else signals
    )


def excerpts(signals: Signals, sfreq: float) -> Floats:
    """Stretches ``(excerpts, channels, samples)`` from all over a signal, to judge it by.

    A signal that is in memory stands for itself.
    """
    if not isinstance(signals, OnDisk):
        return signals
    length = max(2 * PIECE_VALUES // (_EXCERPTS * signals.n_channels), round(sfreq))
    if _EXCERPTS * length >= signals.n_samples:
        return np.asarray(signals)
    starts = np.linspace(0, signals.n_samples - length, _EXCERPTS).astype(int)
    return np.stack([signals[0, :, start : start + length] for start in starts])


def scaled_rows(signals: Signals, rows: Sequence[int], factor: float) -> Signals:
    """Some channels times a factor, as float64 with NaN for what is infinite."""

    def scaled(x: Floats) -> Array:
        x = x.astype(np.float64, copy=False)
        if factor != 1:
            x *= factor
        if (infinite := np.isinf(x)).any():
            x[infinite] = np.nan
        return x

    if not isinstance(signals, OnDisk):
        return scaled(signals[:, list(rows)])

    def read(chosen: Sequence[int], start: int, stop: int) -> Array:
        return scaled(signals.read([rows[row] for row in chosen], start, stop))

    return replace(signals, read=read, n_channels=len(rows))


def piece_bounds(n_samples: int, n_channels: int) -> Iterator[tuple[int, int]]:
    """``(start, stop)`` of pieces that are small enough to hold, whatever the length."""
    size = max(PIECE_VALUES // n_channels, 1)
    return ((start, min(start + size, n_samples)) for start in range(0, n_samples, size))


def channel_pieces(signals: Signals, row: int) -> Iterator[Floats]:
    """One channel of a continuous signal, in consecutive pieces ``(samples,)``."""
    _, n_channels, n_samples = signals.shape
    return (signals[0, row, start:stop] for start, stop in piece_bounds(n_samples, n_channels))
