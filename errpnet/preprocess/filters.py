"""The filters' design, and causal filtering and resampling of an unbroken stretch of signal."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from errpnet.aliases import Array
from errpnet.preprocess.settings import Preprocessing

_NOTCH_QUALITY = 30
_ANTI_ALIAS = 0.42  # the corner of the low-pass before downsampling, as a fraction of the new rate


def design_filter(settings: Preprocessing, sfreq: float) -> Array:
    """Butterworth band edges, notches and an anti-alias filter, as second-order sections."""
    order = settings.filter_order
    low, high = settings.highpass, settings.lowpass
    sections = [np.empty((0, 6))]
    if low and high:
        sections.append(signal.butter(order, [low, high], "bandpass", fs=sfreq, output="sos"))
    elif low or high:
        kind = "highpass" if low else "lowpass"
        sections.append(signal.butter(order, low or high, kind, fs=sfreq, output="sos"))
    for frequency in settings.notch:
        sections.append(signal.tf2sos(*signal.iirnotch(frequency, _NOTCH_QUALITY, fs=sfreq)))
    rate = settings.resample or sfreq
    if rate < sfreq and (high or math.inf) > rate / 4:  # a lower low-pass already does this
        sections.append(signal.butter(8, _ANTI_ALIAS * rate, fs=sfreq, output="sos"))
    return np.concatenate(sections)


def grid(first: float, last: float, step: float) -> NDArray[np.int64]:
    """The whole numbers ``k`` for which ``k * step`` lies from ``first`` to ``last``."""
    return np.arange(math.ceil(first / step - 1e-6), math.floor(last / step + 1e-6) + 1)


def steady_state(sos: Array, level: Array) -> Array:
    """The filter's state after its input has always been at ``level``."""
    return np.asarray(np.einsum("sk,...->s...k", signal.sosfilt_zi(sos), level))


class CausalResampler:
    """Resample chunk by chunk, by linear interpolation. Aliasing must be filtered out before.

    The output does not depend on how the input is cut. ``start`` is the first input's index.
    """

    def __init__(self, settings: Preprocessing, sfreq: float, start: int = 0) -> None:
        self._step = sfreq / (settings.resample or sfreq)
        self._next_in = start
        self._last: Array | None = None
        self.next_out = math.ceil(start / self._step - 1e-6)

    def push(self, x: Array) -> Array:
        """The new output samples for ``(..., samples)``; the first has the index ``next_out``."""
        if x.shape[-1] == 0:
            return x
        before = self._next_in - 1
        self._next_in += x.shape[-1]
        x = np.concatenate([x[..., :1] if self._last is None else self._last, x], axis=-1)
        self._last = x[..., -1:].copy()
        indices = grid(self.next_out * self._step, self._next_in - 1, self._step)
        self.next_out += len(indices)
        positions = indices * self._step - before
        left = np.minimum(positions.astype(int), x.shape[-1] - 2)
        weight = positions - left
        return x[..., left] * (1 - weight) + x[..., left + 1] * weight


class CausalFilter(CausalResampler):
    """Filter, and then resample, chunk by chunk.

    The filter starts as if the first sample had always been there, so an electrode's offset
    causes no transient.
    """

    def __init__(self, settings: Preprocessing, sfreq: float, start: int = 0) -> None:
        super().__init__(settings, sfreq, start)
        self._sos = design_filter(settings, sfreq)
        self._state: Array | None = None

    def push(self, x: Array) -> Array:
        if x.shape[-1] and len(self._sos):
            if self._state is None:
                self._state = steady_state(self._sos, x[..., 0])
            x, self._state = signal.sosfilt(self._sos, x, zi=self._state)
        return super().push(x)
