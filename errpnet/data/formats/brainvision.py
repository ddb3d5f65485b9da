"""BrainVision: a header (``.vhdr``) that names a file of samples and a file of markers."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import mne

from errpnet.data.contents import Contents
from errpnet.data.formats.text import decode
from errpnet.data.from_mne import contents_of
from errpnet.data.limits import check_part, check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.data.units import unit_named

_PARTS = {"datafile": "data_fname", "markerfile": "marker_fname"}  # in the header, and in MNE
_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read(path: Path, name: str, options: Options) -> Contents:
    _check(path)
    header = _entries(path)
    found = zip(_PARTS, parts(path), strict=False)
    renamed = {_PARTS[key]: file.name for key, file in found if file.name != header[key]}
    extra = {"overrides": renamed} if renamed else {}
    raw = mne.io.read_raw_brainvision(path, verbose="error", **extra)
    lines = [header.get(f"ch{row + 1}", "").split(",") for row in range(len(raw.ch_names))]
    units = [unit_named(line[3] if len(line) > 3 and line[3] else "uV") for line in lines]
    commonest = Counter(filter(None, units)).most_common(1)
    contents = contents_of(raw, name, options, commonest[0][0] if commonest else "V")
    # MNE calls an electrode misc if the header gives it no coordinates.
    pairs = zip(raw.get_channel_types(), units, strict=True)
    return replace(contents, types=["eeg" if t == "misc" and unit else t for t, unit in pairs])


def parts(path: Path) -> list[Path]:
    """The files of samples and of markers. Renamed files are found by the header's own name."""
    header = _entries(path)
    found = []
    for key in _PARTS:
        if named := PureWindowsPath(header.get(key, "")).name:
            choices = [path.with_name(named), path.with_suffix(Path(named).suffix)]
            found.append(next(filter(Path.is_file, choices), choices[0]))
    return found


def _check(path: Path) -> None:
    """Refuse a recording that lacks a part, or whose samples end early."""
    header = _entries(path)
    files = parts(path)
    if not header.get("datafile") or not header.get("numberofchannels", "").isdecimal():
        raise truncated(path, "it is not a BrainVision header")
    for file in files:
        check_part(path, file)
    channels = int(header["numberofchannels"])
    check_shape(path, channels, 2)
    if f"ch{channels}" not in header:
        raise truncated(path, f"it claims {channels} channels, and names fewer")
    if header.get("dataformat", "BINARY").upper() != "BINARY":
        return
    size = files[0].stat().st_size
    frame = channels * _BYTES.get(header.get("binaryformat", ""), 1)  # the bytes of one sample
    check_whole(files[0], frame * int(header.get("datapoints") or 0), size)
    if size % frame:
        raise truncated(files[0], "it ends in the middle of a sample")
    markers = _entries(files[1]) if len(files) > 1 else {}
    for key, marker in markers.items():
        if re.fullmatch(r"mk\d+", key):
            fields = marker.split(",")
            if len(fields) < 4:
                raise truncated(files[1], f"its marker {key[2:]} is incomplete")
            if int(fields[2]) > size // frame + 1:
                raise truncated(files[0], f"it ends before marker {key[2:]} of {files[1].name}")


def _entries(path: Path) -> dict[str, str]:
    """Each ``key=value``. Of a key that several sections have, the first counts."""
    pairs = re.findall(r"^(\w+)=(.*?)\s*$", decode(path.read_bytes())[0], re.MULTILINE)
    return {key.casefold(): value for key, value in reversed(pairs)}
