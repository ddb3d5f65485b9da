"""BrainVision: a header (``.vhdr``) that names a file of samples and a file of markers."""

import re
from collections import Counter
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.channels import Position
from errpnet.data.contents import Contents
from errpnet.data.endings import sibling, suffix_of
from errpnet.data.formats.binary import Layout
from errpnet.data.formats.brainvision_markers import read_markers, with_markers
from errpnet.data.formats.text import decode
from errpnet.data.limits import MAX_TEXT_BYTES, check_bytes, check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.data.refusals import averages, missing_part, unsupported
from errpnet.data.signals import Signals
from errpnet.data.units import VOLTS, unit_named
from errpnet.messages import ErrpnetError, notify

_DTYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_HEAD_RADIUS = 95.0  # mm, for coordinates that are given on a unit sphere
_EXPORT_AGAIN = "Export it again in the time domain, as IEEE_FLOAT_32."

Section = dict[str, str]


class _Channel(NamedTuple):
    name: str
    resolution: float
    unit: str | None  # None if it is no voltage


def read(path: Path, name: str, options: Options) -> Contents:
    sections = _sections(path, options.encoding)
    common = sections.get("common infos", {})
    _check(path, common)
    channels = _channels(path, int(common["numberofchannels"]), sections.get("channel infos", {}))
    gains = np.array([c.resolution * VOLTS[c.unit or "V"] for c in channels])
    samples_file, marker_file = _files(path, common)
    if not samples_file.is_file():
        raise missing_part(path, samples_file.name)
    check_bytes(samples_file)
    if common.get("dataformat", "BINARY").upper() == "BINARY":
        signals = _binary(path, samples_file, common, sections.get("binary infos", {}), gains, name)
    else:
        numbers = _text(samples_file, common, sections.get("ascii infos", {}), len(channels))
        signals = (numbers * gains[:, np.newaxis])[np.newaxis]
    units = Counter(channel.unit for channel in channels if channel.unit)
    contents = Contents(
        signals=signals,
        sfreq=1e6 / float(common["samplinginterval"]),
        names=[channel.name for channel in channels],
        types=["eeg" if channel.unit else "misc" for channel in channels],
        unit=units.most_common(1)[0][0] if units else None,
        positions=_positions(channels, sections.get("coordinates", {})),
    )
    if marker_file and not marker_file.is_file():
        notify(f"Its markers are not read: it needs {marker_file.name} beside it.", name)
        marker_file = None
    markers = read_markers(marker_file, samples_file, signals.shape[-1], options.encoding, name)
    segmented = common.get("segmentationtype", "").upper() in ("MARKERBASED", "FIXTIME")
    length = int(common.get("segmentdatapoints") or 0) if segmented else None
    return with_markers(contents, markers, length, name)


def parts(path: Path) -> list[Path]:
    """The files of samples and of markers."""
    common = _sections(path, None).get("common infos", {})
    return [file for file in _files(path, common) if file]


def _files(path: Path, common: Section) -> tuple[Path, Path | None]:
    """Renamed files are found by the header's own name."""

    def find(key: str, usual: str) -> Path:
        named = PureWindowsPath(common.get(key, "")).name.replace("$b", path.stem)
        own = path.stem + (Path(named).suffix or usual)
        return sibling(path, named or own, own) or path.parent / (named or own)

    markers = find("markerfile", ".vmrk")
    expected = common.get("markerfile") or markers.is_file()
    return find("datafile", ".eeg"), markers if expected else None


def _sections(path: Path, encoding: str | None) -> dict[str, Section]:
    """Each section's ``key=value``, up to the recorder's free text."""
    sections: dict[str, Section] = {}
    entries: Section = {}
    for line in re.split(r"[\r\n]+", decode(path.read_bytes(), encoding)[0]):
        if title := re.fullmatch(r"\s*\[(.+)\]\s*", line):
            if title[1].casefold() == "comment":
                break
            entries = sections.setdefault(title[1].casefold(), {})
        elif entry := re.fullmatch(r"\s*(\w+)\s*=(.*)", line):
            entries.setdefault(entry[1].casefold(), entry[2].strip())
    return sections


def _check(path: Path, common: Section) -> None:
    if not common:
        raise ErrpnetError(f"{path} is no BrainVision header: it has no [Common Infos]. Check it.")
    if not common.get("numberofchannels", "").isdecimal():
        raise truncated(path, "it does not give its NumberOfChannels")
    check_shape(path, int(common["numberofchannels"]), 2)
    if not common.get("datatype", "TIMEDOMAIN").upper().endswith("TIMEDOMAIN"):
        raise unsupported(path, f"data of the type {common['datatype']}", _EXPORT_AGAIN)
    if common.get("averaged", "").upper() == "YES":
        raise averages(path)
    if not float(common.get("samplinginterval") or 0) > 0:
        raise truncated(path, "it does not give its SamplingInterval")


def _channels(path: Path, count: int, entries: Section) -> list[_Channel]:
    if entries and not all(f"ch{number}" in entries for number in range(1, count + 1)):
        raise truncated(path, f"it claims {count} channels, and names fewer")
    channels = []
    for number in range(1, count + 1):
        fields = [field.strip() for field in entries.get(f"ch{number}", "").split(",")]
        name, _, resolution, unit = [*fields, "", "", ""][:4]
        unit = re.sub(r"^([^ -~]|\?)+V$", "uV", unit)  # µ, after a trip through code pages
        name = name.replace(r"\1", ",") or f"Ch{number}"
        channels.append(_Channel(name, float(resolution or 1), unit_named(unit or "uV")))
    return channels


def _binary(
    path: Path, file: Path, common: Section, binary: Section, gains: Array, name: str
) -> Signals:
    form = binary.get("binaryformat", "INT_16").upper()
    if form not in _DTYPES:
        raise unsupported(path, f"samples in the format {form}", _EXPORT_AGAIN)
    if any(int(binary.get(key) or 0) for key in ("channeloffset", "segmentheadersize")):
        raise unsupported(path, "headers among its samples", _EXPORT_AGAIN)
    order = ">" if binary.get("usebigendianorder", "").upper() == "YES" else "<"
    stored = len(gains) + (suffix_of(path) == ".ahdr")  # those have a last channel with no name
    layout = Layout(file, order + _DTYPES[form], stored, int(binary.get("dataoffset") or 0))
    end = file.stat().st_size - int(binary.get("trailersize") or 0)
    claimed = int(common.get("datapoints") or 0)
    check_whole(file, layout.offset + claimed * layout.frame_bytes, end)
    if not _is_vectorized(common):
        return layout.signals(layout.count_samples(name, end), gains)
    if not claimed and (end - layout.offset) % layout.frame_bytes:
        raise truncated(file, "its channels are not of one length")
    length = claimed or layout.count_samples(name, end)
    return Layout(file, layout.dtype, stored, layout.offset, run=length).signals(length, gains)


def _text(file: Path, common: Section, form: Section, n_channels: int) -> Array:
    """``(channels, samples)`` from a line per sample, or a line per channel."""
    check_bytes(file, MAX_TEXT_BYTES)
    skipped, comma = int(form.get("skipcolumns") or 0), form.get("decimalsymbol") == ","
    length = n_channels if not _is_vectorized(common) else int(common.get("datapoints") or 0)
    rows = []
    with file.open(encoding="latin1") as lines:
        for number, line in enumerate(lines, 1):
            cells = (line.replace(",", "." if comma else " ")).replace(";", " ").split()
            if number > int(form.get("skiplines") or 0) and cells:
                # The name before a channel's numbers may have spaces in it.
                first = max(skipped, len(cells) - length) if skipped and length else skipped
                rows.append(pd.to_numeric(cells[first:], errors="coerce").astype(float))
    if len(rows) > 1 and not _is_vectorized(common) and len(rows[-1]) < n_channels:
        rows.pop()
    if len({len(row) for row in rows}) != 1:
        raise truncated(file, "its lines are not of one length")
    numbers = np.array(rows) if _is_vectorized(common) else np.array(rows).T
    claimed = int(common.get("datapoints") or 0)
    if len(numbers) != n_channels or numbers.shape[1] < claimed:
        found = "{} channels of {:,} samples".format(*numbers.shape)
        raise truncated(file, f"it has {found}, and its header claims otherwise")
    return numbers


def _is_vectorized(common: Section) -> bool:
    return common.get("dataorientation", "").upper() == "VECTORIZED"


def _positions(channels: list[_Channel], coordinates: Section) -> dict[str, Position]:
    """From a radius, the angle from the vertex, and the angle from the right ear."""
    positions = {}
    for number, channel in enumerate(channels, 1):
        try:
            radius, theta, phi = map(float, coordinates.get(f"ch{number}", "").split(","))
        except ValueError:
            continue
        if radius > 0:
            metres = (_HEAD_RADIUS if radius == 1 else radius) / 1000
            theta, phi = np.radians([theta, phi])
            x, y = metres * np.sin(theta) * np.array([np.cos(phi), np.sin(phi)])
            positions[channel.name] = (float(x), float(y), float(metres * np.cos(theta)))
    return positions
