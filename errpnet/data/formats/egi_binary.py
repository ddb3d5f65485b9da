"""EGI's simple binary (``.raw``): samples, each followed by a channel for every event code."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from errpnet.data.contents import Contents
from errpnet.data.events import event_table
from errpnet.data.formats.binary import Layout
from errpnet.data.limits import check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.data.signals import piece_bounds
from errpnet.messages import notify

_DTYPES = {2: ">i2", 4: ">f4", 6: ">f8"}  # by version; the next odd one is the same in segments
_PIECE, _TIME_ZERO = "epoc", "tim0"  # Net Station's own codes


def read(path: Path, name: str, options: Options) -> Contents:
    with path.open("rb") as file:
        version, sfreq, n_channels, bits, full_scale = _unpack(file, ">i16xHH2xHH")
        categories, n_segments = [], 0
        if version % 2:
            for _ in range(*_unpack(file, ">H")):
                categories.append(file.read(*_unpack(file, "B")).decode("mac_roman"))
            (n_segments,) = _unpack(file, ">H")
        n_samples, n_codes = _unpack(file, ">IH")
        check_shape(path, n_channels + n_codes, n_samples, in_memory=False)
        codes = [file.read(4).decode("mac_roman").strip() for _ in range(n_codes)]
        layout = Layout(path, _DTYPES[version & 6], n_channels + n_codes, file.tell())
    microvolts = full_scale / 2 ** min(bits, 64) if bits and full_scale else 1.0
    gains = np.full(n_channels, 1e-6 * microvolts)
    names = [f"E{row + 1}" for row in range(n_channels)]
    if version % 2:
        stride = 6 + n_samples * layout.frame_bytes  # each has its category and time first
        check_whole(path, layout.offset + n_segments * stride, path.stat().st_size)
        check_shape(path, n_channels, n_segments * n_samples)
        parts = [replace(layout, offset=layout.offset + n * stride + 6) for n in range(n_segments)]
        signals = np.concatenate([np.asarray(part.signals(n_samples, gains)) for part in parts])
        zero = _time_zero([_events(part, codes, n_samples) for part in parts], name)
        labels = [_category(part, categories) for part in parts]
        events = {"events": event_table(zero, labels, segment=np.arange(n_segments))}
        return Contents(signals, sfreq, names, events=events, tmin=-zero / sfreq, unit="uV")
    check_whole(path, layout.offset + n_samples * layout.frame_bytes, path.stat().st_size)
    found = _events(layout, codes, n_samples)
    return Contents(
        signals=layout.signals(n_samples, gains),
        sfreq=sfreq,
        names=names,
        unit="uV",
        events={"annotations": found},
        joins=found["sample"][found["event"] == _PIECE].tolist(),
    )


def _unpack(file: BinaryIO, form: str) -> tuple[int, ...]:
    return struct.unpack(form, file.read(struct.calcsize(form)))


def _events(layout: Layout, codes: list[str], n_samples: int) -> pd.DataFrame:
    """An event's channel is 1 for as long as it lasts."""
    rows = range(layout.n_channels - len(codes), layout.n_channels)
    samples, names = [], []
    before = np.zeros((len(codes), 1), dtype=bool)
    for start, stop in piece_bounds(n_samples if codes else 0, layout.n_channels):
        on = np.hstack([before, layout.numbers(rows, start, stop) != 0])
        which, at = np.nonzero(on[:, 1:] & ~on[:, :-1])
        samples += (start + at).tolist()
        names += [codes[row] for row in which]
        before = on[:, -1:]
    return event_table(samples, names)


def _category(segment: Layout, categories: list[str]) -> str:
    (number,) = np.fromfile(segment.file, ">i2", 1, offset=segment.offset - 6)
    if categories and not 0 < number <= len(categories):
        raise truncated(segment.file, "a segment has a category that its header lacks")
    return categories[number - 1] if categories else "segment"


def _time_zero(events: list[pd.DataFrame], name: str) -> int:
    """The header does not give it, but every segment has an event there."""
    everything = pd.concat(events)
    if len(stated := everything["sample"][everything["event"] == _TIME_ZERO]):
        return int(stated.iloc[0])
    shared = set.intersection(*(set(e["sample"][e["event"] != _PIECE]) for e in events))
    if not shared:
        notify("No event shows the segments' time zero, so their first sample is taken.", name)
    return int(min(shared, default=0))
