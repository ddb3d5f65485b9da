"""The tangent-space decoder as a network: its filters, prototypes and head all learn."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from errpnet.kernels import invsqrtm, logistic_regression, logm, tangent_at_mean, vectorize, xdawn
from errpnet.kernels.covariance import (
    Shrinkage,
    class_prototypes,
    prototype_covariance,
    shrink,
    spatial_covariance,
)
from errpnet.kernels.whitening import rms
from errpnet.messages import check_choice, check_number, notify
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.layers import as_logits
from errpnet.models.network import Network
from errpnet.models.riemann.super_trials import check_super_trials


class Anchored(nn.Module):
    """A fixed initial value plus a learned change, so weight decay pulls it to the former."""

    start: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("start", torch.zeros(shape))
        self.change = nn.Parameter(torch.zeros(shape))

    def forward(self) -> Tensor:
        return self.start + self.change


class TangentNet(Network, kind="tangent_net"):
    """`TangentSpace` as a network: spatial filters, prototypes and a linear head, trained together.

    The tangent space stays at the Riemannian mean of the covariances that the network starts with.
    Weight decay pulls each weight toward its initial value, not toward zero.

    Args:
        spec: The input's channels, sampling rate and window.
        filters: How many spatial filters. None is one per channel; fewer start as xDAWN filters.
        rank: The prototypes per class. None is one per filter.
        shrinkage: Of each covariance toward a sphere: a weight from 0.001 to below 1, or ``oas``,
            ``ledoit_wolf`` or ``schafer_strimmer``.
        start: The initialisation: ``closed_form`` is `TangentSpace`'s solution, or ``random``.
        training: The gradient stage's settings, ``model.training``.

    Shapes:
        Trials ``(batch, channels, times)`` in volts give logits ``(batch, 2)``.

    References:
        Tang, Zhang, Corballis and Hallum (2021). Towards the classification of error-related
        potentials using Riemannian geometry.

        Barachant and Congedo (2014). A plug&play P300 BCI using information geometry.
        arXiv:1409.0107.

        Rivet, Souloumiac, Attina and Gibert (2009). xDAWN algorithm to enhance evoked potentials:
        application to brain-computer interface. IEEE Transactions on Biomedical Engineering 56(8).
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
        self.rank = rank
        self.shrinkage = shrinkage
        self.start = start
        n_channels = len(spec.channels)
        if filters is not None and filters > n_channels:
            notify(f"model.filters is {n_channels}, not {filters}: one for each channel.")
        n_filters = min(filters or n_channels, n_channels)
        rows = 2 * (n_filters if rank is None else min(rank, n_filters, spec.n_times))
        size = rows + n_filters
        self.filters = Anchored(n_filters, n_channels)
        self.prototypes = Anchored(rows, spec.n_times)
        self.weight = Anchored(size * (size + 1) // 2)
        self.bias = Anchored()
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
        evoked = spatial_covariance(class_prototypes(x, y).unflatten(0, (2, -1))).mean(0)
        return xdawn(evoked, shrink(spatial_covariance(x).mean(0), 0.01), count)
