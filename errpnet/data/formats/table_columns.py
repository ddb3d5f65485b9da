"""What each column of a table of samples is for, and the events in its columns of markers."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.channels import is_electrode, kind_by_name
from errpnet.data.events import event_key, event_table, matches
from errpnet.data.formats.cells import as_labels, is_numeric, names_time, split_unit
from errpnet.data.formats.text import Table
from errpnet.data.levels import changes
from errpnet.data.options import Options
from errpnet.data.triggers import column_events
from errpnet.messages import ErrpnetError, collect_notes, listing

Column = NDArray[np.object_]
Rows = NDArray[np.intp]

_NUMBER_OF = r"[ _.]?(n|no|nr|num|number|id|idx|index|count|counter|#)"
_TRIALS = re.compile(rf"(trial|epoch)s?({_NUMBER_OF})?|(n|current)[ _]?trial", re.IGNORECASE)
_COUNTER = re.compile(
    rf"(eeg\.)?counter|cnt|(sample|packet|package){_NUMBER_OF}(_channel)?", re.IGNORECASE
)
_NOT_SIGNAL = re.compile(r"sampling rate|dt|delta ?time|gyr [xyz]|other \d+", re.IGNORECASE)
_NOT_THE_CLOCK = re.compile(r"marker|event|trig|stim|onset|trial|^TIME_STAMP_m?s$", re.IGNORECASE)
_MAX_LAG = 0.1  # seconds
_RESTING = ["", "0", "-1"]
_MIN_COUNT = 8  # values that only rise show that a column counts


def find_column(table: Table, wanted: str) -> int | None:
    names = ((h.casefold(), split_unit(h)[0].casefold()) for h in table.headers)
    return next((i for i, both in enumerate(names) if wanted.casefold() in both), None)


def counter_column(table: Table) -> int | None:
    """The column in which the amplifier numbers its samples."""
    named = (i for i, header in enumerate(table.headers) if _COUNTER.fullmatch(header))
    return next((i for i in named if table.cells[i].dtype.kind in "iuf"), None)


def column_roles(table: Table, options: Options) -> list[str]:
    """``time``, ``marker``, ``signal`` or ``other`` for each column."""
    headers, cells = table.headers, table.cells
    roles = [_role(header, cells[i]) for i, header in enumerate(headers)]
    repeated = {h for h, count in Counter(headers).items() if count > 1 and not is_electrode(h)}
    if any(role == "signal" and h not in repeated for h, role in zip(headers, roles, strict=True)):
        for i, header in enumerate(headers):  # a filler, such as Reserved
            roles[i] = "other" if header in repeated and roles[i] == "signal" else roles[i]
    chosen = _chosen(table, options)
    named = [i for i, role in enumerate(roles) if role == "marker"]
    counting = [i for i in named if _only_rises(cells[i])]
    if len(counting) < len(named) or "text" in roles:
        roles = ["other" if i in counting else role for i, role in enumerate(roles)]
    # A column of words holds events, unless another column is named as the markers.
    text_role = "other" if (chosen and not options.at) or "marker" in roles else "marker"
    roles = [text_role if role == "text" else role for role in roles]
    if isinstance(options.delay, str) and (delay := find_column(table, options.delay)) is not None:
        roles[delay] = "other"
    for i in chosen:
        roles[i] = "marker"
    if (clock := _clock(table, options, chosen)) is not None:
        roles[clock] = "time"
    return roles


def _role(header: str, cells: "pd.Series[str]") -> str:
    name = split_unit(header)[0]
    patterns = (_TRIALS, _COUNTER, _NOT_SIGNAL)
    if not header or names_time(header) or any(p.fullmatch(name) for p in patterns):
        return "other"
    if (kind := kind_by_name(name)) in ("marker", "other"):
        return str(kind)
    if cells.isna().all():
        return "other"
    return "signal" if is_electrode(name) or is_numeric(cells) else "text"


def _chosen(table: Table, options: Options) -> list[int]:
    """The columns that ``data.markers`` names. Its other names may be those of a log's columns."""
    return [i for marker in options.markers if (i := find_column(table, marker)) is not None]


def _clock(table: Table, options: Options, markers: list[int]) -> int | None:
    headers, cells = table.headers, table.cells
    if options.time:
        if (column := find_column(table, options.time)) is None:
            raise ErrpnetError(
                f"{table.name} has no column '{options.time}'. "
                f"Set data.time to one of: {listing(headers, 80)}."
            )
        return column
    times = [i for i, header in enumerate(headers) if names_time(header) and i not in markers]
    likely = [i for i in times if not _NOT_THE_CLOCK.search(headers[i])]
    times = likely if likely or table.sfreq else times
    return max(times, key=lambda i: (cells[i].count(), is_numeric(cells[i])), default=None)


def _only_rises(cells: "pd.Series[str]") -> bool:
    """Whether a column numbers the events or gives their times."""
    if cells.dtype.kind not in "iuf":
        return False
    values = cells.dropna().to_numpy()
    values = values[changes(values) & (values > 0)]
    return len(values) >= _MIN_COUNT and bool((np.diff(values) > 0).all())


def marker_columns(table: Table, roles: list[str]) -> dict[str, Column]:
    """The labels in each column of markers, by its header."""
    labels: dict[str, Column] = {}
    for i, header in enumerate(table.headers):
        if roles[i] == "marker":
            unique = f"{header} {i + 1}" if header in labels else header
            labels[unique] = _spelt_alike(as_labels(table.cells[i]))
    index = find_column(table, "MarkerIndex")
    if "MarkerValueInt" in labels and index is not None and table.cells[index].dtype.kind in "if":
        # A negative index is the end of one of Emotiv's intervals, and no second event.
        labels["MarkerValueInt"][table.cells[index].to_numpy() < 0] = ""
    return labels


def _spelt_alike(column: Column) -> Column:
    """A held label keeps the spelling of its first row, so that ``ok`` to ``OK`` is no event."""
    index, labels = pd.factorize(column)
    keys = pd.factorize(np.array([event_key(label) for label in labels], dtype=object))[0]
    starts = np.flatnonzero(changes(keys[index]))
    return column[starts].repeat(np.diff(starts, append=len(column)))


def events_by_row(
    table: Table, labels: dict[str, Column], sfreq: float, options: Options, name: str
) -> dict[str, pd.DataFrame]:
    """Each column's events, with rows for samples.

    The column of ``data.delay`` is a further column of them, and so is one that has the classes
    of the ``data.at`` events.
    """
    trials = _trial_starts(table)
    found = {}
    for header, column in labels.items():
        events = _held_labels(column, trials)
        if events is None:
            events = column_events(column, sfreq, options.mask, header, name)
        found[header] = _one_by_one(events)
    further = _classes_at(
        found, labels, [table.headers[i] for i in _chosen(table, options)], sfreq, options.at
    )
    found = {header: events for header, events in found.items() if header not in further}
    if isinstance(options.delay, str) and (delay := find_column(table, options.delay)) is not None:
        further[table.headers[delay]] = table.cells[delay].to_numpy()
    return {
        header: event_table(
            events["sample"],
            events["event"],
            events["code"],
            metadata=pd.DataFrame({h: c[events["sample"].to_numpy()] for h, c in further.items()}),
        )
        for header, events in found.items()
    }


def _classes_at(
    found: dict[str, pd.DataFrame],
    labels: dict[str, Column],
    chosen: list[str],
    sfreq: float,
    at: Sequence[str],
) -> dict[str, Column]:
    """The ``chosen`` columns that say in the rows of the ``at`` events which class each is.

    Such a column may be held or be 0 there, so its own events would not do.
    """
    others = [events for header, events in found.items() if header not in chosen]
    anchors = [row for events in others for row in events["sample"][matches(events, at)]]
    classes = {}
    for header in filter(labels.__contains__, chosen if anchors else ()):
        column = labels[header].copy()
        steps = np.flatnonzero(changes(labels[header]))
        lengths = np.diff(steps, append=len(column))
        lag = _MAX_LAG * sfreq
        for row in anchors:  # a label may be written just after its event
            i = np.searchsorted(steps, row)
            if i < len(steps) and steps[i] - row <= lag < lengths[i]:
                column[row] = labels[header][steps[i]]
        values = column[anchors]
        if np.mean(values != "") > 0.9 and len(set(values.tolist())) > 1:
            classes[header] = column
    return classes


def count_events(column: Column) -> int:
    with collect_notes(hold=True):
        return len(column_events(column, 1.0, None, "", None))


def _one_by_one(events: pd.DataFrame) -> pd.DataFrame:
    """OpenViBE writes the events of one sample as ``33025:32779``."""
    each = [n.split(":") if re.fullmatch(r"\d+(:\d+)+", n) else [n] for n in events["event"]]
    repeated = events.loc[events.index.repeat([len(names) for names in each])]
    return event_table(repeated["sample"], chain(*each), repeated["code"])


def _trial_starts(table: Table) -> list[Rows]:
    """The first row of each trial, by each column that numbers trials."""
    found = []
    for i, header in enumerate(table.headers):
        if _TRIALS.fullmatch(header) or (
            kind_by_name(header)
            and re.search(rf"{_NUMBER_OF}$", header, re.IGNORECASE)
            and _only_rises(table.cells[i])
        ):
            numbers = as_labels(table.cells[i])
            starts = np.flatnonzero(changes(numbers) & ~np.isin(numbers, ["", "-1"]))
            is_zero = numbers[starts] == "0"
            found.append(starts[~is_zero] if 4 * is_zero.sum() > len(starts) else starts)
    return found


def _held_labels(column: Column, trials: list[Rows]) -> pd.DataFrame | None:
    """An event for each trial, if the column gives each trial's rows one label with no rest."""
    steps = np.flatnonzero(changes(column))[1:]
    onsets = steps[~np.isin(column[steps], _RESTING)]
    for starts in trials:
        if not len(onsets) or len(starts) < 3 or np.isin(onsets, starts).mean() < 0.9:
            continue
        labels = column[starts]
        # Where whole trials are 0 and the others have one label, 0 is the second class.
        classes = set(labels[1:-1].tolist()) - {""}
        is_binary = len(classes) == 2 and np.isin(steps[:-1], starts).all()
        kept = np.isin(labels, [*classes]) if is_binary else ~np.isin(labels, _RESTING)
        rows = np.union1d(starts[kept], onsets)
        if len(rows) > len(onsets) and np.median(np.diff(starts)) >= _MIN_COUNT:
            return event_table(rows, column[rows])
    return None
