"""The features of Mayor Torres's baselines: a few channels' slow waveform."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import fft, signal
from torch import Tensor, nn

from errpnet.messages import ErrpnetError, check_choice, check_number, notify, settings_from
from errpnet.models.base import InputSpec

_ORDER = 2  # of the Butterworth band edges
_MIN_TO_AVERAGE = 3  # with fewer channels, their average is most of the signal


class Waveform(nn.Module):
    """Reference, pick channels, band-pass, and sample a span of the trial at a low rate.

    Each step is linear, so all of it is one matrix on either side of the trial. The filter runs
    forwards and backwards over the window, which is mirrored at its ends. The arguments are the
    ``features`` of ``conf/model/gaussian.yaml``.
    """

    spatial: Tensor
    temporal: Tensor

    def __init__(
        self,
        spec: InputSpec,
        channels: list[str] | None,
        reference: str | None,
        band: list[float] | None,
        rate: float,
        span: list[float] | None,
    ) -> None:
        super().__init__()
        check_choice("model.features.reference", reference, ["average", None])
        check_number("model.features.rate", rate, 1)
        spatial = torch.eye(len(spec.channels))
        if reference and len(spatial) < _MIN_TO_AVERAGE:
            notify(f"The model takes no common average of under {_MIN_TO_AVERAGE} channels.")
        elif reference:
            spatial -= 1 / len(spatial)
        names = [channels] if isinstance(channels, str) else channels or None
        spatial = spatial[spec.rows(names, "model.features.channels")]
        temporal = _band_pass(spec, band) @ _sampling(spec, min(rate, spec.sfreq), span)
        self.register_buffer("spatial", spatial, persistent=False)
        self.register_buffer("temporal", torch.from_numpy(temporal).float(), persistent=False)
        self.size = len(spatial) * temporal.shape[1]

    @classmethod
    def of(cls, spec: InputSpec, features: Mapping[str, Any]) -> "Waveform":
        return settings_from(partial(cls, spec), features, "model.features")

    def forward(self, window: Tensor) -> Tensor:
        """Features ``(batch, size)`` of ``(batch, channels, times)``."""
        return (self.spatial @ window @ self.temporal).flatten(1)


class Scale(nn.Module):
    """Centre features and divide them by their spread in the training set."""

    mean: Tensor
    spread: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))

    def fit(self, features: Tensor) -> None:
        spread = features.std(0)
        level = torch.where(spread.max() > 0, spread.max(), 1)
        self.mean, self.spread = features.mean(0), torch.where(spread > 1e-4 * level, spread, level)

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.mean) / self.spread


def _pair(key: str, value: list[float], low: float) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ErrpnetError(f"{key}={value} cannot be used. Set it to [from, to], or to null.")
    check_number(f"{key}[0]", value[0], low)
    check_number(f"{key}[1]", value[1], value[0] + 1e-3)
    return value[0], value[1]


def _band_pass(spec: InputSpec, band: list[float] | None) -> np.ndarray:
    """The filter as a matrix ``(times, times)``: row ``t`` is its response to sample ``t``."""
    identity = np.eye(spec.n_times)
    if band is None:
        return identity
    low, high = _pair("model.features.band", band, 1e-2)
    if high >= spec.sfreq / 2:
        raise ErrpnetError(
            f"model.features.band reaches {high:g} Hz, and data at {spec.sfreq:g} Hz holds only "
            f"what is below {spec.sfreq / 2:g} Hz. Lower it."
        )
    sos = signal.butter(_ORDER, [low, high], "bandpass", fs=spec.sfreq, output="sos")
    # Mirrored without end, a window is a sum of cosines, each of which the filter only scales.
    frequencies = np.arange(spec.n_times) * spec.sfreq / (2 * spec.n_times)
    gain = np.abs(signal.freqz_sos(sos, frequencies, fs=spec.sfreq)[1]) ** 2
    return fft.idct(fft.dct(identity) * gain)


def _sampling(spec: InputSpec, rate: float, span: list[float] | None) -> np.ndarray:
    """Linear interpolation ``(times, samples)`` at ``rate``, over the span that the window has."""
    first, last = (spec.tmin, spec.tmax)
    if span is not None:
        start, stop = _pair("model.features.span", span, -np.inf)
        first, last = max(start, first), min(stop, last)
        if last - first < 1 / rate:
            raise ErrpnetError(
                f"The model reads {start:g} to {stop:g} s, and the window is {spec.tmin:g} to "
                f"{spec.tmax:g} s. Set model.features.span to a part of the window, or to null."
            )
        if (first - start) + (stop - last) > 1.5 / spec.sfreq:
            notify(
                f"The model reads {first:.3g} to {last:.3g} s, not {start:g} to {stop:g} s: "
                "the window holds no more."
            )
    places = (np.arange(first, last - 1e-9, 1 / rate) - spec.tmin) * spec.sfreq
    distance = np.arange(spec.n_times)[:, None] - np.minimum(places, spec.n_times - 1)
    return np.maximum(1 - np.abs(distance), 0)
