import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold

from errpnet.messages import ErrpnetError, collect_notes
from errpnet.training.splits import CVSettings, make_folds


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
