"""Which row of a log belongs to which trigger or epoch."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.clocks import MIN_MATCHES, Rows, match_times, tolerance_for
from errpnet.data.columns import header_key, labels_in
from errpnet.data.contents import Contents
from errpnet.data.formats.text import Table
from errpnet.data.log_times import rising_clock, time_columns
from errpnet.data.naming import Identity
from errpnet.messages import ErrpnetError, counted, listing, notify

NO_ROW = -1
_IDS = {
    "subject": re.compile(
        r"(subject|subj|sub|participant|proband|pp|ppn|vp|vpn)_?(id|nr|no|num|number|code)?"
    ),
    "session": re.compile(r"(session|sess|ses|day)_?(id|nr|no|num|number)?"),
    "run": re.compile(r"(run|block)_?(id|nr|no|num|number)?"),
}
_COUNTER = re.compile(r"trial_?(n|nr|no|num|number|index|count)?|.*\.this_?n")
_MIN_CORRELATION = 0.3


def rows_of_subject(
    table: Table, identity: Identity | None, name: str, *, shared: bool
) -> pd.DataFrame:
    """The cells of a table; if it may be ``shared``, without the rows of other subjects."""
    column = _id_column(table, "subject")
    if column is None or identity is None:
        return table.cells
    labels = labels_in(table.cells[column])
    everyone = list(dict.fromkeys(filter(None, labels)))
    own = _same_id(labels, identity.subject)
    shared &= len(everyone) > 1
    if shared and not own.any():
        raise ErrpnetError(
            f"{table.where(column)} has no rows for {identity.subject}, the subject of {name}, but "
            f"for {listing(everyone)}. Call the subject alike in both."
        )
    if len(everyone) == 1 and not own.any() and None not in map(_number, (*everyone, identity[0])):
        notify(f"Its log is of subject {everyone[0]}, and not of {identity.subject}.", name)
    return table.cells[own] if shared else table.cells


def pair_rows(
    table: Table,
    valued: "pd.Series[bool]",
    events: pd.DataFrame,
    contents: Contents,
    identity: Identity | None,
    name: str,
) -> Rows:
    """For each event, the position of its row in the table, or `NO_ROW`.

    ``valued`` marks the rows that have a label. Row i goes with event i where the counts agree and
    the log's times do not say otherwise. Where the counts disagree, only the times or a record of
    the dropped epochs can tell.
    """
    trials = _trial_rows(table.cells, valued)
    choices = list(_choices(table, [valued.to_numpy(), trials], identity))
    if contents.tmin is not None:
        return _pair_with_epochs(table, choices, events, contents, name)
    seconds = events["sample"].to_numpy() / contents.sfreq
    pieces = np.searchsorted(np.sort(contents.joins), events["sample"], side="right")
    tolerance = tolerance_for(seconds, contents.sfreq)
    counted_rows = next((rows for rows in choices if len(rows) == len(events)), None)
    times = time_columns(table, np.flatnonzero(trials), seconds, contents.sfreq)
    if counted_rows is not None and any(
        _same_intervals(column[counted_rows], seconds, pieces, tolerance)
        for column in times.values()
    ):
        return counted_rows
    header, by_time = _pair_by_time(times, seconds, pieces, tolerance)
    paired = by_time != NO_ROW
    if counted_rows is not None and (by_time == counted_rows)[paired].all():
        if not paired.any():
            _note_doubtful_order(table, counted_rows, times, seconds, name)
        return counted_rows
    counts = f"{_log_name(table)} has {counted(int(valued.sum()), 'row')} with a label"
    counts += f", for {counted(len(events), 'event')}"
    if not paired.any():
        raise ErrpnetError(
            f"In {name}, {counts} ({listing(events['event'].unique(), 4)}), and no times that "
            "show which is which. Set data.at to the event that comes once for each row, or edit "
            "the log so that it has one row for each."
        )
    spare = table.cells.index[np.setdiff1d(np.flatnonzero(valued), by_time)]
    notify(
        f"{counts}. They are matched by the times in {header}, and not by their order."
        + (f" Without a trigger: line {listing(spare, 6)}." if len(spare) else "")
        + ("" if paired.all() else f" Events without a row: {(~paired).sum()}."),
        name,
    )
    return by_time


def _log_name(table: Table) -> str:
    return Path(table.name).name


def _trial_rows(cells: pd.DataFrame, valued: "pd.Series[bool]") -> NDArray[np.bool_]:
    """The rows with a label, and those that are filled in as they are: trials without a response.

    Rows for instructions and breaks leave the trials' own columns empty.
    """
    labelled = cells[valued]
    typical = labelled.notna().all() & (labelled.nunique() > 1)
    alike = cells.loc[:, typical].notna().mean(axis="columns") >= 0.5
    if typical.sum() <= 1:  # the label is all that tells trials apart
        alike = cells.loc[:, labelled.isna().all()].isna().all(axis="columns")
    return np.asarray(valued | alike)


def _choices(
    table: Table, masks: Sequence[NDArray[np.bool_]], identity: Identity | None
) -> Iterator[Rows]:
    """The sets of rows that may be a recording's trials: all, or those of its session and run."""
    own = {}
    for entity in ("session", "run") if identity else ():
        if (column := _id_column(table, entity)) is not None:
            labels, wanted = labels_in(table.cells[column]), getattr(identity, entity)
            if "0" not in labels or _number(wanted) is None:  # or the log may count from 0
                own[entity] = _same_id(labels, wanted)
    everything = np.ones(len(table.cells), dtype=bool)
    both = np.logical_and.reduce([everything, *own.values()])
    for chosen in (everything, both, *own.values()):
        for mask in masks:
            yield np.flatnonzero(mask & chosen)


def _id_column(table: Table, entity: str) -> int | None:
    keys = map(header_key, table.headers)
    return next((i for i, key in enumerate(keys) if _IDS[entity].fullmatch(key)), None)


def _same_id(labels: NDArray[np.object_], wanted: str) -> NDArray[np.bool_]:
    """By name, or else by a number that only one label has."""
    names = set(labels)
    same = [label for label in names if label.casefold().removeprefix("sub-") == wanted.casefold()]
    if not same and _number(wanted) is not None:
        same = [label for label in names if _number(label) == _number(wanted)]
    return np.isin(labels, same if len(same) == 1 else [])


def _number(label: str) -> int | None:
    match = re.fullmatch(r"\D*(\d{1,18})", label)
    return int(match[1]) if match else None


def _pair_with_epochs(
    table: Table, choices: list[Rows], events: pd.DataFrame, contents: Contents, name: str
) -> Rows:
    selection, n_cut = contents.selection, contents.n_selected_from
    segments = events["segment"].to_numpy()
    for rows in choices:
        if len(rows) == len(events):
            if selection is not None and (np.diff(selection[segments]) < 0).any():
                clock = rising_clock(table, rows)
                order = f"the recording, as {clock} rises" if clock else "the file"
                notify(
                    f"The epochs are not in the order in which they were recorded. The rows of "
                    f"{_log_name(table)} are taken to be in the order of {order}.",
                    name,
                )
                if clock:
                    return rows[selection[segments].argsort().argsort()]
            _note_unsorted(table, rows, name)
            return rows
    for rows in choices:
        if selection is not None and len(rows) == n_cut > selection.max():
            notify(
                f"{_log_name(table)} has {n_cut} rows, for {len(events)} epochs. The file says "
                "which epochs were dropped, and their rows are left out.",
                name,
            )
            _note_unsorted(table, rows, name)
            return np.asarray(rows[selection[segments]])
    cut = f", of {n_cut} that were cut" if n_cut > len(contents.signals) else ""
    raise ErrpnetError(
        f"In {name}, {_log_name(table)} has {counted(len(choices[0]), 'row')} with a label, for "
        f"{counted(len(events), 'epoch')}{cut}. Keep only the rows of those epochs in it."
    )


def _same_intervals(times: Array, seconds: Array, pieces: Rows, tolerance: float) -> bool:
    expected = np.diff(seconds)
    close = np.abs(np.diff(times) - expected) <= 1.5 * tolerance + 0.03 * expected
    return bool(close[np.diff(pieces) == 0].all())


def _pair_by_time(
    times: dict[str, Array], seconds: Array, pieces: Rows, tolerance: float
) -> tuple[str, Rows]:
    """The column that pairs most events, and their rows. After a join the offset is another."""
    best, best_rows = "", np.full(len(seconds), NO_ROW)
    for header, column in times.items():
        order = np.argsort(column, kind="stable")[: np.isfinite(column).sum()]
        rows = np.full(len(seconds), NO_ROW)
        for piece in np.unique(pieces):
            events = np.flatnonzero(pieces == piece)
            if match := match_times(column[order], seconds[events], tolerance):
                rows[events[match.trigger_rows]] = order[match.time_rows]
        found = rows[rows != NO_ROW]
        if len(np.unique(found)) == len(found) > (best_rows != NO_ROW).sum():
            best, best_rows = header, rows
        if (best_rows != NO_ROW).sum() >= min(len(seconds), len(order)):
            break
    return best, best_rows


def _note_doubtful_order(
    table: Table, rows: Rows, times: dict[str, Array], seconds: Array, name: str
) -> None:
    """The times may be those of another moment of the trial. Their intervals still go together."""
    expected, correlations = np.diff(seconds), {}
    for header, column in times.items():
        intervals = np.diff(column[rows])
        both = pd.DataFrame({"log": intervals, "triggers": expected}).dropna()
        spread = both.quantile(0.9) - both.quantile(0.1)
        if len(both) > 4 * MIN_MATCHES and spread["log"] > max(0.05, spread["triggers"] / 2):
            correlations[header] = both.rank().corr()["log"]["triggers"]
    if correlations and not any(r > _MIN_CORRELATION for r in correlations.values()):
        notify(
            f"The times in {_log_name(table)} ({listing(correlations, 3)}) do not follow the "
            "intervals between the triggers. Its rows are taken in order: check that it is this "
            "recording's log.",
            name,
        )
    _note_unsorted(table, rows, name)


def _note_unsorted(table: Table, rows: Rows, name: str) -> None:
    for column, header in enumerate(table.headers):
        numbers = table.cells[column].iloc[rows]
        if _COUNTER.fullmatch(header_key(header)) and numbers.dtype.kind in "iuf":
            counts_all = (np.diff(np.sort(numbers)) == 1).all()
            if counts_all and not numbers.is_monotonic_increasing:
                notify(
                    f"The rows of {_log_name(table)} are taken in their order, which is not that "
                    f"of its column {header}. If the log was sorted, sort it back.",
                    name,
                )
