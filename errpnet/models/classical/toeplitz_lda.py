"""An LDA for few trials: it assumes stationary noise, and a response that is smooth and simple."""

from torch import Tensor

from errpnet.kernels.binning import bin_count, bin_means
from errpnet.kernels.toeplitz import toeplitz_lda
from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.layers import LinearScore, as_logits


class ToeplitzLDA(Decoder, kind="toeplitz_lda"):
    """Window means, then `kernels.toeplitz.toeplitz_lda`."""

    def __init__(
        self,
        spec: InputSpec,
        window: float,
        smoothing: float,
        stationarity: float,
        shrinkage: float,
    ) -> None:
        super().__init__(spec)
        check_number("model.window", window, 1e-3)
        check_number("model.smoothing", smoothing, 0)
        check_number("model.stationarity", stationarity, 0, 1)
        check_number("model.shrinkage", shrinkage, 1e-4, 1)
        self.width = max(window * spec.sfreq, 1)
        if bin_count(spec.n_times, self.width) < 1:
            raise ErrpnetError(
                f"model.window={window:g} s is longer than the epoch of "
                f"{spec.n_times / spec.sfreq:.3g} s. Shorten it, or raise preprocess.tmax."
            )
        self.sigma = smoothing * spec.sfreq / self.width
        self.stationarity, self.shrinkage = stationarity, shrinkage
        self.head = LinearScore()

    def embed(self, x: Tensor) -> Tensor:
        return bin_means(self.spec.window(x), self.width)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.head.set(*toeplitz_lda(features, y, self.sigma, self.stationarity, self.shrinkage))

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(features))
