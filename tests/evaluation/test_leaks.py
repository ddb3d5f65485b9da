from dataclasses import replace
from functools import partial

import mne
import numpy as np
import pytest

from errpnet import api
from errpnet.evaluation.leaks import check_folds, check_trials
from errpnet.messages import collect_notes
from errpnet.training.splits import Fold
from tests import helpers
from tests.helpers import make_raw

# The usual planted burst is larger than any real one, and so a leak.
make_trials = partial(helpers.make_trials, power=0.5)


def said(check, *arguments):
    with collect_notes() as notes:
        check(*arguments)
    return "\n".join(notes.lines())


@pytest.mark.parametrize("shape", [{}, {"n": 8}, {"n": 2000, "channels": ("Cz",)}])
def test_honest_trials_raise_no_warning(shape):
    assert said(check_trials, make_trials(**shape)) == ""


def test_flat_trials_and_mains_hum_are_no_leak():
    trials = make_trials(sfreq=250.0)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(trials), 1, 1))
    trials.x[:] += 3e-4 * np.sin(2 * np.pi * 50 * trials.times + phases)
    trials.x[:3] = 0
    assert said(check_trials, trials) == ""


def test_copied_trials_in_any_unit_or_precision():
    trials = make_trials()
    trials.x[50], trials.x[60] = 1000 * trials.x[7], trials.x[8].round(8)
    notes = said(check_trials, trials)
    assert "2 of 120 trials are copies of others (trial 50 of planted is trial 7 of" in notes


def test_a_copy_in_another_subject_with_another_order_of_channels():
    one, other, seen = make_trials(), make_trials(seed=1), {}
    other.x[5] = one.x[9]
    meta = other.meta.assign(subject="S02", source="b.fif")
    other = replace(other, x=other.x[:, ::-1], channels=other.channels[::-1], meta=meta)
    assert said(check_trials, one, seen) == ""
    assert "S02: Leak: 1 of 120 trials are copies of others (trial 5 of b.fif is trial 9" in said(
        check_trials, other, seen
    )


@pytest.mark.parametrize("kind", ["pulse", "negative pulse", "noise"])
def test_a_channel_that_gives_the_label_away(kind):
    trials = make_trials()
    if kind == "noise":
        trials.x[trials.y == 1, 4] *= 3
    else:
        trials.x[trials.y == 1, 4, 3] += 1e-4 if kind == "pulse" else -1e-4
    assert "the label can be read from C3 alone" in said(check_trials, trials)


@pytest.mark.slow
@pytest.mark.parametrize(("spacing", "leaks"), [(40, True), (80, False), (150, False)])
def test_epochs_that_were_cut_with_overlap(spacing, leaks):
    events = np.c_[100 + spacing * np.arange(40), np.zeros(40, int), 1 + np.arange(40) % 2]
    epochs = mne.Epochs(make_raw(), events, tmin=-0.2, tmax=1.0, verbose="error")
    trials = api.load_trials(epochs, error=2, correct=1, preprocess={"tmax": 0.8})
    assert ("neighbouring epochs overlap" in said(check_trials, trials)) == leaks


def test_test_windows_that_overlap_training_windows():
    meta = make_trials(n=6).meta.assign(onset=[0, 0.5, 1.1, 5, 5.2, 5.2], run=[*"111112"])
    folds = [Fold("S01", 0, 0, np.array([0, 2, 5]), np.array([1, 3, 4]))]
    assert "1 of 3 test trials overlap" in said(check_folds, meta, folds, 0.6)
    assert said(check_folds, meta, folds, 0.5) == ""
    assert said(check_folds, meta.assign(onset=np.nan), folds, 0.6) == ""


@pytest.mark.slow
def test_a_study_gives_the_warnings():
    data = make_raw(n=20)
    data.annotations.append(data.annotations.onset[:2], 0, ["also", "also"])
    trials = api.load_trials(data, error="bad", correct=["good", "also"], preprocess={"tmax": 2.2})
    notes = said(api.cross_validate, trials, "dummy", {"folds": 2})
    assert "2 of 21 trials are copies" in notes and "overlap a training trial's" in notes
