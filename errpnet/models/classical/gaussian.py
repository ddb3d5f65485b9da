"""The Gaussian classifier of Chavarriaga and Millán, which Mayor Torres takes as a baseline."""

from collections.abc import Mapping
from typing import Any

import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from scipy.cluster import hierarchy
from torch import Tensor, nn
from torch.nn import functional as F

from errpnet.messages import check_choice, check_number
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.classical.waveform import Scale, Waveform
from errpnet.models.network import Network

_VARIANCE_FLOOR = 1e-2  # of features with unit variance


class Gaussian(Network, kind="gaussian"):
    """A Gaussian mixture classifier on the `Waveform`.

    Each class is an equally weighted mixture of Gaussian prototypes that share a diagonal
    covariance. They start from Ward's clusters of the class's trials. Gradient descent then lowers
    the squared error of the class posteriors.

    Args:
        spec: The input's channels, sampling rate and window.
        features: The `WaveformSettings`: channels, reference, band, rate and span.
        prototypes: The Gaussians in each class.
        variance_lr: The learning rate of the log variances, per trial.
        training: The gradient stage's settings, ``model.training``: SGD at a constant rate. Its
            ``lr`` is that of the means, per trial.

    Shapes:
        Trials ``(batch, channels, times)`` in volts, embedded as ``(batch, features)``, give logits
        ``(batch, 2)``.

    References:
        Chavarriaga and Millán (2010). Learning from EEG error-related potentials in noninvasive
        brain-computer interfaces. IEEE Transactions on Neural Systems and Rehabilitation
        Engineering 18(4).

        Mayor Torres et al. (2018). Enhanced error decoding from error-related potentials using
        convolutional neural networks.
    """

    def __init__(
        self,
        spec: InputSpec,
        features: Mapping[str, Any],
        prototypes: int,
        variance_lr: float,
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(spec, training)
        check_choice("model.training.optimizer", self.training_settings.optimizer, ["sgd"])
        check_choice("model.training.schedule", self.training_settings.schedule, ["constant"])
        check_number("model.prototypes", prototypes, 1, whole=True)
        check_number("model.variance_lr", variance_lr, 0)
        self.variance_lr = variance_lr
        self.waveform = Waveform(spec, features)
        self.scale = Scale(self.waveform.size)
        self.means = nn.Parameter(torch.zeros(2, prototypes, self.waveform.size))
        self.log_variances = nn.Parameter(torch.zeros(2, 1, self.waveform.size))

    def embed(self, x: Tensor) -> Tensor:
        return self.waveform(self.spec.window(x))

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.scale.fit(features)
        count = self.means.shape[1]
        for label in (0, 1):
            members = self.scale(features[y == label])
            cluster = _clusters(members, count)
            one_hot = F.one_hot(cluster).to(members.dtype)
            centres = (one_hot / one_hot.sum(0)).mT @ members
            # A class with few trials has fewer clusters than prototypes, and repeats them.
            self.means[label] = centres.repeat(count, 1)[:count]
            scatter = (members - centres[cluster]).square().sum(0)
            variance = scatter / (len(members) - len(centres))
            self.log_variances[label] = variance.clamp_min(_VARIANCE_FLOOR).log()

    def transform(self, features: Tensor) -> Tensor:
        return self.scale(features)

    def logits(self, inputs: Tensor) -> Tensor:
        squares = (inputs[:, None, None] - self.means).square() / self.log_variances.exp()
        return torch.logsumexp(-(squares + self.log_variances).sum(-1) / 2, dim=-1)

    def loss(self, logits: Tensor, target: Tensor) -> Tensor:
        return (logits.softmax(-1) - target).square().sum(-1) / 2

    def configure_optimizers(self) -> OptimizerLRScheduler:
        # The learning rates are per trial, as in the original's trial-by-trial updates. The loss is
        # a batch's mean, so they are multiplied by the batch size.
        size = self.training_settings.batch_size
        return torch.optim.SGD(
            [
                {"params": [self.means], "lr": size * self.training_settings.lr},
                {"params": [self.log_variances], "lr": size * self.variance_lr},
            ],
            weight_decay=self.training_settings.weight_decay,
        )


def _clusters(members: Tensor, max_clusters: int) -> Tensor:
    """Each trial's cluster, counted from 0. There are at most half as many as trials."""
    tree = hierarchy.ward(members.cpu().double().numpy())
    labels = hierarchy.fcluster(tree, min(max_clusters, len(members) // 2), "maxclust")
    return torch.as_tensor(labels - 1, dtype=torch.int64, device=members.device)
