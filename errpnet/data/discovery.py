"""Which files in a folder are recordings."""

import filecmp
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from errpnet import plugins
from errpnet.data.endings import (
    ARRAYS,
    EVENT_FILE,
    TABLES,
    first_bytes,
    is_bundle,
    is_recording,
    native_endings,
    suffix_of,
)
from errpnet.data.fingerprint import content_hash
from errpnet.data.formats import fif
from errpnet.data.formats.cells import names_time
from errpnet.data.formats.text import peek_headers
from errpnet.data.lookalikes import (
    count_electrodes,
    logs_among_arrays,
    logs_among_tables,
    named_by,
    size_of,
)
from errpnet.data.naming import stem
from errpnet.data.options import Options
from errpnet.data.reader import samples_file, translate_read_errors
from errpnet.data.side_files import stems_within
from errpnet.messages import ErrpnetError, listing, notify

_OTHER_FIF = re.compile(r"[-_](ave|ica|cov|trans|fwd|inv|proj|annot|src|bem|sol|head)\.fif(\.gz)?$")
_NOT_RAW_BIDS = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")
_LONGEST_NOTES = 2**17  # bytes; a shorter .txt file is passed over without a word
_OTHER_BIDS_SIGNALS = ("meg", "ieeg", "emg", "nirs", "beh", "motion")


def recordings_in(folder: Path, files: Sequence[Path], options: Options) -> list[Path]:
    """The recordings among some files under a folder. Those that ``data.log`` names are none.

    Tables and arrays also hold logs and results, so they count where nothing is more like EEG.
    """
    files = [file for file in files if not EVENT_FILE.fullmatch(file.name)]
    native = _native(files)
    if native and (folder / "dataset_description.json").is_file():
        return native
    plain = [file for file in files if _is_plain(file)]
    if native and plain:
        described = {file.parent for file in files if file.name == "dataset_description.json"}
        samples = set(map(samples_file, native))
        plain = [f for f in plain if f not in samples and described.isdisjoint(f.parents)]
    with translate_read_errors(folder):
        named = named_by(options.log, plain) if options.log else set()
    if native or len(named) < len(plain):
        plain = [file for file in plain if file not in named]
    found = _plain_recordings(plain, folder, beside_native=bool(native))
    if not native and not found:
        known = dict.fromkeys(native_endings() + TABLES[:2] + ARRAYS)
        raise ErrpnetError(
            f"{folder} holds no recording ({listing(known, 30)}). Set data.path to a folder that "
            f"does, or to one file. Another format needs a reader. {plugins.ADD_PLUGIN}"
        )
    passed = [f for f in plain if f not in found]
    if options.columns and not options.log:  # the recordings' logs are read for these
        stems = {(file.parent, stem(file.name).casefold()) for file in (*native, *found)}
        passed = [f for f in passed if stems.isdisjoint((f.parent, s) for s in stems_within(f))]
    if others := [f.name for f in passed if suffix_of(f) != ".txt" or size_of(f) > _LONGEST_NOTES]:
        notify(f"Not taken for recordings, as others look more like EEG: {listing(others, 6)}.")
    return sorted({*native, *found})


def may_be_recording(file: Path) -> bool:
    """Whether a file is of a format that recordings have, and no table of events."""
    return not EVENT_FILE.fullmatch(file.name) and (_is_plain(file) or is_recording(file))


def _is_plain(file: Path) -> bool:
    ending = suffix_of(file)
    is_table = ending in TABLES and file.is_file()
    return (is_table or ending in ARRAYS) and ending not in plugins.FORMATS


def _native(files: Sequence[Path]) -> list[Path]:
    """The files in formats that hold only recordings, but for those of other signals than EEG."""
    found = [file for file in files if is_recording(file) and not _OTHER_FIF.search(file.name)]
    later_parts = {part for file in found if file.suffix == ".fif" for part in fif.parts(file)}
    found = [file for file in found if file not in later_parts]
    others = {file: None for file in found if _is_other_signal(file)}
    if not others or len(others) == len(found):  # files of MEG may hold the EEG as well
        return found
    notify(
        f"Not read, as they hold other signals than EEG: {listing((f.name for f in others), 6)}."
    )
    return [file for file in found if file not in others]


def _is_other_signal(file: Path) -> bool:
    """EyeLink's gaze has the ending of the European Data Format. Emotiv's motion is in it."""
    if file.suffixes[-2:-1] == [".md"] and file.with_suffix("").with_suffix(file.suffix).is_file():
        return True
    if suffix_of(file) == ".edf" and first_bytes(file).startswith(b"SR_RESEARCH"):
        return True
    return file.name.startswith("sub-") and file.parent.name in _OTHER_BIDS_SIGNALS


def _plain_recordings(files: Sequence[Path], folder: Path, *, beside_native: bool) -> set[Path]:
    """The tables or arrays that are most like EEG."""
    headers = {}
    for file in files:
        if suffix_of(file) in TABLES:
            with translate_read_errors(file):
                headers[file] = peek_headers(file)
    headers = {f: names for f, names in headers.items() if names or suffix_of(f) != ".txt"}
    logs = logs_among_tables(headers, folder)
    tables = {file: names for file, names in headers.items() if file not in logs}
    with_electrodes = {file for file, names in tables.items() if count_electrodes(names)}
    if beside_native:
        return with_electrodes
    with_times = {file for file, names in tables.items() if any(map(names_time, names))}
    arrays = [file for file in files if suffix_of(file) in ARRAYS]
    if arrays and not with_electrodes and not _are_dwarfed(arrays, set(tables)):
        return set(arrays) - logs_among_arrays(arrays, folder)
    delimited = {file for file in headers if suffix_of(file) != ".txt"}
    found = with_electrodes or with_times or delimited - logs
    # If all look like logs, reading them will say what they lack.
    found = found or {f for f in logs if count_electrodes(headers[f])} or delimited
    # An empty table among whole ones is a fault, not a log.
    return found | {file for file in delimited if size_of(file) == 0 and not arrays}


def _are_dwarfed(arrays: Sequence[Path], tables: set[Path]) -> bool:
    """Whether the arrays are too small to be the recordings, beside such tables."""
    largest = max(map(size_of, arrays))
    return largest < 2**15 and 10 * largest < max(map(size_of, tables), default=0)


def are_copies(first: Path, second: Path) -> bool:
    """Whether two recordings are the same byte for byte, with their files of samples."""
    pairs = {(first, second), (samples_file(first), samples_file(second))}
    with translate_read_errors(second):
        return all(size_of(a) and filecmp.cmp(a, b, shallow=False) for a, b in pairs)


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
