"""The contents of MNE's objects."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import mne
import numpy as np
import pandas as pd

from errpnet import plugins
from errpnet.aliases import Array, Indices
from errpnet.data.annotations import is_mark, sort_annotations
from errpnet.data.contents import Contents
from errpnet.data.events import event_table, label_text, mark_table
from errpnet.data.limits import check_shape
from errpnet.data.options import Options
from errpnet.data.signals import OnDisk, Read, Signals, loaded_if_small
from errpnet.messages import ErrpnetError, listing, notify


def plugin_contents(data: object, name: str, options: Options, failure: str) -> Contents:
    """`contents_of` what a user's function returned. ``failure`` begins any error."""
    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs):
        raise ErrpnetError(
            f"{failure}: it returned {type(data).__name__}. Make it return MNE's Raw or Epochs."
        )
    with blaming_plugin(failure):  # MNE may only now read the samples
        contents = contents_of(data, name, options)
    if isinstance(signals := contents.signals, OnDisk):
        read = blaming_plugin(failure)(signals.read)
        return replace(contents, signals=replace(signals, read=read))
    return contents


@contextmanager
def blaming_plugin(failure: str) -> Iterator[None]:
    """Turn a fault in a user's code into an error that begins with ``failure``."""
    try:
        with mne.use_log_level("error"):
            yield
    except Exception as error:  # a user's code can fail in any way
        raise ErrpnetError(f"{failure}: {plugins.describe_fault(error)}.") from error


def contents_of(
    data: mne.io.BaseRaw | mne.BaseEpochs, name: str, options: Options, unit: str = "V"
) -> Contents:
    """What MNE's object holds, which is left as it is. ``unit`` is the one that MNE took it in."""
    if isinstance(data, mne.io.BaseRaw):
        return raw_contents(data, name, unit, partial(read_piece, data))
    check_shape(name, len(data.ch_names), len(data.events) * len(data.times))
    signals = data.get_data(verbose="error")  # this drops bad epochs, so it comes first
    selection, n_selected_from = _selection(data)
    return replace(
        _described(data.info, signals, name, unit),
        events=_epoch_events(data, options),
        tmin=float(data.times[0]),
        marked=_epoch_marks(data),
        selection=selection,
        n_selected_from=n_selected_from,
    )


def raw_contents(raw: mne.io.BaseRaw, name: str, unit: str, read: Read) -> Contents:
    """`contents_of` continuous data, whose samples come from ``read``."""
    check_shape(name, len(raw.ch_names), raw.n_times, in_memory=False)
    annotations = raw.annotations
    positions = (annotations.onset - raw.first_time) * raw.info["sfreq"]
    lengths = annotations.duration * raw.info["sfreq"]
    found = sort_annotations(positions, lengths, annotations.description, raw.n_times)
    analogue = np.array(raw.get_channel_types()) != "stim"

    def read_recorded(rows: Sequence[int], start: int, stop: int) -> Array:
        x = read(rows, start, stop)
        for low, high in found.unrecorded:
            x[analogue[rows], max(low - start, 0) : max(high - start, 0)] = np.nan
        return x

    signals = loaded_if_small(OnDisk(read_recorded, len(raw.ch_names), int(raw.n_times)))
    return replace(
        _described(raw.info, signals, name, unit),
        events={"annotations": found.events},
        first_sample=int(raw.first_samp),
        joins=found.joins,
        marked=found.marked,
    )


def read_piece(raw: mne.io.BaseRaw, rows: Sequence[int], start: int, stop: int) -> Array:
    return np.asarray(raw.get_data(list(rows), start, stop, verbose="error"), dtype=np.float64)


def _described(info: mne.Info, signals: Signals, name: str, unit: str) -> Contents:
    note_bads(info["bads"], name)
    return Contents(
        signals=signals,
        sfreq=info["sfreq"],
        names=info.ch_names,
        types=info.get_channel_types(),
        unit=unit,
        positions=positions_in(info),
    )


def _epoch_marks(epochs: mne.BaseEpochs) -> pd.DataFrame:
    """The marked stretches that epochs still hold, since they were cut without rejection."""
    texts = () if epochs.annotations is None else epochs.annotations.description
    classes = {name.casefold() for name in epochs.event_id}
    marks = {text for text in set(texts) if is_mark(text) and text.casefold() not in classes}
    found = [
        (segment, onset, onset + duration, text)
        for segment, within in enumerate(epochs.get_annotations_per_epoch() if marks else ())
        for onset, duration, text, *_ in within
        if text in marks
    ]
    if not found:
        return mark_table()
    segments, onsets, ends, names = zip(*found, strict=True)
    starts, stops = np.round((np.array([onsets, ends]) - epochs.times[0]) * epochs.info["sfreq"])
    return mark_table(starts, np.maximum(stops, starts + 1), names, segments)


def _selection(epochs: mne.BaseEpochs) -> tuple[Indices, int]:
    """Each epoch's number among those that were cut, and how many those were.

    MNE's own ``selection`` also counts the events of other kinds, which it logs as ignored.
    """
    cut = np.array([reasons != ("IGNORED",) for reasons in epochs.drop_log], dtype=bool)
    if not (epochs.selection < len(cut)).all():
        return np.asarray(epochs.selection), 0
    return (np.cumsum(cut) - 1)[epochs.selection], int(cut.sum())


def positions_in(info: mne.Info) -> dict[str, tuple[float, float, float]]:
    positions = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    return {name: tuple(p.tolist()) for name, p in positions.items() if np.linalg.norm(p) > 0}


def note_bads(channels: Sequence[str], name: str) -> None:
    if channels:
        notify(
            f"Marked as bad in the file: {listing(channels)}. They are kept, unless "
            "preprocess.exclude names them.",
            name,
        )


def _epoch_events(epochs: mne.BaseEpochs, options: Options) -> dict[str, pd.DataFrame]:
    """The epochs' own events, and any column of their metadata that ``data.markers`` names."""
    names = {code: name for name, code in epochs.event_id.items()}
    codes = epochs.events[:, 2]
    metadata = epochs.metadata
    zero = round(-epochs.times[0] * epochs.info["sfreq"])
    segments = np.arange(len(codes))
    labels = [names.get(code, code) for code in codes]
    tables = {"events": event_table(zero, labels, codes, segments, metadata)}
    if options.markers and metadata is not None:
        for column in metadata:
            labels = [label_text(value) for value in metadata[column]]
            tables[str(column)] = event_table(zero, labels, None, segments, metadata)
    return tables
