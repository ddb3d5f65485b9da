"""The chain of fitted steps: what it may learn from, how it is stored, and real blinks."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import errpnet
from errpnet.messages import ErrpnetError
from errpnet.models.base import FitContext
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.preprocess.effect import cleaning_effect
from errpnet.preprocess.steps import Step
from errpnet.training.fitter import Fitter
from tests.helpers import make_trials
from tests.preprocess.signals import simulated_trials
from tests.references.blinks import METHODS, Blinks

EVERY_STEP = {"bad_channels": True, "asr": True, "eog_regression": True, "ica": True, "reject": 80}
SMALL = {"channels": "biosemi16", "flat_channels": ("C3",)}


def same(a, b):
    return len(a.steps) == len(b.steps) and all(
        (one.name, one.found) == (other.name, other.found)
        and all(np.array_equal(array, other.arrays[key]) for key, array in one.arrays.items())
        for one, other in zip(a.steps, b.steps, strict=True)
    )


def fitted_before_and_after_changing_test_trials(config):
    trials = simulated_trials(config, **SMALL)
    x, eog, y = trials.x.copy(), trials.eog.copy(), trials.y.copy()
    x[50:, 1] *= 30
    eog[50:], y[50:] = eog[50:, ::-1], 1 - y[50:]
    model, cpu = errpnet.build_model("dummy"), torch.device("cpu")
    return [
        Fitter(one, model, cpu).fit(np.arange(50), one.y, FitContext(seed=0))[1]
        for one in (trials, replace(trials, x=x, eog=eog, y=y))
    ]


@pytest.mark.slow
def test_test_trials_change_no_fitted_step(monkeypatch):
    monkeypatch.setenv("ERRPNET_CACHE_GB", "0")
    first, second = fitted_before_and_after_changing_test_trials(EVERY_STEP)
    assert {step.name for step in first.steps} == set(EVERY_STEP)
    assert same(first, second)


def test_fitting_on_all_trials_reads_them_and_says_so(caplog):
    config = {"eog_regression": True, "fit_on": "all"}
    assert not same(*fitted_before_and_after_changing_test_trials(config))
    assert "test trials included, without their labels" in caplog.text


@pytest.mark.slow
def test_every_step_survives_a_checkpoint_and_cleans_each_trial_by_itself():
    trials = simulated_trials(EVERY_STEP, **SMALL)
    checkpoint = errpnet.fit(trials, "windowed_means")
    alignment = Step("alignment", {"matrix": np.eye(16)[::-1]}, {"method": "riemann", "trials": 5})
    checkpoint.cleaning = Cleaning([*checkpoint.cleaning.steps, alignment])
    checkpoint.save("model.ckpt")
    loaded = errpnet.load_checkpoint("model.ckpt", "cpu")
    assert len(loaded.cleaning.steps) == 6 and same(loaded.cleaning, checkpoint.cleaning)
    assert_array_equal(loaded.p_error(trials), checkpoint.p_error(trials))
    assert_allclose(loaded.p_error(trials[7:8]), loaded.p_error(trials)[7:8], atol=1e-5)

    content = torch.load("model.ckpt", weights_only=True)
    del content["cleaning"][0]["arrays"]["basis"]
    torch.save(content, "model.ckpt")
    with pytest.raises(ErrpnetError, match="model.ckpt is damaged"):
        errpnet.load_checkpoint("model.ckpt")


def test_an_alignment_is_no_part_of_the_cleanings_effect():
    aligned = Cleaning([Step("alignment", {"matrix": 2 * np.eye(8)})])
    effect = cleaning_effect("S01", aligned, make_trials())
    assert effect.steps == {} and effect.change == 0


def test_the_effect_of_halving_one_channel():
    trials = make_trials(margin=5)
    halving = Cleaning([Step("ica", {"matrix": np.diag([1, 1, 0.5, 1, 1, 1, 1, 1])})])
    effect, x = cleaning_effect("S01", halving, trials), 1e6 * trials.x[:, :, 5:-5]
    assert effect.example_of["channel"] == effect.wave_channel == "FCz"
    assert effect.example_of["trial"] == x[:, 2].var(axis=-1).argmax()
    wave = x[trials.y == 1, 2].mean(axis=0) - x[trials.y == 0, 2].mean(axis=0)
    assert_allclose(effect.wave, [wave, wave / 2], atol=1e-3)
    power = x.var(axis=-1).mean(axis=0)
    assert effect.change == pytest.approx(np.sqrt(power[2] / 4 / power.sum()), rel=1e-4)


def test_rejection_drops_training_trials_only_and_reads_the_window_only():
    trials = make_trials(margin=5)
    trials.x[4, 3, 40] = trials.x[9, 3, 0] = 1e-3
    cleaning, kept = Cleaning.fit(CleaningSettings.parse({"reject": 200}), trials, 0)
    assert set(trials.meta["trial"]) - set(kept.meta["trial"]) == {4}
    assert [(k["trial"], k["channel"]) for k in cleaning.steps[0].found["rejected"]] == [(4, "FC2")]
    assert_array_equal(cleaning.apply(trials).x, trials.x)
    with pytest.raises(ErrpnetError, match="Every training trial spans over 5 µV"):
        Cleaning.fit(CleaningSettings.parse({"reject": 5}), trials, 0)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_real_blinks_go_and_the_parietal_erp_stays(real_data, method):
    data = Blinks(real_data / "eeglab", 0.0, 0.6)
    cleaning, _ = Cleaning.fit(METHODS[method], data.trials, 0)
    assert len(data.blinks) >= 10
    assert data.cut_at_peak(cleaning) >= 0.8
    assert data.correlation(cleaning) >= 0.9
