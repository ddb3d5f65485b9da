"""BrainVision's markers (``.vmrk``): events, pauses, bad intervals and the bounds of segments."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from errpnet.data.annotations import SortedAnnotations, sort_annotations
from errpnet.data.channels import eeg_among
from errpnet.data.contents import Contents
from errpnet.data.events import event_table, mark_table
from errpnet.data.formats.binary import as_epochs
from errpnet.data.formats.eeglab_epochs import Event, sort_into_epochs
from errpnet.data.formats.text import decode
from errpnet.data.from_mne import note_bads
from errpnet.messages import ErrpnetError, counted, listing, notify

# Type, description, position from 1, and perhaps a length and a channel (0 is all).
_MARKER = re.compile(r"([^,]*),([^,]*),\s*(-?\d{1,15})(?:\.0*)?\s*(?:,\s*(\d{0,15})[^,]*(.*))?")
_CHANNEL = re.compile(r",\s*(\d{1,9})")
_TIME_ZERO = "Time 0"


def read_markers(
    file: Path | None, samples_file: Path, n_samples: int, encoding: str | None, name: str
) -> pd.DataFrame:
    """A row per marker: ``text`` (``Stimulus/S  1``), ``sample``, ``length`` and ``channel``."""
    text = decode(file.read_bytes(), encoding)[0] if file else ""
    rows, unreadable = [], []
    for number, entry in re.findall(r"(?:^|[\r\n])[ \t]*Mk(\d+) *=([^\r\n]*)", text, re.IGNORECASE):
        if fields := _MARKER.fullmatch(entry):
            label = f"{fields[1]}/{fields[2]}".replace(r"\1", ",")
            channel = _CHANNEL.match(fields[5] or "")
            place = int(fields[3]) - 1, int(fields[4] or 0), int(channel[1]) if channel else 0
            rows.append((label, *place))
        else:
            unreadable.append(f"Mk{number}")
    if unreadable:
        notify(f"Left out, as they have no position: the markers {listing(unreadable)}.", name)
    markers = pd.DataFrame(rows, columns=["text", "sample", "length", "channel"])
    markers = markers.astype({"text": str, "sample": int, "length": int, "channel": int})
    late = int((markers["sample"] > n_samples).sum())
    # A crash loses the last seconds of samples, and a copy that broke off loses much more.
    if late > max(2, len(markers) / 4):
        raise ErrpnetError(
            f"{samples_file} is truncated: it ends before the last {late} of its {len(markers)} "
            "markers. Copy it again. If there is no other copy, delete those markers' lines."
        )
    if late:
        notify(f"Left out: {counted(late, 'marker')} after the last sample.", name)
    return markers[markers["sample"].between(0, n_samples)]


def with_markers(
    contents: Contents, markers: pd.DataFrame, segment_length: int | None, name: str
) -> Contents:
    """Continuous contents with their events, or cut into the epochs that they are.

    ``segment_length`` is None unless the header says that there are segments, and 0 if it does not
    say how long they are.
    """
    n_samples = contents.signals.shape[-1]
    markers = _without_bad_channels(contents, markers, name)
    positions, lengths = markers["sample"].to_numpy(float), markers["length"].to_numpy(float)
    found = sort_annotations(positions, lengths, markers["text"], n_samples)
    marked = found.marked
    if found.unrecorded:
        starts, stops = zip(*found.unrecorded, strict=True)
        skips = mark_table(starts, stops, ["BAD_ACQ_SKIP"] * len(starts))
        marked = pd.concat([marked, skips], ignore_index=True)
        found = found._replace(joins=sorted({*found.joins, *starts, *stops}), marked=marked)
    joins = found.joins
    if segment_length is not None:
        length = segment_length or min(joins, default=n_samples)
        bounds = range(length, n_samples, length)
        if segment_length or set(bounds) == set(joins):
            joins = sorted({*joins, *bounds})
            zero = _time_zero(found.events, length, n_samples)
            if zero is not None:
                return _epochs(contents, found, length, zero, name)
    return replace(contents, events={"annotations": found.events}, joins=joins, marked=marked)


def _without_bad_channels(contents: Contents, markers: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop the bad intervals that say nothing against a trial.

    Those are on an input that is not EEG, or condemn one channel for most of the recording.
    """
    names = dict(enumerate(contents.names, 1))
    single = markers["text"].str.lower().str.startswith("bad") & markers["channel"].isin(names)
    shares = markers[single].groupby("channel")["length"].sum() / contents.signals.shape[-1]
    bad = shares.index[shares > 0.5]
    note_bads([names[number] for number in bad], name)
    eeg = eeg_among(contents.names)
    harmless = [number for number in names if number in bad or names[number] not in eeg]
    return markers[~(single & markers["channel"].isin(harmless))]


def _time_zero(events: pd.DataFrame, length: int, n_samples: int) -> int | None:
    """The sample of each segment that it is locked to. None if they are only pieces of signal."""
    count = n_samples // length
    is_zero = events["event"].str.startswith(_TIME_ZERO)
    others = events[~is_zero & ~events["event"].str.lower().str.startswith("bad")]
    offsets = (events[is_zero] if is_zero.any() else others)["sample"] % length
    if count < 2 or n_samples % length or offsets.empty:
        return None
    zero = int(offsets.mode()[0])
    if is_zero.any() and offsets.nunique() > 1:
        return None
    at_zero = others[(others["sample"] % length - zero).abs() <= 1]
    locked = (at_zero["sample"] // length).nunique()
    # Segments of fixed time have their "Time 0" at the start, and their events anywhere.
    return zero if locked > count / 2 or (is_zero.any() and (zero or others.empty)) else None


def _epochs(
    contents: Contents, found: SortedAnnotations, length: int, zero: int, name: str
) -> Contents:
    signals = as_epochs(contents.signals, length, name)
    # A marker of one sample that is called "bad" is a class, and no stretch.
    marked = found.marked
    marked = marked[
        (marked["stop"] > marked["start"] + 1) | marked["event"].str.match("Bad Interval")
    ]
    events = found.events[~found.events["event"].isin(marked["event"])]
    events = events[~events["event"].str.startswith(_TIME_ZERO)]
    held: list[list[Event]] = [[] for _ in signals]
    for row, (sample, text) in enumerate(zip(events["sample"], events["event"], strict=True)):
        if sample < len(signals) * length:
            held[sample // length].append(Event(sample % length - zero, text, row))
    epochs = sort_into_epochs(held, contents.sfreq, name)
    around = {
        "preceded_by": [[e.kind for e in epoch.before] for epoch in epochs],
        "followed_by": [[e.kind for e in epoch.others if e.lag > 0] for epoch in epochs],
    }
    columns = {key: [*map("/".join, rows)] for key, rows in around.items() if any(rows)}
    metadata = pd.DataFrame(columns, index=range(len(epochs)))
    table = event_table(zero, [epoch.name for epoch in epochs], None, metadata.index, metadata)
    marks = [
        (max(start - number * length, 0), min(stop - number * length, length), text, number)
        for start, stop, text in marked[["start", "stop", "event"]].itertuples(index=False)
        for number in range(start // length, min((stop - 1) // length + 1, len(signals)))
    ]
    return replace(
        contents,
        signals=signals,
        tmin=-zero / contents.sfreq,
        events={"annotations": table},
        marked=mark_table(*zip(*marks, strict=True)),
    )
