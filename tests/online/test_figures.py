"""The values that a detector's figures show."""

import numpy as np
import pytest

from errpnet.evaluation.continuous.matching import DetectionMatcher, EventTimes
from errpnet.evaluation.continuous.scoring import BlockScore, overview, score_levels
from errpnet.online.rule import Rule
from errpnet.online.windows import Windows
from errpnet.preprocess.settings import Preprocessing
from errpnet.report.online import detector_sections, headline
from errpnet.report.page import plots_of

THRESHOLDS, COUNTS = [0.3, 0.5, 0.8], [1, 2]


@pytest.fixture(scope="module")
def axes():
    """A minute at 10 windows a second, with errors at 10 and 30 s, and a correct event at 20 s."""
    onsets, p = np.arange(600) / 10, np.zeros(600)
    p[[100, 101]] = 0.9  # the first error, in two windows
    p[300] = 0.4  # the second, weakly
    p[[200, 500]] = 0.6  # two false alarms
    events = EventTimes(errors=np.array([10.0, 30]), correct=np.array([20.0]), starts=np.empty(0))
    windows = Windows(Preprocessing(0, 0.6, resample=10), margin=0, rate=10)
    matcher = DetectionMatcher(
        onsets, np.ones(600, bool), np.zeros(600, bool), events, windows, 0.3
    )
    rule = Rule(threshold=0.5, count=1, combine="consecutive", refractory=1, dead_time=0, rate=10)
    tally = matcher.tally(p, rule, THRESHOLDS, COUNTS)
    blocks = [BlockScore.of({"subject": "S", "session": "1"}, matcher, p, rule, tally)]
    sections = detector_sections(score_levels(blocks), overview(blocks, THRESHOLDS, COUNTS, 0.3))
    return {plot.name: plot.figure.axes[0] for plot in plots_of(sections)}


@pytest.mark.parametrize(
    ("stretches", "words"),
    [(0, "200 trials,"), (200, "200 stretches of signal,"), (50, "150 trials and 50 stretches")],
)
def test_the_headline_says_what_the_mcc_counts(stretches, words):
    mean = {"n_hits": 1, "n_errors": 2, "n_false_alarms": 3, "minutes": 4, "n_trials": 200}
    mean |= {"n_stretches": stretches, "mcc": 0.5, "intervals": {"mcc": [0.4, 0.6]}}
    assert f"over {words}" in headline({"mean": mean, "subjects": [mean], "simulated": False})


def test_the_posterior_is_the_median_around_each_class(axes):
    drawn = {}
    for line in axes["posterior"].lines:
        points = line.get_xydata()
        drawn[line.get_label()] = points[points[:, 1] > 0]
    np.testing.assert_allclose(drawn["errors"], [[0, 0.65], [0.1, 0.45]])
    np.testing.assert_allclose(drawn["correct events"], [[0, 0.6]])


def test_the_map_has_each_rules_mcc_and_rings_the_one_in_use(axes):
    def mcc(tp, fp):  # of 2 errors and 97 stretches of background
        fn, tn = 2 - tp, 97 - fp
        return (tp * tn - fp * fn) / np.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))

    expected = [[mcc(2, 2), mcc(1, 2), mcc(1, 0)], [mcc(1, 0)] * 3]
    np.testing.assert_allclose(axes["rules"].images[0].get_array(), expected, atol=1e-3)
    assert [line.get_xydata().tolist() for line in axes["rules"].lines] == [[[1, 0]]]


def test_the_trade_off_has_false_alarms_across_and_hits_up(axes):
    every, best, in_use = (line.get_xydata().tolist() for line in axes["trade"].lines)
    assert sorted(every) == [*[[0, 0.5]] * 4, [2, 0.5], [2, 1]]
    assert best == [[0, 0.5], [2, 1]]
    assert in_use == [[2, 0.5]]
