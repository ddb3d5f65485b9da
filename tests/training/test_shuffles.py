from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import errpnet
from errpnet.training.shuffles import Strata
from tests.helpers import make_trials


def layout(sessions, runs):
    return pd.DataFrame({"subject": "S01", "session": sessions, "run": runs}).astype(str)


def test_each_run_keeps_its_errors_and_they_move_within_it():
    meta = layout(np.repeat([1, 2], 40), np.tile(np.repeat([1, 2], 20), 2))
    y = np.concatenate([np.arange(20) < errors for errors in (0, 5, 10, 15)]).astype(np.int64)
    strata = Strata.of(meta, y)
    shuffles = np.array([strata.shuffled(y, seed) for seed in range(60)])

    assert (shuffles.reshape(60, 4, 20).sum(2) == [0, 5, 10, 15]).all()
    assert (np.ptp(shuffles[:, 20:], axis=0) == 1).all()
    assert not strata.across_runs and not strata.across_sessions


def test_runs_of_one_class_are_shuffled_within_their_session():
    meta = layout(np.repeat([1, 2], 40), np.tile(np.repeat([1, 2, 3, 4], 10), 2))
    y = np.repeat([1, 0, 0, 0, 1, 0, 1, 0], 10)
    strata = Strata.of(meta, y)
    shuffled = strata.shuffled(y, 0)

    assert strata.across_runs == ["S01 1", "S01 2"]
    assert shuffled.reshape(2, 40).sum(1).tolist() == [10, 20] and (shuffled != y).mean() > 0.2


def in_sessions(session):
    trials = make_trials(60)
    return replace(trials, meta=trials.meta.assign(session=session(trials.y).astype(str)))


@pytest.mark.parametrize("setting", [{"shuffle_labels": True}, {"permutations": 1}])
def test_a_run_shuffles_within_sessions(setting, monkeypatch):
    trials = in_sessions(lambda y: y.cumsum() > 5)
    seen, shuffled = [], Strata.shuffled
    monkeypatch.setattr(Strata, "shuffled", lambda *a: seen.append(shuffled(*a)) or seen[-1])

    errpnet.cross_validate(trials, "dummy", {"name": "within_subject", "folds": 2, **setting})

    first = trials.meta["session"] == "False"
    assert seen and all(y[first].sum() == 5 and (y != trials.y).any() for y in seen)


def test_there_is_no_chance_level_where_each_session_holds_one_class():
    cv = {"name": "within_subject", "folds": 2, "permutations": 2}
    metrics = errpnet.cross_validate(in_sessions(lambda y: y), "dummy", cv).metrics

    assert metrics["chance"] == [{"subject": "S01", "permutations": 0}]
    assert any("errors cannot be told from sessions" in note for note in metrics["notes"])
