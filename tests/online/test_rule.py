from dataclasses import replace

import numpy as np
import pytest

from errpnet.online.rule import Rule, Trigger, fire


def rule(threshold=0.5, count=1, combine="consecutive", refractory=0.0, dead_time=0.0, rate=10):
    return Rule(threshold, count, combine, refractory, dead_time, rate)


def fired(rule, p):
    return np.flatnonzero(Trigger(rule).push(0, np.array(p))).tolist()


def test_a_count_needs_that_many_windows_in_a_row():
    assert fired(rule(count=3), [0.9, 0.9, 0.4, 0.5, 0.6, 0.7, 0.8, 0.1]) == [5, 6]


def test_an_average_forgives_a_dip():
    p = [0.9, 0.9, 0.3, 0.9, 0.1, 0.1]
    assert fired(rule(0.65, 3, "average"), p) == [2, 3]
    assert fired(rule(0.65, 3), p) == []


def test_the_refractory_period_counts_from_each_detection():
    assert fired(rule(refractory=0.3), [1.0] * 8) == [0, 3, 6]
    assert fired(rule(refractory=0.31), [1.0] * 8) == [0, 4]


@pytest.mark.parametrize("combine", ["consecutive", "average"])
def test_no_detection_rests_on_both_sides_of_a_hole(combine):
    assert fired(rule(count=2, combine=combine), [1, np.nan, 1, 1]) == [3]
    trigger = Trigger(rule(count=2, combine=combine))
    assert not trigger.push(0, np.ones(1)).any()
    assert trigger.push(2, np.ones(2)).tolist() == [False, True]


def test_dead_time_covers_the_windows_that_hold_a_start_or_follow_it_closely():
    onsets = np.arange(30) / 10
    dead = rule(dead_time=0.3).dead(onsets, np.array([2.0]), end=0.5)
    assert onsets[dead].tolist() == [1.5, 1.6, 1.7, 1.8, 1.9, 2.0, 2.1, 2.2]


def test_the_dead_time_ends_by_the_windows_start_unless_the_rule_is_older():
    onsets, starts, old = np.arange(30) / 10, np.array([2.0]), rule(dead_time=0.3)
    new = replace(old, from_window_start=True)
    assert onsets[new.dead(onsets, starts, end=0.5, start=0.2)][[0, -1]].tolist() == [1.5, 2.0]
    assert onsets[old.dead(onsets, starts, end=0.5, start=0.2)][[0, -1]].tolist() == [1.5, 2.2]


@pytest.mark.parametrize("seed", range(20))
def test_chunks_and_whole_grids_agree_with_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    combine, pause = rng.choice(["consecutive", "average"]), int(rng.integers(1, 9))
    one = rule(rng.uniform(0.2, 0.6), int(rng.integers(1, 5)), combine, pause / 10)
    p = np.where(rng.random(200) < 0.03, np.nan, rng.random(200))
    expected = []
    for index in range(one.count - 1, len(p)):
        last = p[index + 1 - one.count : index + 1]
        level = last.mean() if combine == "average" else last.min()
        if level >= one.threshold and (not expected or index - expected[-1] >= pause):
            expected.append(index)

    trigger, found = Trigger(one), []
    for piece in np.split(np.arange(len(p)), np.unique(rng.integers(1, len(p), 60))):
        found += piece[trigger.push(int(piece[0]), p[piece])].tolist()
    assert found == expected
    above = one.smoothed(p) >= np.array([[2], [one.threshold]])
    assert [np.flatnonzero(row).tolist() for row in fire(above, one.pause)] == [[], expected]
