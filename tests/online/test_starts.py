"""``online.start=auto``, on trials of 3 s whose event comes after about 1 s."""

import numpy as np
import pytest

from errpnet.data.events import event_table
from errpnet.data.recording import Recording
from errpnet.evaluation.continuous.starts import find_start, note_missing_starts
from errpnet.online.rule import Rule
from errpnet.online.windows import Windows
from errpnet.preprocess.settings import Preprocessing

RNG = np.random.default_rng(0)
STARTS = np.cumsum(RNG.uniform(2.8, 3.2, 60))
ONSETS = STARTS + RNG.uniform(0.8, 1.2, 60)
ERROR = np.isin(np.arange(60) % 10, [1, 4, 8])
LEFT = np.arange(60) % 5 < 4
WINDOWS = Windows(Preprocessing(0.2, 0.8, resample=100), 0, 32)
RULE = Rule(0.5, 1, "consecutive", 1, 0.25, 32, from_window_start=True)


def recording(events):
    events = {"bad": ONSETS[ERROR], "good": ONSETS[~ERROR]} | events
    names = [name for name, times in events.items() for _ in times]
    table = event_table(np.round(100 * np.concatenate(list(events.values()))), names)
    return Recording("a.fif", np.empty((1, 1, 0)), 100, ("Cz",), table)


def found(*recordings, correct=()):
    return find_start(list(map(recording, recordings)), ["bad"], correct, RULE, WINDOWS, "S01")


@pytest.mark.parametrize("correct", [(), ("good",)])
@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ({"start": STARTS}, ("start",)),
        ({"Trial_Start": STARTS, "cue": STARTS - 0.1}, ("Trial_Start",)),
        ({"start": np.delete(STARTS, 20)}, ("start",)),
        ({"start/a": STARTS[LEFT], "start/b": STARTS[~LEFT]}, ("start/a", "start/b")),
        ({"start": STARTS, "trial": np.delete(STARTS, 9) + 0.2}, ("start",)),
        ({"11": STARTS, "12": STARTS + 0.3, "99": STARTS + 2.5, "start": [0.1]}, ("11",)),
        ({"auto": STARTS + 0.1, "start": STARTS}, ("auto",)),
    ],
    ids=["named", "name first", "one lost", "two names", "both in each", "codes", "called auto"],
)
def test_the_event_that_opens_each_trial_is_found(events, expected, correct, caplog):
    assert found(events, correct=correct) == expected
    assert expected == ("auto",) or f"S01: Trials start at the event '{expected[0]}'" in caplog.text


@pytest.mark.parametrize("correct", [(), ("good",)])
@pytest.mark.parametrize(
    "events",
    [
        {},
        {"start": STARTS[::20]},
        {"start": ONSETS},
        {"start": STARTS[ERROR]},
        {"response": ONSETS + 0.4},
        {"end": STARTS + 2.6},
        {"clock": np.arange(0.1, 180, 1.0)},
        {"clock": np.arange(0.1, 180, 2.0)},
    ],
    ids=["none", "of blocks", "at the onset", "errors only", "response", "end", "1 s", "2 s"],
)
def test_no_other_event_is_taken_for_it(events, correct, caplog):
    assert found(events, correct=correct) == ()
    assert "count stretches of signal" in caplog.text


def test_an_event_that_might_serve_is_named(caplog):
    assert found({"end": STARTS + 2.6}, correct=("good",)) == ()
    assert "These might: end." in caplog.text


def test_most_recordings_must_have_it():
    assert found({"start": STARTS}, {"start": STARTS}, {}) == ("start",)
    assert found({"start": STARTS}, {}, {}) == ()


def test_recordings_and_errors_without_a_start_are_noted(caplog):
    note_missing_starts(STARTS, ONSETS[ERROR], ["go"], "a.fif")
    note_missing_starts(np.empty(0), ONSETS[ERROR], [], "a.fif")
    assert not caplog.messages
    note_missing_starts(np.empty(0), ONSETS[ERROR], ["go"], "a.fif")
    note_missing_starts(np.array([2.0, 9]), np.array([1.0, 3, 4, 10]), ["go"], "b.fif")
    assert "a.fif: There is no event 'go'" in caplog.text and "leave out 2 errors" in caplog.text
