"""Tables and arrays that are no recordings: logs of behaviour, results and notes."""

import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

from errpnet.data.channels import is_electrode
from errpnet.data.endings import TABLES, first_bytes, suffix_of
from errpnet.data.formats.cells import names_time, split_unit
from errpnet.data.formats.text import decode, peek_headers

# A log has a row for each trial, and a recording one for each sample.
_MOST_LOG_ROWS = 5000
_FEWEST_SAMPLES = 1000
_MOST_LOG_BYTES = 2**20
_MUCH_SMALLER = 10
_LOG_NAME = re.compile(
    r"(?<![a-z])(beh|behav|behaviou?r(al)?|logs?|logfiles?|psychopy|e-?prime|results?|labels)(?![a-z])",
    re.IGNORECASE,
)
_LOG_HEADER = re.compile(
    r".*\.(rt|corr|keys|started|this(rep|trial)?n|acc|resp|cresp|onsettime)"  # PsychoPy, E-Prime
    r"|psychopyversion|expname|experimentname|participant|subject"
    r"|rt|rt[ _].*|(reaction|response)[ _]?time.*|response|accuracy|correct",
    re.IGNORECASE,
)


def count_electrodes(headers: Sequence[str]) -> int:
    return sum(is_electrode(split_unit(header)[0]) for header in headers)


def logs_among_tables(headers: Mapping[Path, list[str]], folder: Path) -> set[Path]:
    """Short tables that have a log's columns or name, or little in common with a far longer one."""
    rows = {file: _rows(file) for file in headers}
    longest = max(rows, key=rows.__getitem__, default=None)
    logs = set()
    for file, names in headers.items():
        if longest is None or not 0 < rows[file] < _MOST_LOG_ROWS:
            continue
        electrodes = count_electrodes(names)
        is_timed = any(map(names_time, names))
        if electrodes and is_timed and 3 * electrodes >= len(names):
            continue
        shared = len(set(names) & set(headers[longest]))
        is_alike = 2 * shared > len(names) or names == headers[longest]
        is_outsized = not is_alike and _MUCH_SMALLER * rows[file] < rows[longest]
        is_sampled = is_alike and is_timed and rows[file] > _FEWEST_SAMPLES
        is_marked = not is_sampled and any(map(_LOG_HEADER.fullmatch, names or _first_row(file)))
        if electrodes < 2 and (is_outsized or is_marked or _has_log_name(file, folder)):
            logs.add(file)
        elif is_marked and not is_timed and rows[file] < _FEWEST_SAMPLES:
            logs.add(file)  # amplitudes, with a row for each subject or trial
    return logs


def logs_among_arrays(files: Sequence[Path], folder: Path) -> set[Path]:
    """Those with two of three signs: variables unlike the largest's, little size, a log's name."""
    unmarked = [file for file in files if not _has_log_name(file, folder)] or files
    if len(files) < 2:
        return set()
    variables = {file: _variable_names(file) for file in files}
    recorded = variables[max(unmarked, key=size_of)]
    usual = median(size_of(file) for file in unmarked if variables[file] == recorded)
    limit = min(usual / _MUCH_SMALLER, _MOST_LOG_BYTES)
    return {
        file
        for file, names in variables.items()
        if names and (names != recorded) + (size_of(file) < limit) + (file not in unmarked) >= 2
    }


def named_by(log: str, files: Sequence[Path]) -> set[Path]:
    """The files that ``data.log`` may name, or hold as a folder, for any ``{subject}``."""
    path = re.sub(r"^(~/|(\.\.?/)+)", "", log.replace("\\", "/")).strip("/")
    literals = re.split(r"(?:\{\w+\}|\*)+", path)
    if len(literals) > 6:
        return set()
    # A field with separators in it would take S01_eeg.csv for the log {subject}.csv.
    for field in (r"[^\W_]+", r"[^/]+"):
        form = re.compile(f"/{field.join(map(re.escape, literals))}(/[^/]+)?$")
        if found := [file for file in files if form.search(file.absolute().as_posix())]:
            return set(filter(_may_be_log, found))
    return set()


def _may_be_log(file: Path) -> bool:
    """A wildcard may fit recordings too."""
    if suffix_of(file) not in TABLES:
        return size_of(file) < _MOST_LOG_BYTES
    return _rows(file) < _MOST_LOG_ROWS and count_electrodes(peek_headers(file)) < 2


def size_of(file: Path) -> int:
    """0 for a file that cannot be opened. Reading it will say why."""
    try:
        return file.stat().st_size
    except OSError:
        return 0


def _has_log_name(file: Path, folder: Path) -> bool:
    return bool(_LOG_NAME.search(file.relative_to(folder).as_posix()))


def _first_row(file: Path) -> list[str]:
    """The headers of a table that has too many words in its rows to pass for samples."""
    line = re.split(r"[\r\n]", decode(first_bytes(file))[0])[0]
    return [cell.strip('" ') for cell in re.split(r"[,;\t]", line)]


def _rows(file: Path) -> float:
    """About how many lines a text file has."""
    with file.open("rb") as stream:
        start = stream.read(2**16)
    lines = max(start.count(b"\n"), start.count(b"\r"), 1)
    return lines * size_of(file) / max(len(start), 1)


def _variable_names(file: Path) -> frozenset[str]:
    """Without digits, which may be the subject's. Empty for a file that cannot be read."""
    import h5py
    from scipy.io import whosmat

    try:
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                names = archive.namelist()
        elif h5py.is_hdf5(file):
            with h5py.File(file) as content:
                names = list(content)
        else:
            names = [name for name, _, _ in whosmat(file)]
    except Exception:  # each library fails in its own way, and reading it will say what is wrong
        return frozenset()
    return frozenset(re.sub(r"\d+", "", name) for name in names)
