"""Mayor Torres's linear support vector machine."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor

from errpnet.messages import check_number
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.classical.discriminants import linear_svm
from errpnet.models.classical.waveform import Waveform
from errpnet.models.layers import LinearScore, as_logits


class Svm(Decoder, kind="svm"):
    """A linear SVM on the `Waveform`, solved by scikit-learn."""

    def __init__(self, spec: InputSpec, features: Mapping[str, Any], c: float) -> None:
        super().__init__(spec)
        check_number("model.c", c, 1e-9)
        self.c = c
        self.waveform = Waveform.of(spec, features)
        self.head = LinearScore()

    def embed(self, x: Tensor) -> Tensor:
        return self.waveform(self.spec.window(x))

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.head.set(*linear_svm(features.double(), y, self.c))

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(features))
