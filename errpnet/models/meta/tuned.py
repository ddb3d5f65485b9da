"""Nested tuning: a model whose settings are searched within its own training trials."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from errpnet.config import NOTHING_TO_SEARCH, parse_value, with_settings
from errpnet.messages import ErrpnetError, check_number, notify
from errpnet.models.base import (
    Decoder,
    FitContext,
    InputSpec,
    build_decoder,
    fit_decoder,
    wanted_margin,
)
from errpnet.models.meta.ensemble import fits_by_fold, inner_folds
from errpnet.models.meta.fusion import with_cost
from errpnet.search import Point, parse_space, search
from errpnet.stats.metrics import roc_auc

Choice = dict[str, Any]  # values by their dotted keys


class Tuned(Decoder, kind="tuned"):
    """Of the given settings and those that the search tries, those with the best inner ROC AUC.

    Fitting writes them into the config as ``chosen``, and a model built from that does not search.

    Args:
        spec: The channels, rate and window of the input ``(batch, channels, times)``, in volts.
        model: The config that the search starts from.
        space: For each key ``model.*``, its values in Hydra's sweep syntax.
        trials: How many settings Optuna tries.
        folds: The number of inner folds that score each.
        cost: As for ``fusion``, or None for the model's own rule.
        chosen: The settings that a search found, or None to search.

    References:
        Varma and Simon (2006) for the bias that nested cross-validation removes.
    """

    def __init__(
        self,
        spec: InputSpec,
        model: Mapping[str, Any],
        space: Mapping[str, str],
        trials: int,
        folds: int,
        cost: float | str | None,
        chosen: Choice | None,
    ) -> None:
        super().__init__(spec)
        check_number("sweep.trials", trials, 1, whole=True)
        check_number("sweep.folds", folds, 2, whole=True)
        if others := [key for key in space if not key.startswith("model.")]:
            raise ErrpnetError(
                f"Nested tuning searches the model's settings, and {others[0]} is not one. "
                "Take it out, or add -m to search by whole runs."
            )
        if not space:
            raise ErrpnetError(NOTHING_TO_SEARCH)
        self.base = dict(model)
        self.trials = trials
        self.space = parse_space(space) if chosen is None else {}
        self.folds = folds
        self.cost = cost
        self.chosen = chosen
        self._with(dict.fromkeys(space))  # refuses a key that the model lacks
        self.inner = build_decoder(with_cost(self._with(chosen or {}), cost), spec)

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        return wanted_margin(config["model"])

    @property
    def threshold(self) -> float:
        return self.inner.threshold

    def embed(self, x: Tensor) -> Tensor:
        return x  # the settings may change what is computed from it

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        if self.chosen is None:
            self.chosen = self._search(features, y, context)
        self.config = self.config | {"chosen": self.chosen}
        config = with_cost(self._with(self.chosen), self.cost)
        embedded = build_decoder(config, self.spec).to(self.device).embed_all(features)
        start = context.start.inner if isinstance(context.start, Tuned) else None
        inner = replace(context, start=start, progress=None)
        self.inner = fit_decoder(config, self.spec, embedded, y, inner)

    def classify(self, features: Tensor) -> Tensor:
        return self.inner(features)

    def _with(self, settings: Choice) -> dict[str, Any]:
        changes = {key.removeprefix("model."): value for key, value in settings.items()}
        return with_settings(self.base, changes, "model")

    def _search(self, x: Tensor, y: Tensor, context: FitContext) -> Choice:
        folds = [f for f in inner_folds(y, context.subjects, self.folds) if len(y[f].unique()) > 1]
        if not folds:
            notify("A fold has too few trials of a class to tune on, and keeps the given settings.")
            return {}
        tried: list[tuple[float, Choice]] = []

        def score(point: Point) -> float:
            settings = {key: parse_value(text) for key, text in point.items()}
            try:
                model = build_decoder(self._with(settings), self.spec).to(self.device)
                features = model.embed_all(x)
                fits = fits_by_fold(model, features, y, folds, context).result()
                aucs = [
                    roc_auc(y[held].cpu().numpy(), fitted.log_odds(features[held]).numpy())
                    for held, fitted in zip(folds, fits, strict=True)
                ]
                auc = float(np.mean(aucs))
            except ErrpnetError as error:
                notify(f"Tuning passed over a setting that cannot be used. {error}")
                return math.nan
            tried.append((auc, settings))
            if context.progress is not None:
                context.progress(len(tried) / (self.trials + 2))
            return auc

        score({})  # the given settings compete too, and win a tie
        search(self.space, self.trials, context.seed, score)
        return max(tried, key=lambda entry: entry[0], default=(0, {}))[1]


def tuned(
    model: Mapping[str, Any], sweep: Mapping[str, Any] | None, cost: float | str | None
) -> dict[str, Any]:
    """The config of ``model`` under a ``conf/sweep`` entry, if any, deciding at ``cost``."""
    if sweep is None:
        return with_cost(model, cost)
    settings = {"model": dict(model), **sweep, "cost": cost, "chosen": None}
    return {"name": model["name"], "kind": Tuned.kind, **settings}
