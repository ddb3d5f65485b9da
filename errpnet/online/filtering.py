"""The causal filter for a stream's short chunks, where calling SciPy costs more than the work."""

import numpy as np
from scipy import signal

from errpnet.aliases import Array

_SHORT = 64  # samples


class StreamFilter:
    """An IIR filter of second-order sections, which starts in the steady state of its first sample.

    Output and next state are linear in input and state, so a short chunk takes one matrix product.
    """

    def __init__(self, sections: Array) -> None:
        self._sections = sections
        self._state: Array | None = None  # (channels, 2 * sections)
        self._matrices: dict[int, Array] = {}  # by chunk length

    def push(self, x: Array) -> Array:
        """Filter the next ``(channels, samples)``, which must not be empty."""
        if not len(self._sections):
            return x
        if self._state is None:
            self._state = x[:, :1] * signal.sosfilt_zi(self._sections).ravel()
        n = x.shape[1]
        joined = np.concatenate([x, self._state], axis=1)
        if n > _SHORT:
            joined = self._advance(joined, n)
        else:
            if n not in self._matrices:
                self._matrices[n] = self._advance(np.eye(joined.shape[1]), n)
            joined = joined @ self._matrices[n]
        self._state = joined[:, n:].copy()
        return joined[:, :n]

    def _advance(self, rows: Array, n: int) -> Array:
        """From rows of ``n`` inputs and the state, to ``n`` outputs and the next state."""
        state = rows[:, n:].reshape(len(rows), -1, 2).swapaxes(0, 1)
        y, state = signal.sosfilt(self._sections, rows[:, :n], zi=state)
        return np.concatenate([y, state.swapaxes(0, 1).reshape(len(rows), -1)], axis=1)
