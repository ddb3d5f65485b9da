"""Window means and a shrinkage LDA: the usual baseline for event-related potentials."""

from torch import Tensor

from errpnet.kernels.binning import bin_count, bin_means
from errpnet.kernels.lda import shrinkage_lda
from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.layers import LinearScore, as_logits


class WindowedMeans(Decoder, kind="windowed_means"):
    """Each channel's mean in consecutive windows of ``window`` seconds, then LDA."""

    def __init__(self, spec: InputSpec, window: float) -> None:
        super().__init__(spec)
        check_number("model.window", window, 1e-3)
        self.width = max(window * spec.sfreq, 1)
        if bin_count(spec.n_times, self.width) < 1:
            raise ErrpnetError(
                f"model.window={window:g} s is longer than the epoch of "
                f"{spec.n_times / spec.sfreq:.3g} s. Shorten it, or raise preprocess.tmax."
            )
        self.head = LinearScore()

    def embed(self, x: Tensor) -> Tensor:
        return bin_means(self.spec.window(x).double(), self.width).flatten(1)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.head.set(*shrinkage_lda(features, y))

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(features))
