"""CREST and the other models of Mousavi 2019."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

import errpnet
from errpnet.messages import ErrpnetError, collect_notes
from errpnet.models.base import InputSpec, build_decoder
from tests.helpers import CHANNELS, make_trials
from tests.models.decoders import config, fitted_to
from tests.references import plain_crest as plain

BANDS = [[4, 7], [18, 25]]
QUICK = {"bands": [[4, 7]], "rate": 25}
TRIALS = make_trials(80, tmin=0.2, tmax=0.45, margin=50, erp=0.7, power=0.7)
TRIALS = replace(TRIALS, x=TRIALS.x - TRIALS.x.mean(1, keepdims=True))
X, Y, TRAIN = TRIALS.x, TRIALS.y, np.arange(56)


def scores(name, train, test, **settings):
    return fitted_to(train, name, **settings).p_error(torch.from_numpy(test.x)).numpy()


def assert_agrees(name, expected, tolerance, **settings):
    found = scores(name, TRIALS[:56], TRIALS[56:], **settings)
    assert np.ptp(found) > 0.1
    np.testing.assert_allclose(found, expected[56:], atol=tolerance)


def members(train):
    return plain.member_scores([plain.band_features(X, Y, train, b) for b in BANDS], Y, train)


def window_means(train):
    means = plain.band_pass(X, [0.5, 10])[..., :20].reshape(len(X), -1, 10).mean(-1)
    return plain.lda(means, Y, train)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "features", "domains", "head"),
    [
        ("csp", plain.log_variances, "s", plain.lda),
        ("ctp", plain.log_variances, "t", plain.lda),
        ("csp_ctp", plain.projections, "s", plain.lda),
        ("drm_s", plain.distances, "s", plain.logistic),
        ("drm_t", plain.distances, "t", plain.logistic),
        ("drm_st", plain.distances, "st", plain.logistic),
    ],
)
def test_each_model_agrees_with_the_plain_method(name, features, domains, head):
    banded = [plain.band_pass(X, band) for band in BANDS]
    parts = [features(x if d == "s" else x.mT, Y, TRAIN) for x in banded for d in domains]
    assert_agrees(name, head(np.hstack(parts), Y, TRAIN), 3e-3, bands=BANDS)


def test_a_model_without_keep_power_divides_each_covariance_by_its_trace():
    """Checkpoints from before that setting have no such key."""
    settings = {k: v for k, v in config("drm_s", bands=BANDS).items() if k != "keep_power"}
    decoder = build_decoder(settings, InputSpec.of(TRIALS))
    decoder.fit(decoder.embed(torch.from_numpy(X[:56])), torch.from_numpy(Y[:56]), None)
    parts = [plain.distances(plain.band_pass(X, b), Y, TRAIN, by_trace=True) for b in BANDS]
    expected = plain.logistic(np.hstack(parts), Y, TRAIN)[56:]
    np.testing.assert_allclose(decoder.p_error(torch.from_numpy(X[56:])), expected, atol=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["drm_st", "crest"])
def test_distances_tell_classes_that_differ_in_overall_power_in_any_unit(name):
    trials = make_trials(140, margin=50, error_rate=0.5, erp=0, power=0)
    trials.x[trials.y == 1] *= 1.5
    found = scores(name, trials[:60], trials[60:], **QUICK)
    assert roc_auc_score(trials.y[60:], found) > 0.95
    microvolts = replace(trials, x=1e6 * trials.x)
    in_microvolts = scores(name, microvolts[:60], microvolts[60:], **QUICK)
    np.testing.assert_allclose(in_microvolts, found, atol=1e-4)


@pytest.mark.parametrize("name", ["csp", "drm_s"])
@pytest.mark.parametrize("millivolts", [0, 10])
def test_offsets_that_leak_through_the_bank_are_named(name, millivolts):
    offsets = 1e-3 * millivolts * np.linspace(-1, 1, len(CHANNELS), dtype="f")[:, None]
    trials = make_trials(30, margin=50)
    with collect_notes() as notes:
        fitted_to(replace(trials, x=trials.x + offsets), name, bands=[[4, 7], [1, 3]], rate=25)
    assert any("preprocess.highpass=0.5" in line for line in notes.lines()) == bool(millivolts)


def test_windowed_means_agrees_with_the_plain_method():
    assert_agrees("windowed_means_paper", window_means(TRAIN), 1e-4)


def test_in_sample_stacking_agrees_with_the_plain_method():
    stacked = np.column_stack([members(TRAIN), window_means(TRAIN)])
    assert_agrees(
        "crest_wm", plain.logistic(stacked, Y, TRAIN), 3e-3, bands=BANDS, inner_folds=None
    )


@pytest.mark.slow
def test_the_stack_is_fitted_on_scores_of_trials_that_its_members_did_not_see():
    expected = np.concatenate([TRAIN, plain.stacked(X, Y, TRAIN, BANDS, 2, tolerance=None)])
    assert_agrees("crest", expected, 3e-3, bands=BANDS, inner_folds=2)


def test_inner_scores_are_those_of_a_model_fitted_without_their_trials():
    held_out = torch.arange(56) >= 40
    decoder = build_decoder(config("drm_st", bands=BANDS), InputSpec.of(TRIALS))
    features, y = decoder.embed(torch.from_numpy(X[:56])), torch.from_numpy(Y[:56])
    features[held_out] *= 2  # this would shift the shrinkage, were it learned from them too
    found = decoder.fit_and_score(features, y, [held_out])[held_out]
    decoder.fit(features[:40], y[:40], None)
    torch.testing.assert_close(found, decoder.log_odds(features[held_out]), atol=0.02, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "inner_folds"), [("crest", None), ("crest_wm", 2)])
def test_stacks_stay_at_chance_under_cross_validation_of_shuffled_labels(name, inner_folds):
    model = config(name, inner_folds=inner_folds, **QUICK)
    cv = {"name": "within_subject", "folds": 3, "shuffle_labels": True}
    table = errpnet.cross_validate(make_trials(300, margin=50), model, cv).predictions
    assert abs(roc_auc_score(table["label"], table["p_error"]) - 0.5) < 0.1  # its error is 0.036


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings", "sees_power"),
    [
        *((name, QUICK, True) for name in ("csp", "drm_s", "drm_st", "crest")),
        ("tangent_space", {}, True),
        ("mdm", {}, True),
        ("windowed_means", {}, False),
        ("windowed_means_paper", {}, False),
    ],
)
def test_only_covariances_tell_classes_that_differ_in_band_power_alone(name, settings, sees_power):
    trials = make_trials(500, margin=50, error_rate=0.5, erp=0, power=1.5)
    auc = roc_auc_score(trials.y[150:], scores(name, trials[:150], trials[150:], **settings))
    assert auc > 0.9 if sees_power else abs(auc - 0.5) < 0.1


def test_epochs_shorter_than_the_filter_are_mirrored_and_the_user_is_told():
    trials = make_trials(120, tmin=0.15, tmax=0.45)
    with collect_notes() as notes:
        bare = scores("crest", trials[:70], trials[70:], **QUICK)
    assert any("mirrored" in line for line in notes.lines())
    assert roc_auc_score(trials.y[70:], bare) > 0.85

    padded = replace(trials, x=np.pad(trials.x, [(0, 0), (0, 0), (50, 50)], "reflect"), margin=50)
    np.testing.assert_allclose(bare, scores("crest", padded[:70], padded[70:], **QUICK), atol=1e-3)


def test_bands_and_filters_that_the_data_cannot_hold_are_left_out_with_a_note():
    with collect_notes() as notes:
        decoder = build_decoder(config("csp"), InputSpec(CHANNELS[:3], 64, 0, 40, 32))
    assert decoder.embed(torch.zeros(1, 3, 104)).shape == (1, 9, 3, 40)
    assert "without 25–35, 30–40 Hz" in notes.lines()[0]
    assert "model.pairs is 1, not 3" in notes.lines()[1]


def test_too_few_errors_for_inner_folds_fall_back_to_in_sample_scores():
    few = TRIALS[np.concatenate([np.flatnonzero(Y == 0)[:12], np.flatnonzero(Y == 1)[:2]])]
    with collect_notes() as notes:
        found = scores("crest", few, TRIALS, **QUICK)
    assert any("in-sample" in line for line in notes.lines())
    np.testing.assert_allclose(found, scores("crest", few, TRIALS, inner_folds=None, **QUICK))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["csp", "ctp", "drm_st", "crest"])
def test_a_flat_trial_does_not_spoil_training(name):
    train, test = make_trials(100, margin=50), make_trials(80, margin=50, seed=1)
    clean = roc_auc_score(test.y, scores(name, train, test, **QUICK))
    train.x[0] = 0
    assert roc_auc_score(test.y, scores(name, train, test, **QUICK)) > clean - 0.05


@pytest.mark.parametrize(
    ("name", "settings", "shape", "message"),
    [
        ("crest", {}, (1, 60), "covariances between channels"),
        ("crest", {}, (8, 4), "window of 0.06 s or more"),
        ("crest", {"inner_folds": 1}, (8, 60), "model.inner_folds"),
        ("crest_wm", {"means": {"window": 0}}, (8, 60), "model.means.window=0 cannot"),
        ("crest_wm", {"means": {"window": 0.1, "band": 4}}, (8, 60), r"means.band=4 .*\[from, to"),
        ("drm_s", {"bands": [[60, 80]]}, (8, 60), "end at 50 Hz"),
        ("drm_s", {"bands": [4, 7]}, (8, 60), "rising"),
        ("csp", {"shrinkage": "oas"}, (8, 60), "schafer_strimmer"),
        ("windowed_means", {"window": 0.5}, (8, 30), "longer than the epoch"),
    ],
)
def test_what_cannot_work_is_refused_before_training(name, settings, shape, message):
    spec = InputSpec(CHANNELS[: shape[0]], 100, 0, shape[1])
    with pytest.raises(ErrpnetError, match=message):
        build_decoder(config(name, **settings), spec)
