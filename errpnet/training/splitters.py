"""scikit-learn's splitters as a source of folds."""

import copy
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import PredefinedSplit, StratifiedKFold

from errpnet.data.trials import TRIAL_KEY
from errpnet.messages import ErrpnetError

Rows = NDArray[np.intp]

# What a splitter gets as ``groups``, by the scheme that it splits under. Otherwise, the runs.
_GROUPS = {"cross_subject": ["subject"], "cross_session": ["session"]}


class FixedSplits:
    """Folds that were given as positions among all of a run's trials, for any part of them."""

    def __init__(self, splits: Iterable[Any], meta: pd.DataFrame) -> None:
        trials = pd.MultiIndex.from_frame(meta[TRIAL_KEY])
        try:
            self._splits = [(trials[train], trials[test]) for train, test in splits]
        except (IndexError, TypeError, ValueError) as error:
            raise ErrpnetError(
                f"cv must give pairs (train, test) of positions among these {len(meta)} trials "
                f"({error}). Give such pairs, a splitter, or a name such as within_subject."
            ) from error

    def __repr__(self) -> str:
        """What a run records, and a resumed one compares."""
        trials = repr([[part.tolist() for part in split] for split in self._splits])
        return f"{len(self._splits)} given folds ({zlib.crc32(trials.encode()):08x})"

    @property
    def keeps_subjects_apart(self) -> bool:
        subjects = ([set(part.unique("subject")) for part in split] for split in self._splits)
        return not any(train & test for train, test in subjects)

    def split(self, meta: pd.DataFrame, *_: Any) -> Iterator[tuple[Rows, Rows]]:
        trials = pd.MultiIndex.from_frame(meta[TRIAL_KEY])
        for train, test in self._splits:
            yield np.flatnonzero(trials.isin(train)), np.flatnonzero(trials.isin(test))


def splitter_settings(splitter: Any, meta: pd.DataFrame) -> dict[str, Any]:
    """The ``cv`` settings that a splitter alone stands for.

    A model is for one person unless the splitter says otherwise, so each subject is split by
    itself. A splitter of groups gets subjects if there are several, else sessions, else runs.
    """
    if isinstance(splitter, PredefinedSplit):
        if len(splitter.test_fold) != len(meta):
            raise ErrpnetError(
                f"The PredefinedSplit is for {len(splitter.test_fold)} trials, and there are "
                f"{len(meta)}. Give it one entry for each."
            )
        splitter = splitter.split()
    if not hasattr(splitter, "split"):
        fixed = FixedSplits(splitter, meta)
        name = "cross_subject" if fixed.keeps_subjects_apart else "within_subject"
        return {"name": name, "splitter": fixed}
    check_splitter(splitter)
    for name, (column,) in _GROUPS.items():
        if _takes_groups(splitter) and meta[column].nunique() > 1:
            return {"name": name, "splitter": splitter}
    return {"name": "within_subject", "splitter": splitter}


def check_splitter(splitter: Any) -> None:
    if isinstance(splitter, str | type) or not hasattr(splitter, "split"):
        raise ErrpnetError(f"cv.splitter={splitter} cannot be used. Give one such as KFold(5).")


def numbered_splits(
    splitter: Any,
    scheme: str,
    meta: pd.DataFrame,
    y: NDArray[np.int64],
    random_state: int,
    notes: dict[str, None],
) -> Iterator[tuple[int, int, Rows, Rows]]:
    """The repeat, number, training and test positions of each split of some trials.

    A new repeat begins where a trial is tested again.
    """
    if type(splitter) is StratifiedKFold and not splitter.shuffle:
        notes[
            "StratifiedKFold without shuffle takes each class from its own stretch of time, so "
            "drift can pass for an effect. Use KFold, or shuffle=True."
        ] = None
    if getattr(splitter, "random_state", 0) is None:
        splitter = copy.copy(splitter)
        splitter.random_state = random_state
    groups = meta.groupby(_GROUPS.get(scheme, ["session", "run"]), sort=False).ngroup().to_numpy()
    try:
        splits = list(splitter.split(meta, y, groups if _takes_groups(splitter) else None))
    except ValueError as error:
        notes[f"Not scored: {' '.join(str(error).split()).rstrip('.')}."] = None
        return
    repeat = index = 0
    tested = np.zeros(len(y), dtype=bool)
    for parts in splits:
        train, test = (np.unique(np.arange(len(y))[part]) for part in parts)
        if len(np.intersect1d(train, test)):
            raise ErrpnetError("A fold of cv tests trials that it also trains on. Keep them apart.")
        if scheme in _GROUPS and len(np.intersect1d(groups[train], groups[test])):
            raise ErrpnetError(
                f"A fold of cv={scheme} tests a {_GROUPS[scheme][0]} that it also trains on. Give "
                "a splitter of groups, such as GroupKFold, or name within_subject."
            )
        if tested[test].any():
            repeat, index = repeat + 1, 0
            tested[:] = False
        tested[test] = True
        if len(test):
            yield repeat, index, train, test
        index += 1


def _takes_groups(splitter: Any) -> bool:
    routing = getattr(splitter, "get_metadata_routing", None)
    return routing is None or bool(routing().split.requests.get("groups"))
