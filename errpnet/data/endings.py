"""The endings of recordings' files."""

import re
from pathlib import Path

from errpnet import plugins

NATIVE = (".fif", ".fif.gz", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".xdf", ".xdfz", ".xdf.gz")
BY_MNE = (".cnt", ".cdt", ".mff", ".nxe", ".nedf")
TABLES = (".csv", ".tsv", ".txt")
ARRAYS = (".npz", ".mat")
EVENT_FILE = re.compile(r"(.*?)[-_. ]?(events?\.(csv|tsv|txt)|(?<=[-_])eve\.(fif|txt)|\.eve)", re.I)


def suffix_of(path: Path) -> str:
    """A file's ending in lower case. It is a double one, such as ``.fif.gz``, if a reader's is."""
    known = [ending for ending in native_endings() if path.name.lower().endswith(ending)]
    return max(known, key=len, default=path.suffix.lower())


def native_endings() -> tuple[str, ...]:
    """The endings that only recordings have: those of EEG formats, and of plugins' readers."""
    return tuple(dict.fromkeys((*NATIVE, *plugins.FORMATS)))


def is_bundle(folder: Path) -> bool:
    """Whether a folder is one recording, as an EGI ``.mff`` is."""
    return suffix_of(folder) in (".mff", *plugins.FORMATS)
