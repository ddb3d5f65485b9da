"""Mayor Torres's deep belief network."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from errpnet.messages import ErrpnetError
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.classical.waveform import Scale, Waveform
from errpnet.models.layers import check_sizes
from errpnet.models.network import Network
from errpnet.settings import Count, NonNegative, Settings, Whole

_INITIAL_STD = 0.1  # of an RBM's weights


class Pretraining(Settings):
    """Contrastive divergence: epochs (``passes``), trials per step, and the learning rate."""

    section = "model.pretraining"

    passes: Whole
    batch_size: Count
    lr: NonNegative


class Dbn(Network, kind="dbn"):
    """A deep belief network on the `Waveform`: stacked restricted Boltzmann machines (RBMs).

    Each is pretrained without labels by contrastive divergence, the first with Gaussian visible
    units. The stack is then fine-tuned under a softmax layer.

    Args:
        spec: The input's channels, sampling rate and window.
        features: The `WaveformSettings`: channels, reference, band, rate and span.
        hidden: The sigmoid units in each RBM.
        pretraining: Each RBM's ``passes`` over the training trials, ``batch_size`` and ``lr``.
        training: The gradient stage's settings, ``model.training``.

    Shapes:
        Trials ``(batch, channels, times)`` in volts, embedded as ``(batch, features)``, give logits
        ``(batch, 2)``.

    References:
        Mayor Torres et al. (2018). Enhanced error decoding from error-related potentials using
        convolutional neural networks.

        Hinton, Osindero and Teh (2006). A fast learning algorithm for deep belief nets. Neural
        Computation 18(7).
    """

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
        self.pretraining = Pretraining.parse(pretraining)
        self.waveform = Waveform(spec, features)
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
            gaussian = depth == 0  # the first layer's input is real-valued
            weight, bias, _ = fit_rbm(visible, layer.out_features, self.pretraining, gaussian)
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
    data: Tensor, n_hidden: int, settings: Pretraining, gaussian: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """A restricted Boltzmann machine for ``(trials, d)``, by one-step contrastive divergence.

    Its hidden units are binary. Its visible ones are binary too, or with ``gaussian`` normal with
    unit variance. Each step is ``dW = lr (<h v^T>_data - <h v^T>_reconstruction)``.

    Returns:
        The weights ``(n_hidden, d)``, the hidden biases and the visible biases.
    """
    weight = _INITIAL_STD * torch.randn(n_hidden, data.shape[1]).to(data)
    hidden_bias = data.new_zeros(n_hidden)
    visible_bias = data.mean(0) if gaussian else data.mean(0).logit(1e-3)
    rate = settings.lr / settings.batch_size
    for _ in range(settings.passes):
        shuffled = data[torch.randperm(len(data), device=data.device)]
        for visible in shuffled.split(settings.batch_size):
            hidden = torch.addmm(hidden_bias, visible, weight.mT).sigmoid_()
            sampled = (torch.rand_like(hidden) < hidden).to(data)
            reconstruction = torch.addmm(visible_bias, sampled, weight)
            if not gaussian:
                reconstruction.sigmoid_()
            negative_hidden = torch.addmm(hidden_bias, reconstruction, weight.mT).sigmoid_()
            weight.addmm_(hidden.mT, visible, alpha=rate)
            weight.addmm_(negative_hidden.mT, reconstruction, alpha=-rate)
            hidden_bias.add_((hidden - negative_hidden).sum(0), alpha=rate)
            visible_bias.add_((visible - reconstruction).sum(0), alpha=rate)
    return weight, hidden_bias, visible_bias
