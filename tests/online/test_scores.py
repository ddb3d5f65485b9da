"""Scores against cases that were worked by hand, at 10 windows a second with a delay of 0.5 s."""

import math

import numpy as np
import pytest
from sklearn.metrics import matthews_corrcoef, roc_auc_score

from errpnet.config import group_config
from errpnet.evaluation.continuous.matching import DetectionMatcher, EventTimes
from errpnet.evaluation.continuous.scoring import (
    BlockScore,
    score_by,
    score_levels,
    trade_off,
    trial_mcc,
)
from errpnet.evaluation.continuous.settings import OnlineSettings
from errpnet.evaluation.continuous.tuning import best_rule
from errpnet.online.rule import Rule, allowed_rate
from errpnet.online.windows import Windows
from errpnet.preprocess.settings import Preprocessing
from errpnet.stats.metrics import mcc_interval

WINDOWS = Windows(Preprocessing(0, 0.6, resample=10), 0, 10)
RULE = Rule(0.5, 1, "consecutive", 0, 0, 10)


def scored(seconds, peaks, errors, starts=(), hole=(0, 0), subject="S", windows=WINDOWS):
    onsets = np.arange(10 * seconds) / 10
    p = np.zeros(len(onsets))
    p[np.round(10 * np.array(peaks)).astype(int)] = 0.9
    p[(onsets >= hole[0]) & (onsets < hole[1])] = np.nan
    true_events = EventTimes(np.array(errors, float), np.empty(0), np.array(starts, float))
    matcher = DetectionMatcher(
        onsets, ~np.isnan(p), np.zeros(len(p), bool), true_events, windows, 0.3
    )
    ids = {"subject": subject, "session": "1"}
    return BlockScore.of(ids, matcher, p, RULE, matcher.tally(p, RULE, [0.5], [1]))


def summary(block):
    return score_by([block], ["subject"])[0]


def test_corbins_trials():
    # Five trials of 6 s with an error 3 s in: in time, early and then in time, none, late, and at
    # the limit. Then five without an error, of which one has two detections.
    peaks = [3.1, 8.6, 9.0, 22.0, 26.7, 31.0, 33.0]
    block = scored(60, peaks, errors=[3, 9, 15, 21, 27], starts=np.arange(0, 60, 6))
    assert block.trials["outcome"].tolist() == ["tp", "fp", "fn", "tp", "tp", "fp", *["tn"] * 4]
    assert block.detections["hit"].tolist() == [True, False, True, False, True, False, False]
    scores = summary(block)
    assert scores["mcc"] == pytest.approx((3 * 4 - 2 * 1) / math.sqrt(5 * 4 * 6 * 5))
    assert (scores["hit_rate"], scores["false_alarms_per_minute"]) == (0.6, 4)
    assert scores["latency"] == pytest.approx(0.5)  # of 0.6, 0.5 and 0.2
    assert block.tally[0, 0].tolist() == [4, 2, 1, 3, 5, 3, 4, 1.0]
    low, high = scores["intervals"]["false_alarms_per_minute"]
    assert (
        0 < low < 1.09 and 10.24 < high < 20
    )  # wider than Poisson's: two of the four come together


def test_without_trial_marks_the_background_is_cut_into_equal_stretches():
    # Errors can be hit in 1.2-1.8 and 3.7-4.3 s. That leaves 12, 18 and 6 windows: six stretches.
    block = scored(5, [0.1, 0.3, 1.6, 1.8], errors=[1.5, 4.0])
    assert block.trials["outcome"].tolist() == ["fp", "tn", "tp", "tn", "tn", "tn", "fn", "tn"]
    scores = summary(block)
    assert (scores["n_hits"], scores["n_false_alarms"]) == (1, 3)  # an error is hit only once
    assert scores["false_alarms_per_minute"] == pytest.approx(36)
    assert scores["mcc"] == pytest.approx(
        matthews_corrcoef(*block.trials[["label", "decision"]].T.values)
    )


@pytest.mark.parametrize("starts", [(), (0, 6)])
@pytest.mark.parametrize(("tmin", "last_early"), [(0.2, 2.4), (0.0, 2.6), (-0.5, 2.6)])
def test_a_false_positive_is_a_window_that_starts_too_early(starts, tmin, last_early):
    windows = Windows(Preprocessing(tmin, 0.8, resample=10), 0, 10)
    early, in_time = (
        summary(scored(12, [peak], [3], starts, windows=windows))["confusion"]
        for peak in (last_early, last_early + 0.1)
    )
    assert (early["fp"], early["tp"], in_time["fp"], in_time["tp"]) == (1, 0, 0, 1)


def test_a_window_belongs_to_the_trial_that_it_starts_in():
    windows = Windows(Preprocessing(0.2, 0.8, resample=10), 0, 10)
    block = scored(18, [5.8], [15], starts=(0, 6, 12), windows=windows)
    assert block.trials["outcome"].tolist() == ["tn", "fp", "fn"]


def test_an_errors_stretch_is_as_long_as_the_others():
    """Else its peak would be higher by chance alone."""
    windows = Windows(Preprocessing(0.2, 0.8, resample=100), 0, 100)
    onsets, events = (
        np.arange(300_000) / 100,
        EventTimes(np.arange(5, 2995, 4.0), *np.empty((2, 0))),
    )
    everywhere = np.ones(len(onsets), bool)
    matcher = DetectionMatcher(onsets, everywhere, ~everywhere, events, windows, 0.3)
    trials, _ = matcher.outcome(np.random.default_rng(0).random(len(onsets)), RULE)
    assert roc_auc_score(trials["label"], trials["p_error"]) == pytest.approx(0.5, abs=0.03)


def test_one_detection_hits_one_of_two_close_errors():
    scores = summary(scored(5, [2.3], errors=[2.0, 2.4]))
    assert (scores["n_hits"], scores["n_false_alarms"]) == (1, 0)
    assert scores["latency"] == pytest.approx(0.4)


def test_unscored_signal_misses_its_errors_and_earns_no_true_negatives():
    scores = summary(scored(60, [50.0], errors=[15], hole=(0, 30)))
    assert (scores["hit_rate"], scores["minutes"], scores["false_alarms_per_minute"]) == (0, 0.5, 2)
    assert 49 <= scores["confusion"]["tn"] + scores["confusion"]["fp"] <= 51


def test_the_papers_confusion_matrix_gives_its_mcc():
    assert trial_mcc(271, 3, 15, 110, errors=125) == pytest.approx(0.895, abs=5e-4)
    assert trial_mcc(10, 5, 0, 0, errors=5) == 0  # every error was called early


def test_the_mccs_interval_covers_the_truth_where_errors_are_rare():
    cells = np.array([0.92, 0.02, 0.02, 0.04])
    true = trial_mcc(*cells, errors=1)
    intervals = map(mcc_interval, np.random.default_rng(0).multinomial(400, cells, 200))
    assert 0.9 < np.mean([low <= true <= high for low, high in intervals]) < 0.99


def test_each_subject_counts_once():
    blocks = [scored(9, [2], [2], subject="A"), scored(9, [2], [2, 4, 6, 8], subject="B")]
    mean = score_levels(blocks)["mean"]
    assert (mean["hit_rate"], mean["n_hits"], mean["n_errors"]) == (0.625, 2, 5)


def test_a_budget_is_kept_on_new_signal():
    """Two minutes hold 100 peaks, and the threshold lets through as many as is allowed."""
    tuning, new = np.random.default_rng(0).standard_normal((2, 4000, 100))
    threshold = np.sort(tuning)[:, -1 - int(2 * allowed_rate(3, minutes=2)), None]
    assert (new > threshold).sum(axis=1).mean() / 2 == pytest.approx(3, abs=0.1)
    assert allowed_rate(0, 2) == 0


def test_the_rule_is_tuned_for_the_mcc_or_within_a_budget(caplog):
    thresholds, outcomes = [0.5, 0.6, 0.7, 0.8], [(10, 20), (9, 3), (5, 3), (5, 1)]
    tally = np.array([[[100 - f, f, 10 - h, h, 10, h, f, 1.0]] for h, f in outcomes])

    def chosen(budget):
        changes = {"threshold": thresholds, "count": 1, "false_alarms": budget}
        return best_rule(tally, OnlineSettings.parse(group_config("online", "default", changes)))

    assert [chosen(budget).threshold for budget in (None, 21, 4, 3)] == [0.6, 0.5, 0.6, 0.8]
    assert not caplog.messages
    assert chosen(0.5).threshold == 0.8 and "No rule keeps to 0.5" in caplog.text
    assert [point["threshold"] for point in trade_off(tally, thresholds, [1])] == [0.8, 0.6, 0.5]
