from torch import Tensor

from errpnet.kernels.whitening import rms
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.layers import LinearScore, as_logits


class Template(Decoder, kind="template"):
    """Project each trial on the difference of the class means."""

    def __init__(self, spec: InputSpec, gain: float) -> None:
        super().__init__(spec)
        self.gain, self.head = gain, LinearScore()

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        correct, error = features[y == 0].mean(0), features[y == 1].mean(0)
        weight = error - correct
        weight = self.gain * weight / rms((features * weight).sum((1, 2)))
        self.head.set(weight, -(weight * (error + correct)).sum() / 2)

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(features))
