"""What the readers of the MATLAB toolboxes' structs share."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.annotations import sort_annotations
from errpnet.data.contents import Contents
from errpnet.data.events import event_table, mark_table
from errpnet.data.formats.matfile.values import Matrix, Stored, as_number
from errpnet.data.limits import check_shape
from errpnet.data.signals import OnDisk, Signals, loaded_if_small
from errpnet.data.units import VOLTS, unit_named
from errpnet.messages import ErrpnetError, counted, notify

UNKNOWN = "unknown"  # the event of an epoch that its file does not name
_TYPES = {
    **dict.fromkeys(("eog", "heog", "veog"), "eog"),
    **dict.fromkeys(("stim", "trig", "trigger", "digital trigger", "event", "status"), "stim"),
    **dict.fromkeys(("ekg", "aux", "phys", "respiration", "eyegaze", "pupil", "audio"), "bio"),
    **dict.fromkeys(("refmag", "refgrad", "refplanar", "headloc", "clock", "adc"), "bio"),
}


def misshapen(name: str, toolbox: str, problem: str) -> ErrpnetError:
    """The error for a whole file whose struct does not keep to its toolbox's definition."""
    return ErrpnetError(
        f"{name} holds a struct of {toolbox}, but {problem}. Mend it there, and save it again."
    )


def rate_of(value: Any, field: str, name: str, toolbox: str) -> float:
    if not 1e-3 <= (rate := as_number(value)) <= 1e7:
        raise misshapen(name, toolbox, f"its {field} is no rate in Hz")
    return rate


def start_of(seconds: float, sfreq: float, field: str, name: str, toolbox: str) -> float:
    """The time of an epoch's first sample, a whole number of samples from time zero."""
    if not abs(seconds) < 1e6:
        raise misshapen(name, toolbox, f"its {field} does not say when an epoch starts")
    return round(seconds * sfreq) / sfreq


def channel_type(text: str) -> str:
    """MNE's type for a toolbox's. A lab may write anything there, so what is unknown is EEG."""
    text = text.casefold()
    if text.startswith("meg"):
        return "mag"
    return text if text in mne.io.get_channel_type_constants() else _TYPES.get(text, "eeg")


def channel_names(
    labels: Sequence[str], count: int, default: str = "Ch{}", first: int = 1
) -> list[str]:
    """A name per channel. As in MNE, those that are the same get numbers after them."""
    labels = labels if len(labels) == count else [""] * count
    names = [label or default.format(row + first) for row, label in enumerate(labels)]
    if len(set(names)) == count:
        return names
    return list(mne.create_info(names, 1.0, verbose="error").ch_names)


def continuous_signals(
    matrix: Matrix, name: str, factor: float | Array = 1.0, channel_axis: int = 0
) -> Signals:
    """``(1, channels, samples)`` of a matrix with two axes, times a factor or one per channel."""
    channels, samples = matrix.shape[channel_axis], matrix.shape[1 - channel_axis]
    check_shape(name, channels, samples, in_memory=not isinstance(matrix, Stored))
    factors = np.broadcast_to(factor, channels)[:, np.newaxis]
    signals = OnDisk(partial(_read_piece, matrix, factors, channel_axis), channels, samples)
    return (
        loaded_if_small(signals) if isinstance(matrix, Stored) else np.asarray(signals, np.float64)
    )


def _read_piece(
    matrix: Matrix, factors: Array, channel_axis: int, rows: Sequence[int], start: int, stop: int
) -> Array:
    low = min(rows)
    channels, samples = slice(low, max(rows) + 1), slice(start, stop)
    piece = matrix[samples, channels].T if channel_axis else matrix[channels, samples]
    return np.asarray(
        np.multiply(piece[np.subtract(rows, low)], factors[list(rows)], dtype=np.float64, order="C")
    )


def epoched_signals(
    matrix: Matrix, order: Sequence[int], name: str, factor: float | Array = 1.0
) -> Array:
    """``(trials, channels, times)`` of a matrix that has those on the axes in ``order``."""
    shape = (*matrix.shape, 1)[:3]
    trials, channels, times = (shape[axis] for axis in order)
    check_shape(name, channels, trials * times)
    x = np.asarray(matrix).reshape(shape, order="F").transpose(order)
    return np.asarray(np.multiply(x, np.reshape(factor, (-1, 1)), dtype=np.float64, order="C"))


def events_within(
    samples: Array,
    labels: Sequence[str],
    length: int,
    name: str,
    codes: Sequence[str] | None = None,
    metadata: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The table of those events that have a name, and a sample among the ``length`` recorded."""
    named = np.array([bool(label) for label in labels], bool)
    samples = np.round(samples)
    kept = named & (samples >= 0) & (samples < length)
    if lost := int((named & ~kept).sum()):
        notify(f"Left out, with no time within the recording: {counted(lost, 'event')}.", name)
    rows = np.flatnonzero(kept).tolist()
    return event_table(
        samples[rows],
        [labels[row] for row in rows],
        None if codes is None else [codes[row] for row in rows],
        metadata=None if metadata is None else metadata.iloc[rows],
    )


def annotated(
    contents: Contents,
    origin: str,
    positions: Array,
    lengths: Array,
    labels: Sequence[str],
    name: str,
    metadata: pd.DataFrame,
    codes: Sequence[str] | None = None,
) -> Contents:
    """Continuous contents with a list of events, of which some may be boundaries or marks.

    ``positions`` count samples from 0. What was not recorded is cut off by joins, and marked.
    """
    length = contents.signals.shape[-1]
    timed = np.abs(positions) < 2**40
    texts = np.array(labels, object)[timed]
    found = sort_annotations(
        positions[timed], np.nan_to_num(lengths[timed]).clip(0, length), texts, length
    )
    breaks = set(texts) - set(found.events["event"])
    labels = ["" if label in breaks else label for label in labels]
    gaps = np.array(found.unrecorded, np.int64).reshape(-1, 2)
    marks = [
        contents.marked,
        found.marked,
        mark_table(gaps[:, 0], gaps[:, 1], ["not recorded"] * len(gaps)),
    ]
    edges = [edge for edge in gaps.ravel().tolist() if 0 < edge < length]
    return replace(
        contents,
        events={origin: events_within(positions, labels, length, name, codes, metadata)},
        joins=sorted({*contents.joins, *found.joins, *edges}),
        marked=pd.concat(marks, ignore_index=True),
    )


def epoch_events(
    labels: Sequence[str],
    tmin: float,
    sfreq: float,
    codes: Sequence[str] | None = None,
    metadata: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The table of one event per epoch, at its time zero."""
    names = [label or UNKNOWN for label in labels]
    return event_table(round(-tmin * sfreq), names, codes, np.arange(len(names)), metadata)


def marked_epochs(reasons: Sequence[str], length: int) -> pd.DataFrame:
    """The marks of the epochs that have a reason against them."""
    rows = [row for row, reason in enumerate(reasons) if reason]
    return mark_table(0, length, [reasons[row] for row in rows], rows)


def stated_unit(units: Sequence[str], types: Sequence[str]) -> tuple[str | None, Array]:
    """The EEG's unit if each of its channels has one, and every channel's factor to volts."""
    known = [unit_named(unit) for unit in units]
    of_eeg = [unit for unit, kind in zip(known, types, strict=True) if kind == "eeg"]
    if not of_eeg or of_eeg[0] is None or None in of_eeg:
        return None, np.ones(len(units))
    sizes = [
        1.0 if kind == "stim" else VOLTS[unit or of_eeg[0]]
        for unit, kind in zip(known, types, strict=True)
    ]
    return of_eeg[0], np.array(sizes)


def head_positions(places: Array) -> dict[int, tuple[float, float, float]]:
    """The known rows of ``(channels, 3)`` in metres, from the unit that gives a head's size."""
    radii = np.linalg.norm(places, axis=1)
    if not (known := np.isfinite(radii) & (radii > 0)).any():
        return {}
    metres = places / 10.0 ** np.searchsorted([0.25, 2.5, 25], radii[known].mean(), "right")
    return {int(row): tuple(metres[row].tolist()) for row in np.flatnonzero(known)}


def not_trials(name: str, what: str, mend: str) -> ErrpnetError:
    return ErrpnetError(f"{name} holds {what}, and a decoder needs single trials of EEG. {mend}")


def joined(pieces: Sequence[Contents], name: str) -> Contents:
    """Runs one after the other with a join between them, or sets of epochs as one."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    continuous = first.tmin is None
    forms = {
        (tuple(p.names), p.sfreq, p.unit, p.tmin, continuous or p.signals.shape[2]) for p in pieces
    }
    if len(forms) > 1:
        raise ErrpnetError(
            f"The parts of {name} differ in their channels, rates or times, so they cannot be "
            "joined. Save each in a file of its own."
        )
    axis = 2 if continuous else 0
    starts = np.cumsum([0, *(piece.signals.shape[axis] for piece in pieces)]).tolist()
    check_shape(name, len(first.names), sum(len(p.signals) * p.signals.shape[2] for p in pieces))
    events, marks, joins = defaultdict(list), [], starts[1:-1] if continuous else []
    for piece, start in zip(pieces, starts, strict=False):
        for origin, table in piece.events.items():
            events[origin].append(_moved(table, ["sample" if continuous else "segment"], start))
        marks.append(_moved(piece.marked, ["start", "stop"] if continuous else ["segment"], start))
        joins += [start + join for join in piece.joins]
    return replace(
        first,
        signals=np.concatenate([np.asarray(piece.signals) for piece in pieces], axis),
        events={origin: pd.concat(tables, ignore_index=True) for origin, tables in events.items()},
        marked=pd.concat(marks, ignore_index=True),
        joins=sorted(joins),
        selection=None,
        n_selected_from=0,
    )


def _moved(table: pd.DataFrame, columns: list[str], by: int) -> pd.DataFrame:
    return table.assign(**{column: table[column] + by for column in columns})
