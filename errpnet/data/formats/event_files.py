"""Events that are kept beside a recording: a table as in BIDS, or one of MNE's event files."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.columns import find_header, header_key
from errpnet.data.contents import Contents
from errpnet.data.events import event_table, masked_name
from errpnet.data.formats.cells import as_labels, as_numbers, as_times, is_numeric, split_unit
from errpnet.data.formats.logs import frame_of
from errpnet.data.formats.text import Table
from errpnet.data.options import Options
from errpnet.data.timeline import SECONDS
from errpnet.messages import listing, notify

_SECONDS = ("onset", "time", "timestamp", "timestamps", "time_stamp", "times", "t")
_SAMPLES = {"sample": 0, "samples": 0, "latency": 1}  # and the number of the first one
_NAMES = ("trial_type", "event", "type", "label", "marker", "description", "condition", "name")
_CODES = ("value", "code", "event_id", "trigger")
_FARTHEST = 2.0**53  # samples


def is_mne_list(path: Path) -> bool:
    return bool(re.search(r"[-_]eve\.\w+$|\.eve$", path.name, re.IGNORECASE))


def mne_events(path: Path, contents: Contents) -> pd.DataFrame:
    rows = mne.read_events(path, verbose="error")
    return event_table(rows[:, 0] - contents.first_sample, rows[:, 2])


def onset_column(table: Table) -> int | None:
    """The column that says when each row's event came."""
    return next(iter(_columns(table, (*_SECONDS, *_SAMPLES))), None)


def name_columns(table: Table) -> list[int]:
    """The columns of names and of codes that are read unasked: both, one or none."""
    named = [i for i in _columns(table, _NAMES) if table.cells[i].notna().any()]
    return named[:1] + _columns(table, _CODES)[:1]


def named_rows(table: Table, options: Options) -> pd.DataFrame:
    """``event``, ``code`` and the further columns of each row. ``event`` may be empty."""
    used = name_columns(table)
    empty = np.full(len(table.cells), "", object)
    names, codes, *_ = (*(as_labels(table.cells[i]) for i in used), empty, empty)
    if (mask := options.mask) is not None:
        names, codes = (np.array([masked_name(n, mask) for n in c], object) for c in (names, codes))
    # As in mne-bids, a type with several values is told apart by them: response/111.
    several = pd.Series(codes).groupby(names).transform("nunique").to_numpy() > 1
    tagged = np.where(several & (codes != ""), names + "/" + codes, names)
    names = np.where(names == "", codes, tagged)

    timed = _columns(table, (*_SECONDS, *_SAMPLES))
    spent = {"duration", *(table.headers[i] for i in timed + ([] if options.markers else used))}
    spent -= {find_header(name, table.headers) for name in options.columns}
    metadata = frame_of(table).drop(columns=list(spent), errors="ignore")
    return event_table(0, names, codes, metadata=metadata)


def timed_events(table: Table, contents: Contents, options: Options) -> pd.DataFrame:
    """The rows of a table with an `onset_column`, as the events of continuous signal."""
    column = onset_column(table)
    assert column is not None
    rows = named_rows(table, options)
    samples = samples_of(table, column, contents)
    known = np.abs(samples) < _FARTHEST
    if len(lost := table.cells.index[~known & (rows["event"] != "").to_numpy()]):
        notify(
            f"Left out, as they have no time: the events in line {listing(lost)}.",
            Path(table.name).name,
        )
    events = rows[known].assign(sample=samples[known].astype(np.int64))
    return events.sort_values("sample", kind="stable", ignore_index=True)


def _columns(table: Table, keys: tuple[str, ...]) -> list[int]:
    column = {header_key(header): i for i, header in enumerate(table.headers)}
    return [column[key] for key in keys if key in column]


def samples_of(table: Table, index: int, contents: Contents) -> Array:
    """The sample of each row, by a column of onsets. NaN where it is empty."""
    header = header_key(table.headers[index])
    cells = table.cells[index]
    timeline = contents.timeline
    where = table.where(index)
    if header in _SAMPLES and not split_unit(table.headers[index])[1]:
        rows = np.round(as_numbers(cells, table.decimal, where)) - _SAMPLES[header]
        if timeline is None:
            return rows
        recorded = np.arange(len(timeline.indices))
        return rows + np.interp(rows, recorded, timeline.indices - recorded)  # add the gaps so far
    values, unit = as_times(cells, table.headers[index], table.decimal, where)
    seconds = values * SECONDS[unit or "s"]
    if timeline is None:
        return np.round(seconds * contents.sfreq)
    # Times are on the recording's clock if they fit it, and otherwise count from its start.
    stamped = values * (SECONDS[unit] if unit else timeline.tick)
    fits = np.mean((stamped >= timeline.times[0] - 1) & (stamped <= timeline.times[-1] + 1)) > 0.9
    if fits and (
        header != "onset" or timeline.times[0] > np.ptp(timeline.times) or not is_numeric(cells)
    ):
        seconds = stamped
    else:
        seconds = seconds + timeline.times[0]
    return np.where(np.isfinite(seconds), timeline.samples_at(np.nan_to_num(seconds)), np.nan)
