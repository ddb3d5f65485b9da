"""A small seeded form of ``benchmarks/coverage.py``. Bounds allow for its few runs."""

from dataclasses import replace

import pytest

import errpnet
from benchmarks import coverage
from benchmarks.studies import Background, Study
from tests.helpers import make_trials

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def background():
    """Simulated EEG, so that these run without real data."""
    return Background.of(make_trials(1500, tmax=0.4, erp=3))


def test_the_interval_of_60_real_trials_with_random_labels_holds_chance(real_data):
    trials = errpnet.load_trials(
        {"path": real_data / "ner2015", "subjects": ["S02", "S11"]}, error="bad", correct="good"
    )
    found = coverage.decoder_coverage("windowed_means", trials, runs=200)
    assert 0.02 <= found.missed["auc"] <= 0.08
    assert max(found.missed.values()) <= 0.08
    assert found.width["auc"] < 0.45


@pytest.mark.parametrize(
    "study",
    [
        Study(80, 0.3, cv={"folds": 5}),
        Study(80, 0.3, effect=0.4, change="drift", cv={"folds": 4, "shuffle": False}),
        Study(80, 0.3, cv={"holdout": 0.25, "repeats": 4}),
    ],
    ids=["no effect", "blocks with drift", "repeated splits"],
)
def test_every_interval_of_a_subject_misses_about_once_in_twenty(background, study):
    missed = coverage.subject_coverage(study, background, runs=250).missed
    assert max(missed.values()) <= 0.09
    assert 0.02 <= sum(missed.values()) / len(missed) <= 0.07


def test_the_mean_over_subjects_that_train_each_other_holds_chance(background):
    study = replace(coverage.MEANS["cross_subject, 8 subjects"], trials=40, subjects=6, effect=0)
    assert 0.02 <= coverage.mean_coverage(study, background, runs=200).missed["auc"] <= 0.08


@pytest.mark.parametrize("change", ["sessions", "runs"])
def test_permutations_find_no_effect_where_only_the_recordings_differ(background, change):
    sessions = 3 if change == "sessions" else 1
    study = Study(120, 0.35, channels=2, sessions=sessions, change=change, cv={"folds": 2})
    assert coverage.permutation_rate(study, background, runs=40) <= 0.125


def test_two_equal_headsets_are_seldom_told_apart_across_subjects(background):
    study = replace(coverage.PAIRS["8 subjects, cross_subject"], trials=40, effect=0)
    rates = coverage.paired_rates(study, background, runs=120)
    assert 0.01 <= rates["sign_flip"] <= 0.085
    assert rates["t"] <= 0.085 < rates["tang"]
