"""Fitting a decoder by name, without the cost of a checkpoint or of composing its config again."""

from functools import cache

import torch

import errpnet
from errpnet.models.base import FitContext, InputSpec, build_decoder, fit_decoder

_config = cache(errpnet.build_model)


def config(name, **settings):
    training = settings.pop("training", None)
    changed = _config(name) | settings
    return changed | {"training": changed["training"] | training} if training else changed


def fitted_to(trials, name, **settings):
    model, spec = config(name, **settings), InputSpec.of(trials)
    features = build_decoder(model, spec).embed_all(torch.from_numpy(trials.x))
    return fit_decoder(model, spec, features, torch.from_numpy(trials.y), FitContext())
