import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import KFold

from errpnet.messages import ErrpnetError, collect_notes
from errpnet.training.splits import CVSettings, make_folds
from tests.helpers import SEEDED


def study(subjects=2, sessions=2, runs=3, n=20):
    meta = pd.DataFrame(
        [(f"S{a}", str(b), str(c)) for a, b, c, _ in np.ndindex(subjects, sessions, runs, n)],
        columns=["subject", "session", "run"],
    )
    return meta, (np.arange(len(meta)) % 4 == 0).astype(np.int64)


@pytest.mark.parametrize(
    ("name", "count", "same", "apart"),
    [
        ("within_session", 20, ["subject", "session"], None),
        ("within_subject", 10, ["subject"], None),
        ("cross_session", 4, ["subject"], "session"),
        ("cross_subject", 2, [], "subject"),
    ],
)
def test_each_trial_is_tested_once_and_never_trains_its_own_fold(name, count, same, apart):
    meta, y = study()
    folds = make_folds(meta, y, CVSettings(name=name, folds=5), 0)

    assert len(folds) == count
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(y)))
    for fold in folds:
        assert not set(fold.train) & set(fold.test)
        assert (meta.iloc[np.r_[fold.train, fold.test]][same].nunique() == 1).all()
        assert apart is None or not set(meta[apart][fold.train]) & set(meta[apart][fold.test])
        assert y[fold.test].mean() == 0.25


@st.composite
def studies(draw):
    """Runs of any length, in any order, with any labels."""
    names = st.tuples(st.sampled_from(["S0", "S1"]), st.sampled_from("01"), st.sampled_from("012"))
    labels = st.text("01", min_size=1, max_size=8) | st.text("0001", min_size=15, max_size=30)
    runs = draw(st.lists(st.tuples(names, labels), min_size=1, max_size=6))
    table = pd.DataFrame(
        [(*name, int(label)) for name, run in runs for label in run],
        columns=["subject", "session", "run", "label"],
    )
    return table.drop(columns="label"), table["label"].to_numpy()


WAYS = st.fixed_dictionaries(
    {
        "folds": st.integers(2, 12),
        "repeats": st.integers(1, 2),
        "shuffle": st.booleans(),
        "balance": st.booleans(),
        "sizes": st.lists(st.integers(0, 30), min_size=1, max_size=3),
    }
)
CUTS = st.sampled_from([{}, {"by_run": True}]) | st.builds(dict, holdout=st.floats(0.01, 0.99))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["within_session", "within_subject", "cross_session", "cross_subject", "calibration"]
)
@settings(SEEDED, max_examples=30)
@given(studies(), WAYS, CUTS, st.integers(0, 9))
def test_folds_partition_any_trials(name, trials, way, cut, seed):
    (meta, y), cv = trials, CVSettings(name=name, **way, **cut)
    with collect_notes() as notes:
        folds = make_folds(meta, y, cv, seed, pretrained=True)
    groups = np.array([" ".join(row) or "all" for row in meta[cv.scope].to_numpy()])
    assert set(groups) <= {fold.group for fold in folds} | {note.source for note in notes}

    repeats = {}
    for fold in folds:
        repeats.setdefault((fold.group, fold.repeat), []).append(fold)
        assert len(fold.test) and not set(fold.train) & set(fold.test)
        assert (np.diff(fold.train) > 0).all() and (np.diff(fold.test) > 0).all()
        if name.startswith("cross_"):
            apart = meta[name.removeprefix("cross_")]
            assert not set(apart[fold.train]) & set(apart[fold.test])
    for (group, _), parts in repeats.items():
        used = np.unique(np.concatenate([np.r_[fold.train, fold.test] for fold in parts]))
        assert (groups[used] == group).all()
        if cv.balance:
            assert y[used].mean() == 0.5
        else:
            assert len(used) == (groups == group).sum()
        if name == "calibration":
            assert all(np.array_equal(fold.train, used[: fold.fold]) for fold in parts)
            continue
        assert all(len(fold.train) + len(fold.test) == len(used) for fold in parts)
        if not cv.holdout or name.startswith("cross_"):
            assert sorted(np.concatenate([fold.test for fold in parts])) == list(used)

    trainable = [fold for fold in folds if min(np.bincount(y[fold.train], minlength=2)) >= 2]
    from_scratch = make_folds(meta, y, cv, seed, quiet=True)
    assert [f.test.tolist() for f in from_scratch] == [f.test.tolist() for f in trainable]


def test_unshuffled_folds_are_scikit_learns_blocks_in_time():
    meta, y = study(subjects=1, n=17)
    folds = make_folds(meta, y, CVSettings(name="within_subject", folds=5, shuffle=False), 0)
    assert [f.test.tolist() for f in folds] == [test.tolist() for _, test in KFold(5).split(y)]


def test_folds_follow_the_seed_and_not_the_other_subjects():
    def first_subject(subjects, seed):
        folds = make_folds(
            *study(subjects), CVSettings(name="within_subject", folds=3, repeats=2), seed
        )
        return [fold.test.tolist() for fold in folds if fold.group == "S0"]

    assert first_subject(1, 0) == first_subject(3, 0) != first_subject(1, 1)
    assert first_subject(1, 0)[:3] != first_subject(1, 0)[3:]


def test_folds_by_run_keep_runs_whole():
    meta, y = study(subjects=1, sessions=1, runs=6)
    folds = make_folds(meta, y, CVSettings(name="within_session", folds=3, by_run=True), 0)
    assert ["".join(meta["run"][fold.test].unique()) for fold in folds] == ["01", "23", "45"]


def test_balanced_holdouts_are_four_to_one_with_equal_classes():
    meta, y = study(subjects=1, sessions=1, runs=5)
    protocol = CVSettings(name="within_session", repeats=10, balance=True, holdout=0.2)
    folds = make_folds(meta, y, protocol, 0)

    assert len({tuple(fold.train) for fold in folds}) == 10
    for fold in folds:
        assert np.bincount(y[fold.train]).tolist() == [20, 20]
        assert np.bincount(y[fold.test]).tolist() == [5, 5]


def test_a_session_with_few_errors_gets_fewer_folds_or_none_and_is_named():
    meta, y = study(subjects=1, sessions=3, runs=1, n=60)
    y[60:] = 0
    y[60:64] = 1
    with collect_notes() as notes:
        folds = make_folds(meta, y, CVSettings(name="within_session"), 0)

    assert pd.Series([f.group for f in folds]).value_counts().to_dict() == {"S0 0": 10, "S0 1": 4}
    assert [note.source for note in notes] == ["S0 1", "S0 2"]
    assert "0 errors and 60 correct" in notes.lines()[1]


def test_calibrations_train_on_the_first_trials_and_share_the_later_ones():
    meta, y = study(subjects=1)
    with collect_notes() as notes:
        folds = make_folds(meta, y, CVSettings(name="calibration", sizes=[60, 20, 110]), 0)

    assert [fold.train.tolist() for fold in folds] == [list(range(20)), list(range(60))]
    assert all(fold.test.tolist() == list(range(60, 120)) for fold in folds)
    assert "No calibration on 110 trials" in notes.lines()[0]


@pytest.mark.parametrize(
    "wrong", [{"folds": 1}, {"shuffle": "no"}, {"holdout": 2}, {"sizes": [-1]}]
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(ErrpnetError, match=f"cv.{next(iter(wrong))}="):
        CVSettings(name="within_session", **wrong)
