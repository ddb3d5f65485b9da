"""Minimum distance to the Riemannian mean of each class, on ERP super-trials."""

import torch
from torch import Tensor

from errpnet.kernels.covariance import Shrinkage
from errpnet.kernels.geometry import whitened_distances
from errpnet.kernels.means import riemann_mean
from errpnet.kernels.spd import invsqrtm
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.riemann.super_trials import SuperTrialDecoder


class MinimumDistance(SuperTrialDecoder, kind="mdm"):
    """Each class's logit is minus the squared distance to its mean, as in pyRiemann."""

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
