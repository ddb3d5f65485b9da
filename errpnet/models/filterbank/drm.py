"""Mousavi and de Sa 2019: distances to the Riemannian mean of each class, band by band."""

from collections.abc import Callable, Sequence
from functools import cache

import torch
from torch import Tensor, nn

from errpnet.kernels import logistic_regression, shrink, spatial_covariance
from errpnet.kernels.chunks import in_chunks
from errpnet.kernels.class_means import distances_to_class_means
from errpnet.kernels.covariance import mean_variance, unit_variance
from errpnet.kernels.geometry import whitened_distances
from errpnet.messages import check_choice
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.filterbank.bands import BandDecoder, Bands
from errpnet.models.layers import LinearScore, as_logits

_DOMAINS = {"space": ["space"], "time": ["time"], "both": ["space", "time"]}
_TOLERANCE = 5e-3  # for `riemann_mean`: about how far one more trial in a hundred moves a mean
_FLAT_POWER = 1e-8  # the share of the typical power below which a trial counts as flat
_FLOAT32_CONDITION = 2e5  # the largest `n / alpha`, which bounds a condition number, for float32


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

    def fit_and_score(self, features: Tensor, y: Tensor, held_out: Sequence[Tensor] = ()) -> Tensor:
        """Fit, and give the training trials' log odds.

        Those of the trials in each mask of ``held_out`` come from a fit to the other trials alone.
        """
        self.note_offsets(features)
        means: Sequence[ClassMeans] = self.means  # type: ignore[assignment]
        trains = [~test for test in held_out] + [torch.ones_like(y, dtype=torch.bool)]
        parts = [part.fit(features, y, trains, self.fit_shrinkage) for part in means]
        *inner, distances = torch.cat(parts, -1)
        self.head.set(*logistic_regression(distances, y))
        log_odds = self.head(distances)
        for test, found in zip(held_out, inner, strict=True):
            weight, bias = logistic_regression(found[~test], y[~test])
            log_odds[test] = found[test] @ weight + bias
        return log_odds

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
        self,
        features: Tensor,
        y: Tensor,
        trains: Sequence[Tensor],
        shrinkage: Callable[[Tensor, Tensor], Tensor],
    ) -> Tensor:
        """All trials' distances ``(fits, trials, 2)`` to the means of each mask's trials.

        The fits share only each trial's own covariance. The last one is kept.
        """

        @cache
        def covariances(dtype: torch.dtype) -> tuple[Tensor, Tensor]:
            return self._shapes_and_powers(features[:, self.band], dtype)

        shapes, powers = covariances(torch.float32)
        norms = torch.linalg.matrix_norm(shapes).double()
        distances = []
        for train in trains:
            if self.keep_power:
                typical = powers[train].masked_fill(powers[train] == 0, torch.nan).nanmedian()
                self.typical_power = typical.double().nan_to_num(1.0)
            gains = self._gains(powers).double()
            mean = torch.tensordot((gains * train / train.sum()).float(), shapes, 1)
            self.alpha = shrinkage(mean.double(), (gains * norms)[train])
            alpha = float(self.alpha)
            dtype = torch.float32 if len(mean) / alpha < _FLOAT32_CONDITION else torch.float64
            cov = covariances(dtype)[0] * gains.to(dtype)[:, None, None]
            self.whiteners, found = distances_to_class_means(cov, y, train, alpha, _TOLERANCE)
            distances.append(found)
        return torch.stack(distances)

    def forward(self, features: Tensor) -> Tensor:
        def distances(x: Tensor) -> Tensor:
            shapes, powers = self._shapes_and_powers(x, torch.float64)
            cov = shapes.mul_(self._gains(powers)[:, None, None])
            return whitened_distances(shrink(cov, self.alpha), self.whiteners)

        return in_chunks(distances, features[:, self.band])

    def _shapes_and_powers(self, x: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        """The covariances scaled to ``tr(C) = n``, and ``tr(C) / n`` before that.

        A flat trial's is the identity: a zero matrix is infinitely far from every mean.
        """
        cov = spatial_covariance((x if self.domain == "space" else x.mT).to(dtype))
        return unit_variance(cov), mean_variance(cov)

    def _gains(self, powers: Tensor) -> Tensor:
        """With `keep_power`, the powers but for one factor, which changes no distance."""
        if not self.keep_power:
            return torch.ones_like(powers)
        relative = powers / self.typical_power
        return torch.where(relative > _FLAT_POWER, relative, 1)
