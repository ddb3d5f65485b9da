"""What every entry of conf/model must do."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pytest
import torch
import yaml
from sklearn.metrics import roc_auc_score

import errpnet
from errpnet.config import options
from errpnet.models.base import wanted_margin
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


@every_model
def test_learns_and_scores_each_trial_alone_and_after_loading(name, tmp_path):
    checkpoint, test = errpnet.fit(data(name, 120, 0), config(name)), data(name, 100, 1)
    scores = checkpoint.p_error(test)

    auc = roc_auc_score(test.y, scores)
    assert auc == 0.5 if name == "dummy" else auc > 0.8
    assert checkpoint.decoder(torch.from_numpy(test.x[:3])).shape == (3, 2)

    alone = [checkpoint.p_error(test[[row]])[0] for row in range(3)]
    np.testing.assert_allclose(alone, scores[:3], atol=1e-4)
    np.testing.assert_allclose(checkpoint.p_error(test[::-1])[::-1], scores, atol=1e-4)

    checkpoint.save(tmp_path / "model.ckpt")
    assert torch.load(tmp_path / "model.ckpt", weights_only=True)["format_version"] == 1
    loaded = errpnet.load_checkpoint(tmp_path / "model.ckpt", "cpu")
    np.testing.assert_allclose(loaded.p_error(test), scores, atol=1e-6)


@every_model
def test_stays_at_chance_on_shuffled_labels(name):
    trials = data(name, 400, 2)
    trials = replace(trials, y=np.random.default_rng(0).permutation(trials.y))
    scores = errpnet.fit(trials[:100], config(name)).p_error(trials[100:])
    # The AUC's standard error on these 300 trials is 0.036.
    assert abs(roc_auc_score(trials.y[100:], scores) - 0.5) < 0.12


@every_model
def test_survives_rank_deficient_data(name):
    trials = data(name, 180, 3)
    x = trials.x.copy()
    x[:, 0] = x[:, 1:3].mean(axis=1)  # an interpolated channel
    x[:, :-1] -= x[:, :-1].mean(axis=1, keepdims=True)  # an average reference
    x[:, -1] = 0  # a flat channel
    trials = replace(trials, x=x)
    scores = errpnet.fit(trials[:120], config(name)).p_error(trials[120:])
    assert np.isfinite(scores).all()
    assert name == "dummy" or roc_auc_score(trials.y[120:], scores) > 0.7
