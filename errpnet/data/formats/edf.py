"""EDF, EDF+ and BDF: a header, then records of equal length."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import mne
import numpy as np

from errpnet.aliases import Array
from errpnet.data.annotations import sort_annotations
from errpnet.data.contents import Contents
from errpnet.data.formats import gdf
from errpnet.data.formats.edf_records import directly, stated_unit
from errpnet.data.from_mne import raw_contents, read_piece
from errpnet.data.limits import check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.data.signals import OnDisk, Read, channel_pieces
from errpnet.data.timeline import fit_timeline
from errpnet.messages import notify

# Of BioSemi's Status channel. The bits above these tell the amplifier's state.
_TRIGGER_BITS, _NEW_EPOCH_BIT = 0xFFFF, 0x10000
_SHORTEST_EPOCH = 5  # seconds, on average; a bit that rises more often means something else


def read(path: Path, name: str, options: Options) -> Contents:
    with path.open("rb") as file:
        begins = file.read(8)
    if begins.startswith(b"GDF") or path.suffix.lower() == ".gdf":
        return gdf.read(path, name, options)
    is_bdf = begins == b"\xffBIOSEMI" or (path.suffix.lower() == ".bdf" and begins[:1] != b"0")
    starts = _check(path, name, width=3 if is_bdf else 2)
    encoding = "utf8"
    try:
        raw = _open(path, is_bdf, encoding)
    except Exception:  # MNE raises a bare Exception for annotations that are not UTF-8
        encoding = "latin1"
        raw = _open(path, is_bdf, encoding)
    samples = partial(read_piece, raw) if raw.preload else directly(raw, path)
    status = [row for row, channel in enumerate(raw.ch_names) if channel.casefold() == "status"]
    pauses = []
    if is_bdf and status:
        whole = OnDisk(samples, len(raw.ch_names), int(raw.n_times))
        pauses = _pauses(whole, status[0], raw.info["sfreq"])
        samples = partial(_with_triggers_only, samples, status[0])
    contents = raw_contents(raw, name, stated_unit(raw), samples)
    if starts is not None:
        contents = _with_gaps(
            contents, starts, partial(mne.read_annotations, path, encoding=encoding), name
        )
    return replace(contents, joins=[*contents.joins, *pauses])


def _open(path: Path, is_bdf: bool, encoding: str) -> mne.io.BaseRaw:
    reader = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf
    if is_bdf == (path.suffix.lower() == ".bdf"):
        return reader(path, encoding=encoding, verbose="error")
    with path.open("rb") as file:  # MNE goes by a path's ending, and this one's is the other's
        return reader(file, encoding=encoding, preload=True, verbose="error")


def _with_triggers_only(
    read: Read, status: int, rows: Sequence[int], start: int, stop: int
) -> Array:
    x = read(rows, start, stop)
    for index in np.flatnonzero(np.equal(rows, status)):
        x[index] = x[index].astype(np.int64) & _TRIGGER_BITS
    return x


def _pauses(signals: OnDisk, status: int, sfreq: float) -> list[int]:
    """The samples at which ActiView went on saving after a pause."""
    found: list[int] = []
    at, last = 0, np.ones(1, dtype=bool)
    for piece in channel_pieces(signals, status):
        high = np.append(last, piece.astype(np.int64) & _NEW_EPOCH_BIT > 0)
        found += (at + np.flatnonzero(high[1:] & ~high[:-1])).tolist()
        if len(found) > 1 + signals.n_samples / (_SHORTEST_EPOCH * sfreq):
            return []
        at, last = at + len(piece), high[-1:]
    return found


def _with_gaps(
    contents: Contents, starts: Array, read_annotations: Callable[[], mne.Annotations], name: str
) -> Contents:
    """MNE puts the records of a discontinuous file end to end, but leaves its events' times alone.

    Many recorders call every file discontinuous. Only one with a gap has to be read whole.
    """
    _, n_channels, n_samples = contents.signals.shape
    within = np.arange(n_samples // len(starts)) / contents.sfreq
    delays = starts - starts[0] - np.arange(len(starts)) * len(within) / contents.sfreq
    if np.abs(delays).max() < 0.5 / contents.sfreq:
        return contents
    check_shape(name, n_channels, n_samples)
    times = (starts[:, None] - starts[0] + within).ravel()
    timeline = fit_timeline(times, name, "s", contents.sfreq)
    signals = timeline.to_grid(np.asarray(contents.signals)[0], name)[np.newaxis]
    annotations = read_annotations()
    positions = timeline.samples_at(annotations.onset).astype(float)
    lengths = annotations.duration * contents.sfreq
    found = sort_annotations(positions, lengths, annotations.description, signals.shape[-1])
    return replace(
        contents,
        signals=signals,
        events={"annotations": found.events},
        joins=found.joins,
        marked=found.marked,
        timeline=timeline,
    )


def _check(path: Path, name: str, width: int) -> Array | None:
    """Refuse a file that is not whole. Gives each record's time, if the file may have gaps.

    ``width`` is the bytes of a sample.
    """
    size = path.stat().st_size
    check_whole(path, 256, size)
    with path.open("rb") as file:
        fixed = file.read(256)
        records, n = _number(fixed[236:244], path), _number(fixed[252:256], path)
        check_shape(path, n, 2)
        check_whole(path, 256 * (n + 1), size)
        fields = file.read(256 * n)
        counts = [_number(fields[216 * n + 8 * i :][:8], path) for i in range(n)]
        if min(counts) < 0 or not sum(counts):
            raise truncated(path, "its records hold no samples")
        data_start = 256 * (n + 1)
        record_bytes = width * sum(counts)
        # A recorder that was not stopped leaves the count at -1, or its last record unfinished.
        if size < data_start + max(records - 1, 1) * record_bytes:
            check_whole(path, data_start + max(records, 1) * record_bytes, size)
        if size < data_start + records * record_bytes:
            notify("Its last record is unfinished, and is left out.", name)
        labels = [fields[16 * i : 16 * i + 16].strip() for i in range(n)]
        annotations = [i for i, label in enumerate(labels) if label.endswith(b"DF Annotations")]
        if fixed[195:197] != b"+D" or not annotations:
            return None
        starts = []
        for index in range((size - data_start) // record_bytes):
            file.seek(data_start + index * record_bytes + width * sum(counts[: annotations[0]]))
            stamp = re.match(rb"[+-][\d.]+", file.read(width * counts[annotations[0]]))
            if stamp is None:
                raise truncated(path, f"its record {index + 1} has no time")
            starts.append(float(stamp[0]))
    return np.array(starts)


def _number(field: bytes, path: Path) -> int:
    if match := re.fullmatch(rb"\s*(-?\d+)[\s\0]*", field):
        return int(match[1])
    raise truncated(path, "it does not begin with an EDF or BDF header")
