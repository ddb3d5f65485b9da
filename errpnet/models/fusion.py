"""The recommended decoder: unlike models, summed and calibrated on held-out training trials."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.ensemble import Ensemble, Members, combination, held_out_scores, inner_folds
from errpnet.models.layers import LinearScore, as_logits


class Fusion(Ensemble, kind="fusion"):
    """A weighted sum of the members' log odds, calibrated for the training set's error rate.

    ``cost`` is how many false alarms a missed error is worth, so the decision is an error above
    a probability of ``1 / (1 + cost)``. With ``balanced`` it is above the error rate.
    """

    rate: Tensor

    def __init__(
        self,
        spec: InputSpec,
        members: Members,
        weights: Mapping[str, float],
        folds: int,
        cost: float | str,
    ) -> None:
        super().__init__(spec, members)
        check_number("model.folds", folds, 2, whole=True)
        if cost != "balanced" and not (isinstance(cost, int | float) and cost > 0):
            raise ErrpnetError(
                f"cost={cost} cannot be used. Set it to balanced, or to the number of false "
                "alarms that a missed error is worth."
            )
        self.prior = [weights.get(name, 1.0) for name in self.names]
        for name, weight in zip(self.names, self.prior, strict=True):
            check_number(f"model.weights.{name}", weight, 1e-6)
        self.folds, self.cost = folds, cost
        self.head = LinearScore()
        self.register_buffer("rate", torch.tensor(0.5))

    @property
    def threshold(self) -> float:
        return float(self.rate) if isinstance(self.cost, str) else 1 / (1 + self.cost)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        folds, columns = inner_folds(y, context.subjects, self.folds), []
        held = torch.stack(folds).any(0).cpu() if folds else torch.zeros(len(y), dtype=torch.bool)
        # With a class in one block only, nothing can be held out, and the fit must judge itself.
        enough = y.cpu()[held].bincount(minlength=2).min() >= 1
        for (member, own), inner in zip(self.shares(features), self.contexts(context), strict=True):
            member.fit(own, y, replace(inner, progress=None))
            member.eval()
            columns.append(
                held_out_scores(member, own, y, folds, inner) if enough else member.log_odds(own)
            )
            if context.progress is not None:
                context.progress(len(columns) / len(self.members))
        rows = held if enough else ~torch.zeros_like(held)
        scores, labels = torch.stack(columns, dim=1)[rows], y.cpu()[rows]
        weight, bias = combination(scores, labels, torch.tensor(self.prior))
        self.rate = y.float().mean()
        self.head.set(weight.to(self.rate), bias.to(self.rate) + self.rate.logit())

    def classify(self, features: Tensor) -> Tensor:
        logits = [member.classify(own).float() for member, own in self.shares(features)]
        return as_logits(self.head(torch.stack(logits, dim=1).diff(dim=-1)))


def with_cost(model: Mapping[str, Any], cost: float | str | None) -> dict[str, Any]:
    """The config of ``model`` with calibrated probabilities, deciding at that cost of a miss."""
    if cost is None:
        return dict(model)
    if "cost" in model:
        return {**model, "cost": cost}
    settings = {"members": {"model": dict(model)}, "weights": {}, "folds": 4, "cost": cost}
    return {"name": model["name"], "kind": "fusion", **settings}
