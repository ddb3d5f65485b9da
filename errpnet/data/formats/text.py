"""Delimited text as people and spreadsheets save it: encoding, separator, header and numbers."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from errpnet.data.formats import layout, recorders
from errpnet.data.formats.cells import MISSING
from errpnet.data.formats.layout import SPACE
from errpnet.data.limits import MAX_TEXT_BYTES, check_bytes, check_shape, truncated
from errpnet.messages import ErrpnetError, notify

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_COMMENT = re.compile(r"%|```|#(?![A-Z/0]+[!?]|N/A|##+[,;\t])")  # and not a spreadsheet's #REF!
_OPEN_QUOTE = re.compile(r'(^|[,;\t|])"[^"]*$')
_MAX_QUOTED_LINES = 20
_HEAD = 300  # lines in which the header is looked for
_BLOCK = 2**21  # characters that are split or parsed at once


@dataclass(frozen=True)
class Table:
    """Cells under their headers, indexed by line number. A column of plain numbers is numeric.

    ``headers`` are the columns' names, in order. ``decimal`` is the file's decimal mark. ``sfreq``
    is the rate in Hz, if the file states it or the program that wrote it has only one.
    """

    name: str
    headers: list[str]
    cells: pd.DataFrame
    decimal: str
    sfreq: float | None = None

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
    separator = layout.find_separator(lines)
    if names := layout.channels_in_rows(lines[:-1] or lines, separator):  # the last may be cut
        return names
    head = layout.split_rows(lines, separator)
    found, start = layout.find_header(head)
    return recorders.headers(lines[:start], found, head[start:])


def read_table(
    path: Path, headers: Sequence[str] = (), code_page: str | None = None, *, numeric: bool = True
) -> Table:
    """Read a table whose rows hold numbers. ``headers`` name the columns in place of its own.

    A table that is not ``numeric`` may hold mostly words, so its header is its first full row.
    """
    numbers, lines, ended = _read_lines(path, code_page)
    separator = layout.find_separator(lines[:_HEAD])
    if numeric and (found := layout.channels_in_rows(lines, separator)):
        lines = ["\t".join(found), *layout.transposed(path, lines, separator)]
        numbers, separator, ended = list(range(1, len(lines) + 1)), "\t", True
    head = layout.split_rows(lines[:_HEAD], separator)
    found, start = layout.find_header(head) if numeric else layout.first_full_row(head)
    if numeric and start == len(head):
        raise ErrpnetError(f"{path} has no rows of numbers. Copy or export it again.")
    above = lines[:start]
    repeated = set(above if numeric else above[-1:]) if found else set()
    if numeric:
        found = recorders.headers(above, found, head[start:])
        if not headers:
            found = recorders.brainflow_headers(found, head[start:], path.name) or found
    if not found and not headers:
        raise ErrpnetError(
            f"{path} has no header above rows of numbers. Add one, or name all of its columns "
            "in data.channels: [time,Fz,Cz,marker]."
        )
    body = [i for i in range(start, len(lines)) if not _COMMENT.match(lines[i])]
    body = [i for i in body if lines[i] not in repeated]
    while numeric and body:
        if layout.holds_data(layout.split_rows([lines[body[-1]]], separator)[0]):
            break
        body.pop()  # a footer
    if not body and numeric:
        raise ErrpnetError(f"{path} has no rows of numbers. Copy or export it again.")
    lines, numbers = [lines[i] for i in body], [numbers[i] for i in body]
    last_widths = map(len, layout.split_rows(lines[-1:], separator))
    if found and headers and len(headers) not in (len(found), *last_widths):
        raise ErrpnetError(f"{path} has {len(found)} columns. Give data.channels as many names.")
    names, width = layout.fit_width(path, list(headers or found), lines, numbers, separator, ended)
    check_shape(path, width, max(len(lines), 2))
    decimal = layout.find_decimal(head[start:])
    cells = _parse(path, lines, numbers, separator, decimal, width).iloc[:, : len(names)]
    return Table(str(path), names, cells, decimal, recorders.stated_rate(above, found))


def _read_lines(path: Path, code_page: str | None) -> tuple[list[int], list[str], bool]:
    """A file's `_lines`, and whether the last of them is ended."""
    check_bytes(path, MAX_TEXT_BYTES)
    text, guessed = decode(path.read_bytes(), code_page)
    numbers, lines = _lines(text)
    if not lines or any("\x00" in line for line in lines[:_HEAD]):
        raise truncated(path, "it is not a table of text")
    if guessed and re.search(r"[^\x00-\x7fµ°\xa0]", text):
        notify(
            "Not UTF-8, so read as Windows-1252. If names look wrong, set data.encoding.", path.name
        )
    return numbers, lines, text[-_BLOCK:].rstrip(" \x1a\x00").endswith(("\n", "\r"))


def _lines(text: str) -> tuple[list[int], list[str]]:
    """The lines that hold something, with their numbers. A quoted cell may span several."""
    numbers: list[int] = []
    lines: list[str] = []
    quoted_lines_left = 0
    margin = SPACE.replace("\t", "")
    for number, line in enumerate(_split_lines(text), 1):
        line = line.strip(margin)
        if quoted_lines_left and lines:
            lines[-1] += f" {line}"
            quoted_lines_left = 0 if line.count('"') % 2 else quoted_lines_left - 1
        elif line.strip(SPACE + ',;|"'):
            numbers.append(number)
            lines.append(line)
            if line.count('"') % 2 and _OPEN_QUOTE.search(line.replace('""', "")):
                quoted_lines_left = _MAX_QUOTED_LINES
    return numbers, lines


def _split_lines(text: str) -> Iterator[str]:
    """Split in blocks, as each step on the whole text would copy it."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) + 1 or len(text)
        block = text[start:stop].replace("\r\n", "\n").replace("\r", "\n")
        yield from block.removesuffix("\n").split("\n")
        start = stop


def _parse(
    path: Path, lines: list[str], numbers: list[int], separator: str, decimal: str, width: int
) -> pd.DataFrame:
    """The cells by line number. pandas needs many times a text's size, so it gets blocks."""
    step = max(1, _BLOCK * len(lines) // max(sum(map(len, lines)), 1))

    def parse(start: int, as_text: Sequence[int] = ()) -> pd.DataFrame:
        block = lines[start : start + step]
        try:
            cells = pd.read_csv(
                io.BytesIO("\n".join(block).encode(errors="replace")),
                sep=separator,
                names=range(width),
                index_col=False,
                decimal=decimal,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=MISSING,
                low_memory=False,
                dtype=dict.fromkeys(as_text, str),
            )
        except (pd.errors.ParserError, OverflowError):
            cells = None
        if cells is None or len(cells) != len(block):
            odd = (n for n, line in zip(numbers, lines, strict=True) if line.count('"') % 2)
            if (number := next(odd, None)) is None:
                raise truncated(path, "its lines are not rows of cells")
            raise ErrpnetError(f"{path}, line {number} has a lone quotation mark. Delete it.")
        return cells

    starts = range(0, max(len(lines), 1), step)
    blocks = [parse(start) for start in starts]
    is_number = pd.DataFrame([[kind.kind in "iuf" for kind in block.dtypes] for block in blocks])
    if mixed := is_number.columns[is_number.any() & ~is_number.all()].tolist():
        for i, start in enumerate(starts):
            blocks[i] = parse(start, mixed)
    lines.clear()  # to make room for joining the blocks
    return pd.concat(blocks).set_axis(numbers)
