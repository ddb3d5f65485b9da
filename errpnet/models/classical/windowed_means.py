"""Window means and a shrinkage LDA: the usual baseline for event-related potentials."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor

from errpnet.kernels.binning import bin_means
from errpnet.kernels.lda import shrinkage_lda
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.classical.linear import LinearDecoder, window_width
from errpnet.models.filterbank.bands import FILTER_HALF_WIDTH, FilterBank

_RATE = 100.0  # Hz; of the band-passed trial, as in Mousavi 2019


class WindowedMeans(LinearDecoder, kind="windowed_means"):
    """Each channel's mean in consecutive windows, then shrinkage LDA.

    Args:
        spec: The input's channels, sampling rate and window.
        window: The length of each mean, in seconds.
        band: ``[low, high]`` in Hz, to band-pass first with Mousavi and de Sa's FIR filter, which
            wants a margin of 0.5 s on each side of the trial. None does not filter.

    Shapes:
        Trials ``(batch, channels, times)`` in volts, embedded as ``(batch, features)``, give logits
        ``(batch, 2)``.

    References:
        Blankertz, Lemm, Treder, Haufe and Müller (2011). Single-trial analysis and classification
        of ERP components: a tutorial. NeuroImage 56(2).

        Mousavi and de Sa (2019). Spatio-temporal analysis of error-related brain activity in active
        and passive brain-computer interfaces. Brain-Computer Interfaces 6(4).
        doi:10.1080/2326263X.2019.1671040.
    """

    def __init__(self, spec: InputSpec, window: float, band: Sequence[float] | None = None) -> None:
        super().__init__(spec)
        self.bank = None if band is None else FilterBank(spec, [band], _RATE, "model.band")
        if self.bank is None:
            self.width = window_width(window, spec.sfreq, spec.n_times)
        else:
            self.width = window_width(window, self.bank.rate, self.bank.n_times)

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        return 0.0 if config.get("band") is None else FILTER_HALF_WIDTH

    def embed(self, x: Tensor) -> Tensor:
        x = self.spec.window(x) if self.bank is None else self.bank(x)
        return bin_means(x.double(), self.width).flatten(1)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.head.set(*shrinkage_lda(features, y))
