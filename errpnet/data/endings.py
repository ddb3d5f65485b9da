"""The endings of recordings' files, and what a file is where its ending does not say."""

import os
import re
from pathlib import Path

from errpnet import plugins

NATIVE = (".fif", ".fif.gz", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".xdf", ".xdfz", ".xdf.gz")
MAKERS = (".ahdr", ".cnt", ".cdt", ".mff", ".nxe", ".nedf", ".mefd")
# A file with one of these may as well be a part or a copy of a recording, or something else.
AMBIGUOUS = (".dat", ".eeg", ".raw", ".egi", ".data", ".lay", ".ns3", ".easy", ".hdf5")
TABLES = (".csv", ".tsv", ".txt")
ARRAYS = (".npz", ".mat")
EVENT_FILE = re.compile(r"(.*?)[-_. ]?(events?\.(csv|tsv|txt)|(?<=[-_])eve\.(fif|txt)|\.eve)", re.I)

_EGI_BINARY = rb"\0\0\0[\2-\7]..\0[\0-\x0c]\0[\0-\x1f]"  # a version, then year, month and day
# For each ending, the formats that have it and how their files begin.
_SIGNATURES = {
    ".cnt": {"ant": rb"RIFF|RF64", "neuroscan": rb""},
    ".dat": {"bci2000": rb"(BCI2000V|HeaderLen)="},
    ".eeg": {"nihon_kohden": rb"(EEG-\d{4}|QI-403|DAE-2100)"},
    ".raw": {"egi_binary": _EGI_BINARY},
    ".egi": {"egi_binary": _EGI_BINARY},
    ".hdf5": {"gtec": rb"\x89HDF.*RawData"},
    ".lay": {"persyst": rb"(?i).*\[FileInfo\]"},
    ".ns3": {"blackrock": rb"NEURAL|BRSMPGRP"},
}
# For each ending, a format whose files of samples are known by the files beside them.
_HEADERS = {".dat": ("curry", ".dap", ".rs3"), ".data": ("nicolet", ".head")}
# The endings of the parts of a recording, and of the files that they may belong to.
_WHOLES = {
    **dict.fromkeys((".eeg", ".vmrk", ".amrk"), (".vhdr", ".ahdr")),
    **dict.fromkeys((".dpa", ".dpo", ".dap", ".rs3", ".cef", ".ceo"), ("", ".dat")),
    **dict.fromkeys((".21e", ".pnt", ".log"), (".eeg",)),
    ".dat": (".vhdr", ".lay"),
    ".seg": (".vhdr", ".cnt"),
    ".evt": (".cnt",),
    ".head": (".data",),
    ".info": (".easy",),
    ".fdt": (".set",),
}


def suffix_of(path: Path) -> str:
    """A file's ending in lower case. It is a double one, such as ``.fif.gz``, if a reader's is."""
    known = [ending for ending in native_endings() if path.name.lower().endswith(ending)]
    return max(known, key=len, default=path.suffix.lower())


def native_endings() -> tuple[str, ...]:
    """The endings that only recordings have: those of EEG formats, and of plugins' readers."""
    return tuple(dict.fromkeys((*NATIVE, *plugins.FORMATS)))


def is_bundle(folder: Path) -> bool:
    """Whether a folder is one recording, as an EGI ``.mff`` is."""
    return suffix_of(folder) in (".mff", ".mefd", *plugins.FORMATS)


def is_recording(path: Path) -> bool:
    """Whether a file is a recording by itself, and not a part of one or something else.

    Tables and arrays do not count, as logs and results look the same.
    """
    if suffix_of(path) == ".easy":  # the recorder may write the same samples in three formats
        return sibling(path, f"{path.stem}.nedf", f"{path.stem}.edf") is None
    return suffix_of(path) in (*native_endings(), *MAKERS) or maker_of(path) is not None


def maker_of(path: Path) -> str | None:
    """The format of a file whose ending several have, by its first bytes or its header file."""
    ending = suffix_of(path)
    if ending in _SIGNATURES:
        start = first_bytes(path)
        for maker, signature in _SIGNATURES[ending].items():
            if re.match(signature, start, re.DOTALL):
                return maker
    if ending in _HEADERS:
        maker, *headers = _HEADERS[ending]
        return maker if sibling(path, *(path.stem + header for header in headers)) else None
    return None


def whole_of(path: Path) -> Path:
    """The recording that a file is a part of, such as a marker file's header; else the file."""
    if is_recording(path):
        return path
    wholes = (sibling(path, path.stem + ending) for ending in _WHOLES.get(suffix_of(path), ()))
    return next((whole for whole in wholes if whole and is_recording(whole)), path)


def first_bytes(path: Path) -> bytes:
    """How a file begins. Nothing for a folder, or for a file that cannot be opened."""
    try:
        with path.open("rb") as file:
            return file.read(1024)
    except OSError:
        return b""


def sibling(path: Path, *names: str) -> Path | None:
    """The first of some files that is beside ``path``, in any letter case, as on Windows."""
    for name in names:
        if (exact := path.parent / name).is_file():
            return exact
        for found in os.listdir(path.parent):  # noqa: PTH208 (a Path for each takes far longer)
            if found.casefold() == name.casefold() and (path.parent / found).is_file():
                return path.parent / found
    return None
