"""CSV and TSV: a row per sample, with columns for the time, the channels and the markers."""

import re
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.channels import is_electrode, kind_by_name
from errpnet.data.contents import Contents
from errpnet.data.events import event_table
from errpnet.data.formats.cells import (
    as_labels,
    as_numbers,
    as_times,
    is_numeric,
    names_time,
    split_unit,
)
from errpnet.data.formats.text import Table, read_table
from errpnet.data.options import Options
from errpnet.data.timeline import fit_timeline
from errpnet.data.triggers import marker_steps
from errpnet.data.units import VOLTS, unit_named
from errpnet.messages import ErrpnetError, listing

Labels = dict[str, NDArray[np.object_]]


def read(path: Path, name: str, options: Options) -> Contents:
    table = read_table(path, options.channels, options.encoding)
    roles = _roles(table, options)
    columns = [i for i, role in enumerate(roles) if role == "signal"]
    if not columns:
        raise ErrpnetError(f"{path} has no column of EEG among {listing(table.headers)}.")
    names, unit_texts = zip(*(split_unit(table.headers[i]) for i in columns), strict=True)
    signals = np.array([as_numbers(table.cells[i], table.decimal, table.where(i)) for i in columns])
    units = [unit_named(text) for text in unit_texts]
    if unit := next(filter(None, units), None):
        signals *= np.array([VOLTS[stated or unit] for stated in units])[:, None]
    pairs = list(zip(table.headers, roles, strict=True))
    labels = {h: as_labels(table.cells[i]) for i, (h, role) in enumerate(pairs) if role == "marker"}
    ignored = {h: role for h, role in pairs if role != "signal" and h}

    timeline = tmin = None
    if "time" in roles:
        at = roles.index("time")
        stamps, tick = as_times(table.cells[at], table.headers[at], table.decimal, table.where(at))
        # Some programs give an event a row of its own, between the samples.
        marked = np.any([(column != "") & (column != "0") for column in labels.values()], axis=0)
        not_samples = ~np.isfinite(signals).any(axis=0) & (marked | np.isnan(stamps))
        # Others repeat a sample's row for its second event.
        not_samples[1:] |= (np.diff(stamps) == 0) & (signals[:, 1:] == signals[:, :-1]).all(axis=0)
        if (lost := ~np.isfinite(stamps) & ~not_samples).any():
            line = table.cells.index[lost.argmax()]
            raise ErrpnetError(f"{table.where(at)}, line {line} has no time. Fix or delete it.")
        length = _epoch_length(stamps, labels)
        timeline = fit_timeline(
            stamps[:length] if length else stamps[~not_samples], name, tick, options.sfreq
        )
        sfreq = timeline.sfreq
        if length:
            zero = round(-(timeline.times[0] if options.tmin is None else options.tmin) * sfreq)
            signals = signals.reshape(len(signals), -1, length).swapaxes(0, 1)
            events = {h: _epoch_events(column, length, zero) for h, column in labels.items()}
            tmin = -zero / sfreq
            timeline = None
        else:
            rows = np.maximum(np.cumsum(~not_samples) - 1, 0)
            samples = timeline.indices[rows]
            timed = not_samples & np.isfinite(stamps) & (stamps != stamps[~not_samples][rows])
            samples[timed] = timeline.samples_at(stamps[timed] * timeline.tick)
            events = _events(labels, samples)
            signals = timeline.to_grid(signals[:, ~not_samples], name)[np.newaxis]
    elif options.sfreq:
        sfreq = options.sfreq
        events = _events(labels, np.arange(signals.shape[-1]))
        signals = signals[np.newaxis]
    else:
        raise ErrpnetError(
            f"{path} has no time column among {listing(table.headers)}. "
            "Set data.time to it, or data.sfreq to the rate in Hz."
        )
    return Contents(
        signals,
        sfreq,
        names,
        events=events,
        tmin=tmin,
        unit=unit,
        ignored=ignored,
        timeline=timeline,
    )


def _roles(table: Table, options: Options) -> list[str]:
    """``time``, ``marker``, ``signal`` or ``other`` for each column."""
    headers, cells = table.headers, table.cells

    def find(key: str, wanted: str) -> int:
        for i, header in enumerate(headers):
            if wanted.casefold() in (header.casefold(), split_unit(header)[0].casefold()):
                return i
        raise ErrpnetError(
            f"{table.name} has no column '{wanted}'. "
            f"Set data.{key} to one of: {listing(headers, 80)}."
        )

    roles = []
    for i, header in enumerate(headers):
        name = split_unit(header)[0]
        kind = "other" if names_time(header) or not header else kind_by_name(name)
        if kind in ("marker", "other"):
            roles.append(kind)
        elif cells[i].isna().all():
            roles.append("other")
        else:
            roles.append("signal" if is_electrode(name) or is_numeric(cells[i]) else "text")
    markers = [find("markers", marker) for marker in options.markers]
    # A column of words holds events, unless another column is named as the markers.
    text_role = "other" if markers or "marker" in roles else "marker"
    roles = [text_role if role == "text" else role for role in roles]
    for i in markers:
        roles[i] = "marker"
    times = [i for i, header in enumerate(headers) if names_time(header) and i not in markers]
    if options.time:
        roles[find("time", options.time)] = "time"
    elif times:
        roles[max(times, key=lambda i: (cells[i].count(), is_numeric(cells[i])))] = "time"
    return roles


def _events(labels: Labels, samples: NDArray[np.int64]) -> dict[str, pd.DataFrame]:
    found = {}
    for header, column in labels.items():
        rows, names = marker_steps(column)
        # OpenViBE writes the events of one sample as 33025:32779.
        each = [name.split(":") if re.fullmatch(r"\d+(:\d+)+", name) else [name] for name in names]
        found[header] = event_table(samples[rows].repeat([*map(len, each)]), chain(*each))
    return found


def _epoch_length(stamps: Array, labels: Labels) -> int | None:
    """The rows per epoch, if the same times come again and again.

    Stretches with many events each are whole recordings that were put end to end.
    """
    repeats = np.flatnonzero(stamps == stamps[0])
    length = int(repeats[1]) if len(repeats) > 1 else 0
    if length < 2 or len(stamps) % length:
        return None
    if labels and all(len(marker_steps(c)[0]) > 4 * len(stamps) / length for c in labels.values()):
        return None
    return length if (stamps.reshape(-1, length) == stamps[:length]).all() else None


def _epoch_events(column: NDArray[np.object_], length: int, zero: int) -> pd.DataFrame:
    """An epoch's label fills its rows, or stands in one of them: that nearest to time zero."""
    nearest = np.argsort(np.abs(np.arange(length) - zero), kind="stable")
    names = [
        next((label for label in row if label not in ("", "0")), max(row) or "unknown")
        for row in column.reshape(-1, length)[:, nearest]
    ]
    return event_table(zero, names, segment=np.arange(len(names)))
