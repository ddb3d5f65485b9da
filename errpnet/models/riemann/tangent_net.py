"""The tangent-space decoder as a network: its filters, prototypes and head all learn."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from errpnet.kernels.covariance import (
    Shrinkage,
    class_prototypes,
    covariance,
    prototype_covariance,
    shrink,
)
from errpnet.kernels.eigen import xdawn
from errpnet.kernels.geometry import vectorize
from errpnet.kernels.logistic import logistic_regression
from errpnet.kernels.means import tangent_at_mean
from errpnet.kernels.spd import invsqrtm, logm
from errpnet.kernels.whitening import rms
from errpnet.messages import check_choice, check_number, notify
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.layers import as_logits
from errpnet.models.network import Network
from errpnet.models.riemann.super_trials import check_super_trials


class Anchored(nn.Module):
    """A weight that is a fixed start plus a learned change, so decay pulls it to its start."""

    start: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("start", torch.zeros(shape))
        self.change = nn.Parameter(torch.zeros(shape))

    def forward(self) -> Tensor:
        return self.start + self.change


class TangentNet(Network, kind="tangent_net"):
    """Spatial filters and prototypes, their covariance, its tangent vector and a linear head.

    The tangent space stays at the Riemannian mean of the covariances that the network starts with.
    """

    runs_on_mps = False  # every step takes an eigendecomposition

    scale: Tensor
    whitener: Tensor

    def __init__(
        self,
        spec: InputSpec,
        filters: int | None,
        rank: int | None,
        shrinkage: Shrinkage,
        start: str,
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(spec, training)
        check_super_trials(spec, rank, shrinkage)
        check_number("model.filters", filters, 1, whole=True, optional=True)
        check_choice("model.start", start, ["closed_form", "random"])
        self.rank, self.shrinkage, self.start = rank, shrinkage, start
        n_channels = len(spec.channels)
        if filters is not None and filters > n_channels:
            notify(f"model.filters is {n_channels}, not {filters}: one for each channel.")
        n_filters = min(filters or n_channels, n_channels)
        rows = 2 * (n_filters if rank is None else min(rank, n_filters, spec.n_times))
        size = rows + n_filters
        self.filters = Anchored(n_filters, n_channels)
        self.prototypes = Anchored(rows, spec.n_times)
        self.weight, self.bias = Anchored(size * (size + 1) // 2), Anchored()
        self.register_buffer("scale", torch.ones(()))
        self.register_buffer("whitener", torch.eye(size))

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.scale = rms(features.double()).to(self.scale)
        x = self.transform(features)
        if self.start == "random":
            nn.init.orthogonal_(self.filters.start)
            nn.init.normal_(self.prototypes.start)
        else:
            self.filters.start = self._starting_filters(x, y)
            self.prototypes.start = class_prototypes(self.filters() @ x, y, self.rank)
        mean, vectors = tangent_at_mean(self._covariances(x))
        self.whitener = invsqrtm(mean)
        if self.start == "closed_form":
            self.weight.start, self.bias.start = logistic_regression(vectors, y)

    def transform(self, features: Tensor) -> Tensor:
        return features.to(self.scale.dtype) / self.scale

    def logits(self, inputs: Tensor) -> Tensor:
        # Half precision cannot hold the small eigenvalues, so trainer.precision does not apply.
        with torch.autocast(inputs.device.type, enabled=False):
            white = self.whitener @ self._covariances(inputs) @ self.whitener
            return as_logits(vectorize(logm(white)) @ self.weight() + self.bias())

    def _covariances(self, x: Tensor) -> Tensor:
        return prototype_covariance(self.filters() @ x, self.prototypes(), self.shrinkage)

    def _starting_filters(self, x: Tensor, y: Tensor) -> Tensor:
        """The channels themselves, or xDAWN filters for both classes where there are fewer."""
        count, n_channels = self.filters.start.shape
        if count == n_channels:
            return torch.eye(count, dtype=x.dtype, device=x.device)
        evoked = covariance(class_prototypes(x, y).unflatten(0, (2, -1))).mean(0)
        return xdawn(evoked, shrink(covariance(x).mean(0), 0.01), count)
