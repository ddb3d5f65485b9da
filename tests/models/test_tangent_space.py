"""tangent_space, tangent_net, mdm and windowed_stats: the models around Tang 2021."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from pyriemann.classification import MDM
from pyriemann.estimation import ERPCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler

import errpnet
from errpnet.messages import ErrpnetError, collect_notes
from errpnet.models.base import InputSpec, build_decoder
from tests.helpers import CHANNELS, make_trials
from tests.models.decoders import config, fitted_to
from tests.references.pyriemann_pipeline import pipeline

TRIALS = make_trials(100, erp=0.6, power=0.5)
TRAIN, TEST = TRIALS[:60], TRIALS[60:]


def fitted(name, train=TRAIN, **settings):
    return fitted_to(train, name, **settings)


def log_odds(decoder, test=TEST):
    return decoder.log_odds(decoder.embed_all(torch.from_numpy(test.x))).numpy()


def peer_odds(peer, train=TRAIN, test=TEST):
    return peer.fit(train.x.astype(float), train.y).decision_function(test.x.astype(float))


def referenced(trials):
    return replace(trials, x=trials.x - trials.x.mean(1, keepdims=True))


@pytest.mark.slow
@pytest.mark.parametrize("prepare", [lambda trials: trials, referenced], ids=["full", "singular"])
@pytest.mark.parametrize(
    ("name", "method"), [("tangent_space", "low_rank"), ("tangent_space_paper", "full")]
)
def test_agrees_with_pyriemann_trial_by_trial(name, method, prepare):
    train, test = prepare(TRAIN), prepare(TEST)
    expected = peer_odds(pipeline(method, tol=1e-8), train, test)
    np.testing.assert_allclose(log_odds(fitted(name, train), test), expected, atol=2e-3)


@pytest.mark.slow
def test_agrees_with_pyriemann_on_real_eeg(real_data):
    data = {"path": str(real_data / "ner2015"), "subjects": ["S02"]}
    trials = errpnet.load_trials(data, error="bad", correct="good")
    train, test = trials[-40:], trials[:40]
    expected = peer_odds(pipeline("low_rank", tol=1e-8), train, test)
    np.testing.assert_allclose(log_odds(fitted("tangent_space", train), test), expected, atol=0.01)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("arithmetic", "euclid"), ("log_euclidean", "logeuclid")]
)
def test_other_means_and_settings_agree_with_pyriemann(ours, theirs):
    peer = make_pipeline(
        ERPCovariances(estimator="lwf", svd=2),
        TangentSpace({"mean": theirs, "map": "riemann"}),
        LogisticRegression(C=5, class_weight="balanced", tol=1e-8),
    )
    decoder = fitted("tangent_space", mean=ours, rank=2, shrinkage="ledoit_wolf", l2=0.2)
    np.testing.assert_allclose(log_odds(decoder), peer_odds(peer), atol=1e-3)


def test_mdm_agrees_with_pyriemann():
    peer = make_pipeline(ERPCovariances(estimator="oas", svd=4), MDM())
    squares = peer.fit(TRAIN.x.astype(float), TRAIN.y).transform(TEST.x.astype(float)) ** 2
    np.testing.assert_allclose(log_odds(fitted("mdm")), squares[:, 0] - squares[:, 1], atol=5e-3)


@pytest.mark.parametrize("name", ["tangent_space", "mdm", "windowed_stats"])
def test_scores_do_not_depend_on_the_unit(name):
    train, test = (replace(trials, x=1e6 * trials.x) for trials in (TRAIN, TEST))
    np.testing.assert_allclose(
        log_odds(fitted(name, train), test), log_odds(fitted(name)), atol=1e-3
    )


@pytest.mark.parametrize("name", ["tangent_space", "tangent_space_paper", "mdm"])
def test_a_flat_trial_and_a_huge_one_do_not_spoil_training(name):
    train, test = make_trials(80), make_trials(60, seed=1)
    train.x[0] = 0
    train.x[1, 0] *= 30
    assert roc_auc_score(test.y, log_odds(fitted(name, train), test)) > 0.9


@pytest.mark.parametrize("name", ["tangent_space", "mdm"])
def test_one_channel_is_enough(name):
    train, test = (make_trials(80, ("FCz",), seed=seed) for seed in (0, 1))
    assert roc_auc_score(test.y, log_odds(fitted(name, train), test)) > 0.9


def test_tangent_net_starts_as_tangent_space():
    untrained = fitted("tangent_net", training={"steps": 0})
    np.testing.assert_allclose(log_odds(untrained), log_odds(fitted("tangent_space")), atol=1e-3)


def test_every_part_of_tangent_net_learns_from_a_random_start():
    train, test = make_trials(100), make_trials(60, seed=1)
    training = {"steps": 30, "lr": 0.03, "weight_decay": 0.0}
    net = fitted("tangent_net", train, start="random", filters=4, rank=1, training=training)
    assert all(parameter.abs().max() > 0 for parameter in net.parameters())
    assert roc_auc_score(test.y, log_odds(net, test)) > 0.9


def test_fewer_filters_start_on_the_response():
    train, test = referenced(make_trials(100)), referenced(make_trials(60, seed=1))
    net = fitted("tangent_net", train, filters=1, training={"steps": 0})
    assert roc_auc_score(test.y, log_odds(net, test)) > 0.9


def test_windowed_stats_is_tangs_benchmark():
    def features(trials):
        windows = np.split(trials.x.astype(float), [10, 20, 30, 40, 60], -1)[1:-1]
        return np.hstack([stat(window, -1) for window in windows for stat in (np.mean, np.std)])

    peer = make_pipeline(MaxAbsScaler(), LogisticRegression(tol=1e-8)).fit(features(TRAIN), TRAIN.y)
    found = log_odds(fitted("windowed_stats", balanced=False))
    np.testing.assert_allclose(found, peer.decision_function(features(TEST)), atol=1e-4)


def test_windowed_stats_cuts_its_windows_to_a_short_epoch_and_says_so():
    with collect_notes() as notes:
        decoder = fitted("windowed_stats", make_trials(40, tmax=0.35))
    assert decoder.head.weight.numel() == 3 * 2 * len(CHANNELS)
    assert "0.3–0.4, 0.4–0.6 s are cut" in notes.lines()[0]


@pytest.mark.parametrize(
    ("name", "settings", "n_times", "message"),
    [
        ("tangent_space", {"shrinkage": 0}, 60, "model.shrinkage=0 cannot"),
        ("tangent_space", {"shrinkage": "lwf"}, 60, "ledoit_wolf"),
        ("tangent_space", {"rank": 0}, 60, "model.rank"),
        ("tangent_space", {"mean": "median"}, 60, "model.mean"),
        ("tangent_net", {"start": "zero"}, 60, "model.start"),
        ("mdm", {}, 2, "3 samples or more"),
        ("windowed_stats", {}, 10, "None of model.windows"),
        ("windowed_stats", {"windows": [[0.3, 0.1]]}, 60, "rising"),
    ],
)
def test_what_cannot_work_is_refused_before_training(name, settings, n_times, message):
    with pytest.raises(ErrpnetError, match=message):
        build_decoder(config(name, **settings), InputSpec(CHANNELS, 100, 0, n_times))
