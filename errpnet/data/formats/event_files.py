"""Events that are kept beside a recording: a table as in BIDS, or one of MNE's event files."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.contents import Contents
from errpnet.data.endings import EVENT_FILE, native_endings, suffix_of
from errpnet.data.events import event_table
from errpnet.data.formats import bids
from errpnet.data.formats.cells import as_labels, as_numbers, as_times, is_numeric, split_unit
from errpnet.data.formats.text import Table, read_table
from errpnet.data.naming import Identity, stem
from errpnet.data.options import Options
from errpnet.data.timeline import SECONDS
from errpnet.messages import ErrpnetError, listing, notify

_SECONDS = ("onset", "time", "timestamp", "timestamps", "time_stamp", "times", "t")
_SAMPLES = {"sample": 0, "samples": 0, "latency": 1}  # and the number of the first one
_NAMES = ("trial_type", "event", "type", "label", "marker", "description", "condition", "name")
_CODES = ("value", "code", "event_id", "trigger")


def find(path: Path, options: Options, identity: Identity | None) -> Path | None:
    """The table of events that belongs to a recording."""
    if root := bids.root_of(path):
        return bids.events_of(path, root)
    siblings = [file for file in sorted(path.parent.iterdir()) if not file.name.startswith(".")]
    endings = (*native_endings(), suffix_of(path))
    others = [file for file in siblings if file != path and suffix_of(file) in endings]
    alone = all(EVENT_FILE.fullmatch(file.name) for file in others)
    return beside(path, siblings, alone)


def beside(path: Path, siblings: list[Path], alone: bool) -> Path | None:
    """``NAME_events.tsv`` or the like; also ``events.tsv`` if the recording is ``alone`` there."""
    stems = {stem(path.name).casefold(), path.stem.casefold()}
    if alone:
        stems.add("")
    matches = {file: EVENT_FILE.fullmatch(file.name) for file in siblings if file != path}
    found = [file for file, match in matches.items() if match and match[1].casefold() in stems]
    if len(found) > 1:
        raise ErrpnetError(f"{path} has events in {listing(f.name for f in found)}. Keep one.")
    return found[0] if found else None


def read(path: Path, contents: Contents, options: Options) -> pd.DataFrame | None:
    """The events in ``path``; None if ``data.markers`` names events in the recording itself."""
    if re.search(r"[-_]eve\.\w+$|\.eve$", path.name, re.IGNORECASE):
        if options.markers or contents.tmin is not None:
            return None
        rows = mne.read_events(path, verbose="error")
        return event_table(rows[:, 0] - contents.first_sample, rows[:, 2])
    table = read_table(path, (), options.encoding, numeric=False)
    column = {_key(header): i for i, header in enumerate(table.headers)}
    wanted = [_key(marker) for marker in options.markers]
    if not set(wanted) <= set(column):
        return None
    named = [
        column[h] for h in wanted or _NAMES if h in column and table.cells[column[h]].notna().any()
    ]
    coded = [column[h] for h in _CODES if h in column and not wanted]
    timed = [header for header in (*_SECONDS, *_SAMPLES) if header in column]
    if not len(table.cells):
        return event_table([], [])
    if not named + coded:
        raise ErrpnetError(
            f"{path} has no column of event names among {listing(table.headers)}. "
            "Set data.markers to it."
        )
    names = as_labels(table.cells[(named + coded)[0]])
    codes = as_labels(table.cells[coded[0]]) if named and coded else np.full(len(names), "", object)
    # As in mne-bids, a type with several values is told apart by them: response/111.
    several = pd.Series(codes).groupby(names).transform("nunique").to_numpy() > 1
    tagged = np.where(several & (codes != ""), names + "/" + codes, names)
    names = np.where(names == "", codes, tagged)

    used = {*named[:1], *coded[:1], *(column[header] for header in timed)}
    extra = {h: table.cells[i] for i, h in enumerate(table.headers) if i not in used and h}
    metadata = pd.DataFrame(extra, index=table.cells.index).drop(
        columns="duration", errors="ignore"
    )
    if contents.tmin is not None:
        if len(names) != len(contents.signals):
            return None  # these are the events of the recording that the epochs were cut from
        zero = round(-contents.tmin * contents.sfreq)
        return event_table(zero, names, codes, np.arange(len(names)), metadata)
    if not timed:
        raise ErrpnetError(f"{path} has no column 'onset' (in seconds) or 'sample'. Add one.")
    samples = _samples(table, column[timed[0]], timed[0], contents)
    known = np.isfinite(samples) & (names != "")
    if 2 * ((samples < 0) | (samples >= contents.signals.shape[-1])).sum() > known.sum():
        raise ErrpnetError(
            f"Most events in {path} lie outside the recording's "
            f"{contents.signals.shape[-1] / contents.sfreq:.0f} s. Give onsets in seconds from its "
            "start, or put their unit in the header: 'onset (ms)'."
        )
    if len(lost := table.cells.index[~np.isfinite(samples) & (names != "")]):
        notify(f"Left out, as they have no time: the events in line {listing(lost)}.", path.name)
    events = event_table(samples[known], names[known], codes[known], metadata=metadata[known])
    return events.drop_duplicates(["sample", "event", "code"], ignore_index=True)


def _key(header: str) -> str:
    """``Trial Type`` and ``trialType`` are ``trial_type``."""
    return re.sub(r"[ -]|(?<=[a-z])(?=[A-Z][a-zD])", "_", split_unit(header)[0]).casefold()


def _samples(table: Table, index: int, header: str, contents: Contents) -> Array:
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
