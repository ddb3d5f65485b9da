"""Which trials train and which test. Folds depend on the labels and the seed, never the model."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, model_validator
from sklearn.model_selection import KFold, StratifiedKFold, StratifiedShuffleSplit

from errpnet.messages import ErrpnetError, counted, listing, notify
from errpnet.settings import Count, Flag, OneOrMany, Settings, Whole
from errpnet.training.splitters import check_splitter, numbered_splits

Rows = NDArray[np.intp]
Labels = NDArray[np.int64]

MIN_TO_TRAIN = 2  # trials of each class
MIN_TO_TEST = 20  # trials after a calibration


class CVSettings(Settings):
    """The keys of ``conf/cv/within_session.yaml``, which explains them.

    Attributes:
        splitter: From Python: one of scikit-learn's, which splits each group of `scope` in place
            of errpnet's rule.
    """

    section = "cv"
    defaults = "cv/within_session.yaml"

    name: Literal[
        "within_session", "within_subject", "cross_session", "cross_subject", "calibration"
    ]
    folds: Annotated[int, Field(ge=2)]
    repeats: Count
    shuffle: Flag
    by_run: Flag
    balance: Flag
    holdout: Annotated[float, Field(ge=0.01, le=0.99)] | None
    shuffle_labels: Flag
    permutations: Whole
    sizes: Annotated[list[Whole], OneOrMany] = Field(default_factory=list)
    splitter: Any = None

    @model_validator(mode="after")
    def _one_way_to_split(self) -> Self:
        if self.by_run and self.holdout:
            raise ErrpnetError("cv.by_run and cv.holdout are two ways to split. Set only one.")
        if self.splitter is not None:
            if self.by_run or self.holdout or self.repeats > 1 or self.name == "calibration":
                raise ErrpnetError(
                    "A splitter makes the folds itself. Leave cv.by_run, cv.holdout, cv.repeats "
                    "and cv=calibration out."
                )
            check_splitter(self.splitter)
        return self

    @property
    def scope(self) -> list[str]:
        """The columns whose groups are split each by itself."""
        scopes = {"within_session": ["subject", "session"], "cross_subject": []}
        return scopes.get(self.name, ["subject"])


@dataclass(frozen=True)
class Fold:
    """Positions of training and test trials, each in recording order."""

    group: str
    repeat: int
    fold: int
    train: Rows = field(repr=False)
    test: Rows = field(repr=False)


def derive_seed(seed: int, *names: object) -> int:
    """A seed for one named piece of work, which no other piece's presence or order changes."""
    keys = [zlib.crc32(str(name).encode()) for name in names]
    return int(np.random.SeedSequence([seed, *keys]).generate_state(1)[0])


def make_folds(
    meta: pd.DataFrame,
    y: Labels,
    cv: CVSettings,
    seed: int,
    *,
    quiet: bool = False,
    pretrained: bool = False,
) -> list[Fold]:
    """Every fold that can be trained. Each one that cannot, or that was changed, gets a note.

    Stratified folds are cut down to the number of trials in the smaller class, so that each tests
    both classes. A fold whose training trials hold fewer than two of a class is not run,
    unless the model is ``pretrained``.
    """
    folds = []
    for group, rows in groups_of(meta, cv.scope):
        notes: dict[str, None] = {}
        for repeat, index, train, test in _splits(meta, y, rows, cv, (seed, group), notes):
            if pretrained or _smaller_class(y[train]) >= MIN_TO_TRAIN:
                folds.append(Fold(group, repeat, index, train, test))
            else:
                held = _counts(y[train])
                notes[f"Fold {index} is not scored: its training trials hold {held}."] = None
        for note in () if quiet else notes:
            notify(note, group, always=True)
    return folds


def _splits(
    meta: pd.DataFrame,
    y: Labels,
    rows: Rows,
    cv: CVSettings,
    origin: tuple[int, str],
    notes: dict[str, None],
) -> Iterator[tuple[int, int, Rows, Rows]]:
    """The repeat, number, training and test trials of each fold of one group's ``rows``."""
    seed, group = origin
    for repeat in range(cv.repeats):
        random_state = derive_seed(seed, "folds", group, repeat)
        used = _balanced(meta, y, rows, random_state) if cv.balance else rows
        if cv.splitter is not None:
            splits = numbered_splits(
                cv.splitter, cv.name, meta.iloc[used], y[used], random_state, notes
            )
            for split_repeat, index, train, test in splits:
                yield split_repeat, index, used[train], used[test]
        elif cv.name == "calibration":
            for size, (train, test) in _calibrations(used, cv.sizes, notes).items():
                yield repeat, size, train, test
        else:
            tests = _test_sets(meta.iloc[used], y[used], cv, random_state, notes)
            for index, test in enumerate(tests):
                yield repeat, index, np.delete(used, test), used[np.sort(test)]


def groups_of(meta: pd.DataFrame, columns: list[str]) -> Iterator[tuple[str, Rows]]:
    if not columns:
        yield "all", np.arange(len(meta))
        return
    for key, part in meta.reset_index(drop=True).groupby(columns, sort=False):
        yield " ".join(key), part.index.to_numpy()


def _smaller_class(y: Labels) -> int:
    return int(np.bincount(y, minlength=2).min())


def _counts(y: Labels) -> str:
    correct, errors = np.bincount(y, minlength=2)
    return f"{counted(int(errors), 'error')} and {correct} correct"


def _balanced(meta: pd.DataFrame, y: Labels, rows: Rows, random_state: int) -> Rows:
    """As many trials of each class as the subject has of the rarer one."""
    rng = np.random.default_rng(random_state)
    kept = []
    for _, places in groups_of(meta.iloc[rows], ["subject"]):
        subject = rows[places]
        kept += [
            rng.choice(subject[y[subject] == c], _smaller_class(y[subject]), replace=False)
            for c in (0, 1)
        ]
    return np.sort(np.concatenate(kept))


def _calibrations(
    rows: Rows, sizes: list[int], notes: dict[str, None]
) -> dict[int, tuple[Rows, Rows]]:
    """For each size, the first trials; and the same later ones, so that the sizes compare."""
    possible = sorted(size for size in sizes if size + MIN_TO_TEST <= len(rows))
    if beyond := sorted(set(sizes) - set(possible)):
        note = f"No calibration on {listing(beyond)} trials: under {MIN_TO_TEST} would be left."
        notes[note] = None
    return {size: (rows[:size].copy(), rows[possible[-1] :].copy()) for size in possible}


def _test_sets(
    meta: pd.DataFrame, y: Labels, cv: CVSettings, random_state: int, notes: dict[str, None]
) -> list[Rows]:
    """The positions that each fold of one group tests; it trains on the rest."""
    if cv.name.startswith("cross_"):
        column = cv.name.removeprefix("cross_")
        tests = [rows for _, rows in groups_of(meta, [column])]
        if len(tests) < 2:
            notes[f"Not scored: cv={cv.name} needs two {column}s or more."] = None
            return []
        return tests
    if _smaller_class(y) <= MIN_TO_TRAIN:
        notes[f"Not scored: it holds {_counts(y)}, and folds need three of each."] = None
        return []
    if cv.holdout:
        size = int(np.clip(round(cv.holdout * len(y)), 2, len(y) - 2))
        if not cv.shuffle:
            return [np.arange(len(y) - size, len(y))]
        return [
            next(StratifiedShuffleSplit(1, test_size=size, random_state=random_state).split(y, y))[
                1
            ]
        ]
    if cv.by_run:
        runs = [rows for _, rows in groups_of(meta, ["session", "run"])]
        if len(runs) > 1:
            if len(runs) < cv.folds:
                notes[f"{len(runs)} folds, not {cv.folds}: one for each run."] = None
            parts = np.array_split(np.arange(len(runs)), min(cv.folds, len(runs)))
            return [np.concatenate([runs[index] for index in part]) for part in parts]
        notes["There is one run only, so the folds are contiguous blocks of it."] = None
    stratified = cv.shuffle and not cv.by_run
    count = min(cv.folds, _smaller_class(y) if stratified else len(y))
    if count < cv.folds:
        notes[f"{count} folds, not {cv.folds}: there are too few trials of a class."] = None
    splitter = (
        StratifiedKFold(count, shuffle=True, random_state=random_state)
        if stratified
        else KFold(count)
    )
    return [test for _, test in splitter.split(y, y)]
