"""CSV and TSV: a row per sample, with columns for the time, the channels and the markers."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.channels import is_electrode
from errpnet.data.contents import Contents
from errpnet.data.events import event_table
from errpnet.data.formats import table_columns as columns
from errpnet.data.formats.cells import as_labels, as_numbers, as_times, split_unit
from errpnet.data.formats.table_columns import Column
from errpnet.data.formats.text import Table, read_table
from errpnet.data.levels import changes
from errpnet.data.options import Options
from errpnet.data.timeline import Timeline, counted_indices, fit_timeline
from errpnet.data.units import VOLTS, unit_named
from errpnet.messages import ErrpnetError, collect_notes, listing, notify

_STILL = 5  # seconds; a spreadsheet rounds Unix time so that it stands still for longer
_OVERFLOW = 1e30  # instruments write a number such as 9.9e37 for a sample out of range


def read(path: Path, name: str, options: Options) -> Contents:
    table = read_table(path, options.channels, options.encoding)
    roles = columns.column_roles(table, options)
    names, signals, unit = _signals(table, roles)
    labels = columns.marker_columns(table, roles)
    ignored = {h: role for h, role in zip(table.headers, roles, strict=True) if role != "signal"}
    ignored.pop("", None)

    stamps, tick, is_sample = None, None, np.ones(signals.shape[1], dtype=bool)
    if "time" in roles:
        at = roles.index("time")
        stamps, tick = as_times(table.cells[at], table.headers[at], table.decimal, table.where(at))
    rate = options.sfreq or table.sfreq
    if stamps is not None and rate and changes(stamps).sum() <= 1 + len(stamps) / (_STILL * rate):
        notify(f"Its times have too few digits, so the rows are taken to be at {rate:g} Hz.", name)
        stamps = None
    if stamps is not None:
        is_sample = _rows_of_samples(signals, stamps, labels)
        if (lost := ~np.isfinite(stamps) & is_sample).any():
            line = table.cells.index[lost.argmax()]
            raise ErrpnetError(f"{table.where(at)}, line {line} has no time. Fix or delete it.")
        if length := _epoch_length(stamps, labels):
            times = fit_timeline(stamps[:length], name, tick, options.sfreq, stated=table.sfreq)
            zero = round(-(times.times[0] if options.tmin is None else options.tmin) * times.sfreq)
            if abs(zero) > 2**31:
                raise ErrpnetError(f"{path} has the same times again and again. Keep them once.")
            return Contents(
                signals.reshape(len(signals), -1, length).swapaxes(0, 1),
                times.sfreq,
                names,
                events={h: _epoch_events(column, length, zero) for h, column in labels.items()},
                tmin=-zero / times.sfreq,
                unit=unit,
                ignored=ignored,
            )

    timeline = _timeline(table, stamps, tick, is_sample, options, name)
    nearest = np.maximum(np.cumsum(is_sample) - 1, 0)
    samples = timeline.indices[nearest]
    if stamps is not None:
        timed = ~is_sample & np.isfinite(stamps) & (stamps != stamps[is_sample][nearest])
        samples[timed] = timeline.samples_at(stamps[timed] * timeline.tick)
    events = columns.events_by_row(table, labels, timeline.sfreq, options, name)
    events = {h: _on_samples(table, h, found, samples, timeline) for h, found in events.items()}
    del table, labels
    grid = timeline.to_grid(signals if is_sample.all() else signals[:, is_sample], name)
    is_plain = stamps is None and timeline.length == len(is_sample)
    return Contents(
        grid[np.newaxis],
        timeline.sfreq,
        names,
        events=events,
        unit=unit,
        ignored=ignored,
        timeline=None if is_plain else timeline,
    )


def _signals(table: Table, roles: list[str]) -> tuple[list[str], Array, str | None]:
    """The channels' names, their samples, and their unit. With a unit they are in volts."""
    chosen = [i for i, role in enumerate(roles) if role == "signal"]
    if not chosen:
        raise ErrpnetError(f"{table.name} has no column of EEG among {listing(table.headers)}.")
    names, unit_texts = zip(*(split_unit(table.headers[i]) for i in chosen), strict=True)
    signals = np.empty((len(chosen), len(table.cells)))
    for row, i in enumerate(chosen):
        signals[row] = as_numbers(table.cells[i], table.decimal, table.where(i))
        signals[row, np.abs(signals[row]) > _OVERFLOW] = np.nan
    units = [unit_named(text) for text in unit_texts]
    if unit := next(filter(None, units), None):
        signals *= np.array([VOLTS[stated or unit] for stated in units])[:, None]
    alike = {name for name, count in Counter(names).items() if count > 1 and not is_electrode(name)}
    numbered = [f"{name} {row}" if name in alike else name for row, name in enumerate(names, 1)]
    return numbered, signals, unit


def _rows_of_samples(signals: Array, stamps: Array, labels: dict[str, Column]) -> NDArray[np.bool_]:
    # Some programs give an event a row of its own, between the samples.
    marked = np.any([(column != "") & (column != "0") for column in labels.values()], axis=0)
    others = ~np.isfinite(signals).any(axis=0) & (marked | np.isnan(stamps))
    # Others repeat a sample's row for its second event.
    others[1:] |= (np.diff(stamps) == 0) & (signals[:, 1:] == signals[:, :-1]).all(axis=0)
    return np.asarray(~others)


def _timeline(
    table: Table,
    stamps: Array | None,
    tick: str | None,
    is_sample: NDArray[np.bool_],
    options: Options,
    name: str,
) -> Timeline:
    """The rows' places in time. A counter shows losses that are too short for the times to show."""
    counter = columns.counter_column(table)
    counted = None
    if counter is not None:
        counted = counted_indices(table.cells[counter].to_numpy(np.float64)[is_sample])
    if stamps is None:
        if not (sfreq := options.sfreq or table.sfreq):
            raise ErrpnetError(
                f"{table.name} has no time column among {listing(table.headers)}. "
                "Set data.time to it, or data.sfreq to the rate in Hz."
            )
        indices = np.arange(len(is_sample)) if counted is None else counted
        return Timeline(sfreq, indices, indices / sfreq)

    def fit(counted: NDArray[np.int64] | None) -> Timeline:
        return fit_timeline(
            stamps[is_sample], name, tick, options.sfreq, stated=table.sfreq, counted=counted
        )

    if counter is None or counted is None:
        return fit(None)
    try:
        with collect_notes(hold=True):
            fit(counted)
    except ErrpnetError:
        timeline = fit(None)
        line = table.cells.index[is_sample][np.argmax(np.diff(counted) > 1) + 1]
        notify(
            f"{table.headers[counter]} skips, first in line {line}, but the times do not agree. "
            "They are believed, so samples may be missing there.",
            name,
        )
        return timeline
    return fit(counted)


def _on_samples(
    table: Table, header: str, events: pd.DataFrame, samples: NDArray[np.int64], timeline: Timeline
) -> pd.DataFrame:
    """Move events from their rows to the ``samples`` of those."""
    rows = events["sample"].to_numpy()
    found = samples[rows]
    if header == "Event Id" and (dates := columns.find_column(table, "Event Date")) is not None:
        # OpenViBE may write an event in the first row of its block, with its true time beside it.
        cells = as_labels(table.cells[dates])[np.unique(rows)]
        texts = [text.replace(",", ".") for cell in cells for text in cell.split(":")]
        seconds = np.asarray(pd.to_numeric(texts, errors="coerce"), dtype=np.float64)
        if len(seconds) == len(rows) and np.isfinite(seconds).all():
            dated = timeline.samples_at(seconds)
            lag = np.abs(dated - found)
            found = np.where((lag > 1) & (lag < 2 * timeline.sfreq), dated, found)
    return events.assign(sample=found).sort_values("sample", kind="stable", ignore_index=True)


def _epoch_length(stamps: Array, labels: dict[str, Column]) -> int | None:
    """The rows per epoch, if the same times come again and again.

    Stretches with many events each are whole recordings that were put end to end.
    """
    repeats = np.flatnonzero(stamps == stamps[0])
    length = int(repeats[1]) if len(repeats) > 1 else 0
    if length < 2 or len(stamps) % length:
        return None
    if not (stamps.reshape(-1, length) == stamps[:length]).all():
        return None
    most = 4 * len(stamps) / length
    is_continuous = labels and all(columns.count_events(c) > most for c in labels.values())
    return None if is_continuous else length


def _epoch_events(column: Column, length: int, zero: int) -> pd.DataFrame:
    """An epoch's label fills its rows, or stands in one of them: that nearest to time zero."""
    nearest = np.argsort(np.abs(np.arange(length) - zero), kind="stable")
    names = [
        next((label for label in row if label not in ("", "0")), max(row) or "unknown")
        for row in column.reshape(-1, length)[:, nearest]
    ]
    return event_table(zero, names, segment=np.arange(len(names)))
