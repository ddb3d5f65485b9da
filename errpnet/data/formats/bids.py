"""A recording inside a BIDS folder, whose side files give channel types, positions and events."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from errpnet import plugins
from errpnet.data.contents import Contents
from errpnet.data.from_mne import note_bads, positions_in

_RECORDING = re.compile(r"sub-[^\W_]+_.*eeg(\..+)")
_ENDINGS = (".vhdr", ".edf", ".bdf", ".set")
_TYPES = {"EEG": "eeg", "EOG": "eog", "HEOG": "eog", "VEOG": "eog", "TRIG": "stim"}  # as MNE's


def root_of(path: Path) -> Path | None:
    """The BIDS folder that a recording belongs to."""
    path = path.absolute()
    match = _RECORDING.fullmatch(path.name)
    if not match or match[1] not in (*_ENDINGS, *plugins.FORMATS) or path.parent.name != "eeg":
        return None
    return next((p for p in path.parents[2:4] if (p / "dataset_description.json").is_file()), None)


def side_files(path: Path, root: Path) -> list[Path]:
    """The tables and descriptions that may apply to a recording, at each level down to it."""
    folders = [folder for folder in path.absolute().parents if folder.is_relative_to(root)]
    entities = set(path.name.split("_"))
    return [
        file
        for folder in folders
        for file in sorted(folder.iterdir())
        if file.suffix in (".tsv", ".json")
        and not file.name.startswith(".")
        and all(part in entities or part.startswith("space-") for part in file.name.split("_")[:-1])
    ]


def events_of(path: Path, root: Path) -> Path | None:
    """The nearest events table that applies."""
    return next((f for f in side_files(path, root) if f.name.endswith("events.tsv")), None)


def typed(contents: Contents, path: Path, root: Path) -> Contents:
    """Contents with the types in the nearest channels table, for a plugin's format."""
    table = next((f for f in side_files(path, root) if f.name.endswith("channels.tsv")), None)
    if table is None or contents.types is None:
        return contents
    rows = pd.read_csv(table, sep="\t", dtype=str, keep_default_na=False).to_dict("records")
    types = {row.get("name"): row.get("type", "n/a").upper() for row in rows}
    known = {name: _TYPES.get(kind, "misc") for name, kind in types.items() if kind != "N/A"}
    pairs = zip(contents.names, contents.types, strict=True)
    return replace(contents, types=[known.get(name, kind) for name, kind in pairs])


def described(contents: Contents, path: Path, root: Path, name: str) -> Contents:
    """A recording's contents with the channels' names, types and positions that mne-bids finds."""
    import mne_bids

    if contents.tmin is not None:
        return contents
    where = mne_bids.get_bids_path_from_fname(path.absolute(), check=False, verbose="error")
    raw = mne_bids.read_raw_bids(where.update(root=root, check=False), verbose="error")
    note_bads(raw.info, name)
    typed = any(file.name.endswith("channels.tsv") for file in side_files(path, root))
    return replace(
        contents,
        names=raw.ch_names,
        types=raw.get_channel_types() if typed else contents.types,
        positions=positions_in(raw.info),
    )
