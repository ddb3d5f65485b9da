"""Minimum distance to the Riemannian mean of each class, on ERP super-trials."""

import torch
from torch import Tensor

from errpnet.kernels import invsqrtm, riemann_mean
from errpnet.kernels.covariance import Shrinkage
from errpnet.kernels.geometry import whitened_distances
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.riemann.super_trials import SuperTrialDecoder


class MinimumDistance(SuperTrialDecoder, kind="mdm"):
    """Minimum distance to mean (MDM), on prototype covariances.

    Each class's logit is minus the squared Riemannian distance to its mean, as in pyRiemann.

    Args:
        spec: The input's channels, sampling rate and window.
        rank: The rows kept of each class's mean response, by SVD. None keeps one per channel.
        shrinkage: Of each covariance toward a sphere: a weight from 0.001 to below 1, or ``oas``,
            ``ledoit_wolf`` or ``schafer_strimmer``.

    Shapes:
        Trials ``(batch, channels, times)`` in volts give logits ``(batch, 2)``.

    References:
        Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface
        classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4).

        Barachant and Congedo (2014). A plug&play P300 BCI using information geometry.
        arXiv:1409.0107.
    """

    whiteners: Tensor

    def __init__(self, spec: InputSpec, rank: int | None, shrinkage: Shrinkage) -> None:
        super().__init__(spec, rank, shrinkage)
        self.register_buffer("whiteners", torch.empty(0))

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.fit_prototypes(features, y)
        means = [riemann_mean(self.covariances(features[y == label])) for label in (0, 1)]
        self.whiteners = invsqrtm(torch.stack(means))

    def classify(self, features: Tensor) -> Tensor:
        return -whitened_distances(self.covariances(features), self.whiteners).square()
