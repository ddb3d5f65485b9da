"""Neuroscan's continuous files (``.cnt``): a header, samples of 16 or 32 bits, then the events."""

import struct
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.contents import Contents
from errpnet.data.events import event_table, mark_table
from errpnet.data.formats.binary import Layout
from errpnet.data.from_mne import note_bads
from errpnet.data.limits import check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError, notify

_SETUP_BYTES = 900
_CHANNEL = np.dtype(
    {
        "names": ["name", "bad", "baseline", "sensitivity", "calibration"],
        "formats": ["S10", "u1", "<i2", "<f4", "<f4"],
        "offsets": [0, 14, 47, 59, 71],
        "itemsize": 75,
    }
)
_SHORT_EVENT = [("stimulus", "<u2"), ("keyboard", "u1"), ("flags", "u1"), ("offset", "<u4")]
_BEHAVIOUR = [("type", "<i2"), ("response", "<i2"), ("response_latency", "<f4")]
_LONG_EVENT = [*_SHORT_EVENT, *_BEHAVIOUR, ("epoch", "i1"), ("accept", "i1"), ("accuracy", "i1")]
_EVENTS = {1: np.dtype(_SHORT_EVENT), 2: np.dtype(_LONG_EVENT), 3: np.dtype(_LONG_EVENT)}
_BY_SAMPLE = 3  # the table of large files, whose offsets count samples and not bytes
# The upper half of an event's flags. The lower half is the response pad.
_DC_RESET, _REJECT, _ACCEPT, _START_STOP = 0xB, 0xC, 0xD, 0xE

Events = NDArray[np.void]


def read(path: Path, name: str, options: Options) -> Contents:
    size = path.stat().st_size
    with path.open("rb") as file:
        setup = file.read(_SETUP_BYTES)
        n_channels, sfreq = struct.unpack_from("<H4xH", setup.ljust(_SETUP_BYTES, b"\0"), 370)
        start = _SETUP_BYTES + n_channels * _CHANNEL.itemsize
        if not setup.startswith(b"Version") and not (n_channels and sfreq and start < size):
            raise ErrpnetError(f"{path} is neither Neuroscan's nor ANT's kind of .cnt. Check it.")
        check_whole(path, start, size)
        check_shape(path, n_channels, 2)
        channels = np.fromfile(file, _CHANNEL, n_channels)
    claimed, table_at, run_bytes = struct.unpack_from("<i18xI4xi", setup, 864)
    end, kind, events = _event_table(path, table_at, start, name)
    places = events["offset"].astype(np.int64)
    if kind != _BY_SAMPLE:  # offsets wrap round in files of over 4 GB
        places += 2**32 * np.cumsum(np.diff(places, prepend=0) < -(2**31)) - start
    width = _width(Layout(path, "<i4", n_channels, start), end, claimed)
    layout = Layout(path, f"<i{width}", n_channels, start, run=max(run_bytes // width, 1))
    n_samples = layout.count_samples(name, end)
    if 0.9 * n_samples < claimed < n_samples:  # what follows is padding
        n_samples = claimed
    if kind != _BY_SAMPLE:
        places //= width * n_channels

    names = [text.partition(b"\0")[0].decode("latin1").strip() for text in channels["name"]]
    note_bads([names[row] for row in np.flatnonzero(channels["bad"])], name)
    gains = channels["sensitivity"].astype(float) * channels["calibration"] * 1e-6 / 204.8
    flags = events["flags"] >> 4
    return Contents(
        signals=layout.signals(n_samples, gains, channels["baseline"]),
        sfreq=sfreq,
        names=names,
        unit="uV",
        events={"annotations": _events(events, np.maximum(places - 1, 0), n_samples)},
        joins=places[np.isin(flags, (_DC_RESET, _START_STOP))].tolist(),
        marked=_rejected(flags, np.maximum(places - 1, 0), n_samples),
    )


def _event_table(path: Path, table_at: int, start: int, name: str) -> tuple[int, int, Events]:
    """Where the samples end, the kind of table that follows them, and its events."""
    size = path.stat().st_size
    if table_at in (0, start):
        notify("It has no table of events, as its recording was never closed.", name)
        return size, 1, np.empty(0, _EVENTS[1])
    check_whole(path, table_at + 9, size)
    with path.open("rb") as file:
        for place in reversed(range(table_at, size - 8, 2**32)):
            file.seek(place)
            kind, length = struct.unpack("<BI4x", file.read(9))
            if place > start and kind in _EVENTS and length % _EVENTS[kind].itemsize == 0:
                check_whole(path, place + 9 + length, size)
                return place, kind, np.frombuffer(file.read(length), _EVENTS[kind])
    raise truncated(path, "its table of events is not where its header says")


def _width(wide: Layout, end: int, claimed: int) -> int:
    """The bytes of a sample, which no field gives. The header's count of samples is often wrong.

    The two halves of a 32-bit sample differ: the lower one changes far more than the upper. If
    they are two samples of 16 bits, they change alike.
    """
    count, rest = divmod(end - wide.offset, wide.frame_bytes)
    if count < 16:
        return 2 if rest or claimed != count else 4
    firsts = np.linspace(0, max(count - 256, 0), 8).astype(int)
    frames = np.stack([wide.frames(first, min(first + 256, count)) for first in firsts])
    steps = np.abs(np.diff(frames.view("<i2").astype(float), axis=1)).mean(axis=(0, 1))
    lower, upper = steps[0::2], steps[1::2]
    ratio = np.median((lower / (upper + 1e-3))[lower > 0]) if lower.any() else np.nan
    if claimed in (count, 2 * count) and not rest and not (ratio > 30 or 0.5 < ratio < 2):
        return 4 if claimed == count else 2
    return 4 if ratio > 6 and rest != wide.frame_bytes // 2 else 2


def _events(events: Events, samples: NDArray[np.int64], n_samples: int) -> pd.DataFrame:
    """Named as in MNE. What Scan merged in from the stimulus computer's log follows each."""
    pad = events["flags"] & 0xF
    names = np.array(
        [
            f"KeyPad Response {button}" if button else f"Keyboard Response {key}" if key else code
            for code, key, button in zip(events["stimulus"], events["keyboard"], pad, strict=True)
        ],
        dtype=str,
    )
    only_bounds = (names == "0") & np.isin(events["flags"] >> 4, (_REJECT, _ACCEPT))
    kept = ~only_bounds & (samples < n_samples)
    columns = {"response", "response_latency", "accuracy"} & set(events.dtype.names or ())
    behaviour = {key: events[key][kept] for key in sorted(columns) if events[key].any()}
    return event_table(
        samples[kept], names[kept], metadata=pd.DataFrame(behaviour) if behaviour else None
    )


def _rejected(flags: NDArray[np.uint8], samples: NDArray[np.int64], end: int) -> pd.DataFrame:
    """The blocks from each reject to the next accept, or to the end."""
    starts = np.sort(samples[flags == _REJECT])
    accepts = np.append(np.sort(samples[flags == _ACCEPT]), max(end, *starts, 0))
    stops = accepts[np.searchsorted(accepts, starts)]
    return mark_table(starts, stops + 1, ["rejected block"] * len(starts))
