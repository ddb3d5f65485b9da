"""Mousavi and de Sa 2019: common spatial patterns, common temporal patterns, or both in turn."""

import torch
from torch import Tensor
from torch.nn import functional as F

from errpnet.kernels.covariance import shrink
from errpnet.kernels.eigen import common_patterns
from errpnet.kernels.lda import shrinkage_lda
from errpnet.messages import check_choice, check_number, notify
from errpnet.models.bands import BandDecoder, Bands, scaled_covariances
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.layers import LinearScore, as_logits


class CommonPatterns(BandDecoder, kind="common_patterns"):
    """Filters in each band, and a shrinkage LDA on what they pass.

    In ``space`` or ``time`` the features are log variances. With ``both``, each class's CSP
    filters get CTP filters of their own, and the features are the projections on the two.
    """

    spatial: Tensor  # (bands, filters, channels)
    temporal: Tensor  # (bands, filters, times), or with both (bands, 2, filters, times)

    def __init__(
        self,
        spec: InputSpec,
        bands: Bands,
        rate: float,
        shrinkage: float | str,
        domain: str,
        pairs: int,
    ) -> None:
        super().__init__(spec, bands, rate, shrinkage)
        check_choice("model.domain", domain, ["space", "time", "both"])
        check_number("model.pairs", pairs, 1, whole=True)
        channels, times = len(spec.channels), self.bank.n_times
        size = {"space": channels, "time": times, "both": min(channels, times)}[domain]
        self.domain, self.pairs = domain, min(pairs, size // 2)
        if self.pairs < pairs:
            notify(
                f"model.pairs is {self.pairs}, not {pairs}: trials of {channels} channels and "
                f"{times} samples allow no more filters."
            )
        self.register_buffer("spatial", torch.empty(0))
        self.register_buffer("temporal", torch.empty(0))
        self.head = LinearScore()

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        bands = features.unbind(1)
        if self.domain == "time":
            self.temporal = torch.stack([self._filters(x.mT, y) for x in bands])
        else:
            self.spatial = torch.stack([self._filters(x, y) for x in bands])
        if self.domain == "both":
            # A mean across filtered signals would depend on the filters' arbitrary signs.
            groups = self._groups(features).flatten(1, 2).unbind(1)
            temporal = [self._filters(x.mT, y, centre=False) for x in groups]
            self.temporal = torch.stack(temporal).unflatten(0, (-1, 2))
        self.head.set(*shrinkage_lda(self._features(features), y))

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(self._features(features)))

    def _filters(self, x: Tensor, y: Tensor, *, centre: bool = True) -> Tensor:
        """Unit filters over the rows of ``x``: those of correct trials, then those of errors."""
        cov = scaled_covariances(x, centre=centre)
        alpha = self.fit_shrinkage(cov)
        correct, error = (shrink(cov[y == label].mean(0), alpha) for label in (0, 1))
        return F.normalize(common_patterns(correct, error, self.pairs), dim=-1)

    def _groups(self, features: Tensor) -> Tensor:
        """The CSP-filtered trials ``(batch, bands, 2, pairs, times)``."""
        return _filtered(self.spatial, features).unflatten(2, (2, -1))

    def _features(self, features: Tensor) -> Tensor:
        if self.domain == "both":
            return torch.einsum("nbgst,bgft->nbgsf", self._groups(features), self.temporal).flatten(
                1
            )
        if self.domain == "space":
            passed = _filtered(self.spatial, features)
        else:
            passed = _filtered(self.temporal, features.mT)
        variance = passed.var(-1).flatten(1)
        # Only a flat trial has a variance of zero. It gets that of the least float32 signal.
        return variance.clamp_min(torch.finfo(torch.float32).tiny ** 2).log()


def _filtered(filters: Tensor, features: Tensor) -> Tensor:
    """Each band's filters on that band, in float64 one band at a time."""
    pairs = zip(filters, features.unbind(1), strict=True)
    return torch.stack([rows @ x.to(rows.dtype) for rows, x in pairs], 1)
