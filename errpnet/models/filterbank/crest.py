"""Mousavi and de Sa 2019: CREST, a logistic regression on the scores of DRM-ST and CSP-CTP."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from errpnet.kernels.logistic import logistic_regression
from errpnet.messages import check_number, notify, settings_from
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.classical.windowed_means import WindowedMeans
from errpnet.models.filterbank.bands import REACH, Bands
from errpnet.models.filterbank.common_patterns import CommonPatterns
from errpnet.models.filterbank.drm import DistanceToMeans
from errpnet.models.layers import LinearScore, as_logits


class Crest(Decoder, kind="crest"):
    """Stacks its members' probabilities. With ``means``, windowed means are a third member."""

    def __init__(
        self,
        spec: InputSpec,
        bands: Bands,
        rate: float,
        shrinkage: float | str,
        pairs: int,
        inner_folds: int | None,
        means: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(spec)
        check_number("model.inner_folds", inner_folds, 2, whole=True, optional=True)
        self.inner_folds = inner_folds
        self.distances = DistanceToMeans(spec, bands, rate, shrinkage, "both")
        self.patterns = CommonPatterns(spec, bands, rate, shrinkage, "both", pairs)
        self.means = None
        if means is not None:
            self.means = settings_from(partial(WindowedMeans, spec), means, "model.means")
        self.head = LinearScore()

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        return REACH

    def embed(self, x: Tensor) -> Tensor:
        """The filter bank's output in one row per trial, followed by any window means."""
        banded = self.distances.embed(x).flatten(1)
        if self.means is None:
            return banded
        return torch.cat([banded, self.means.embed(x).to(banded.dtype)], 1)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        held_out = self._inner_folds(y)
        scores = features.new_empty(len(y), 2 + (self.means is not None), dtype=torch.float64)
        for column, (member, inputs) in enumerate(self._members(features)):
            for test in held_out:
                member.fit(inputs[~test], y[~test], context)
                scores[test, column] = _probability(member, inputs[test])
            if member is self.distances:  # its fit has the training trials' distances at hand
                own = self.distances.fit_and_score(inputs, y).sigmoid()
            else:
                member.fit(inputs, y, context)
                own = _probability(member, inputs)
            if not held_out:
                scores[:, column] = own
        self.head.set(*logistic_regression(scores, y))

    def classify(self, features: Tensor) -> Tensor:
        scores = [_probability(member, inputs) for member, inputs in self._members(features)]
        return as_logits(self.head(torch.stack(scores, 1)))

    def _members(self, features: Tensor) -> Iterator[tuple[Decoder, Tensor]]:
        bank = self.distances.bank
        shape = (len(bank.matrix), len(self.spec.channels), bank.n_times)
        size = shape[0] * shape[1] * shape[2]
        banded = features[:, :size].unflatten(1, shape)
        yield self.distances, banded
        yield self.patterns, banded
        if self.means is not None:
            yield self.means, features[:, size:].double()

    def _inner_folds(self, y: Tensor) -> list[Tensor]:
        """A mask of each inner fold's test trials. Each class is dealt out in turn."""
        if self.inner_folds is None:
            return []
        fewest = int(torch.bincount(y).min())
        count = min(self.inner_folds, fewest)
        if fewest * (count - 1) // count < 2:
            notify("Too few trials of a class for inner folds: CREST stacks in-sample scores.")
            return []
        place = torch.where(y == 1, y.cumsum(0), (1 - y).cumsum(0))
        return [place % count == fold for fold in range(count)]


def _probability(member: Decoder, inputs: Tensor) -> Tensor:
    return member.classify(inputs).softmax(-1)[:, 1]
