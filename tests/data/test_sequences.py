"""Events that are named by what came before them."""

import numpy as np
import pytest

import errpnet
from errpnet.data.events import event_table
from errpnet.data.sequences import find_events
from errpnet.messages import ErrpnetError, collect_notes
from tests.data import lab_logs as lab
from tests.data.lab_logs import CORRECT, RATE, RESPONSES, STIMULI, N

FLANKERS = ["11-then-22", "12-then-21", "11-then-21", "12-then-22"]


def ends(trials, names=FLANKERS, joins=()):
    """For the first name, the trial and place of each match. A trial has an event every 10."""
    rows = [
        (100 * i + 10 * j, name) for i, t in enumerate(trials) for j, name in enumerate(t.split())
    ]
    events = event_table(*zip(*rows, strict=True))
    found = find_events(events, names, joins, "a")[names[0]]
    return [divmod(sample // 10, 10) for sample in events["sample"][found]]


@pytest.mark.parametrize(
    ("trials", "found"),
    [
        (["11 22", "12 22", "11 21", "11 22"], [(0, 1), (3, 1)]),
        (["11", "12 22", "11", "11 22"], [(3, 1)]),  # missed responses
        (["11 21 22", "11 22 22", "22"], [(1, 1)]),  # second responses
        (["cross 11 off 22", "cross 11 22 off"], [(0, 3), (1, 2)]),
        (["11 21", "11", "13 22", "11 22"], [(3, 1)]),  # a stimulus that no class names
        (["11 21", "11", "", "22"], [(3, 0)]),  # a slow response
        (["22"], []),
    ],
)
def test_what_may_lie_between_the_steps(trials, found):
    with collect_notes(hold=True):
        assert ends(trials) == found


def test_one_sequence_alone_does_not_reach_into_the_next_trial():
    with collect_notes(hold=True) as notes:
        assert ends(["11 22", "11 21", "12 22", "11 22"], FLANKERS[:1]) == [(0, 1), (3, 1)]
    assert "a whole trial apart with 12, 21 between them: 1" in notes.lines()[0]


def test_an_event_that_is_passed_over_now_and_then_is_noted():
    with collect_notes(hold=True) as notes:
        assert len(ends(["11 22", "11 23 22", "11 22"])) == 3
    assert "passed over: 23 (in 1)" in notes.lines()[0]


def test_no_sequence_crosses_a_join():
    assert ends(["11 22", "11 22"], joins=[110]) == [(0, 1)]


def test_a_chain_of_three():
    trials = ["go 11 22", "stop 11 22", "go 12 22", "go 11 22"]
    names = ["GO-then-11-Then-22", "stop-then-11-then-22", "go-then-12-then-22"]
    assert ends(trials, names) == [(0, 2), (3, 2)]


def test_a_name_may_hold_the_word_itself():
    trials = ["if-then-else 22", "if else"]
    assert ends(trials, ["if-then-else"]) == [(0, 0)]
    assert ends(trials, ["if-then-else-then-22"]) == [(0, 1)]


@pytest.fixture
def flankers():
    side = np.resize([1, 2, 2], N)
    hand = np.where(CORRECT, side, 3 - side)
    return lab.raw(
        (STIMULI, [f"Stimulus/S 1{s}" for s in side]),
        (RESPONSES, [f"Stimulus/S 2{h}" for h in hand]),
    )


def test_trials_are_locked_to_the_last_step_and_a_checkpoint_finds_them_again(flankers):
    trials = errpnet.load_trials(flankers, error=FLANKERS[:2], correct=FLANKERS[2:])
    assert trials.y.tolist() == (1 - CORRECT).tolist()
    np.testing.assert_allclose(trials.meta["onset"], RESPONSES / RATE)
    checkpoint = errpnet.fit(trials, "dummy")
    assert set(checkpoint.error) == set(FLANKERS[:2])
    rows = errpnet.predict(checkpoint, flankers, events=[21, 22])
    assert rows["label"].tolist() == trials.y.tolist()


@pytest.mark.parametrize(
    ("error", "correct", "message"),
    [
        ("11-then-22", 22, "both match"),
        ("11-then-23", "11-then-21", "no event '23' for the sequence 11-then-23"),
        ("11-then-12", FLANKERS, "Its steps never follow one another"),
    ],
)
def test_a_sequence_that_cannot_be_a_class_is_refused(flankers, error, correct, message):
    with pytest.raises(ErrpnetError, match=message):
        errpnet.load_trials(flankers, error=error, correct=correct)


def test_data_at_locks_the_trials_of_a_sequence_to_their_stimuli(flankers):
    data = {"path": lab.save(flankers), "at": [11, 12]}
    trials = errpnet.load_trials(data, error=FLANKERS[:2], correct=FLANKERS[2:])
    assert trials.y.tolist() == (1 - CORRECT).tolist()
    np.testing.assert_allclose(trials.meta["onset"], STIMULI / RATE)
    rows = errpnet.predict(errpnet.fit(trials, "dummy"), lab.raw((STIMULI, 11), ([9], "x")))
    assert (len(rows), rows["label"].count()) == (N, 0)
