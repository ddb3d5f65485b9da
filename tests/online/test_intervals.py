"""How often a detector's intervals miss. ``benchmarks/detector_coverage.py`` is the long form."""

import math

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.detector_coverage import Case, coverage, outcomes
from errpnet.evaluation.continuous.intervals import false_alarm_interval, median_interval
from errpnet.online.rule import fire

SECONDS = 300
TRIALS = np.arange(0, SECONDS, 2.0)


def poisson(rng):
    return np.sort(rng.uniform(0, SECONDS, rng.poisson(20)))


def bursts(rng):
    return np.sort(np.repeat(poisson(rng), 3) % SECONDS)


def evened_out(rng):
    return np.flatnonzero(fire(rng.random((1, 10 * SECONDS)) < 0.2, pause=10)) / 10


@pytest.mark.slow
@pytest.mark.parametrize("draw", [poisson, bursts, evened_out])
def test_the_false_alarm_interval_follows_how_they_bunch(draw):
    rng = np.random.default_rng(0)
    runs = [draw(rng) for _ in range(600)]
    true = np.mean([len(alarms) for alarms in runs]) / 5
    low, high = np.array([false_alarm_interval([(alarms, TRIALS, 5)]) for alarms in runs]).T
    # Poisson's interval misses a quarter of the bursts, and is far too wide for the last.
    needed = 2 * 1.96 * np.std([len(alarms) / 5 for alarms in runs])
    assert np.mean((true < low) | (true > high)) < 0.1
    assert np.mean(high - low) < 1.6 * needed


def test_many_independent_false_alarms_get_poissons_interval():
    alarms = np.sort(np.random.default_rng(0).uniform(0, 60_000, 4000))
    found = false_alarm_interval([(alarms, np.arange(0, 60_000, 2.0), 1000)])
    assert found == pytest.approx(stats.chi2.ppf([0.025, 0.975], [8000, 8002]) / 2000, abs=0.005)


def test_no_false_alarm_leaves_a_rate_open_and_no_signal_gives_none():
    low, high = false_alarm_interval([(np.empty(0), TRIALS, 5)])
    assert low == 0 and 3.69 / 5 < high < 2  # Poisson's ends at 3.69 false alarms
    assert math.isnan(false_alarm_interval([(np.empty(0), np.empty(0), 0)])[0])


@pytest.mark.slow
@pytest.mark.parametrize("n", [8, 14, 40])
def test_the_medians_interval_misses_one_in_twenty(n):
    runs = np.random.default_rng(0).lognormal(0, 0.5, (2000, n))
    low, high = np.array([median_interval(values) for values in runs]).T
    assert 0.035 < np.mean((low > 1) | (high < 1)) < 0.065


def test_five_hits_give_the_latency_no_interval():
    assert math.isnan(median_interval(np.arange(5.0))[0])
    assert math.isnan(median_interval(np.empty(0))[0])
    assert 0 < median_interval(np.arange(6.0))[0] < 1


@pytest.fixture(scope="module")
def background():
    """Noise whose power swells and fades over some seconds."""
    rng = np.random.default_rng(0)
    power = signal.lfilter([0.14], [1, -0.99], rng.standard_normal(60_000))
    return [rng.standard_normal((8, len(power))) * np.exp(0.3 * power)]


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 2])
def test_the_intervals_of_whole_studies_hold_the_truth(background, size):
    table = coverage(list(outcomes(Case(48, size, folds=4, runs=16), background)))
    assert np.average(table["missed"].fillna(0), weights=table["runs"].fillna(0)) < 0.12
    assert (table["width"][["mcc", "hit_rate", "auc"]] < [0.6, 0.5, 0.4]).all()
    auc = table["truth"]["auc"]
    assert auc > 0.7 if size else auc == pytest.approx(0.5, abs=0.03)
