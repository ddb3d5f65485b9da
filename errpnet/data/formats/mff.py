"""EGI's ``.mff``: a folder with blocks of samples, and XML files that describe them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd
from defusedxml import ElementTree
from mffpy.bin_files import BinFile
from mffpy.xml_files import XML

from errpnet.aliases import Array, Indices
from errpnet.data.channels import Position
from errpnet.data.contents import Contents
from errpnet.data.events import event_table, mark_table
from errpnet.data.formats.binary import Layout, as_epochs
from errpnet.data.limits import check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.data.refusals import averages, missing_part, unsupported
from errpnet.data.signals import OnDisk, Signals, loaded_if_small
from errpnet.messages import ErrpnetError, counted, notify

_RECORDED = ("0", "1")  # the types of sensor that have a channel: electrodes and the reference


def read(path: Path, name: str, options: Options) -> Contents:
    if not path.is_dir():
        raise ErrpnetError(f"{path} is one file, and EGI's .mff is a folder. Unpack it, if packed.")
    signals, sfreq = _signals(path)
    names, positions = _sensors(path, signals.shape[1])
    contents = Contents(
        signals,
        sfreq,
        names,
        unit="uV",
        positions=positions,
        ignored=_other_inputs(path),
        authoritative=True,
    )
    pieces = _xml(path, "epochs.xml").findall("{*}epoch")
    times = np.array([[_number(p, "beginTime"), _number(p, "endTime")] for p in pieces], ndmin=2)
    # Times count microseconds, or nanoseconds in old files.
    tick = 1e-9 if np.diff(times).sum() * 1e-6 * sfreq > 30 * signals.shape[-1] else 1e-6
    lengths = np.round(np.diff(times)[:, 0] * tick * sfreq).astype(np.int64)
    if abs(lengths.sum() - signals.shape[-1]) > len(lengths):
        found = f"it has {signals.shape[-1]:,} samples, and epochs.xml claims {lengths.sum():,}"
        raise truncated(path, found)
    segments = _segments(path)
    if segments and (epochs := _epochs(contents, segments, times[:, 0], lengths, tick, path, name)):
        return epochs
    firsts = np.cumsum(lengths) - lengths
    events = _events(path, times[:, 0] * tick, firsts, lengths, sfreq, name)
    return replace(contents, events={"annotations": events}, joins=firsts[1:].tolist())


def parts(path: Path) -> list[Path]:
    """Not the videos, which may be far larger than the rest."""
    return sorted(f for f in path.glob("[!.]*") if f.suffix in (".xml", ".bin"))


def _xml(folder: Path, name: str) -> Element:
    if not (folder / name).is_file():
        raise missing_part(folder, name)
    try:
        root: Element = ElementTree.fromstring((folder / name).read_bytes())
    except ParseError as error:
        raise truncated(folder / name, f"it is not whole XML ({error})") from error
    return root


def _text(element: Element, tag: str) -> str:
    return (element.findtext(f"{{*}}{tag}") or "").strip()


def _number(element: Element, tag: str) -> float:
    return float(_text(element, tag))


def _signals(folder: Path) -> tuple[Signals, float]:
    file = folder / "signal1.bin"
    if not file.is_file():
        raise missing_part(folder, file.name)
    if _xml(folder, "info1.xml").find(".//{*}EEG") is None:
        raise unsupported(folder, "spectra or other derived data", "Give the recording itself.")
    with file.open("rb") as stream:
        index = BinFile(stream, XML.from_file(str(folder / "info1.xml")))
    n_channels, firsts, gains = index.num_channels, index.block_start_idx, 1e-6 * index.calibration
    check_shape(folder, n_channels, firsts[-1], in_memory=False)
    # mffpy would read whole blocks, and one block may be the whole recording.
    stored = zip(index.signal_blocks["data"], index.block_sample_counts, strict=True)
    blocks = [Layout(file, "<f4", n_channels, block.byte_offset, run) for block, run in stored]
    check_whole(file, blocks[-1].offset + blocks[-1].frame_bytes, file.stat().st_size)

    def read_piece(rows: Sequence[int], start: int, stop: int) -> Array:
        lows, highs = np.maximum(firsts[:-1], start), np.minimum(firsts[1:], stop)
        pieces = [
            blocks[n].numbers(rows, lows[n] - firsts[n], highs[n] - firsts[n])
            for n in np.flatnonzero(lows < highs)
        ]
        return np.asarray(np.hstack(pieces) * gains[list(rows)])

    signals = OnDisk(read_piece, n_channels, int(firsts[-1]))
    return loaded_if_small(signals), float(index.sampling_rate)


def _sensors(folder: Path, count: int) -> tuple[list[str], dict[str, Position]]:
    """The channels' names, as MNE gives them, and their positions."""
    sensors = []
    if (folder / "coordinates.xml").is_file():
        sensors = _xml(folder, "coordinates.xml").findall(".//{*}sensor")
    sensors = [sensor for sensor in sensors if _text(sensor, "type") in _RECORDED]
    if len(sensors) != count:
        return [f"E{row + 1}" for row in range(count)], {}
    names = [re.sub("^None$", "", _text(s, "name")) or f"E{_text(s, 'number')}" for s in sensors]
    centimetres = [(_number(s, "x"), _number(s, "y"), _number(s, "z")) for s in sensors]
    metres = [(x / 100, y / 100, z / 100) for x, y, z in centimetres]
    return names, {name: at for name, at in zip(names, metres, strict=True) if any(at)}


def _other_inputs(folder: Path) -> dict[str, str]:
    """The polygraph's channels, which have a file of their own."""
    if not ((folder / "pnsSet.xml").is_file() and (folder / "signal2.bin").is_file()):
        return {}
    return {_text(s, "name"): "other" for s in _xml(folder, "pnsSet.xml").findall(".//{*}sensor")}


def _events(
    folder: Path, begins: Array, firsts: Indices, lengths: Indices, sfreq: float, name: str
) -> pd.DataFrame:
    """The events of all tracks, with their keys as columns.

    Their clock runs on through pauses. ``begins`` has the second at which each piece begins on it.
    """
    tracks = [_xml(folder, file.name) for file in sorted(folder.glob("Events*.xml"))]
    events = [e for track in tracks for e in track.findall("{*}event")]
    start = datetime.fromisoformat(_text(_xml(folder, "info.xml"), "recordTime"))
    seconds = [
        (datetime.fromisoformat(_text(e, "beginTime")) - start).total_seconds() for e in events
    ]
    piece = np.maximum(np.searchsorted(begins - 0.5 / sfreq, seconds, side="right") - 1, 0)
    within = np.round((seconds - begins[piece]) * sfreq).astype(np.int64)
    kept = (within >= 0) & (within < lengths[piece])
    if not kept.all():
        notify(
            f"Left out: {counted(int((~kept).sum()), 'event')} while nothing was recorded.", name
        )
    keys = pd.DataFrame([_keys(event) for event in events])
    codes = np.array([_text(event, "code") for event in events], dtype=object)
    samples = (firsts[piece] + within)[kept]
    return event_table(samples, codes[kept], metadata=keys[kept] if keys.size else None)


def _keys(element: Element) -> dict[str, str]:
    """What the stimulus program sent with an event, such as E-Prime's ``eval`` and ``cel#``."""
    return {_text(k, "keyCode"): _text(k, "data") for k in element.findall("{*}keys/{*}key")}


def _segments(folder: Path) -> list[tuple[str, Element]]:
    """Each segment with its category."""
    if not (folder / "categories.xml").is_file():
        return []
    categories = _xml(folder, "categories.xml").findall("{*}cat")
    return [(_text(c, "name"), segment) for c in categories for segment in c.findall(".//{*}seg")]


def _epochs(
    contents: Contents,
    segments: list[tuple[str, Element]],
    begins: Array,
    lengths: Indices,
    tick: float,
    folder: Path,
    name: str,
) -> Contents | None:
    """A segmented file's epochs, named by category. None if they are not cut alike."""
    if any(int(_keys(s).get("#seg", 1)) > 1 or _text(s, "name") == "Average" for _, s in segments):
        raise averages(folder)
    segments = sorted(segments, key=lambda pair: _number(pair[1], "beginTime"))
    starts, zeros = np.array(
        [[_number(s, t) for _, s in segments] for t in ("beginTime", "evtBegin")]
    )
    offsets = np.round((zeros - starts) * tick * contents.sfreq)
    alike = np.ptp(offsets) <= 1 and len(set(lengths)) == 1
    if (
        not alike
        or not np.array_equal(starts, begins)
        or lengths.sum() > contents.signals.shape[-1]
    ):
        return None
    zero, length, numbers = int(np.median(offsets)), int(lengths[0]), np.arange(len(segments))
    rejected = numbers[[segment.get("status") == "bad" for _, segment in segments]]
    return replace(
        contents,
        signals=as_epochs(contents.signals, length, name),
        tmin=-zero / contents.sfreq,
        events={"events": event_table(zero, [c for c, _ in segments], segment=numbers)},
        marked=mark_table(0, length, ["bad segment"] * len(rejected), rejected),
    )
