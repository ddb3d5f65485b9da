"""How a table's lines are laid out: its separator, its header, and the cells in each row."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from errpnet.data.channels import kind_by_name
from errpnet.data.formats.cells import MISSING, is_clock, is_number, is_unit, names_time
from errpnet.data.limits import MAX_CHANNELS, truncated
from errpnet.messages import ErrpnetError, notify

SPACE = " \t\xa0\ufeff\u200b\x1a\x00"
_SEPARATORS = ("\t", ";", ",", "|", " ")
_START = 4000  # characters of a line that show how it is laid out
_MIN_SAMPLES = 32  # in a row that is a channel


def split_rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    return [[cell.strip(SPACE + "'") for cell in _cells(line, separator)] for line in lines]


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell is too long for that module
        return line.split(separator)


def _width(line: str, separator: str) -> int:
    plain = '"' not in line and separator != " "
    return line.count(separator) + 1 if plain else len(split_rows([line], separator)[0])


def find_separator(lines: Sequence[str]) -> str:
    """The one that splits every line alike, and leaves the largest fraction of cells as numbers."""

    def score(separator: str) -> tuple[bool, float]:
        rows = split_rows([line[:_START] for line in lines[len(lines) // 2 :][:40]], separator)
        cells = [cell for row in rows for cell in row if cell not in MISSING]
        splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        return splits, sum(is_number(c) or is_clock(c) for c in cells) / max(len(cells), 1)

    return max(_SEPARATORS, key=score)


def holds_data(row: Sequence[str]) -> bool:
    return any(is_number(cell) or is_clock(cell) for cell in row)


def find_header(rows: list[list[str]]) -> tuple[list[str], int]:
    """The fullest row of names that has numbers right below it, and where those numbers start."""

    def is_names(row: list[str]) -> bool:
        filled = [cell for cell in row if cell not in MISSING]
        values = sum(is_number(cell) or is_clock(cell) for cell in filled)
        counting = len(filled) > 2 and filled == [str(i) for i in range(len(filled))]
        return not values or counting or any(names_time(cell) for cell in filled)

    filled = [sum(map(bool, row)) for row in rows]
    usual = Counter(filled[len(rows) // 2 :]).most_common(1)[0][0] if rows else 0
    found = [
        i
        for i in range(len(rows) - 1)
        if is_names(rows[i]) and not is_names(rows[i + 1]) and 2 * filled[i] > usual
    ]
    if not found:
        return [], next((i for i, row in enumerate(rows) if not is_names(row)), len(rows))
    at = max(found, key=lambda i: filled[i])
    names = rows[at]
    only_units = all(is_unit(cell) for cell in names if cell not in ("", "-"))
    if only_units and at > 0 and len(rows[at - 1]) == len(names):  # the names are in the row above
        pairs = zip(rows[at - 1], names, strict=True)
        names = [f"{name} ({unit})" if is_unit(unit) else name for name, unit in pairs]
    return _tidied(names), at + 1


def first_full_row(rows: list[list[str]]) -> tuple[list[str], int]:
    filled = [0 if holds_data(row) else sum(map(bool, row)) for row in rows[:30]]
    at = int(np.argmax(filled))
    return (_tidied(rows[at]) if filled[at] else []), at + 1


def _tidied(names: list[str]) -> list[str]:
    names = [unicodedata.normalize("NFKC", name).replace("μ", "µ") for name in names]
    names = [" ".join(name.lstrip("#%").strip(' "').split()) for name in names]
    while names and not names[-1]:
        names.pop()
    return names


def find_decimal(rows: Sequence[Sequence[str]]) -> str:
    """The mark that comes last in most numbers."""
    cells = (cell for row in rows[:100] for cell in row if is_number(cell))
    marks = Counter(match[1] for c in cells if (match := re.search(r"([.,])\d*([eE].*)?$", c)))
    return "," if marks[","] > marks["."] else "."


def channels_in_rows(lines: Sequence[str], separator: str) -> list[str]:
    """The names, if each line is a channel's name and samples, as EEGLAB and Analyzer export."""
    if not lines or len(lines) > MAX_CHANNELS:
        return []
    names = []
    for line in lines:
        name, *values = split_rows([line[:_START]], separator)[0]
        if is_number(name) or is_clock(name) or name in names or len(values) <= _MIN_SAMPLES:
            return []
        if not all(is_number(cell) or cell in MISSING for cell in values[:_MIN_SAMPLES]):
            return []
        names.append(name)
    if _width(lines[0], separator) <= len(lines):
        return []
    return [names[0] or "time", *names[1:]]  # EEGLAB may give its row of times no name


def transposed(path: Path, lines: Sequence[str], separator: str) -> list[str]:
    """The samples of `channels_in_rows` as lines of cells between tabs."""
    rows = [
        np.char.encode(_cells(line.rstrip(separator), separator)[1:], "utf-8") for line in lines
    ]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise truncated(
                path, f"its row {number} has {len(row):,} samples, and the first {len(rows[0]):,}"
            )
    return [b"\t".join(sample).decode() for sample in zip(*rows, strict=True)]


def fit_width(
    path: Path, names: list[str], lines: list[str], numbers: list[int], separator: str, ended: bool
) -> tuple[list[str], int]:
    """The headers, and the most cells in a row, empty ones at its end included.

    No row may have lost or gained a cell: its values would be misplaced.
    """
    sample = split_rows(lines[:: len(lines) // 100 + 1], separator)
    usual = Counter(map(_used, sample)).most_common(1)[0][0] if lines else 0
    firsts = [row[0] for row in split_rows(lines[:3], separator)]
    if usual == len(names) + 1 and firsts in (["1", "2", "3"], ["0", "1", "2"]):
        names = ["", *names]  # R gives its row numbers no header
    widths = [_width(line, separator) for line in lines]
    names, first_whole = _with_late_markers(path, names, lines, widths, separator)
    for row in range(first_whole, len(lines)):
        width = widths[row]
        if width == len(names):
            continue
        if width < min(usual, len(names)) and row == len(lines) - 1 and not ended:
            raise truncated(path, f"it ends in the middle of line {numbers[row]}")
        if width > len(names):
            width = max(_used(split_rows([lines[row]], separator)[0]), len(names))
        if not min(usual, len(names)) <= width <= len(names):
            hint = " Numbers with decimal commas need semicolons between them."
            raise ErrpnetError(
                f"{path} has {width} cells in line {numbers[row]}, and {len(names)} columns. "
                f"Fix that line.{hint if separator == ',' and width > len(names) else ''}"
            )
    return names, max([len(names), *widths])


def _used(row: list[str]) -> int:
    """The cells up to the last one that is filled."""
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _with_late_markers(
    path: Path, names: list[str], lines: list[str], widths: list[int], separator: str
) -> tuple[list[str], int]:
    """The headers, and the first row that has a cell in the last column.

    muse-lsl and EEG-ExPy add the column of markers once their stream has connected, and by then
    they may have written the header.
    """
    named = [kind_by_name(name) == "marker" for name in names]
    full = len(names) + (not any(named))
    first = widths.index(full) if full in widths else len(lines)
    if len(lines) - first < _MIN_SAMPLES or set(widths[:first]) - {full - 1}:
        return names, 0
    if any(named):
        return names, first if named[-1] else 0
    late = [line.rpartition(separator)[2].strip(SPACE) for line in lines[first:]]
    n_changes = sum(a != b for a, b in pairwise(late))
    if set(widths[first:-1]) != {full} or not any(late) or 4 * n_changes > len(late):
        return names, 0
    notify("The last column has no header, and is read as the markers.", path.name)
    return [*names, "Marker"], first
