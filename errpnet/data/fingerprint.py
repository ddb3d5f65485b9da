"""A hash of everything that decides what a reader returns."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from errpnet import plugins
from errpnet.messages import ErrpnetError


def fingerprint(files: Iterable[Path], *settings: object) -> str:
    """Hash the content of some files, and the settings that they are read with.

    Folders and dates do not count, so a copy of a data set has the same fingerprints. The
    cache adds the version of errpnet's own code.
    """
    parts = [settings, [content_hash(file) for file in files]]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def plugin_fingerprint(entry: Any) -> str | None:
    """A hash of the file that defines a registry's entry. None if it has none, as in a notebook."""
    file = plugins.source_of(entry)
    return None if file is None else content_hash(file)


def content_hash(file: Path) -> str:
    """The SHA-256 of a file."""
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise ErrpnetError(
            f"{file} cannot be opened: {error.strerror}. Check its name and permissions."
        ) from error
