"""Samples that lie in a file as plain numbers, read a piece at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from errpnet.aliases import Array
from errpnet.data.limits import check_shape, truncated
from errpnet.data.signals import OnDisk, Signals, loaded_if_small
from errpnet.messages import notify


@dataclass(frozen=True)
class Layout:
    """Where a file's samples are. It is made of frames, which hold ``run`` samples of each channel.

    Attributes:
        offset: The bytes before the first frame.
        run: 1 for multiplexed samples, and all of them where one channel follows another.
        padding: The bytes at the end of each frame that are no samples.
    """

    file: Path
    dtype: str
    n_channels: int
    offset: int = 0
    run: int = 1
    padding: int = 0

    @property
    def frame_bytes(self) -> int:
        return self.n_channels * self.run * np.dtype(self.dtype).itemsize + self.padding

    def count_samples(self, name: str, end: int | None = None) -> int:
        """The whole samples before the byte ``end``, with a note if a part of one follows."""
        end = self.file.stat().st_size if end is None else end
        frames, rest = divmod(max(end - self.offset, 0), self.frame_bytes)
        if frames * self.run < 2:
            raise truncated(self.file, "it ends before its first samples")
        if rest:
            notify("It ends in the middle of a sample, as after a crash. The rest is read.", name)
        return frames * self.run

    def frames(self, first: int, stop: int) -> NDArray[np.uint8]:
        """The bytes ``(frames, frame_bytes)`` of some frames."""
        size = self.frame_bytes
        return self._bytes(self.offset + first * size, (stop - first) * size).reshape(-1, size)

    def numbers(self, rows: Sequence[int], start: int, stop: int) -> Array:
        """``(rows, samples)`` as they are stored."""
        if self.run == 1:
            frames = self.frames(start, stop)[:, : self.frame_bytes - self.padding]
            return frames.view(self.dtype).T[list(rows)].astype(np.float64, order="C")
        x = np.empty((len(rows), stop - start))
        width = np.dtype(self.dtype).itemsize
        for frame in range(start // self.run, (stop - 1) // self.run + 1):
            first = frame * self.run
            low, high = max(start, first), min(stop, first + self.run)
            if high - low == self.run:
                samples = self.frames(frame, frame + 1).view(self.dtype).reshape(-1, self.run)
                x[:, low - start : high - start] = samples[list(rows)]
                continue
            for at, row in enumerate(rows):  # a whole frame may be the whole file
                place = frame * self.frame_bytes + (row * self.run + low - first) * width
                stored = self._bytes(self.offset + place, (high - low) * width)
                x[at, low - start : high - start] = stored.view(self.dtype)
        return x

    def signals(self, n_samples: int, gains: ArrayLike, zeros: ArrayLike = 0.0) -> Signals:
        """``(number - zero) * gain`` of the first channels, as many as there are ``gains``."""
        gain = np.asarray(gains, dtype=float)[:, np.newaxis]
        zero = np.broadcast_to(np.asarray(zeros, dtype=float), len(gain))[:, np.newaxis]
        check_shape(self.file, len(gain), n_samples, in_memory=False)

        def read(rows: Sequence[int], start: int, stop: int) -> Array:
            x = self.numbers(rows, start, stop)
            x -= zero[list(rows)]
            x *= gain[list(rows)]
            return x

        return loaded_if_small(OnDisk(read, len(gain), n_samples))

    def _bytes(self, start: int, count: int) -> NDArray[np.uint8]:
        found = np.fromfile(self.file, np.uint8, count, offset=start)
        if len(found) < count:
            raise truncated(self.file, "it ends before its samples do")
        return found


def as_epochs(signals: Signals, length: int, name: str) -> Array:
    """Epochs ``(epochs, channels, length)`` that were stored end to end."""
    _, n_channels, n_samples = signals.shape
    check_shape(name, n_channels, n_samples)
    epochs = np.empty((n_samples // length, n_channels, length))
    for number in range(len(epochs)):
        epochs[number] = signals[0, :, number * length : (number + 1) * length]
    return epochs
