"""What every entry of conf/model must do."""

from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import ClassVar

import mne
import pytest
import torch
import yaml

import errpnet
from errpnet.config import options
from errpnet.models.base import wanted_margin
from errpnet.models.layers import as_logits
from errpnet.testing import check_decoder
from tests.helpers import CHANNELS, make_trials

# Smaller settings for the models whose real ones are slow. The code that runs is the same.
SHORTER = Path(__file__).parent / "shorter"
MONTAGES = {"convnet_paper": tuple(mne.channels.make_standard_montage("biosemi64").ch_names)}

every_model = pytest.mark.parametrize("name", options("model"))


@cache
def config(name):
    file = SHORTER / f"{name}.yaml"
    return errpnet.build_model(name, **(yaml.safe_load(file.read_text()) if file.exists() else {}))


def data(name, n, seed):
    margin = round(100 * wanted_margin(config(name)))
    return make_trials(n, MONTAGES.get(name, CHANNELS), margin=margin, seed=seed)


@pytest.mark.slow
@every_model
def test_keeps_the_contract(name):
    check_decoder(config(name), channels=MONTAGES.get(name, CHANNELS), learns=name != "dummy")


class Honest(errpnet.Decoder):
    """Projects each trial on the difference of the class means."""

    def __init__(self, spec):
        super().__init__(spec)
        self.register_buffer("weight", torch.zeros(spec.shape))

    def fit(self, features, y, context):
        self.weight = 1e9 * (features[y == 1].mean(0) - features[y == 0].mean(0))

    def classify(self, features):
        return as_logits((features * self.weight).sum((1, 2)))


class Deaf(Honest):
    def fit(self, features, y, context):
        pass


class LooksAtItsBatch(Honest):
    def classify(self, features):
        return super().classify(features - features.mean(0))


class Forgets(Honest):
    gain = 0.0

    def fit(self, features, y, context):
        super().fit(features, y, context)
        self.gain = 1.0

    def classify(self, features):
        return self.gain * super().classify(features)


class NeedsFullRank(Honest):
    def fit(self, features, y, context):
        full_rank = torch.linalg.matrix_rank(features[0]) == features.shape[1]
        super().fit(features * full_rank, y, context)


class Leaks(Honest):
    """Remembers the labels that any earlier fit has seen."""

    labels: ClassVar = {}

    def fit(self, features, y, context):
        super().fit(features, y, context)
        self.labels.update(zip(features[:, 0, 0].tolist(), y.tolist(), strict=True))

    def classify(self, features):
        hints = [10.0 * self.labels.get(key, 0) for key in features[:, 0, 0].tolist()]
        return super().classify(features) + as_logits(torch.tensor(hints))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "rule"),
    [
        (Honest, None),
        (Deaf, "learn a planted ERP"),
        (LooksAtItsBatch, "whatever else is in its batch"),
        (Forgets, "after loading"),
        (NeedsFullRank, "average reference"),
        (Leaks, "stay at chance"),
    ],
)
def test_each_rule_of_the_contract_catches_the_model_that_breaks_it(model, rule):
    class Mine(model, kind="mine"):
        pass

    with pytest.raises(AssertionError, match=rule) if rule else nullcontext():
        check_decoder(Mine)
