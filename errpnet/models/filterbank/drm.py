"""Mousavi and de Sa 2019: distances to the Riemannian mean of each class, band by band."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from errpnet.kernels import invsqrtm, logistic_regression, shrink, spatial_covariance
from errpnet.kernels.chunks import chunk_length, in_chunks
from errpnet.kernels.covariance import mean_variance, unit_variance
from errpnet.kernels.geometry import whitened_distances
from errpnet.kernels.means import distances_to_mean
from errpnet.messages import check_choice
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.filterbank.bands import BandDecoder, Bands
from errpnet.models.layers import LinearScore, as_logits

_DOMAINS = {"space": ["space"], "time": ["time"], "both": ["space", "time"]}
_TOLERANCE = 5e-3  # for `riemann_mean`: about how far one more trial in a hundred moves a mean
_FLAT_POWER = 1e-8  # the share of the typical power below which a trial counts as flat


class DistanceToMeans(BandDecoder, kind="drm"):
    """Distances to Riemannian means (DRM) in each band, then a logistic regression.

    Each band and kind of covariance gives two features: the distance to each class's mean.

    Args:
        spec: The input's channels, sampling rate and window.
        bands: Each filter's ``[low, high]`` in Hz. Those not below half the rate are left out.
        rate: The filtered trials' sampling rate in Hz, unless the data's is lower.
        shrinkage: Of the covariances toward a sphere: a weight from 0.001 to below 1, or
            ``schafer_strimmer`` to estimate one per band from the training trials.
        domain: The covariances: ``space`` (between channels), ``time`` or ``both``.
        keep_power: A trial's power counts in its distances, as in the paper. False divides each
            covariance by its trace. Neither depends on the unit.

    Shapes:
        Trials ``(batch, channels, margin + times + margin)`` in volts, embedded as
        ``(batch, bands, channels, samples)``, give logits ``(batch, 2)``.

    References:
        Mousavi and de Sa (2019). Spatio-temporal analysis of error-related brain activity in active
        and passive brain-computer interfaces. Brain-Computer Interfaces 6(4).
        doi:10.1080/2326263X.2019.1671040.
    """

    def __init__(
        self,
        spec: InputSpec,
        bands: Bands,
        rate: float,
        shrinkage: float | str,
        domain: str,
        keep_power: bool = False,
    ) -> None:
        super().__init__(spec, bands, rate, shrinkage)
        check_choice("model.domain", domain, list(_DOMAINS))
        check_choice("model.keep_power", keep_power, [True, False])
        self.means = nn.ModuleList(
            ClassMeans(band, kind, keep_power)
            for band in range(len(self.bank.matrix))
            for kind in _DOMAINS[domain]
        )
        self.head = LinearScore()

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.fit_and_score(features, y)

    def fit_and_score(self, features: Tensor, y: Tensor) -> Tensor:
        """Fit, and give the training trials' in-sample log odds."""
        self.note_offsets(features)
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
    typical_power: Tensor  # with `keep_power`: the training trials' median of tr(C) / n

    def __init__(self, band: int, domain: str, keep_power: bool) -> None:
        super().__init__()
        self.band = band
        self.domain = domain
        self.register_buffer("alpha", torch.empty(0))
        self.register_buffer("whiteners", torch.empty(0))
        self.keep_power = keep_power
        if keep_power:
            self.register_buffer("typical_power", torch.empty(0))

    def fit(
        self, features: Tensor, y: Tensor, shrinkage: Callable[[Tensor, Tensor], Tensor]
    ) -> Tensor:
        """Find the means, and give the training trials' distances to them."""
        if self.keep_power:
            powers = self._oriented(features[:, self.band]).var(-1, correction=0).mean(-1)
            typical = powers.masked_fill(powers == 0, torch.nan).nanmedian()
            self.typical_power = typical.nan_to_num(1.0)
        members = [(y == label).nonzero()[:, 0] for label in (0, 1)]
        covs = [in_chunks(self._covariances, features[rows, self.band]) for rows in members]
        norms = torch.cat([torch.linalg.matrix_norm(cov) for cov in covs])
        self.alpha = shrinkage((covs[0].sum(0) + covs[1].sum(0)) / len(y), norms)
        for cov in covs:
            for part in cov.split(chunk_length(cov)):
                part.copy_(shrink(part, self.alpha))
        means, within = zip(*(distances_to_mean(cov, _TOLERANCE) for cov in covs), strict=True)
        self.whiteners = invsqrtm(torch.stack(means))
        distances = norms.new_empty(len(y), 2)
        for label, rows in enumerate(members):
            between = whitened_distances(covs[label], self.whiteners[1 - label, None])
            distances[rows, label] = within[label]
            distances[rows, 1 - label] = between[:, 0]
        return distances

    def forward(self, features: Tensor) -> Tensor:
        def distances(x: Tensor) -> Tensor:
            return whitened_distances(shrink(self._covariances(x), self.alpha), self.whiteners)

        return in_chunks(distances, features[:, self.band])

    def _covariances(self, x: Tensor) -> Tensor:
        """Scaled to ``tr(C) = n``, or with `keep_power` by one factor, which changes no distance.

        A flat trial's is the identity: a zero matrix is infinitely far from every mean.
        """
        cov = spatial_covariance(self._oriented(x))
        if not self.keep_power:
            return unit_variance(cov)
        power = (mean_variance(cov) / self.typical_power)[:, None, None]
        return unit_variance(cov).mul_(torch.where(power > _FLAT_POWER, power, 1))

    def _oriented(self, x: Tensor) -> Tensor:
        """Observations last, in float64: the shrinkage may be too small for float32."""
        return (x if self.domain == "space" else x.mT).double()
