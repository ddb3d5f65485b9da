"""Delimited text as people and spreadsheets save it: encoding, separator, header and numbers."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from errpnet.data.formats.cells import MISSING, is_clock, is_number, is_unit, names_time
from errpnet.data.limits import MAX_TEXT_BYTES, check_bytes, check_shape, truncated
from errpnet.messages import ErrpnetError, notify

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = ("\t", ";", ",", "|", " ")
_UNDECODED = re.compile("[\udc80-\udcff]")
_COMMENT = re.compile(r"%|```|#(?![A-Z/0]+[!?]|N/A|##+[,;\t])")  # and not a spreadsheet's #REF!
_OPEN_QUOTE = re.compile(r'(^|[,;\t|])"[^"]*$')
_MAX_QUOTED_LINES = 20
_HEAD = 300  # lines in which the header is looked for
_SPACE = " \t\xa0\ufeff\u200b\x1a\x00"


@dataclass(frozen=True)
class Table:
    """Cells under their headers, indexed by line number. A column of plain numbers is numeric.

    ``headers`` are the columns' names, in order. ``decimal`` is the file's decimal mark.
    """

    name: str
    headers: list[str]
    cells: pd.DataFrame
    decimal: str

    def where(self, column: int) -> str:
        """A column, as a message names it."""
        return f"{self.name}, column {self.headers[column]}"


def decode(data: bytes, code_page: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed.

    ``code_page`` is for text that is not Unicode.
    """
    encoding = next((name for mark, name in _BOMS.items() if data.startswith(mark)), None)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if encoding is None and max(even, odd) > 0.3 * len(data[:2000]):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding:
        return data.decode(encoding, errors="replace"), False
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        if code_page:
            return data.decode(code_page, errors="replace"), False
    text = data.decode(errors="surrogateescape")
    if len(_UNDECODED.findall(text)) < len(re.findall("[\x80-\ud7ff]", text)):
        # Mostly UTF-8, with a few characters that an editor added in the code page.
        text = _UNDECODED.sub(lambda m: bytes([ord(m[0]) % 256]).decode("cp1252", "replace"), text)
        return text, True
    return data.decode("cp1252", errors="replace"), True


def peek_headers(path: Path) -> list[str]:
    """A table's headers from its first lines; none if it is no table with a header."""
    with path.open("rb") as file:
        lines = _lines(decode(file.read(2**18))[0])[1][:_HEAD]
    try:
        return _header(_rows(lines, _separator(lines)))[0]
    except csv.Error:
        return []


def read_table(
    path: Path, headers: Sequence[str] = (), code_page: str | None = None, *, numeric: bool = True
) -> Table:
    """Read a table whose rows hold numbers. ``headers`` name the columns in place of its own.

    A table that is not ``numeric`` may hold mostly words, so its header is its first full row.
    """
    check_bytes(path, MAX_TEXT_BYTES)
    text, guessed = decode(path.read_bytes(), code_page)
    ended = text.rstrip(" \x1a\x00").endswith(("\n", "\r"))
    numbers, lines = _lines(text)
    if guessed and re.search(r"[^\x00-\x7fµ°\xa0]", text):
        notify(
            "Not UTF-8, so read as Windows-1252. If names look wrong, set data.encoding.", path.name
        )
    del text
    if not lines or "\x00" in "".join(lines[:_HEAD]):
        raise truncated(path, "it is not a table of text")
    separator = _separator(lines[:_HEAD])
    head = _rows(lines[:_HEAD], separator)
    found, start = _header(head) if numeric else _first_full_row(head)
    if numeric and start == len(head):
        raise ErrpnetError(f"{path} has no rows of numbers. Copy or export it again.")
    if not found and not headers:
        raise ErrpnetError(
            f"{path} has no header above rows of numbers. Add one, or name all of its columns "
            "in data.channels: [time,Fz,Cz,marker]."
        )
    if found and headers and len(found) != len(headers):
        raise ErrpnetError(f"{path} has {len(found)} columns. Give data.channels as many names.")
    repeated = set(lines[max(start - 1, 0) : start]) if found else set()
    body = [i for i in range(start, len(lines)) if not _COMMENT.match(lines[i])]
    body = [i for i in body if lines[i] not in repeated]
    while numeric and body and not _holds_data(_rows([lines[body[-1]]], separator)[0]):
        body.pop()  # a footer
    if not body and numeric:
        raise ErrpnetError(f"{path} has no rows of numbers. Copy or export it again.")
    lines, numbers = [lines[i] for i in body], [numbers[i] for i in body]
    names, width = _fit_width(path, list(headers or found), lines, numbers, separator, ended)
    check_shape(path, len(names), max(len(lines), 2))
    decimal = _decimal(head[start:])
    cells = pd.read_csv(
        io.BytesIO("\n".join(lines).encode()),
        sep=separator,
        names=range(width),
        index_col=False,
        decimal=decimal,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=MISSING,
        low_memory=False,
    )
    return Table(str(path), names, cells.iloc[:, : len(names)].set_axis(numbers), decimal)


def _lines(text: str) -> tuple[list[int], list[str]]:
    """The lines that hold something, with their numbers. A quoted cell may span several."""
    numbers: list[int] = []
    lines: list[str] = []
    quoted_lines_left = 0
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        line = line.strip(_SPACE.replace("\t", ""))
        if quoted_lines_left and lines:
            lines[-1] += f" {line}"
            quoted_lines_left = 0 if line.count('"') % 2 else quoted_lines_left - 1
        elif line.strip(_SPACE + ',;|"'):
            numbers.append(number)
            lines.append(line)
            if line.count('"') % 2 and _OPEN_QUOTE.search(line.replace('""', "")):
                quoted_lines_left = _MAX_QUOTED_LINES
    return numbers, lines


def _rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    parsed = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
    )
    return [[cell.strip(_SPACE + "'") for cell in row] for row in parsed]


def _width(line: str, separator: str) -> int:
    plain = '"' not in line and separator != " "
    return line.count(separator) + 1 if plain else len(_rows([line], separator)[0])


def _separator(lines: Sequence[str]) -> str:
    """The one that splits every line alike, and leaves the largest fraction of cells as numbers."""

    def score(separator: str) -> tuple[bool, float]:
        rows = _rows(lines[len(lines) // 2 :][:40], separator)
        cells = [cell for row in rows for cell in row if cell not in MISSING]
        splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        return splits, sum(is_number(c) or is_clock(c) for c in cells) / max(len(cells), 1)

    return max(_SEPARATORS, key=score)


def _holds_data(row: Sequence[str]) -> bool:
    return any(is_number(cell) or is_clock(cell) for cell in row)


def _header(rows: list[list[str]]) -> tuple[list[str], int]:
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


def _first_full_row(rows: list[list[str]]) -> tuple[list[str], int]:
    filled = [0 if _holds_data(row) else sum(map(bool, row)) for row in rows[:30]]
    at = int(np.argmax(filled))
    return (_tidied(rows[at]) if filled[at] else []), at + 1


def _tidied(names: list[str]) -> list[str]:
    names = [unicodedata.normalize("NFKC", name).replace("μ", "µ") for name in names]
    names = [" ".join(name.lstrip("#%").strip(' "').split()) for name in names]
    while not names[-1]:
        names.pop()
    return names


def _decimal(rows: Sequence[Sequence[str]]) -> str:
    """The mark that comes last in most numbers."""
    cells = (cell for row in rows[:100] for cell in row if is_number(cell))
    marks = Counter(match[1] for c in cells if (match := re.search(r"([.,])\d*([eE].*)?$", c)))
    return "," if marks[","] > marks["."] else "."


def _fit_width(
    path: Path, names: list[str], lines: list[str], numbers: list[int], separator: str, ended: bool
) -> tuple[list[str], int]:
    """The headers, and the most cells in a row, empty ones at its end included.

    No row may have lost or gained a cell: its values would be misplaced.
    """

    def used(row: list[str]) -> int:
        """The cells up to the last one that is filled."""
        return max((i + 1 for i, cell in enumerate(row) if cell), default=0)

    sample = _rows(lines[:: len(lines) // 100 + 1], separator)
    usual = Counter(map(used, sample)).most_common(1)[0][0] if lines else 0
    firsts = [row[0] for row in _rows(lines[:3], separator)]
    if usual == len(names) + 1 and firsts == ["1", "2", "3"]:
        names = ["", *names]  # R gives its row numbers no header
    widths = [_width(line, separator) for line in lines]
    for number, line, width in zip(numbers, lines, widths, strict=True):
        if width == len(names):
            continue
        if width < min(usual, len(names)) and number == numbers[-1] and not ended:
            raise truncated(path, f"it ends in the middle of line {number}")
        if width > len(names):
            width = max(used(_rows([line], separator)[0]), len(names))
        if not min(usual, len(names)) <= width <= len(names):
            raise ErrpnetError(
                f"{path} has {width} cells in line {number}, and {len(names)} columns. Fix that "
                "line. Numbers with decimal commas need semicolons between them."
            )
    return names, max([len(names), *widths])
