"""The recommended decoder: unlike models, summed and calibrated on held-out training trials."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import FitContext, InputSpec, ModelConfig, stacked_stages
from errpnet.models.layers import LinearScore, as_logits
from errpnet.models.meta.ensemble import (
    Ensemble,
    Members,
    combination,
    fit_and_hold_out,
    inner_folds,
    is_pooled,
)
from errpnet.models.pending import Pending


class Fusion(Ensemble, kind="fusion"):
    """A weighted sum of the members' log odds, calibrated for the training set's error rate.

    It maps trials ``(batch, channels, times)`` in volts to logits ``(batch, 2)``. Each member is
    fitted to all training trials. Inner folds give held-out scores, which bring the members to one
    spread and calibrate their sum.

    Args:
        spec: The channels, rate and window of the input.
        members: A model's config under each name. None leaves one out.
        weights: What each member counts for; 1 for one that is not named.
        folds: The number of inner folds.
        cost: How many false alarms a missed error is worth: the decision is an error above a
            probability of ``1 / (1 + cost)``. With ``balanced`` it is above the error rate.
        pooled_weights: In place of ``weights``, for trials of three subjects or more.

    References:
        Platt (1999) for calibration by a logistic regression on held-out scores.
    """

    rate: Tensor

    def __init__(
        self,
        spec: InputSpec,
        members: Members,
        weights: Mapping[str, float],
        folds: int,
        cost: float | str,
        pooled_weights: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(spec, members)
        check_number("model.folds", folds, 2, whole=True)
        if cost != "balanced" and not (isinstance(cost, int | float) and cost > 0):
            raise ErrpnetError(
                f"cost={cost} cannot be used. Set it to balanced, or to the number of false "
                "alarms that a missed error is worth."
            )
        self.weights = _by_member("weights", weights, self.names)
        self.pooled_weights = _by_member("pooled_weights", pooled_weights or weights, self.names)
        self.folds, self.cost = folds, cost
        self.head = LinearScore()
        self.register_buffer("rate", torch.tensor(0.5))
        self.held_out: Tensor | None = None  # after a fit: the training trials' held-out log odds

    @property
    def threshold(self) -> float:
        return float(self.rate) if isinstance(self.cost, str) else 1 / (1 + self.cost)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self._begin_members(features, y, context).result()

    def _begin_fit(self, features: Tensor, y: Tensor, context: FitContext) -> Pending[None]:
        own_fit = type(self).fit is not Fusion.fit
        return (super()._begin_fit if own_fit else self._begin_members)(features, y, context)

    @classmethod
    def _stacked_stages(cls, config: ModelConfig) -> int:
        members = filter(None, config["members"].values())
        return int(1 + config["folds"]) * sum(map(stacked_stages, members))

    def _begin_members(self, features: Tensor, y: Tensor, context: FitContext) -> Pending[None]:
        folds = inner_folds(y, context.subjects, self.folds)
        columns = []
        parts = zip(self.split_features(features), self.contexts(context), strict=True)
        for (member, embedded), inner in parts:
            columns.append(
                fit_and_hold_out(member, embedded, y, folds, replace(inner, progress=None))
            )
            if context.progress is not None:
                context.progress(sum(not column.stages for column in columns) / len(self.members))
        weights = self.pooled_weights if is_pooled(context.subjects) else self.weights
        return Pending.all(columns).then(lambda scores: self.calibrate(scores, y, weights))

    def calibrate(self, columns: list[Tensor], y: Tensor, weights: list[float]) -> None:
        """Set the head from each member's held-out scores, which are NaN where there is none."""
        scores = torch.stack(columns, dim=1)
        rows = ~scores.isnan().any(1)
        weight, bias = combination(scores[rows], y.cpu()[rows], torch.tensor(weights))
        self.held_out = scores @ weight + bias
        self.rate = y.float().mean()
        self.head.set(weight.to(self.rate), bias.to(self.rate) + self.rate.logit())

    def classify(self, features: Tensor) -> Tensor:
        logits = [member.classify(part).float() for member, part in self.split_features(features)]
        return as_logits(self.head(torch.stack(logits, dim=1).diff(dim=-1)))


def _by_member(key: str, weights: Mapping[str, float], names: list[str]) -> list[float]:
    for name in names:
        check_number(f"model.{key}.{name}", weights.get(name, 1.0), 1e-6)
    return [weights.get(name, 1.0) for name in names]


def with_cost(model: Mapping[str, Any], cost: float | str | None) -> dict[str, Any]:
    """The config of ``model`` with calibrated probabilities, deciding at that cost of a miss."""
    if cost is None:
        return dict(model)
    if "cost" in model:
        return {**model, "cost": cost}
    settings = {"members": {"model": dict(model)}, "weights": {}, "folds": 4, "cost": cost}
    return {"name": model["name"], "kind": "fusion", **settings}
