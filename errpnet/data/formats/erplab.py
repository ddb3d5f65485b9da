"""What ERPLAB adds to an EEGLAB data set: bins, the codes behind its labels, and flags."""

from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from errpnet.data.formats.matfile.values import Struct, as_numbers, as_text, as_texts, column
from errpnet.data.formats.structs import not_trials
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError

_NO_LABEL = '""'
_ARTIFACT_BITS = 0xFF  # the higher eight flags are the user's own
_LISTED = {"code": "ecode", "codelabel": "codelabel", "binlabel": "binlabel", "bini": "bini"}


def read(path: Path, name: str, options: Options) -> NoReturn:
    """An ``.erp`` file is never read."""
    refuse_averages(name)


def is_averages(struct: Struct) -> bool:
    return struct.has("bindata", "nbin")


def averages_error(name: str) -> ErrpnetError:
    return not_trials(name, "ERPLAB's averages", "Use the .set file that they were computed from.")


def refuse_averages(name: str) -> NoReturn:
    raise averages_error(name)


def described(fields: pd.DataFrame, eeg: Struct) -> pd.DataFrame:
    """The fields of ``EEG.event``, completed from ``EEG.EVENTLIST``.

    ``bini`` lists an event's bins as ``2/4``, so that either number matches, and ``bindescr`` does
    so with their descriptions.
    """
    events, listed = eeg.struct("event"), eeg.struct("EVENTLIST.eventinfo")
    if not listed.size and not events.has("bini"):
        return fields
    rows = _rows_in(listed, events)

    def from_list(field: str) -> list[object]:
        return [None if row is None else listed.get(field, row) for row in rows]

    values = {
        ours: events.each(ours) if events.has(ours) else from_list(theirs)
        for theirs, ours in _LISTED.items()
    }
    bins = [[f"{n:g}" for n in as_numbers(value) if n > 0] for value in values["bini"]]
    titles = as_texts(eeg.struct("EVENTLIST.bdf").each("description"))
    title_of = {str(number): title for number, title in enumerate(titles, 1)}
    values["bini"] = ["/".join(numbers) for numbers in bins]
    values["bindescr"] = ["/".join(filter(None, map(title_of.get, numbers))) for numbers in bins]
    for label in ("codelabel", "binlabel"):
        values[label] = [None if as_text(v) == _NO_LABEL else v for v in values[label]]
    # Artifact detection sets flags in the list, and only at times copies them to the events.
    flags = as_numbers(events.each("flag")), as_numbers(from_list("flag"))
    values["flag"] = np.bitwise_or(*np.nan_to_num(flags).clip(0, 0xFFFF).astype(int)).tolist()
    columns = {field: column(items) for field, items in values.items()}
    return fields.assign(**columns).dropna(axis="columns", how="all")


def has_artifact(fields: pd.DataFrame, eeg: Struct) -> "pd.Series[bool]":
    """Which events of `described` fields are flagged."""
    if not eeg.struct("EVENTLIST.eventinfo").size and not eeg.struct("event").has("bini"):
        return pd.Series(False, fields.index)
    flags = fields["flag"] if "flag" in fields else pd.Series(0, fields.index)
    return flags.fillna(0).astype(int) & _ARTIFACT_BITS > 0


def _rows_in(listed: Struct, events: Struct) -> list[int | None]:
    """Each event's row in the list. Without its number there, their latencies must agree."""
    if events.has("item"):
        items = as_numbers(events.each("item"))
        return [int(item) - 1 if 1 <= item <= listed.size else None for item in items]
    latencies, points = as_numbers(events.each("latency")), as_numbers(listed.each("spoint"))
    if len(latencies) == len(points) and np.allclose(latencies, points, rtol=0, atol=1):
        return list(range(events.size))
    return [None] * events.size
