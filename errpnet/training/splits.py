"""Which trials train and which test. Folds depend on the labels and the seed, never the model."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import KFold, StratifiedKFold, StratifiedShuffleSplit

from errpnet.messages import ErrpnetError, check_choice, check_number, listing, notify

Rows = NDArray[np.intp]
Labels = NDArray[np.int64]

SCHEMES = ("within_session", "within_subject", "cross_session", "cross_subject", "calibration")
MIN_TO_TRAIN = 2  # trials of each class
MIN_TO_TEST = 20  # trials after a calibration


@dataclass(frozen=True)
class CVSettings:
    """The keys of ``conf/cv/within_session.yaml``, which explains them."""

    name: str
    folds: int = 10
    repeats: int = 1
    shuffle: bool = True
    by_run: bool = False
    balance: bool = False
    holdout: float | None = None
    shuffle_labels: bool = False
    permutations: int = 0
    sizes: Sequence[int] | int = ()

    def __post_init__(self) -> None:
        check_choice("cv.name", self.name, SCHEMES)
        check_number("cv.folds", self.folds, 2, whole=True)
        check_number("cv.repeats", self.repeats, 1, whole=True)
        check_number("cv.holdout", self.holdout, 0.01, 0.99, optional=True)
        check_number("cv.permutations", self.permutations, 0, whole=True)
        for key in ("shuffle", "by_run", "balance", "shuffle_labels"):
            check_choice(f"cv.{key}", getattr(self, key), [True, False])
        for size in self.training_sizes:
            check_number("cv.sizes", size, 0, whole=True)
        if self.by_run and self.holdout:
            raise ErrpnetError("cv.by_run and cv.holdout are two ways to split. Set only one.")

    @property
    def training_sizes(self) -> list[int]:
        return list(self.sizes) if isinstance(self.sizes, list | tuple) else [cast(int, self.sizes)]

    @property
    def scope(self) -> list[str]:
        """The columns whose groups are split each by itself."""
        return {"within_session": ["subject", "session"], "cross_subject": []}.get(
            self.name, ["subject"]
        )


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


def shuffled_labels(meta: pd.DataFrame, y: Labels, protocol: CVSettings, seed: int) -> Labels:
    """Labels permuted within each subject, or each session where sessions are split alone."""
    y = y.copy()
    for name, rows in _groups(meta, protocol.scope or ["subject"]):
        y[rows] = np.random.default_rng(derive_seed(seed, "labels", name)).permutation(y[rows])
    return y


def make_folds(
    meta: pd.DataFrame,
    y: Labels,
    protocol: CVSettings,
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
    for group, rows in _groups(meta, protocol.scope):
        notes: dict[str, None] = {}
        for repeat in range(protocol.repeats):
            state = derive_seed(seed, "folds", group, repeat)
            used = _balanced(meta, y, rows, state) if protocol.balance else rows
            if protocol.name == "calibration":
                splits = _calibrations(used, protocol.training_sizes, notes)
            else:
                tests = _test_sets(meta.iloc[used], y[used], protocol, state, notes)
                splits = {i: (np.delete(used, t), used[np.sort(t)]) for i, t in enumerate(tests)}
            for index, (train, test) in splits.items():
                if pretrained or _fewest(y[train]) >= MIN_TO_TRAIN:
                    folds.append(Fold(group, repeat, index, train, test))
                else:
                    note = (
                        f"Fold {index} is not scored: its training trials hold {_counts(y[train])}."
                    )
                    notes[note] = None
        for note in () if quiet else notes:
            notify(note, group, always=True)
    return folds


def _groups(meta: pd.DataFrame, columns: list[str]) -> Iterator[tuple[str, Rows]]:
    if not columns:
        yield "all", np.arange(len(meta))
        return
    for key, part in meta.reset_index(drop=True).groupby(columns, sort=False):
        yield " ".join(key), part.index.to_numpy()


def _fewest(y: Labels) -> int:
    return int(np.bincount(y, minlength=2).min())


def _counts(y: Labels) -> str:
    correct, errors = np.bincount(y, minlength=2)
    return f"{errors} error{'s' * int(errors != 1)} and {correct} correct"


def _balanced(meta: pd.DataFrame, y: Labels, rows: Rows, state: int) -> Rows:
    """As many trials of each class as the subject has of the rarer one."""
    rng, kept = np.random.default_rng(state), []
    for _, places in _groups(meta.iloc[rows], ["subject"]):
        own = rows[places]
        kept += [rng.choice(own[y[own] == c], _fewest(y[own]), replace=False) for c in (0, 1)]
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
    meta: pd.DataFrame, y: Labels, protocol: CVSettings, state: int, notes: dict[str, None]
) -> list[Rows]:
    """The positions that each fold of one group tests; it trains on the rest."""
    if protocol.name.startswith("cross_"):
        column = protocol.name.removeprefix("cross_")
        tests = [rows for _, rows in _groups(meta, [column])]
        if len(tests) < 2:
            notes[f"Not scored: cv={protocol.name} needs two {column}s or more."] = None
            return []
        return tests
    if _fewest(y) <= MIN_TO_TRAIN:
        notes[f"Not scored: it holds {_counts(y)}, and folds need three of each."] = None
        return []
    if protocol.holdout:
        size = int(np.clip(round(protocol.holdout * len(y)), 2, len(y) - 2))
        if not protocol.shuffle:
            return [np.arange(len(y) - size, len(y))]
        return [next(StratifiedShuffleSplit(1, test_size=size, random_state=state).split(y, y))[1]]
    if protocol.by_run:
        runs = [rows for _, rows in _groups(meta, ["session", "run"])]
        if len(runs) > 1:
            if len(runs) < protocol.folds:
                notes[f"{len(runs)} folds, not {protocol.folds}: one for each run."] = None
            shares = np.array_split(np.arange(len(runs)), min(protocol.folds, len(runs)))
            return [np.concatenate([runs[index] for index in share]) for share in shares]
        notes["There is one run only, so the folds are contiguous blocks of it."] = None
    stratified = protocol.shuffle and not protocol.by_run
    count = min(protocol.folds, _fewest(y) if stratified else len(y))
    if count < protocol.folds:
        notes[f"{count} folds, not {protocol.folds}: there are too few trials of a class."] = None
    splitter = (
        StratifiedKFold(count, shuffle=True, random_state=state) if stratified else KFold(count)
    )
    return [test for _, test in splitter.split(y, y)]
