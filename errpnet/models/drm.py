"""Mousavi and de Sa 2019: distances to the Riemannian mean of each class, band by band."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from errpnet.kernels.covariance import shrink
from errpnet.kernels.geometry import whitened_distances
from errpnet.kernels.logistic import logistic_regression
from errpnet.kernels.means import riemann_mean
from errpnet.kernels.spd import invsqrtm
from errpnet.messages import check_choice
from errpnet.models.bands import BandDecoder, Bands, scaled_covariances
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.layers import LinearScore, as_logits

_DOMAINS = {"space": ["space"], "time": ["time"], "both": ["space", "time"]}
_TOLERANCE = 1e-3  # of a mean, which one more trial would move by far more


class DistanceToMeans(BandDecoder, kind="drm"):
    """Two distances per band and kind of covariance, then a logistic regression."""

    def __init__(
        self, spec: InputSpec, bands: Bands, rate: float, shrinkage: float | str, domain: str
    ) -> None:
        super().__init__(spec, bands, rate, shrinkage)
        check_choice("model.domain", domain, list(_DOMAINS))
        self.means = nn.ModuleList(
            ClassMeans(band, kind)
            for band in range(len(self.bank.matrix))
            for kind in _DOMAINS[domain]
        )
        self.head = LinearScore()

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.fit_and_score(features, y)

    def fit_and_score(self, features: Tensor, y: Tensor) -> Tensor:
        """Fit, and give the training trials' own log odds."""
        means: Sequence[ClassMeans] = self.means  # type: ignore[assignment]
        distances = torch.cat([part.fit(features, y, self.fit_shrinkage) for part in means], 1)
        self.head.set(*logistic_regression(distances, y))
        return self.head(distances)

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(torch.cat([part(features) for part in self.means], 1)))


class ClassMeans(nn.Module):
    """The distances ``(batch, 2)`` of one band's spatial or temporal covariance to each class."""

    alpha: Tensor
    whiteners: Tensor

    def __init__(self, band: int, domain: str) -> None:
        super().__init__()
        self.band, self.domain = band, domain
        self.register_buffer("alpha", torch.empty(0))
        self.register_buffer("whiteners", torch.empty(0))

    def fit(self, features: Tensor, y: Tensor, shrinkage: Callable[[Tensor], Tensor]) -> Tensor:
        """Find the means, and give the training trials' distances to them."""
        cov = self._covariances(features)
        self.alpha = shrinkage(cov)
        cov = shrink(cov, self.alpha)
        means = [riemann_mean(cov[y == label], _TOLERANCE) for label in (0, 1)]
        self.whiteners = invsqrtm(torch.stack(means))
        return whitened_distances(cov, self.whiteners)

    def forward(self, features: Tensor) -> Tensor:
        return whitened_distances(shrink(self._covariances(features), self.alpha), self.whiteners)

    def _covariances(self, features: Tensor) -> Tensor:
        x = features[:, self.band]
        return scaled_covariances(x if self.domain == "space" else x.mT)
