"""A recording inside a BIDS folder, whose side files give channel types, positions and events."""

import csv
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from errpnet import plugins
from errpnet.data.channels import Position, find_channels, is_electrode, sockets_among
from errpnet.data.contents import Contents
from errpnet.data.endings import AMBIGUOUS, MAKERS, NATIVE
from errpnet.data.formats.text import decode
from errpnet.data.from_mne import note_bads
from errpnet.messages import listing, notify

_RECORDING = re.compile(r"sub-[^\W_]+_.*(?:eeg|meg)(\..+)")
_FOLDERS = ("eeg", "ieeg", "meg")
_TYPES = {"EEG": "eeg", "EOG": "eog", "HEOG": "eog", "VEOG": "eog", "TRIG": "stim"}  # as MNE's
_INTRACRANIAL = ("ECOG", "SEEG", "DBS")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_NOSE_FIRST = re.compile(r"CTF|4DBti|KitYokogawa|EEGLAB.*|ALS")  # x to the nose, y to the left
_RIGHT_FIRST = re.compile(r"CapTrak|Elekta.*|Chieti.*|ACPC|.*RAS|fs.*|MNI.*|ICBM.*|Talairach|Other")

Row = dict[str, str]


def root_of(path: Path) -> Path | None:
    """The BIDS folder that a recording belongs to."""
    path = path.absolute()
    match = _RECORDING.fullmatch(path.name)
    endings = (*NATIVE, *MAKERS, *AMBIGUOUS, *plugins.FORMATS)
    if not match or match[1].lower() not in endings or path.parent.name not in _FOLDERS:
        return None
    return next((p for p in path.parents[2:4] if (p / "dataset_description.json").is_file()), None)


def side_files(path: Path, root: Path) -> list[Path]:
    """The tables and descriptions that may apply to a recording, the most specific first."""
    folders = [folder for folder in path.absolute().parents if folder.is_relative_to(root)]
    entities = set(path.name.split("_"))
    return [
        file
        for folder in folders
        for file in sorted(folder.iterdir(), key=lambda file: (-file.name.count("_"), file.name))
        if file.suffix in (".tsv", ".json")
        and not file.name.startswith(".")
        and all(part in entities or part.startswith("space-") for part in file.name.split("_")[:-1])
    ]


def events_of(path: Path, root: Path) -> Path | None:
    """The nearest events table that applies."""
    return _nearest(side_files(path, root), "events.tsv")


def described(contents: Contents, path: Path, root: Path, name: str) -> Contents:
    """A recording's contents with the types and positions that its side files give."""
    files = [file for file in side_files(path, root) if file.is_file()]
    if table := _nearest(files, "channels.tsv"):
        contents = _with_channels(contents, _rows(table), name)
    if (table := _nearest(files, "electrodes.tsv")) and path.parent.name != "ieeg":
        own = table.with_name(table.name.replace("electrodes.tsv", "coordsystem.json"))
        frame = own if own in files else _nearest(files, "coordsystem.json")
        if frame and (positions := _positions(contents.names, _rows(table), frame, name)):
            contents = replace(contents, positions=positions)
    return contents


def _nearest(files: list[Path], kind: str) -> Path | None:
    return next((file for file in files if file.name.rpartition("_")[2] == kind), None)


def _rows(table: Path) -> list[Row]:
    """The rows that have a name, by the headers in lower case. ``n/a`` is empty."""
    lines = [line for line in decode(table.read_bytes())[0].splitlines() if line.strip()]
    separator = next((mark for mark in "\t;," if lines and mark in lines[0]), " ")
    cells = [
        ["" if cell.strip().lower() == "n/a" else cell.strip() for cell in row]
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)
    ]
    rows = [dict(zip(map(str.lower, cells[0]), row, strict=False)) for row in cells[1:]]
    return [row for row in rows if row.get("name")]


def _matched(names: Sequence[str], rows: list[Row]) -> dict[int, int]:
    """For each channel that has one, its row of a table."""
    listed = [row["name"] for row in rows]
    found, missing = find_channels(names, listed)
    channels = [channel for channel, name in enumerate(names) if name not in missing]
    return dict(zip(channels, found, strict=True))


def _with_channels(contents: Contents, rows: list[Row], name: str) -> Contents:
    names = list(contents.names)
    matched = _matched(names, rows)
    unlisted = [names[channel] for channel in range(len(names)) if channel not in matched]
    sockets = sockets_among(names)
    # A table may name what the amplifier only numbers. Then its order is all that links them.
    if (
        unlisted
        and len(rows) == len(names)
        and all(channel in sockets or not is_electrode(channel) for channel in unlisted)
        and all(row == channel or names[channel] in sockets for channel, row in matched.items())
    ):
        notify(
            f"Named by their place in channels.tsv, which lacks them: {listing(unlisted)}.", name
        )
        given = {names[channel]: row["name"] for channel, row in enumerate(rows)}
        positions = {given[old]: place for old, place in contents.positions.items() if old in given}
        names, matched = [row["name"] for row in rows], dict(enumerate(range(len(rows))))
        contents = replace(contents, names=names, positions=positions)
    elif unlisted:
        notify(f"Not in channels.tsv, so typed as in the recording: {listing(unlisted)}.", name)

    about = {channel: rows[row] for channel, row in matched.items()}
    note_bads(
        [names[c] for c, row in about.items() if row.get("status", "").lower() == "bad"], name
    )
    stated = {channel: row.get("type", "").upper() for channel, row in about.items()}
    known = _TYPES
    if "EEG" not in stated.values() and set(_INTRACRANIAL) & set(stated.values()):
        notify("It has no scalp EEG, so its intracranial channels are decoded.", name)
        known = _TYPES | dict.fromkeys(_INTRACRANIAL, "eeg")
    types = list(contents.types or ["eeg"] * len(names))
    for channel, kind in stated.items():
        # No type, where others are called EEG, means that it is something else.
        untyped = "EEG" in stated.values() and not is_electrode(names[channel])
        if kind or (untyped and types[channel] == "eeg"):
            types[channel] = known.get(kind, "misc" if not kind.startswith("MEG") else "mag")
    return replace(contents, types=types)


def _positions(
    names: Sequence[str], rows: list[Row], frame: Path, name: str
) -> dict[str, Position]:
    """The electrodes in metres, with x to the right. None if the table's axes are not known."""
    try:
        about = dict(json.loads(decode(frame.read_bytes())[0]))
    except (ValueError, TypeError):
        notify(f"{frame.name} is not valid JSON, so electrodes.tsv is not used.", name)
        return {}
    system, unit = (str(about.get(f"EEGCoordinate{key}")) for key in ("System", "Units"))
    matched = _matched(names, rows)
    cells = [
        rows[row].get(axis, "").replace(",", ".") for row in matched.values() for axis in "xyz"
    ]
    xyz = np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=float).reshape(-1, 3)
    placed = np.isfinite(xyz).all(axis=1) & xyz.any(axis=1)
    if not placed.any() or not (_NOSE_FIRST.fullmatch(system) or _RIGHT_FIRST.fullmatch(system)):
        return {}
    if _NOSE_FIRST.fullmatch(system):
        xyz = xyz[:, [1, 0, 2]] * [-1, 1, 1]
    radius = np.median(np.linalg.norm(xyz[placed], axis=1))
    xyz *= _METRES.get(unit, 10.0 ** -np.round(np.log10(radius / 0.1)))  # heads are about 0.1 m
    located = zip(matched, xyz.tolist(), placed, strict=True)
    return {names[channel]: (x, y, z) for channel, (x, y, z), known in located if known}
