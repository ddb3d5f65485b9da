"""Recordings from MNE's objects."""

from collections import Counter

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.channels import kind_by_name, standard_name
from errpnet.data.events import event_table
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing, notify


def recording_from_mne(data: mne.io.BaseRaw | mne.BaseEpochs, name: str) -> Recording:
    """Take the EEG, the eye channels and the events of continuous data or epochs."""
    continuous = isinstance(data, mne.io.BaseRaw)
    signals = data.get_data(verbose="error")
    signals = signals[np.newaxis] if continuous else signals
    names = [standard_name(channel) for channel in data.ch_names]
    kinds = [
        _kind(channel, declared, signals[:, row])
        for row, (channel, declared) in enumerate(zip(names, data.get_channel_types(), strict=True))
    ]
    rows = [row for row, kind in enumerate(kinds) if kind in ("eeg", "eog")]
    channels = tuple(names[row] for row in rows)
    if "eeg" not in kinds:
        raise ErrpnetError(
            f"{name} has no EEG channel among {listing(names)}. Set their types to EEG in the file."
        )
    if twice := [channel for channel, count in Counter(channels).items() if count > 1]:
        raise ErrpnetError(f"{name} has two channels that are both {twice[0]}. Rename one.")
    if others := [n for n, kind in zip(names, kinds, strict=True) if kind != "eeg"]:
        notify(f"Not EEG, so kept from the decoder: {listing(others)}.", name)
    markers = signals[0, [row for row, kind in enumerate(kinds) if kind == "marker"]]
    places = {names[row]: data.info["chs"][row]["loc"][:3] for row in rows}
    return Recording(
        name=name,
        signals=signals[:, rows],
        sfreq=float(data.info["sfreq"]),
        channels=channels,
        events=_raw_events(data, markers) if continuous else _epoch_events(data),
        tmin=None if continuous else float(data.times[0]),
        eog=tuple(names[row] for row in rows if kinds[row] == "eog"),
        positions={n: tuple(p.tolist()) for n, p in places.items() if np.linalg.norm(p) > 0},
        ignored={n: kind for n, kind in zip(names, kinds, strict=True) if n not in channels},
    )


def _kind(name: str, declared: str, signal: NDArray[np.floating]) -> str:
    """What a channel is. Its name and its content outrank the type that the file gives it."""
    if declared == "stim":
        return "marker"
    if named := kind_by_name(name):
        return named
    if declared == "eeg" and _is_stepwise(signal):
        return "marker"
    return declared if declared in ("eeg", "eog") else "other"


def _is_stepwise(signal: NDArray[np.floating]) -> bool:
    """A marker channel holds its value from sample to sample; EEG never does for long."""
    changes = np.diff(signal) != 0
    return bool(changes.any() and changes.mean() < 0.05 and len(np.unique(signal)) <= 1024)


def _epoch_events(epochs: mne.BaseEpochs) -> pd.DataFrame:
    names = {code: name for name, code in epochs.event_id.items()}
    codes = epochs.events[:, 2]
    return event_table(
        sample=round(-epochs.times[0] * epochs.info["sfreq"]),
        event=[names.get(code, code) for code in codes],
        code=codes,
        segment=np.arange(len(codes)),
        metadata=epochs.metadata,
    )


def _raw_events(raw: mne.io.BaseRaw, markers: NDArray[np.floating]) -> pd.DataFrame:
    """Annotations, whatever they are called, and each step of a marker channel to a code."""
    notes = raw.annotations
    samples = np.round((notes.onset - raw.first_time) * raw.info["sfreq"]).astype(int).tolist()
    names = list(notes.description)
    for channel in np.nan_to_num(markers).round().astype(np.int64):
        steps = np.flatnonzero((np.diff(channel, prepend=0) != 0) & (channel != 0))
        samples += steps.tolist()
        names += channel[steps].tolist()
    return event_table(samples, names).drop_duplicates(ignore_index=True)
