"""The filter bank of Mousavi and de Sa 2019, and what the models on it share."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from errpnet.kernels.covariance import pooled_shrinkage
from errpnet.kernels.filter_bank import filter_bank
from errpnet.kernels.stacks import product
from errpnet.messages import ErrpnetError, check_number, listing, notify
from errpnet.models.base import Decoder, InputSpec
from errpnet.models.riemann.super_trials import check_shrinkage

Bands = Sequence[Sequence[float]]

FILTER_HALF_WIDTH = 0.5  # seconds on each side: a filter of order 100 at 100 Hz
_KAISER_BETA = 3.4  # a stop band 40 dB down, with transitions as wide as the narrowest band


class FilterBank(nn.Module):
    """FIR band-pass filters: trials with their margin to ``(batch, bands, channels, times)``.

    The output covers the window alone, at ``rate`` Hz. ``key`` names the bands in messages.
    """

    matrix: Tensor

    def __init__(
        self, spec: InputSpec, bands: Bands, rate: float, key: str = "model.bands"
    ) -> None:
        super().__init__()
        check_spans(key, bands, "Hz", lowest=0)
        self.rate = min(rate, spec.sfreq)
        usable = [band for band in bands if band[1] < self.rate / 2]
        limit = f"The filtered trials, at {self.rate:g} Hz, end at {self.rate / 2:g} Hz"
        if not usable:
            raise ErrpnetError(f"{limit}. Set {key} to lie below that.")
        self.lowest = usable.index(min(usable, key=lambda band: band[0]))
        if len(usable) < len(bands):
            lost = [f"{low:g}–{high:g}" for low, high in bands if high >= self.rate / 2]
            notify(f"{limit}, so the model goes without {listing(lost)} Hz.")
        if spec.margin < int(FILTER_HALF_WIDTH * spec.sfreq):
            lacking = f"the {FILTER_HALF_WIDTH:g} s on each side that filters need"
            notify(f"The trials lack {lacking}: it is mirrored.")
        step = spec.sfreq / self.rate
        self.n_times = int((spec.n_times - 1) / step + 1e-6) + 1
        positions = spec.margin + step * torch.arange(self.n_times, dtype=torch.float64)
        n_samples = spec.n_times + 2 * spec.margin
        matrix = filter_bank(
            usable, spec.sfreq, n_samples, positions, FILTER_HALF_WIDTH, _KAISER_BETA
        )
        self.register_buffer("matrix", matrix.float(), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        x = x.to(self.matrix.dtype)
        return torch.stack([product(x, band) for band in self.matrix], 1)


class BandDecoder(Decoder):
    """A decoder on covariances of band-passed trials.

    `embed` keeps the filtered signal, not its covariances: they are several times larger, and
    cost little beside the eigendecompositions that depend on the fold.
    """

    def __init__(self, spec: InputSpec, bands: Bands, rate: float, shrinkage: float | str) -> None:
        super().__init__(spec)
        check_shrinkage(shrinkage, ("schafer_strimmer",))
        check_number("model.rate", rate, 1)
        self.shrinkage = shrinkage
        self.bank = FilterBank(spec, bands, rate)
        if len(spec.channels) < 2:
            raise ErrpnetError(
                "This model works on covariances between channels, and the data has only "
                f"{spec.channels[0]}. Use model=tangent_space or model=windowed_means."
            )
        if self.bank.n_times < 6:
            raise ErrpnetError(
                f"This model needs a window of {6 / self.bank.rate:.2g} s or more. "
                "Lengthen it with preprocess.tmin and preprocess.tmax."
            )

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        return FILTER_HALF_WIDTH

    def embed(self, x: Tensor) -> Tensor:
        return self.bank(x)

    def note_offsets(self, features: Tensor) -> None:
        """Say so if what the lowest band lets through of a constant outweighs its own signal."""
        variance, mean = torch.var_mean(features[:, self.bank.lowest].double(), -1)
        if (mean.square().sum(-1) > variance.sum(-1)).float().mean() > 0.5:
            notify(
                "The channels' offsets leak through the filter bank, and outweigh the EEG in its "
                "lowest band. Set preprocess.highpass=0.5."
            )

    def fit_shrinkage(self, mean: Tensor, norms: Tensor) -> Tensor:
        """One band's weight, from the mean and the norms of its training trials' covariances."""
        if isinstance(self.shrinkage, str):
            # The floor keeps the rank full where all trials have the same covariance.
            return pooled_shrinkage(mean, norms).clamp_min(1e-6)
        return mean.new_tensor(self.shrinkage)


def check_spans(key: str, spans: Any, unit: str, lowest: float = -torch.inf) -> None:
    """Refuse a setting that is not a list of rising ``[from, to]`` pairs."""

    def is_span(span: Any) -> bool:
        pair = isinstance(span, list | tuple) and len(span) == 2
        return pair and all(isinstance(v, int | float) for v in span) and lowest < span[0] < span[1]

    if not isinstance(spans, list | tuple) or not spans or not all(map(is_span, spans)):
        bound = f", above {lowest:g}" if lowest > -torch.inf else ""
        raise ErrpnetError(
            f"{key} holds {spans} where it needs rising [from, to] pairs in {unit}{bound}."
        )
