"""What a recording's annotations mean: an event, a break in time, or signal marked as bad."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.events import event_table, mark_table

# BrainVision puts a marker's type before its text, also when EEGLAB or MNE exported the file.
_TYPE = r"((comment|stimulus|marker|userdefined)/)?"
_JOIN = re.compile(
    rf"{_TYPE}((bad|edge)[ _])?boundary"  # EEGLAB and MNE
    rf"|{_TYPE}(new segment|dc correction)(/.*)?"  # BrainVision
    rf"|{_TYPE}break cnt",  # EGI, by way of EEGLAB
    re.IGNORECASE,
)
_UNRECORDED = re.compile(rf"{_TYPE}bad_acq_skip", re.IGNORECASE)
# MNE's rule, which also covers BrainVision's "Bad Interval". A badge or a badger is no mark.
_MARK = re.compile(rf"(?i:{_TYPE})(BAD|[Bb]ad(?![a-z])).*", re.DOTALL)


class SortedAnnotations(NamedTuple):
    """``unrecorded`` has the ``(start, stop)`` of each stretch that is only filled in."""

    events: pd.DataFrame
    joins: list[int]
    marked: pd.DataFrame
    unrecorded: list[tuple[int, int]]


def is_mark(text: str) -> bool:
    """Whether an annotation says that the signal is bad."""
    return bool(_MARK.fullmatch(text)) and not _JOIN.fullmatch(text)


def sort_annotations(
    positions: Array, lengths: Array, texts: Iterable[object], n_samples: int
) -> SortedAnnotations:
    """Sort annotations whose onsets and durations are in samples.

    Every one is an event, whatever it is called, unless it is a break. So a mark is an event too,
    and can be named as a class.
    """
    names = np.array([str(text).strip() for text in texts], dtype=object)
    starts = np.round(positions).astype(np.int64)
    stops = starts + np.round(lengths).astype(np.int64)

    def are(pattern: re.Pattern[str]) -> np.ndarray:
        return np.isin(names, [name for name in set(names) if pattern.fullmatch(name)])

    unrecorded = are(_UNRECORDED)
    joined = are(_JOIN) | (unrecorded & (stops <= starts))
    # EEGLAB puts a boundary half way between two samples. Onsets may have been rounded since.
    joins = np.unique(np.ceil(positions[joined] - 0.4)).astype(int)
    kept = ~joined & ~unrecorded
    marked = kept & are(_MARK)
    return SortedAnnotations(
        events=event_table(starts[kept], names[kept]),
        joins=joins[(joins > 0) & (joins < n_samples)].tolist(),
        marked=mark_table(starts[marked], np.maximum(stops, starts + 1)[marked], names[marked]),
        unrecorded=list(zip(starts[unrecorded].tolist(), stops[unrecorded].tolist(), strict=True)),
    )
