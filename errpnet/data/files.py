"""``data=files``: a user's file, or every recording in a folder."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from errpnet.data.dataset import Source
from errpnet.data.discovery import (
    are_copies,
    may_be_recording,
    note_copies,
    recordings_in,
    visible_files,
)
from errpnet.data.endings import is_bundle, is_recording, suffix_of
from errpnet.data.naming import Name, identify, natural_key
from errpnet.data.naming.pattern import EXAMPLE, Pattern, fits
from errpnet.data.naming.tasks import of_tasks
from errpnet.data.naming.versions import once_each
from errpnet.data.options import Options
from errpnet.data.reader import (
    fingerprinter,
    plugin_of,
    read_file,
    samples_file,
    translate_read_errors,
)
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.values import as_names

_HEADERS = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def sources(
    path: str | Path | None,
    pattern: str | None = None,
    task: str | Sequence[str] | None = None,
    **options: Any,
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
    files = _chosen(root, Pattern.parse(pattern), as_names(task), settings)
    return sources_of(files, root, pattern, settings)


def _chosen(root: Path, pattern: Pattern, tasks: Sequence[str], options: Options) -> list[Path]:
    """The recordings that ``data.pattern`` and ``data.task`` leave, each of them once."""
    if root.is_dir() and not is_bundle(root):
        files = recordings_in(root, _admitted(list(visible_files(root)), root, pattern), options)
    else:
        files = _admitted([root], root, pattern)
    named = {Name.of(file, root): file for file in files}
    names = of_tasks(list(named), tasks, pattern)
    names = once_each(names, pattern, lambda a, b: are_copies(named[a], named[b]))
    return [named[name] for name in names]


def _admitted(files: list[Path], root: Path, pattern: Pattern) -> list[Path]:
    """The files that a pattern does not leave out. Side files tell what kind of folder it is."""
    if not pattern.filters:
        return files
    names = {file: Name.of(file, root) for file in files if file == root or may_be_recording(file)}
    left_out = {file: name for file, name in names.items() if not pattern.admits(name)}
    if names and len(left_out) == len(names):
        raise ErrpnetError(
            f"data.pattern={pattern.text} leaves none of the files, such as "
            f"{listing((name.path for name in names.values()), 3)}. A form must name subject, "
            f"session or run in braces, or else fit the files to read. {EXAMPLE}"
        )
    for form in pattern.wanted + pattern.unwanted:
        if not any(fits(form, name) for name in names.values()):
            notify(f"No file fits {form} in data.pattern.")
    # Beside real recordings, tables are logs, which are still found.
    if shown := [file for file in left_out if is_recording(file)] or list(left_out):
        notify(f"Left out by data.pattern: {listing((left_out[file].path for file in shown), 4)}.")
    return [file for file in files if file not in left_out]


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
