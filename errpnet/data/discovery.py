"""Which files in a folder are recordings."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from errpnet import plugins
from errpnet.data.channels import is_electrode
from errpnet.data.endings import (
    ARRAYS,
    BY_MNE,
    EVENT_FILE,
    TABLES,
    is_bundle,
    native_endings,
    suffix_of,
)
from errpnet.data.fingerprint import content_hash
from errpnet.data.formats import fif
from errpnet.data.formats.cells import names_time, split_unit
from errpnet.data.formats.text import peek_headers
from errpnet.messages import ErrpnetError, listing, notify

_OTHER_FIF = re.compile(r"[-_](ave|ica|cov|trans|fwd|inv|proj|annot|src|bem|sol|head)\.fif(\.gz)?$")
_NOT_RAW_BIDS = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")


def recordings_in(folder: Path) -> list[Path]:
    """The recordings in a folder and below it.

    Tables and arrays also hold logs and results, so they count where nothing is more like EEG.
    """
    files = [file for file in visible_files(folder) if not EVENT_FILE.fullmatch(file.name)]
    endings = native_endings() + BY_MNE
    native = [f for f in files if suffix_of(f) in endings and not _OTHER_FIF.search(f.name)]
    later_parts = {p for f in native if f.suffix == ".fif" for p in fif.parts(f)}
    native = [file for file in native if file not in later_parts]
    if native and (folder / "dataset_description.json").is_file():
        return native
    files = [file for file in files if suffix_of(file) not in plugins.FORMATS]
    headers = {f: peek_headers(f) for f in files if suffix_of(f) in TABLES and f.is_file()}
    arrays = [file for file in files if suffix_of(file) in ARRAYS]
    with_electrodes = [
        f for f, row in headers.items() if any(is_electrode(split_unit(h)[0]) for h in row)
    ]
    with_times = [f for f, row in headers.items() if any(map(names_time, row))]
    tables = [file for file in headers if suffix_of(file) != ".txt"]
    found = (native + with_electrodes) or arrays or with_times or tables
    if not found:
        known = dict.fromkeys(native_endings() + TABLES[:2] + ARRAYS)
        raise ErrpnetError(
            f"{folder} holds no recording ({listing(known, 30)}). Set data.path to a folder that "
            f"does, or to one file. Another format needs a reader. {plugins.ADD_PLUGIN}"
        )
    if not native and not arrays:  # an empty table among whole ones is a fault, not a log
        found = [*found, *(file for file in tables if file.stat().st_size == 0)]
    if others := [file.name for file in tables + arrays if file not in found]:
        notify(f"Not read, as they do not look like recordings: {listing(others, 6)}.")
    return sorted(set(found))


def note_copies(samples: Mapping[str, Path]) -> None:
    """Name the recordings whose files of samples are the same, byte for byte."""
    # Only files that agree in size and in a block from their middle are hashed whole.
    alike: dict[object, list[str]] = defaultdict(list)
    for name, file in samples.items():
        if file.is_file() and os.access(file, os.R_OK) and (size := file.stat().st_size):
            with file.open("rb") as stream:
                stream.seek(size // 2)
                alike[size, stream.read(4096)].append(name)
    copies = defaultdict(list)
    for name in (name for names in alike.values() if len(names) > 1 for name in names):
        copies[content_hash(samples[name])].append(name)
    for names in copies.values():
        if len(names) > 1:
            notify(
                f"Leak: {listing(names)} are copies of one file, so a model may be tested on what "
                "it was trained on. Keep one."
            )


def visible_files(folder: Path) -> Iterator[Path]:
    """The files in a folder and below it, but for hidden ones and BIDS's derivatives."""
    seen = set()
    for parent, folders, names in os.walk(folder, onerror=_refuse, followlinks=True):
        if (real := Path(parent).resolve()) in seen:  # a link back up
            folders.clear()
            continue
        seen.add(real)
        skipped = _NOT_RAW_BIDS if "dataset_description.json" in names else ()
        names += [name for name in folders if is_bundle(Path(name))]
        folders[:] = sorted(n for n in folders if not _hidden(n) and n not in (*skipped, *names))
        yield from (Path(parent, name) for name in sorted(names) if not _hidden(name))


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX", "$RECYCLE"))


def _refuse(error: OSError) -> None:
    raise ErrpnetError(
        f"{error.filename} cannot be opened: {error.strerror}. Check its permissions."
    )
