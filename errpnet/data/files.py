"""``data=files``: a user's file, or every recording in a folder."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from errpnet.data.dataset import Source
from errpnet.data.discovery import note_copies, recordings_in
from errpnet.data.endings import is_bundle, suffix_of
from errpnet.data.naming import identify, natural_key
from errpnet.data.options import Options
from errpnet.data.reader import (
    fingerprinter,
    plugin_of,
    read_file,
    samples_file,
    translate_read_errors,
)
from errpnet.messages import ErrpnetError

_HEADERS = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def sources(
    path: str | Path | None, pattern: str | None = None, task: str | None = None, **options: Any
) -> list[Source]:
    """The recordings at ``path``, ordered by subject, session and run.

    ``options`` are the other keys of ``conf/data/files.yaml``.
    """
    settings = Options.parse(options)
    if path is None:
        raise ErrpnetError("data=files needs recordings. Set data.path to a file or a folder.")
    root = resolve_path(path)
    header = None if plugin_of(root) else _HEADERS.get(suffix_of(root))
    if header and root.with_suffix(header).is_file():
        root = root.with_suffix(header)
    single = not root.is_dir() or is_bundle(root)
    return sources_of([root] if single else recordings_in(root), root, pattern, settings)


def resolve_path(path: str | Path) -> Path:
    """The file or folder that ``data.path`` names. Systems differ in how they store accents."""
    spellings = [str(path), *(unicodedata.normalize(form, str(path)) for form in ("NFC", "NFD"))]
    with translate_read_errors(Path(path)):
        for spelling in spellings:
            if (found := Path(spelling).expanduser()).exists():
                return found
    raise ErrpnetError(f"{path} does not exist. Set data.path to a file or a folder of EEG.")


def sources_of(
    files: Sequence[Path], root: Path, pattern: str | None, options: Options
) -> list[Source]:
    """A source for each of some files under ``root``."""
    counts = Counter(file.name for file in files)
    names = {f: f.name if counts[f.name] == 1 else f.relative_to(root).as_posix() for f in files}
    note_copies({names[file]: samples_file(file) for file in files} if len(files) > 1 else {})
    named = zip(identify(files, root, pattern), files, strict=True)
    return [
        Source(
            names[file],
            *identity,
            load=partial(read_file, file, options, names[file], identity),
            fingerprint=fingerprinter(file, options, names[file], identity),
        )
        for identity, file in sorted(named, key=lambda pair: [*map(natural_key, pair[0])])
    ]
