"""An EEGLAB data set's events, with their fields, its boundaries and what was marked as bad."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.contents import Contents
from errpnet.data.events import event_table, mark_table
from errpnet.data.formats import erplab, structs
from errpnet.data.formats.eeglab_epochs import Epoch, Event, kinds_at, locked_to, sort_into_epochs
from errpnet.data.formats.matfile.values import Struct, as_numbers, as_texts
from errpnet.messages import notify

_BOUNDARY = "boundary"
_BOUNDARY_CODE = "-99"  # where types are numbers, and in ERPLAB
_FLAG = "artifact flag"
_METHODS = ("manual", "jp", "kurt", "thresh", "const", "freq")
_REJECTIONS = (*(f"{on}rej{method}" for on in ("", "ica") for method in _METHODS), "rejglobal")
_MAX_EARLIER = 8  # events before an epoch's start that are looked up


def with_events(contents: Contents, eeg: Struct, name: str) -> Contents:
    """Continuous contents with their events, joins and marks."""
    positions, types, fields = _events(eeg)
    positions = positions / contents.sfreq * contents.sfreq  # to round a half as MNE rounds it
    recorded = (positions >= 0) & (positions < contents.signals.shape[-1])
    flagged = np.round(positions[recorded & erplab.has_artifact(fields, eeg).to_numpy()])
    contents = replace(contents, marked=mark_table(flagged, flagged + 1, [_FLAG] * len(flagged)))
    lengths = as_numbers(eeg.struct("event").each("duration"))
    return structs.annotated(
        contents, "annotations", positions, lengths, types, name, fields, _codes(fields)
    )


def with_epochs(contents: Contents, eeg: Struct, name: str, at: Sequence[str]) -> Contents:
    """Epoched contents with an event per epoch, and the epochs that were rejected or dropped."""
    assert contents.tmin is not None
    count, _, length = contents.signals.shape
    zero = round(-contents.tmin * contents.sfreq)
    positions, types, fields = _events(eeg)
    if not len(positions):
        positions, types = _events_of_epochs(eeg.struct("epoch"), zero, length, contents.sfreq)
        fields = pd.DataFrame(index=range(len(types)))
    held: list[list[Event]] = [[] for _ in range(count)]
    reasons = _rejections(eeg.struct("reject"), count, name)
    for row, (position, kind) in enumerate(zip(positions, types, strict=True)):
        if kind and 0 <= np.round(position) < count * length:
            index, sample = divmod(round(position), length)
            if kind != _BOUNDARY:
                held[index].append(Event(sample - zero, kind, row))
            elif 0 < position - index * length <= length - 1:
                reasons[index] = _BOUNDARY
    epochs = sort_into_epochs(held, contents.sfreq, name)
    flagged = erplab.has_artifact(fields, eeg).to_numpy()
    for index, epoch in enumerate(epochs):
        if any(flagged[event.row] for event in epoch.locking):
            reasons[index] = reasons[index] or _FLAG

    recorded = _types(eeg.struct("urevent"))
    selection, n_selected_from = _selection(_epoch_fields(epochs, fields, eeg), recorded, eeg)
    epochs = locked_to(epochs, at)
    metadata = _epoch_fields(epochs, fields, eeg)
    # data.at also looks in columns, where it must not find an event that lies outside the epochs.
    if not at or kinds_at(epochs, at):
        neighbours = _neighbours(epochs, _recorded_rows(metadata, recorded), recorded)
        metadata = metadata.join(neighbours.drop(columns=metadata.columns, errors="ignore"))
    samples, names = [zero + epoch.shift for epoch in epochs], [epoch.name for epoch in epochs]
    events = event_table(samples, names, _codes(metadata), np.arange(count), metadata)
    return replace(
        contents,
        events={"events": events},
        marked=structs.marked_epochs(reasons, length),
        selection=selection,
        n_selected_from=n_selected_from,
    )


def _events(eeg: Struct) -> tuple[Array, list[str], pd.DataFrame]:
    """Each event's position in samples from 0, its type, and its fields."""
    events = eeg.struct("event")
    fields = erplab.described(events.table(without=["latency"]), eeg)
    return as_numbers(events.each("latency")) - 1, _types(events), fields


def _types(events: Struct) -> list[str]:
    types = as_texts(events.each("type")) if events.has("type") else ["unknown"] * events.size
    return [_BOUNDARY if t.casefold() in (_BOUNDARY, _BOUNDARY_CODE) else t for t in types]


def _codes(fields: pd.DataFrame) -> list[str] | None:
    """ERPLAB keeps an event's code when it replaces the type with a label."""
    return as_texts(fields["ecode"].tolist()) if "ecode" in fields else None


def _events_of_epochs(
    epochs: Struct, zero: int, length: int, sfreq: float
) -> tuple[Array, list[str]]:
    """The positions and types in ``EEG.epoch``, where a script has filled in only that."""
    positions: list[float] = []
    types: list[str] = []
    for index, epoch in enumerate(epochs.elements()):
        kinds = as_texts(epoch.get("eventtype"))
        lags = as_numbers(epoch.get("eventlatency")) * sfreq / 1000
        lags = lags if len(lags) == len(kinds) else np.zeros(len(kinds))
        positions += list(index * length + np.clip(zero + lags, 0, length - 1))
        types += kinds
    return np.array(positions), types


def _rejections(reject: Struct, count: int, name: str) -> list[str]:
    """For each epoch, the field of ``EEG.reject`` that flags it."""
    reasons = [""] * count
    for field in _REJECTIONS:
        flags = as_numbers(reject.get(field)) > 0
        # Setting one flag of an empty list makes a list that ends with that flag.
        if len(flags) == count or (0 < len(flags) < count and flags[-1]):
            for epoch in np.flatnonzero(flags):
                reasons[epoch] = reasons[epoch] or field
        elif flags.any():
            notify(
                f"EEG.reject.{field} is not used: it has {len(flags)} flags for {count} epochs.",
                name,
            )
    return reasons


def _epoch_fields(epochs: list[Epoch], fields: pd.DataFrame, eeg: Struct) -> pd.DataFrame:
    """The fields of the event at each epoch's time zero, and those of ``EEG.epoch`` itself.

    A field that no such event has, as a response's accuracy, comes from the trial's other events.
    """
    columns = {}
    for field, values in fields.items():
        known = values.notna().to_numpy()
        groups = [epoch.locking for epoch in epochs]
        if not any(known[event.row] for group in groups for event in group):
            groups = [sorted(epoch.others, key=lambda event: abs(event.lag)) for epoch in epochs]
        rows = [next((event.row for event in group if known[event.row]), -1) for group in groups]
        columns[str(field)] = values.reindex(rows).reset_index(drop=True)
    if (described := eeg.struct("epoch")).size == len(epochs):
        own = described.table(without=[f for f in described.fields if f.startswith("event")])
        columns = {str(field): values for field, values in own.items()} | columns
    return pd.DataFrame(columns, index=range(len(epochs))).dropna(axis="columns", how="all")


def _recorded_rows(metadata: pd.DataFrame, recorded: list[str]) -> list[int] | None:
    """Each epoch's row in ``EEG.urevent``, which lists the events as they were recorded."""
    numbers = as_numbers(list(metadata.get("urevent", [np.nan])))
    rising = (np.diff(numbers, prepend=0) >= 1).all() and numbers[-1] <= len(recorded)
    return (numbers.astype(int) - 1).tolist() if rising else None


def _neighbours(epochs: list[Epoch], originals: list[int] | None, types: list[str]) -> pd.DataFrame:
    """The events before and after each time zero, as far as the next one like it.

    A slow response's stimulus lies before its epoch, where only ``EEG.urevent`` still has it.
    """
    before = [[event.kind for event in epoch.before] for epoch in epochs]
    if originals is not None:
        ends = {_BOUNDARY, *(types[row] for row in originals)}
        for held, row in zip(before, originals, strict=True):
            start = row
            while start > max(row - _MAX_EARLIER, 0) and types[start - 1] not in ends:
                start -= 1
            held[:0] = types[start : max(row - len(held), start)]
    after = [[event.kind for event in epoch.others if event.lag > epoch.shift] for epoch in epochs]
    columns = {"preceded_by": before, "followed_by": after}
    joined = {key: ["/".join(kinds) or None for kinds in rows] for key, rows in columns.items()}
    return pd.DataFrame(joined, dtype="str").dropna(axis="columns", how="all")


def _selection(
    metadata: pd.DataFrame, types: list[str], eeg: Struct
) -> tuple[np.ndarray | None, int]:
    """Each epoch's number among the recorded events of the kinds that epochs were cut at."""
    if (originals := _recorded_rows(metadata, types)) is not None:
        alike = np.isin(types, [types[row] for row in originals])
        return (np.cumsum(alike) - 1)[originals], int(alike.sum())
    numbers = as_numbers(list(metadata.get("bepoch", [np.nan])))
    listed = as_numbers(eeg.struct("EVENTLIST.eventinfo").each("bepoch"))
    most = np.nanmax(listed, initial=0)
    if (np.diff(numbers, prepend=0) >= 1).all() and numbers[-1] <= most <= len(listed):
        return numbers.astype(np.int64) - 1, int(most)
    return None, 0
