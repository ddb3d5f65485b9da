"""Mayor Torres's deep belief network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from errpnet.messages import ErrpnetError, check_number, settings_from
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.classical.waveform import Scale, Waveform
from errpnet.models.layers import check_sizes
from errpnet.models.network import Network

_START_SPREAD = 0.1  # of an RBM's first weights


@dataclass(frozen=True)
class Pretraining:
    """``passes`` over the training trials, in batches of ``batch_size``, at the rate ``lr``."""

    passes: int
    batch_size: int
    lr: float

    def __post_init__(self) -> None:
        check_number("model.pretraining.passes", self.passes, 0, whole=True)
        check_number("model.pretraining.batch_size", self.batch_size, 1, whole=True)
        check_number("model.pretraining.lr", self.lr, 0)


class Dbn(Network, kind="dbn"):
    """Stacked RBMs, each pretrained without labels, then fine-tuned under a softmax layer."""

    def __init__(
        self,
        spec: InputSpec,
        features: Mapping[str, Any],
        hidden: Sequence[int],
        pretraining: Mapping[str, Any],
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(spec, training)
        check_sizes("model.hidden", hidden, (len(hidden) if isinstance(hidden, list) else 2,))
        self.pretraining = settings_from(Pretraining, pretraining, "model.pretraining")
        self.waveform = Waveform.of(spec, features)
        self.scale = Scale(self.waveform.size)
        sizes = [self.waveform.size, *hidden]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))
        self.head = nn.Linear(sizes[-1], 2)

    def embed(self, x: Tensor) -> Tensor:
        return self.waveform(self.spec.window(x))

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.scale.fit(features)
        visible = self.scale(features)
        for depth, layer in enumerate(self.layers):
            assert isinstance(layer, nn.Linear)
            weight, bias, _ = fit_rbm(visible, layer.out_features, self.pretraining, depth == 0)
            if not weight.isfinite().all():
                raise ErrpnetError(
                    "Pretraining of dbn diverged: its weights are not finite. "
                    f"Lower model.pretraining.lr from {self.pretraining.lr:g}."
                )
            layer.weight.copy_(weight)
            layer.bias.copy_(bias)
            visible = layer(visible).sigmoid()

    def transform(self, features: Tensor) -> Tensor:
        return self.scale(features)

    def logits(self, inputs: Tensor) -> Tensor:
        for layer in self.layers:
            inputs = layer(inputs).sigmoid()
        return self.head(inputs)


def fit_rbm(
    data: Tensor, n_hidden: int, plan: Pretraining, gaussian: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """A restricted Boltzmann machine for ``(trials, d)``, by one-step contrastive divergence.

    Its hidden units are binary. Its visible ones are binary too, or with ``gaussian`` normal with
    unit variance. Each step is ``dW = lr (<h v^T>_data - <h v^T>_reconstruction)``.

    Returns:
        The weights ``(n_hidden, d)``, the hidden biases and the visible biases.
    """
    weight = _START_SPREAD * torch.randn(n_hidden, data.shape[1]).to(data)
    hidden_bias, mean = data.new_zeros(n_hidden), data.mean(0)
    visible_bias = mean if gaussian else mean.logit(1e-3)
    for _ in range(plan.passes):
        for seen in data[torch.randperm(len(data), device=data.device)].split(plan.batch_size):
            hidden = torch.addmm(hidden_bias, seen, weight.mT).sigmoid_()
            dreamt = torch.addmm(visible_bias, (torch.rand_like(hidden) < hidden).to(data), weight)
            dreamt = dreamt if gaussian else dreamt.sigmoid_()
            echo = torch.addmm(hidden_bias, dreamt, weight.mT).sigmoid_()
            rate = plan.lr / plan.batch_size
            weight.addmm_(hidden.mT, seen, alpha=rate).addmm_(echo.mT, dreamt, alpha=-rate)
            hidden_bias.add_((hidden - echo).sum(0), alpha=rate)
            visible_bias.add_((seen - dreamt).sum(0), alpha=rate)
    return weight, hidden_bias, visible_bias
