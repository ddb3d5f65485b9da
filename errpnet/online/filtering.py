"""Filtering and resampling a stream's short chunks, where each call costs more than its work."""

import math
from functools import lru_cache

import numpy as np
from scipy import signal

from errpnet.aliases import Array

_SHORT = 64  # samples

Sections = tuple[float, ...]  # second-order sections, flattened so that they can be a cache's key


class StreamFilter:
    """An IIR filter that starts in the steady state of its first sample, and then resampling.

    It gives what `errpnet.preprocess.filters.CausalFilter` does. The new samples and the next state
    are linear in the input and the state, so a short chunk takes one matrix product, and the
    samples that resampling drops are never computed.

    Args:
        sections: Second-order sections ``(sections, 6)``. There may be none.
        step: Input samples per output sample.
        start: The index of the first input sample.

    Attributes:
        next_out: The index of the next output sample.
    """

    def __init__(self, sections: Array, step: float, start: int) -> None:
        self._sections, self._step = tuple(sections.ravel().tolist()), step
        self._next_in = start
        self.next_out = math.ceil(start / step - 1e-6)
        self._state: Array | None = None  # (channels, 2 * sections + 1), the latest output last

    def push(self, x: Array) -> Array:
        """The new output for the next ``(channels, samples)``, which must not be empty."""
        if self._state is None:
            self._state = x[:, :1] * _steady_state(self._sections)
        n, first, before = x.shape[1], self.next_out, self._next_in - 1
        self._next_in += n
        self.next_out = math.floor((self._next_in - 1) / self._step + 1e-6) + 1
        count = self.next_out - first
        joined = np.concatenate([x, self._state], axis=1)
        if n > _SHORT:
            positions = np.arange(first, self.next_out) * self._step - before
            joined = _resampled(_filtered(self._sections, joined, n), n, positions)
        else:
            position = first * self._step - before
            joined = joined @ _matrix(self._sections, n, position, self._step, count)
        self._state = joined[:, count:]
        return joined[:, :count]


def _steady_state(sections: Sections) -> Array:
    """The state and the output after an input that has always been 1."""
    sos = np.reshape(sections, (-1, 6))
    gain = np.prod(sos[:, :3].sum(1) / sos[:, 3:].sum(1))
    return np.append(signal.sosfilt_zi(sos) if sections else [], gain)


def _filtered(sections: Sections, rows: Array, n: int) -> Array:
    """From ``n`` inputs and the state, to the output before them, theirs, and the next state."""
    y, state = rows[:, :n], rows[:, n:-1]
    if sections:
        state = state.reshape(len(rows), -1, 2).swapaxes(0, 1)
        y, state = signal.sosfilt(np.reshape(sections, (-1, 6)), y, zi=state)
        state = state.swapaxes(0, 1).reshape(len(rows), -1)
    return np.concatenate([rows[:, -1:], y, state, y[:, -1:]], axis=1)


def _resampled(rows: Array, n: int, positions: Array) -> Array:
    """What `_filtered` gives, with its ``n + 1`` outputs interpolated linearly at ``positions``."""
    left = np.minimum(positions.astype(int), n - 1)
    weight = positions - left
    outputs = rows[:, left] * (1 - weight) + rows[:, left + 1] * weight
    return np.concatenate([outputs, rows[:, n + 1 :]], axis=1)


@lru_cache(maxsize=256)
def _matrix(sections: Sections, n: int, position: float, step: float, count: int) -> Array:
    return _resampled(_filter_matrix(sections, n), n, position + step * np.arange(count))


@lru_cache(maxsize=2 * _SHORT)
def _filter_matrix(sections: Sections, n: int) -> Array:
    return _filtered(sections, np.eye(n + len(sections) // 3 + 1), n)
