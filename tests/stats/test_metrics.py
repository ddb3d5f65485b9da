import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics as sk
from statsmodels.stats.proportion import proportion_confint

from errpnet.stats.aggregate import FALSE_ALARM_RATES, break_down, mean_roc, score_levels
from errpnet.stats.dependence import Design
from errpnet.stats.metrics import auc_interval, mean_interval, modified_wilson, roc_auc, wilson
from errpnet.stats.scores import score


@pytest.mark.parametrize("seed", range(3))
def test_scores_are_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    y = (rng.random(200) < 0.2).astype(np.int64)
    p_error = np.round(stats.norm.cdf(y - 0.5 + rng.standard_normal(200)), 1)  # with ties
    decision = (p_error > 0.5).astype(np.int64)
    expected = {
        "auc": sk.roc_auc_score(y, p_error),
        "balanced_accuracy": sk.balanced_accuracy_score(y, decision),
        "accuracy": sk.accuracy_score(y, decision),
        "recall_error": sk.recall_score(y, decision),
        "recall_correct": sk.recall_score(y, decision, pos_label=0),
        "mcc": sk.matthews_corrcoef(y, decision),
        "brier": sk.brier_score_loss(y, p_error),
    }

    found = score(y, p_error, decision)

    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert list(found["confusion"].values()) == sk.confusion_matrix(y, decision).ravel().tolist()
    assert all(low < found[name] < high for name, (low, high) in found["intervals"].items())


def test_intervals_are_those_of_statsmodels_and_scipy():
    assert wilson(7 / 40, 40) == pytest.approx(proportion_confint(7, 40, method="wilson"))
    values = [0.7, 0.8, 0.75, 0.9]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval([*values, math.nan], 0, 1) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("n", [100, 150, 1000])
def test_a_proportion_near_0_or_1_is_covered_where_wilsons_own_interval_dips(n):
    def least_coverage(interval):
        low, high = np.array([interval(count / n, n) for count in range(n + 1)]).T[..., None]
        rare = np.linspace(0.01, 1, 200) / n
        true = np.concatenate([rare, 1 - rare])
        chances = stats.binom.pmf(np.arange(n + 1)[:, None], n, true)
        return (chances * ((low <= true) & (true <= high))).sum(0).min()

    assert least_coverage(wilson) < 0.85 and least_coverage(modified_wilson) > 0.945
    assert modified_wilson(0.2, n) == wilson(0.2, n)


def test_a_recall_with_one_miss_gets_poissons_bound():
    y = np.repeat([0, 1], [150, 50])
    decision = np.where(np.arange(200) == 0, 1, y)
    high = score(y, decision.astype(float), decision)["intervals"]["recall_correct"][1]
    assert high == pytest.approx(1 + math.log(0.95) / 150)


def test_the_aucs_interval_holds_the_true_value_nineteen_times_in_twenty():
    rng, y = np.random.default_rng(0), np.repeat([1, 0], [20, 80])
    true = stats.norm.cdf(1.3 / math.sqrt(2))
    aucs = [roc_auc(y, 1.3 * y + rng.standard_normal(100)) for _ in range(500)]
    intervals = np.array([auc_interval(auc, 20, 80) for auc in aucs])
    assert 0.93 < np.mean((intervals[:, 0] < true) & (true < intervals[:, 1])) < 0.99


@pytest.mark.parametrize(("separation", "decimals"), [(0, 9), (0, -2), (1, 9)])
def test_the_mean_roc_of_small_folds_finds_no_errors_by_luck(separation, decimals):
    """Folds of four trials a class, with and without ties, against the true curve."""
    label = np.tile([0, 1], 2400)
    scores = separation * label + np.random.default_rng(0).standard_normal(len(label))
    table = pd.DataFrame({"label": label, "p_error": scores.round(decimals)})
    table = table.assign(subject="S1", repeat=0, fold=table.index // 8)
    found = mean_roc(table, "within_subject")["S1"]
    true = stats.norm.cdf(separation + stats.norm.ppf(FALSE_ALARM_RATES))
    assert (found - true).max() < 0.03
    np.testing.assert_allclose(found[40:161], true[40:161], atol=0.08)


def predictions():
    """S1's folds have an AUC of 1, 0.75 and none; S2's one fold has 0.5."""
    table = pd.DataFrame(
        {
            "subject": ["S1"] * 8 + ["S2"] * 2,
            "fold": [0, 0, 1, 1, 1, 1, 2, 2, 0, 0],
            "label": [0, 1, 0, 0, 1, 1, 0, 0, 0, 1],
            "p_error": [0.8, 0.9, 0.1, 0.3, 0.2, 0.4, 0.1, 0.2, 0.5, 0.5],
            "size": [0, 20, 0, 0, 20, 40, 0, 0, 0, 40],
        }
    )
    return table.assign(session="1", trial=range(10), repeat=0, decision=table["p_error"] > 0.5)


def test_the_auc_is_a_mean_over_folds_with_both_classes_and_then_over_subjects():
    levels = score_levels(predictions(), "within_subject")
    np.testing.assert_array_equal([f["auc"] for f in levels["folds"]], [1, 0.75, math.nan, 0.5])
    assert levels["mean"]["auc"] == (0.875 + 0.5) / 2
    assert levels["mean"]["n_trials"] == 10


def test_testing_trials_again_does_not_narrow_an_interval():
    once = predictions()
    first, again = (
        score_levels(table, "within_subject")["subjects"][0]
        for table in (once, pd.concat([once, once.assign(repeat=1)]))
    )
    for name, interval in first["intervals"].items():
        assert np.ptp(again["intervals"][name]) > 0.94 * np.ptp(interval)


def test_a_model_that_was_trained_elsewhere_gets_the_textbook_intervals():
    rng, y = np.random.default_rng(0), np.tile([1, 0, 0, 0], 10)
    p_error = stats.norm.cdf(y - 0.5 + rng.standard_normal(40))
    # Too few rows to look for streaks in.
    design = Design(np.zeros(7, int), np.arange(7))
    found = score(y[:7], p_error[:7], (p_error[:7] > 0.5).astype(int), design)
    assert found["intervals"]["auc"] == pytest.approx(auc_interval(found["auc"], 2, 5), abs=1e-6)
    for name, n in (("accuracy", 7), ("recall_error", 2), ("recall_correct", 5)):
        expected = proportion_confint(found[name] * n, n, method="wilson")
        assert found["intervals"][name] == pytest.approx(expected)


def test_two_subjects_that_trained_each_other_give_the_mean_no_interval():
    across, within = (score_levels(predictions(), s) for s in ("cross_subject", "within_subject"))
    assert np.isnan(across["mean"]["intervals"]["auc"]).all()
    assert "The mean has no interval" in across["interval_notes"][0]
    assert np.isfinite(within["mean"]["intervals"]["auc"]).all() and not within["interval_notes"]


def test_an_error_size_is_set_against_all_correct_trials():
    rows = {row["value"]: row for row in break_down(predictions(), "within_subject", "size")}
    assert (rows[20]["auc"], rows[20]["n_errors"]) == ((1 + 0.5) / 2, 2)
    assert rows[40]["auc"] == (1 + 0.5) / 2 and rows[40]["recall_error"] == 0
