"""Mousavi and de Sa 2019: CREST, a logistic regression on the scores of DRM-ST and CSP-CTP."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import torch
from pydantic import Field
from torch import Tensor

from errpnet.kernels.logistic import logistic_regression
from errpnet.messages import check_number, notify
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.classical.windowed_means import WindowedMeans
from errpnet.models.filterbank.bands import FILTER_HALF_WIDTH, Bands
from errpnet.models.filterbank.common_patterns import CommonPatterns
from errpnet.models.filterbank.drm import DistanceToMeans
from errpnet.models.layers import LinearScore, as_logits
from errpnet.settings import Number, Settings


class MeansSettings(Settings):
    """The arguments of `WindowedMeans`, as a member of CREST."""

    section = "model.means"

    window: float = Field(ge=1e-3)
    band: list[Number] | None = Field(None, json_schema_extra={"wanted": "[from, to] in Hz"})


class Crest(Decoder, kind="crest"):
    """Stacking of `DistanceToMeans` and `CommonPatterns`, each in both space and time.

    A logistic regression combines the members' probabilities.

    Args:
        spec: The input's channels, sampling rate and window.
        bands: Each filter's ``[low, high]`` in Hz. Those not below half the rate are left out.
        rate: The filtered trials' sampling rate in Hz, unless the data's is lower.
        shrinkage: Of the covariances toward a sphere: a weight from 0.001 to below 1, or
            ``schafer_strimmer`` to estimate one per band from the training trials.
        pairs: The CSP and CTP filters for each class.
        inner_folds: How many folds of the training set give the out-of-fold scores that are
            stacked. None stacks in-sample scores, as the authors do.
        means: The ``window`` and ``band`` of `WindowedMeans` as a third member, or None.
        keep_power: As in `DistanceToMeans`. CSP and CTP always divide covariances by their trace.

    Shapes:
        Trials ``(batch, channels, margin + times + margin)`` in volts, embedded as
        ``(batch, features)``, give logits ``(batch, 2)``.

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
        pairs: int,
        inner_folds: int | None,
        means: Mapping[str, Any] | None = None,
        keep_power: bool = False,
    ) -> None:
        super().__init__(spec)
        check_number("model.inner_folds", inner_folds, 2, whole=True, optional=True)
        self.inner_folds = inner_folds
        self.distances = DistanceToMeans(spec, bands, rate, shrinkage, "both", keep_power)
        self.patterns = CommonPatterns(spec, bands, rate, shrinkage, "both", pairs)
        self.means = None
        if means is not None:
            self.means = WindowedMeans(spec, **dict(MeansSettings.parse(means)))
        self.head = LinearScore()

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        return FILTER_HALF_WIDTH

    def embed(self, x: Tensor) -> Tensor:
        """The filter bank's output in one row per trial, followed by any window means."""
        banded = self.distances.embed(x).flatten(1)
        if self.means is None:
            return banded
        return torch.cat([banded, self.means.embed(x).to(banded.dtype)], 1)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        held_out = self._inner_folds(y)
        n_members = 2 if self.means is None else 3
        scores = features.new_empty(len(y), n_members, dtype=torch.float64)
        for column, (member, inputs) in enumerate(self._members(features)):
            if member is self.distances:
                scores[:, column] = self.distances.fit_and_score(inputs, y, held_out).sigmoid()
                continue
            for test in held_out:
                member.fit(inputs[~test], y[~test], context)
                scores[test, column] = _probability(member, inputs[test])
            member.fit(inputs, y, context)
            if not held_out:
                scores[:, column] = _probability(member, inputs)
        self.head.set(*logistic_regression(scores, y))

    def classify(self, features: Tensor) -> Tensor:
        scores = [_probability(member, inputs) for member, inputs in self._members(features)]
        return as_logits(self.head(torch.stack(scores, 1)))

    def _members(self, features: Tensor) -> Iterator[tuple[Decoder, Tensor]]:
        bank = self.distances.bank
        shape = (len(bank.matrix), len(self.spec.channels), bank.n_times)
        size = math.prod(shape)
        banded = features[:, :size].unflatten(1, shape)
        yield self.distances, banded
        yield self.patterns, banded
        if self.means is not None:
            yield self.means, features[:, size:].double()

    def _inner_folds(self, y: Tensor) -> list[Tensor]:
        """A mask of each inner fold's test trials. Each class goes to the folds round-robin."""
        if self.inner_folds is None:
            return []
        smallest_class = int(torch.bincount(y).min())
        n_folds = min(self.inner_folds, smallest_class)
        if smallest_class * (n_folds - 1) // n_folds < 2:
            notify("Too few trials of a class for inner folds: CREST stacks in-sample scores.")
            return []
        index_in_class = torch.where(y == 1, y.cumsum(0), (1 - y).cumsum(0))
        return [index_in_class % n_folds == fold for fold in range(n_folds)]


def _probability(member: Decoder, inputs: Tensor) -> Tensor:
    return member.classify(inputs).softmax(-1)[:, 1]
