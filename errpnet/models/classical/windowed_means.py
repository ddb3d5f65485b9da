"""Window means and a shrinkage LDA: the usual baseline for event-related potentials."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor

from errpnet.kernels.binning import bin_count, bin_means
from errpnet.kernels.lda import shrinkage_lda
from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.filterbank.bands import REACH, FilterBank
from errpnet.models.layers import LinearScore, as_logits

_RATE = 100.0  # Hz; of the band-passed trial, as in Mousavi 2019


class WindowedMeans(Decoder, kind="windowed_means"):
    """Each channel's mean in consecutive windows of ``window`` seconds, then LDA."""

    def __init__(self, spec: InputSpec, window: float, band: Sequence[float] | None = None) -> None:
        super().__init__(spec)
        check_number("model.window", window, 1e-3)
        self.bank = None if band is None else FilterBank(spec, [band], _RATE, "model.band")
        rate, n_times = spec.sfreq, spec.n_times
        if self.bank is not None:
            rate, n_times = self.bank.rate, self.bank.n_times
        self.width = max(window * rate, 1)
        if bin_count(n_times, self.width) < 1:
            raise ErrpnetError(
                f"model.window={window:g} s is longer than the epoch of "
                f"{spec.n_times / spec.sfreq:.3g} s. Shorten it, or raise preprocess.tmax."
            )
        self.head = LinearScore()

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        return 0.0 if config.get("band") is None else REACH

    def embed(self, x: Tensor) -> Tensor:
        x = self.spec.window(x) if self.bank is None else self.bank(x)
        return bin_means(x.double(), self.width).flatten(1)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.head.set(*shrinkage_lda(features, y))

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(features))
