"""The causal filter for a stream's short chunks, where calling SciPy costs more than the work."""

import numpy as np
from scipy import signal

from errpnet.aliases import Array
from errpnet.preprocess.filters import CausalFilter
from errpnet.preprocess.settings import Preprocessing

_SHORT = 64  # samples


class StreamFilter(CausalFilter):
    """Output and next state are linear in input and state, so a short chunk takes one product."""

    def __init__(self, settings: Preprocessing, sfreq: float, start: int) -> None:
        super().__init__(settings, sfreq, start)
        self._sections, self._sos = self._sos, self._sos[:0]  # which leaves it the resampling
        self._held: Array | None = None  # the state, (channels, 2 * sections)
        self._maps: dict[int, Array] = {}

    def push(self, x: Array) -> Array:
        """The new output samples for ``(channels, samples)``."""
        n = x.shape[1]
        if not n or not len(self._sections):
            return super().push(x)
        if self._held is None:
            self._held = x[:, :1] * signal.sosfilt_zi(self._sections).ravel()
        joined = np.concatenate([x, self._held], axis=1)
        if n > _SHORT:
            joined = self._advance(joined, n)
        else:
            if n not in self._maps:
                self._maps[n] = self._advance(np.eye(joined.shape[1]), n)
            joined = joined @ self._maps[n]
        self._held = joined[:, n:].copy()
        return super().push(joined[:, :n])

    def _advance(self, rows: Array, n: int) -> Array:
        """From rows of ``n`` inputs and the state, to ``n`` outputs and the next state."""
        state = rows[:, n:].reshape(len(rows), -1, 2).swapaxes(0, 1)
        y, state = signal.sosfilt(self._sections, rows[:, :n], zi=state)
        return np.concatenate([y, state.swapaxes(0, 1).reshape(len(rows), -1)], axis=1)
