import numpy as np
import pytest
from sklearn.model_selection import StratifiedKFold, StratifiedShuffleSplit, TimeSeriesSplit

import errpnet
from errpnet.stats.aggregate import score_levels
from errpnet.stats.dependence import Dependence, Design, TrainingSet
from errpnet.stats.scores import _evenness
from tests.helpers import make_trials

Y = np.tile([1, 0, 0], 12)
SPLITTERS = {
    "folds": StratifiedKFold(4, shuffle=True, random_state=0),
    "one split": StratifiedShuffleSplit(1, test_size=0.25, random_state=0),
    "overlapping splits": StratifiedShuffleSplit(6, test_size=0.25, random_state=0),
    "forward in time": TimeSeriesSplit(3),
}


@pytest.mark.parametrize("name", SPLITTERS)
def test_the_variance_is_that_of_a_nearest_mean_classifier_on_noise(name):
    """Its held-out separation is a quadratic form in the trials, whose variance is known."""
    splits = list(SPLITTERS[name].split(Y, Y))

    def contrast(rows):
        weights = np.zeros(len(Y))
        weights[rows] = (2 * Y[rows] - 1) / np.bincount(Y[rows])[Y[rows]]
        return weights

    form = sum(
        np.outer(contrast(test), contrast(train) / np.linalg.norm(contrast(train)))
        for train, test in splits
    )
    tested = np.concatenate([test for _, test in splits])
    fold = np.concatenate([np.full(len(test), k) for k, (_, test) in enumerate(splits)])
    training = {k: TrainingSet(train, Y[train]) for k, (train, _) in enumerate(splits)}
    dependence = Dependence(Design(fold, tested, training), Y[tested])

    shared = dependence.of_shared_training(1 / dependence.counts)

    assert shared == pytest.approx((form * form.T).sum(), abs=1e-12)
    if name == "folds":
        assert shared == pytest.approx(dependence.of_trials(1 / dependence.counts, 1))
    assert (shared == 0) == (name in ("one split", "forward in time"))


@pytest.mark.parametrize("correlation", [0.0, 0.6, 1.0])
def test_the_agreement_of_repeats_is_their_correlation(correlation):
    rng, y = np.random.default_rng(0), np.tile([0, 1], 3000)
    trial = np.tile(np.arange(2000), 3)
    values = 5 * y + np.sqrt(correlation) * rng.normal(size=2000)[trial]
    values += np.sqrt(1 - correlation) * rng.normal(size=6000)
    dependence = Dependence(Design(np.repeat([0, 1, 2], 2000), trial), y)
    assert dependence.agreement(values) == pytest.approx(correlation, abs=0.04)


@pytest.mark.parametrize("cut", [0.0, 1.0, -1.6])
def test_a_decision_follows_its_log_odds_less_the_more_lopsided_it_is(cut):
    odds = np.random.default_rng(0).normal(size=100_000)
    decision = (odds > cut).astype(np.int64)
    linear = np.corrcoef(odds, decision)[0, 1] ** 2
    assert 2 / np.pi * _evenness(decision, np.arange(len(odds)) % 2) == pytest.approx(linear, 0.02)


def test_streaks_widen_a_difference_of_classes_only_if_the_labels_have_them_too():
    rng = np.random.default_rng(0)
    in_fours, apart = np.repeat(rng.normal(size=(2, 2000)), 4, axis=1), rng.normal(size=(2, 8000))

    def factor(labels, values, weights=(-1, 1)):
        dependence = Dependence(Design.independent(8000), (labels > 0).astype(int))
        return dependence.streak_factor(values, np.array([weights]))

    assert factor(*in_fours) == pytest.approx(1 + 2 * (9 + 4 + 1) / 16, abs=0.1)
    assert factor(in_fours[0], apart[1]) == pytest.approx(1, abs=0.05)
    assert factor(apart[0], in_fours[1]) == pytest.approx(1, abs=0.05)
    # A plain mean needs no streaks in the labels.
    assert factor(apart[0], in_fours[1], (1, 1)) == pytest.approx(4, abs=0.4)


def test_the_intervals_of_folds_can_be_had_again_from_the_predictions_alone():
    results = errpnet.cross_validate(make_trials(60, erp=0.3), "windowed_means", 5)
    again = score_levels(results.predictions, "within_subject")
    for name, interval in results.metrics["mean"]["intervals"].items():
        assert again["mean"]["intervals"][name] == pytest.approx(interval)
