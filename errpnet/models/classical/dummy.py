"""A decoder that ignores the EEG."""

import torch
from torch import Tensor

from errpnet.models.base import Decoder, FitContext, InputSpec


class Dummy(Decoder, kind="dummy"):
    """Gives every trial the training set's error rate, and so always picks the larger class."""

    log_prior: Tensor

    def __init__(self, spec: InputSpec) -> None:
        super().__init__(spec)
        self.register_buffer("log_prior", torch.zeros(2))

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        rate = y.float().mean()
        self.log_prior = torch.stack([1 - rate, rate]).log()

    def classify(self, features: Tensor) -> Tensor:
        return self.log_prior.expand(len(features), 2)
