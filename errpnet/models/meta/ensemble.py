"""What decoders that are made of other decoders share."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import torch
from torch import Tensor, nn

from errpnet.kernels.logistic import logistic_regression
from errpnet.messages import ErrpnetError
from errpnet.models.base import (
    Decoder,
    FitContext,
    InputSpec,
    begin_decoder,
    build_decoder,
    wanted_margin,
)
from errpnet.models.pending import Pending

Members = Mapping[str, Mapping[str, Any] | None]
_SHARED_TRIALS = 500  # about as many as it takes to compare two fits' offsets


class Ensemble(Decoder):
    """Named members, whose embeddings travel side by side in one row. None switches one off."""

    def __init__(self, spec: InputSpec, members: Members) -> None:
        super().__init__(spec)
        configs = _checked(members)
        self.names = list(configs)
        self.members = nn.ModuleList(build_decoder(config, spec) for config in configs.values())
        flat_trial = torch.zeros(1, *spec.shape)
        self._feature_templates = [member.embed_all(flat_trial)[0] for member in self.decoders]

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        return max(map(wanted_margin, _checked(config["members"]).values()))

    @property
    def decoders(self) -> list[Decoder]:
        return cast(list[Decoder], list(self.members))

    def embed(self, x: Tensor) -> Tensor:
        return torch.cat([member.embed(x).flatten(1) for member in self.decoders], dim=1)

    def split_features(self, features: Tensor) -> Iterator[tuple[Decoder, Tensor]]:
        """Each member with its own part of `embed`, in its own shape and type."""
        templates = self._feature_templates
        parts = features.split([template.numel() for template in templates], dim=1)
        for member, part, template in zip(self.decoders, parts, templates, strict=True):
            yield member, part.to(template.dtype).reshape(-1, *template.shape)

    def contexts(self, context: FitContext) -> list[FitContext]:
        """Each member's context, in which it starts from its own counterpart."""
        if isinstance(context.start, Ensemble):
            return [replace(context, start=member) for member in context.start.decoders]
        return [context] * len(self.members)


def is_pooled(subjects: Tensor | None) -> bool:
    """Whether training trials come from enough subjects for the model to be meant for new ones."""
    return subjects is not None and len(subjects.unique()) >= 3


def inner_folds(y: Tensor, subjects: Tensor | None, count: int) -> list[Tensor]:
    """Masks of the training trials to hold out in turn; the rest have two of each class.

    They are whole subjects where there are three or more, and otherwise blocks in time, since
    neighbouring trials resemble each other more than new ones will.
    """
    place = torch.arange(len(y), device=y.device)
    total = len(y)
    if subjects is not None and is_pooled(subjects):
        place = subjects.unique(return_inverse=True)[1].to(y.device)
        total = int(place.max()) + 1
    masks = [place * count // total == fold for fold in range(count)]
    return [m for m in masks if m.any() and y[~m].bincount(minlength=2).min() >= 2]


def fits_by_fold(
    model: Decoder, features: Tensor, y: Tensor, folds: list[Tensor], context: FitContext
) -> Pending[list[Decoder]]:
    """For each fold's mask, a model of ``model``'s kind that is fitted to the other trials."""
    fits = []
    for index, held in enumerate(folds):
        subjects = None if context.subjects is None else context.subjects[~held.cpu()]
        seed = context.seed + index + 1
        inner = replace(context, seed=seed, progress=None, on_curve=None, subjects=subjects)
        fits.append(begin_decoder(model.config, model.spec, features[~held], y[~held], inner))
    return Pending.all(fits)


def fit_and_hold_out(
    model: Decoder, features: Tensor, y: Tensor, folds: list[Tensor], context: FitContext
) -> Pending[Tensor]:
    """Fit a model, and give each trial's log odds from a fit that did not see it.

    They are NaN for a trial in none of the `inner_folds`. A fit to fewer trials has another
    offset, which would mislead a threshold for ``model``. So each is shifted to agree with it on
    average, over trials that both were trained on. Where a class is too rare to be held out at
    all, the scores are ``model``'s own.
    """
    whole = model._begin_fit(features, y, context)
    if not folds or len(y[torch.stack(folds).any(0)].unique()) < 2:
        return whole.then(lambda _: model.eval().log_odds(features))

    def held_out(fits: list[Any]) -> Tensor:
        scores = torch.full((len(y),), torch.nan, dtype=torch.float64)
        sampled = torch.arange(len(y)) % (1 + len(y) // _SHARED_TRIALS) == 0
        own = model.eval().log_odds(features[sampled.to(y.device)])
        for held, inner in zip((held.cpu() for held in folds), fits[1], strict=True):
            scored = held | sampled
            odds = scores.clone()
            odds[scored] = inner.log_odds(features[scored.to(y.device)])
            scores[held] = odds[held] + (own - odds[sampled])[~held[sampled]].mean().nan_to_num()
        return scores

    parts: list[Pending[Any]] = [whole, fits_by_fold(model, features, y, folds, context)]
    return Pending.all(parts).then(held_out)


def combination(scores: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Weights and bias that turn held-out scores ``(trials, members)`` into calibrated log odds.

    The members are brought to one spread and count by ``weights``: learning those from a few
    hundred trials does more harm than good. A logistic regression then sets slope and bias, as if
    the classes were equally likely.
    """
    spread = scores.std(0)
    weights = weights.to(scores) / weights.sum() * torch.where(spread > 0, 1 / spread, 0)
    total = scores @ weights
    slope, bias = logistic_regression(total.unsqueeze(1), y, l2=0.25)
    # With uninformative members the fitted slope can be negative. Keep it small and positive, so
    # that calibration never inverts the ranking.
    if slope < 0.01:
        return 0.01 * weights, -0.01 * total.mean()
    return slope * weights, bias


def _checked(members: Any) -> dict[str, Mapping[str, Any]]:
    named = dict(members) if isinstance(members, Mapping) else {}
    configs = {name: config for name, config in named.items() if config is not None}
    if not configs or not all(isinstance(c, Mapping) and "kind" in c for c in configs.values()):
        raise ErrpnetError(
            "model.members must hold one model's settings under each name. "
            "conf/model/fusion.yaml shows how."
        )
    return configs
