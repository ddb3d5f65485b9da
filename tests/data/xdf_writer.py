"""XDF files of any streams, with the chunks in the order of their times, as LabRecorder writes."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.data import writers as w

START = 5000.0
TIMES = START + np.arange(10 * w.RATE) / w.RATE
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
FORMATS = {"f4": "float32", "f8": "double64", "i2": "int16", "i4": "int32", "i1": "int8"}


@dataclass
class Stream:
    """``values`` are ``(samples, channels)``; ``clock`` has pairs of a time and an offset."""

    name: str
    kind: str
    rate: float
    stamps: np.ndarray
    values: np.ndarray
    channels: tuple = ()
    clock: tuple = ()


def eeg(keep=slice(None), **changed):
    channels = tuple({"label": name, "unit": "microvolts"} for name in w.NAMES)
    fields = {"name": "amp", "kind": "EEG", "rate": w.RATE, "channels": channels}
    return Stream(**fields | {"stamps": TIMES[keep], "values": w.microvolts().T[keep]} | changed)


def markers(values=None, **changed):
    values = np.asarray(w.CODES.astype(str) if values is None else values)
    fields = {"name": "task", "kind": "Markers", "rate": 0, "stamps": TIMES[w.SAMPLES]}
    return Stream(**fields | {"values": values.reshape(len(values), -1)} | changed)


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def header(stream):
    form = FORMATS.get(stream.values.dtype.str[1:], "string")
    fields = ("".join(f"<{k}>{v}</{k}>" for k, v in c.items()) for c in stream.channels)
    return (
        f"<?xml version='1.0'?><info><name>{stream.name}</name><type>{stream.kind}</type>"
        f"<channel_count>{stream.values.shape[1]}</channel_count>"
        f"<nominal_srate>{stream.rate}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc><channels>{''.join(f'<channel>{f}</channel>' for f in fields)}</channels></desc>"
        "</info>"
    ).encode()


def samples(stream, rows):
    """As LabRecorder does, leave out a stamp that follows from the one before."""
    content = struct.pack("<BI", 4, len(rows))
    for row in rows:
        stamp, values = stream.stamps[row], stream.values[row]
        follows = row % 7 and stream.rate and stamp == stream.stamps[row - 1] + 1 / stream.rate
        content += b"\0" if follows else struct.pack("<Bd", 8, stamp)
        if values.dtype.kind == "U":
            content += b"".join(struct.pack("<BI", 4, len(t.encode())) + t.encode() for t in values)
        else:
            content += values.tobytes()
    return content


def write(*streams, name="a.xdf", n_chunks=10):
    keys = [struct.pack("<I", number) for number in range(1, len(streams) + 1)]
    keyed = list(zip(keys, streams, strict=True))
    chunks = [chunk(1, b"<info><version>1.0</version></info>")]
    chunks += [chunk(2, key + header(stream)) for key, stream in keyed]
    for index in range(n_chunks):
        for key, stream in keyed:
            if len(rows := np.array_split(np.arange(len(stream.stamps)), n_chunks)[index]):
                chunks.append(chunk(3, key + samples(stream, rows)))
        chunks.append(chunk(5, BOUNDARY))
    for key, stream in keyed:
        chunks += [chunk(4, key + struct.pack("<dd", *measured)) for measured in stream.clock]
    for key, stream in keyed:
        footer = f"<info><sample_count>{len(stream.stamps)}</sample_count></info>"
        chunks.append(chunk(6, key + footer.encode()))
    Path(name).write_bytes(b"XDF:" + b"".join(chunks))
    return Path(name)
