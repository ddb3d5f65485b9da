"""A decoder that ignores the EEG."""

import torch
from torch import Tensor

from errpnet.models.base import Decoder, FitContext, InputSpec


class Dummy(Decoder, kind="dummy"):
    """The chance baseline: gives every trial the class prior, and so picks the larger class.

    Args:
        spec: The input's channels, sampling rate and window.

    Shapes:
        Trials ``(batch, channels, times)`` in volts give logits ``(batch, 2)``.

    Example:
        >>> decoder = Dummy(InputSpec(channels=("Cz",), sfreq=100, tmin=0, n_times=50))
        >>> decoder.fit(torch.zeros(4, 1, 50), torch.tensor([0, 0, 0, 1]), FitContext())
        >>> decoder(torch.randn(1, 1, 50)).softmax(-1)
        tensor([[0.7500, 0.2500]])
    """

    log_prior: Tensor

    def __init__(self, spec: InputSpec) -> None:
        super().__init__(spec)
        self.register_buffer("log_prior", torch.zeros(2))

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        rate = y.float().mean()
        self.log_prior = torch.stack([1 - rate, rate]).log()

    def classify(self, features: Tensor) -> Tensor:
        return self.log_prior.expand(len(features), 2)
