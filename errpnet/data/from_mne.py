"""The contents of MNE's objects."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import mne
import numpy as np
import pandas as pd

from errpnet import plugins
from errpnet.aliases import Floats
from errpnet.data.contents import Contents
from errpnet.data.events import event_table, label_text
from errpnet.data.limits import check_shape
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError, listing, notify

# What EEGLAB, BrainVision and MNE write where two pieces of signal were joined.
_BOUNDARY = re.compile(r"((bad|edge) )?boundary|new segment/?", re.IGNORECASE)
_UNRECORDED = "BAD_ACQ_SKIP"


def plugin_contents(data: object, name: str, options: Options, failure: str) -> Contents:
    """`contents_of` what a user's function returned. ``failure`` begins any error."""
    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs):
        raise ErrpnetError(
            f"{failure}: it returned {type(data).__name__}. Make it return MNE's Raw or Epochs."
        )
    with blaming_plugin(failure):  # MNE may only now read the samples
        return contents_of(data, name, options)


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
    """Load MNE's object, which is left as it is. ``unit`` is the one that MNE took the file in."""
    if isinstance(data, mne.io.BaseRaw):
        check_shape(name, len(data.ch_names), data.n_times)
        signals = data.get_data(verbose="error")[np.newaxis]
        events = {"annotations": _annotations(data, signals[0])}
    else:
        check_shape(name, len(data.ch_names), len(data.events) * len(data.times))
        signals = data.get_data(verbose="error")
        events = _epoch_events(data, options)
    note_bads(data.info, name)
    return Contents(
        signals=signals,
        sfreq=data.info["sfreq"],
        names=data.ch_names,
        types=data.get_channel_types(),
        events=events,
        tmin=float(data.times[0]) if isinstance(data, mne.BaseEpochs) else None,
        unit=unit,
        positions=positions_in(data.info),
        first_sample=int(data.first_samp) if isinstance(data, mne.io.BaseRaw) else 0,
    )


def positions_in(info: mne.Info) -> dict[str, tuple[float, float, float]]:
    positions = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    return {name: tuple(p.tolist()) for name, p in positions.items() if np.linalg.norm(p) > 0}


def note_bads(info: mne.Info, name: str) -> None:
    if info["bads"]:
        notify(
            f"Marked as bad in the file: {listing(info['bads'])}. They are kept, unless "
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


def _annotations(raw: mne.io.BaseRaw, signals: Floats) -> pd.DataFrame:
    """Every annotation is an event, whatever it is called, unless it marks a break in time.

    A break becomes NaN in ``signals``, so that no filter or trial reaches across it.
    """
    annotations = raw.annotations
    sfreq = raw.info["sfreq"]
    samples = np.round((annotations.onset - raw.first_time) * sfreq).astype(int)
    analogue = np.array(raw.get_channel_types()) != "stim"
    kept = []
    for row, (text, sample) in enumerate(zip(annotations.description, samples, strict=True)):
        if text == _UNRECORDED:
            stop = sample + round(annotations.duration[row] * sfreq)
            signals[analogue, max(sample, 0) : stop] = np.nan
        elif not _BOUNDARY.fullmatch(text):
            kept.append(row)
        elif 1 < sample < raw.n_times:
            signals[analogue, sample - 1] = np.nan
    return event_table(samples[kept], annotations.description[kept])
