"""What the decoders that are linear in their embedded trials share."""

from torch import Tensor

from errpnet.kernels.binning import bin_count
from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import Decoder, InputSpec
from errpnet.models.layers import LinearScore, as_logits


class LinearDecoder(Decoder):
    """A decoder whose log odds are linear in what `embed` gives. Its `fit` sets ``head``."""

    def __init__(self, spec: InputSpec) -> None:
        super().__init__(spec)
        self.head = LinearScore()

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(features))


def window_width(window: float, sfreq: float, n_times: int) -> float:
    """``model.window`` in samples. One that is longer than the trial is refused."""
    check_number("model.window", window, 1e-3)
    width = max(window * sfreq, 1)
    if bin_count(n_times, width) < 1:
        raise ErrpnetError(
            f"model.window={window:g} s is longer than the epoch of {n_times / sfreq:.3g} s. "
            "Shorten it, or raise preprocess.tmax."
        )
    return width
