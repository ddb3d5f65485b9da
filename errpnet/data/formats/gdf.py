"""GDF, BioSig's successor to EDF, whose events are numbers from a fixed table."""

import re
import struct
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from errpnet.data.contents import Contents
from errpnet.data.events import mark_table
from errpnet.data.formats.edf_records import stated_unit, through_mne
from errpnet.data.from_mne import raw_contents
from errpnet.data.limits import check_shape, check_whole, truncated
from errpnet.data.options import Options

_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_NEW_SEGMENT, _REJECTED_TRIAL = "32766", "1023"


def read(path: Path, name: str, options: Options) -> Contents:
    _check(path)
    raw = mne.io.read_raw_gdf(path, verbose="error")
    contents = raw_contents(raw, name, stated_unit(raw), through_mne(raw))
    codes = raw.annotations.description
    starts = np.round(raw.annotations.onset * contents.sfreq)
    stops = starts + np.maximum(np.round(raw.annotations.duration * contents.sfreq), 1)
    rejected = codes == _REJECTED_TRIAL
    return replace(
        contents,
        joins=starts[codes == _NEW_SEGMENT].astype(int).tolist(),
        marked=mark_table(starts[rejected], stops[rejected], codes[rejected]),
    )


def _check(path: Path) -> None:
    """Refuse a file that is not whole."""
    size = path.stat().st_size
    check_whole(path, 256, size)
    with path.open("rb") as file:
        fixed = file.read(256)
    if not re.match(rb"GDF \d\.\d", fixed):
        raise truncated(path, "it does not begin with a GDF header")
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
        record_bytes = sum(c * _BYTES.get(t, 1) for c, t in zip(counts, types, strict=True))
        end = data_start + max(records, 1) * record_bytes
        check_whole(path, end, size)
        file.seek(end)
        if records > 0 and (table := file.read(8)):
            count = int.from_bytes(table[4:8] if float(fixed[4:8]) < 1.94 else table[1:4], "little")
            check_whole(path, end + 8 + count * (12 if table[0] == 3 else 6), size)
