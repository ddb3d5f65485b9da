"""EDF, EDF+, BDF and GDF: a header, then records of equal length."""

import re
import struct
from collections import Counter
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from errpnet.aliases import Array, Floats
from errpnet.data.contents import Contents
from errpnet.data.events import event_table
from errpnet.data.from_mne import contents_of
from errpnet.data.limits import check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.data.timeline import fit_timeline
from errpnet.data.units import VOLTS

_GDF_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}


def read(path: Path, name: str, options: Options) -> Contents:
    starts = _check(path)
    if path.suffix.lower() == ".gdf":
        return _contents(mne.io.read_raw_gdf(path, verbose="error"), path, name, options)
    reader = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    encoding = "utf8"
    try:
        raw = reader(path, encoding=encoding, verbose="error")
    except Exception:  # MNE raises a bare Exception for annotations that are not UTF-8
        encoding = "latin1"
        raw = reader(path, encoding=encoding, verbose="error")
    contents = _contents(raw, path, name, options)
    if starts is None:
        return contents
    # MNE puts the records of a discontinuous file end to end, but leaves its events' times alone.
    within = np.arange(raw.n_times // len(starts)) / contents.sfreq
    timeline = fit_timeline(
        (starts[:, None] - starts[0] + within).ravel(), name, "s", contents.sfreq
    )
    annotations = mne.read_annotations(path, encoding=encoding)
    events = event_table(timeline.samples_at(annotations.onset), annotations.description)
    signals = timeline.to_grid(contents.signals[0], name)[np.newaxis]
    return replace(contents, signals=signals, events={"annotations": events}, timeline=timeline)


def _contents(raw: mne.io.BaseRaw, path: Path, name: str, options: Options) -> Contents:
    # MNE has no public record of the factors that it applied.
    factor = Counter(np.asarray(raw._raw_extras[0]["units"]).tolist()).most_common(1)[0][0]
    unit = next((unit for unit, volts in VOLTS.items() if volts == factor), "V")
    contents = contents_of(raw, name, options, unit)
    if path.suffix.lower() == ".bdf":
        for row, channel in enumerate(contents.names):
            if channel.casefold() == "status":
                np.asarray(contents.signals)[0, row] = _triggers(contents.signals[0, row])
    return contents


def _triggers(status: Floats) -> NDArray[np.int64]:
    """BioSemi's 16 trigger inputs, without the amplifier's state above them.

    Inputs that are not connected read 1, so eight-bit codes come with a full upper byte.
    """
    codes = np.nan_to_num(status).astype(np.int64) & 0xFFFF
    return codes & 0xFF if (codes >= 0xFF00).all() else codes


def _check(path: Path) -> Array | None:
    """Refuse a file that is not whole. Gives each record's time, if the file may have gaps."""
    size = path.stat().st_size
    check_whole(path, 256, size)
    with path.open("rb") as file:
        fixed = file.read(256)
        if fixed.startswith(b"GDF"):
            _check_gdf(path, fixed, size)
            return None
        records, n = _number(fixed[236:244], path), _number(fixed[252:256], path)
        check_shape(path, n, 2)
        check_whole(path, 256 * (n + 1), size)
        fields = file.read(256 * n)
        counts = [_number(fields[216 * n + 8 * i :][:8], path) for i in range(n)]
        width = 3 if path.suffix.lower() == ".bdf" else 2  # bytes
        data_start = 256 * (n + 1)
        record_bytes = width * sum(counts)
        # A recorder that was not stopped leaves the count at -1.
        check_whole(path, data_start + max(records, 1) * record_bytes, size)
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


def _check_gdf(path: Path, fixed: bytes, size: int) -> None:
    old = float(fixed[4:8]) < 1.9
    (header_length,) = struct.unpack_from("<q" if old else "<H", fixed, 184)
    data_start = header_length if old else 256 * header_length
    (records,) = struct.unpack_from("<q", fixed, 236)
    (n,) = struct.unpack_from("<I" if old else "<H", fixed, 252)
    check_shape(path, n, 2)
    check_whole(path, max(data_start, 256 * (n + 1)), size)
    with path.open("rb") as file:
        file.seek(256 + 216 * n)
        counts, types = np.frombuffer(file.read(8 * n), "<u4").reshape(2, n).tolist()
        record_bytes = sum(c * _GDF_BYTES.get(t, 1) for c, t in zip(counts, types, strict=True))
        end = data_start + max(records, 1) * record_bytes
        check_whole(path, end, size)
        file.seek(end)
        if records > 0 and (table := file.read(8)):
            count = int.from_bytes(table[4:8] if float(fixed[4:8]) < 1.94 else table[1:4], "little")
            check_whole(path, end + 8 + count * (12 if table[0] == 3 else 6), size)
