"""Mayor Torres's linear support vector machine."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor

from errpnet.messages import check_number
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.classical.discriminants import linear_svm
from errpnet.models.classical.linear import LinearDecoder
from errpnet.models.classical.waveform import Waveform


class Svm(LinearDecoder, kind="svm"):
    """A linear support vector machine on the `Waveform`, solved by scikit-learn.

    The classes count equally, and Platt scaling turns the margin into log odds.

    Args:
        spec: The input's channels, sampling rate and window.
        features: The `WaveformSettings`: channels, reference, band, rate and span.
        c: The penalty on a trial inside the margin, for features of unit variance.

    Shapes:
        Trials ``(batch, channels, times)`` in volts, embedded as ``(batch, features)``, give logits
        ``(batch, 2)``.

    References:
        Mayor Torres et al. (2018). Enhanced error decoding from error-related potentials using
        convolutional neural networks.
    """

    def __init__(self, spec: InputSpec, features: Mapping[str, Any], c: float) -> None:
        super().__init__(spec)
        check_number("model.c", c, 1e-9)
        self.c = c
        self.waveform = Waveform(spec, features)

    def embed(self, x: Tensor) -> Tensor:
        return self.waveform(self.spec.window(x))

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.head.set(*linear_svm(features.double(), y, self.c))
