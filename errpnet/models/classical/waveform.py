"""The features of Mayor Torres's baselines: a few channels' slow waveform."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import BeforeValidator, Field, model_validator
from scipy import fft, signal
from torch import Tensor, nn

from errpnet.messages import ErrpnetError, notify
from errpnet.models.base import InputSpec
from errpnet.models.layers import check_interval
from errpnet.settings import Names, Settings

_ORDER = 2  # of the Butterworth band edges
_MIN_TO_AVERAGE = 3  # with fewer channels, their average is most of the signal


class WaveformSettings(Settings):
    """Which features a `Waveform` gives.

    Attributes:
        channels: The channels to pick. Empty is all.
        reference: ``average`` subtracts the mean of all channels before some are picked.
        band: The Butterworth band-pass ``[low, high]`` in Hz. None does not filter.
        rate: The features' sampling rate in Hz, unless the data's is lower.
        span: ``[from, to]`` in seconds from the event. None is the whole window.
    """

    section = "model.features"

    channels: Annotated[Names, BeforeValidator(lambda names: names or None)]
    reference: Literal["average"] | None = Field(json_schema_extra={"wanted": "average or null"})
    band: list[float] | None
    rate: float = Field(ge=1)
    span: list[float] | None

    @model_validator(mode="before")
    @classmethod
    def _check_intervals(cls, values: dict[str, Any]) -> dict[str, Any]:
        check_interval("model.features.band", values.get("band"), "Hz", 1e-2, min_width=1e-3)
        check_interval("model.features.span", values.get("span"), "s", -np.inf, min_width=1e-3)
        return values


class Waveform(nn.Module):
    """Reference, pick channels, band-pass, and sample a span of the trial at a low rate.

    Each step is linear, so all of it is one matrix on either side of the trial. The filter runs
    forwards and backwards over the window, which is mirrored at its ends. ``features`` holds the
    `WaveformSettings`.
    """

    spatial: Tensor
    temporal: Tensor

    def __init__(self, spec: InputSpec, features: Mapping[str, Any]) -> None:
        super().__init__()
        settings = WaveformSettings.parse(features)
        spatial = torch.eye(len(spec.channels))
        if settings.reference and len(spatial) < _MIN_TO_AVERAGE:
            notify(f"The model takes no common average of under {_MIN_TO_AVERAGE} channels.")
        elif settings.reference:
            spatial -= 1 / len(spatial)
        spatial = spatial[spec.rows(list(settings.channels) or None, "model.features.channels")]
        rate = min(settings.rate, spec.sfreq)
        temporal = _band_pass(spec, settings.band) @ _sampling(spec, rate, settings.span)
        self.register_buffer("spatial", spatial, persistent=False)
        self.register_buffer("temporal", torch.from_numpy(temporal).float(), persistent=False)
        self.size = len(spatial) * temporal.shape[1]

    def forward(self, window: Tensor) -> Tensor:
        """Features ``(batch, size)`` of ``(batch, channels, times)``."""
        return (self.spatial @ window @ self.temporal).flatten(1)


class Scale(nn.Module):
    """Standardise features by their mean and standard deviation in the training set."""

    mean: Tensor
    spread: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))

    def fit(self, features: Tensor) -> None:
        std = features.std(0)
        largest = torch.where(std.max() > 0, std.max(), 1)
        self.mean = features.mean(0)
        self.spread = torch.where(std > 1e-4 * largest, std, largest)  # flat ones are not scaled up

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.mean) / self.spread


def _band_pass(spec: InputSpec, band: list[float] | None) -> np.ndarray:
    """The filter as a matrix ``(times, times)``: row ``t`` is its response to sample ``t``."""
    identity = np.eye(spec.n_times)
    if band is None:
        return identity
    low, high = band
    if high >= spec.sfreq / 2:
        raise ErrpnetError(
            f"model.features.band reaches {high:g} Hz, and data at {spec.sfreq:g} Hz holds only "
            f"what is below {spec.sfreq / 2:g} Hz. Lower it."
        )
    sos = signal.butter(_ORDER, [low, high], "bandpass", fs=spec.sfreq, output="sos")
    # A window that is mirrored without end is a sum of cosines (its DCT), which a filter scales.
    frequencies = np.arange(spec.n_times) * spec.sfreq / (2 * spec.n_times)
    gain = np.abs(signal.freqz_sos(sos, frequencies, fs=spec.sfreq)[1]) ** 2
    return fft.idct(fft.dct(identity) * gain)


def _sampling(spec: InputSpec, rate: float, span: list[float] | None) -> np.ndarray:
    """Linear interpolation ``(times, samples)`` at ``rate``, over the span that the window has."""
    first, last = spec.tmin, spec.tmax
    if span is not None:
        start, stop = span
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
    positions = (np.arange(first, last - 1e-9, 1 / rate) - spec.tmin) * spec.sfreq
    distance = np.arange(spec.n_times)[:, None] - np.minimum(positions, spec.n_times - 1)
    return np.maximum(1 - np.abs(distance), 0)
