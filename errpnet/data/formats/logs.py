"""Behavioural logs as tables: delimited text, Excel's workbooks and E-Prime's own text."""

import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from errpnet.data.columns import find_header
from errpnet.data.formats.cells import MISSING
from errpnet.data.formats.text import Table, decode, read_table
from errpnet.messages import ErrpnetError, listing, notify

MAX_LOG_BYTES = 2**27
WORKBOOKS = (".xlsx", ".xlsm")
_MAX_CELLS = 5_000_000
_HEAD = 30  # rows in which a sheet's header is looked for
_BINARY = {
    **dict.fromkeys((".edat", ".edat2", ".edat3", ".emrg2", ".emrg3"), "Export it with E-DataAid"),
    **dict.fromkeys((".xls", ".ods", ".numbers"), "Save it as .xlsx or .csv"),
    ".psydat": "Give the .csv file that PsychoPy wrote with it",
    ".mat": "Save its table as .csv with writetable",
}
_EPRIME_TYPES = {"STRING", "INTEGER", "REAL", "LONG", "FLOAT", "DOUBLE"}


def read_log(path: Path, encoding: str | None = None, wanted: Sequence[str] = ()) -> Table:
    """A log with a row per trial. The ``wanted`` columns choose among a workbook's sheets."""
    ending = path.suffix.lower()
    if ending in _BINARY:
        raise ErrpnetError(
            f"{path} is of no format that errpnet reads as a log. {_BINARY[ending]}."
        )
    if path.stat().st_size > MAX_LOG_BYTES:
        raise _too_large(path)
    if ending in WORKBOOKS:
        table = _workbook(path, wanted)
    elif "*** Header Start ***" in decode(_start_of(path), encoding)[0]:
        table = _eprime_frames(path, encoding)
    else:
        table = _below_eprime_types(read_table(path, (), encoding, numeric=False))
    if {"n", "order"} <= set(table.headers) and any(h.endswith("_raw") for h in table.headers):
        raise ErrpnetError(
            f"{path} is PsychoPy's summary, whose rows are conditions and not trials. "
            "Set data.log to its trial-by-trial .csv file."
        )
    return table


def frame_of(table: Table) -> pd.DataFrame:
    """The cells under their headers. Of columns with one header, the first counts."""
    frame = table.cells.set_axis(table.headers, axis="columns")
    return frame.loc[:, ~frame.columns.duplicated() & (frame.columns != "")]


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(200)


def _too_large(path: Path) -> ErrpnetError:
    return ErrpnetError(f"{path} is too large for a log. Set data.log to a table of the trials.")


def _below_eprime_types(table: Table) -> Table:
    """E-DataAid's E-Prime export has rows of types, roles and levels above the headers."""
    if not set(table.headers) <= _EPRIME_TYPES or len(table.cells) < 3:
        return table
    headers = [str(cell) for cell in table.cells.iloc[2]]
    return replace(table, headers=headers, cells=table.cells.iloc[3:])


def _eprime_frames(path: Path, encoding: str | None) -> Table:
    """A row for each innermost frame, with the values of the frames around it.

    E-Prime writes a frame when it ends, so a block comes after its trials.
    """
    header: dict[str, str] = {}
    frame = header
    rows: dict[int, dict[str, str]] = {}
    waiting: list[tuple[int, list[dict[str, str]]]] = []  # rows whose outer frame is yet to come
    level = 0
    for number, line in enumerate(decode(path.read_bytes(), encoding)[0].splitlines(), 1):
        key, colon, value = (part.strip() for part in line.partition(":"))
        if key == "Level" and value.isdecimal():
            level = int(value[:9])
        elif key == "*** LogFrame Start ***":
            frame = {}
        elif key == "*** LogFrame End ***":
            inner: list[dict[str, str]] = []
            while waiting and waiting[-1][0] > level:
                inner += waiting.pop()[1]
            for row in inner:
                row |= frame | row
            if not inner:
                rows[number] = frame
            waiting.append((level, inner or [frame]))
            frame = {}
        elif colon:
            frame[key] = value
    headers = list(dict.fromkeys([*header, *(key for row in rows.values() for key in row)]))
    if len(headers) * len(rows) > _MAX_CELLS:
        raise _too_large(path)
    cells = {n: [row.get(key, header.get(key)) for key in headers] for n, row in rows.items()}
    return _table(str(path), headers, cells)


def _workbook(path: Path, wanted: Sequence[str]) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_LOG_BYTES:
                raise _too_large(path)
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: _sheet(path, sheet) for sheet in book.worksheets}
    except ErrpnetError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each fail in their own ways
        raise ErrpnetError(
            f"{path} cannot be read as a workbook ({error}). Save it again, or as .csv."
        ) from error
    tables = {title: table for title, table in sheets.items() if table is not None}
    if not tables:
        raise ErrpnetError(f"{path} has no sheet with a row of headers. Add one.")
    fitting = [t for t in tables if any(find_header(n, tables[t].headers) for n in wanted)]
    first, *others = fitting or tables
    if others and wanted:
        notify(f"Its sheet {first} is read, and not {listing(others)}.", path.name)
    return tables[first]


def _sheet(path: Path, sheet: Any) -> Table | None:
    sheet.reset_dimensions()  # the stated size may be wrong
    rows, n_cells = {}, 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        n_cells += len(row) + 1
        if n_cells > _MAX_CELLS:
            raise _too_large(path)
        if any(cell is not None for cell in row):
            rows[number] = list(row)
    words = {
        number: sum(cell is not None for cell in row)
        for number, row in list(rows.items())[:_HEAD]
        if all(isinstance(cell, str | None) for cell in row)
    }
    if not words:
        return None
    top = max(words, key=lambda number: words[number])
    headers = [" ".join((cell or "").split()) for cell in rows[top]]
    if len(headers) * len(rows) > _MAX_CELLS:
        raise _too_large(path)
    padding = [None] * len(headers)
    body = {n: (row + padding)[: len(headers)] for n, row in rows.items() if n > top}
    return _table(str(path), headers, body)


def _table(name: str, headers: list[str], rows: dict[int, list[Any]]) -> Table:
    """Cells as `text.read_table` gives them: text, or numbers where a whole column is."""

    def column(cells: Iterable[Any]) -> "pd.Series[Any]":
        texts = ("" if cell is None else str(cell).strip() for cell in cells)
        series = pd.Series([None if t in MISSING else t for t in texts], list(rows), dtype=str)
        numbers = pd.to_numeric(series, errors="coerce")
        return numbers if numbers.count() == series.count() else series

    columns = {i: column(row[i] for row in rows.values()) for i in range(len(headers))}
    return Table(name, headers, pd.DataFrame(columns, index=list(rows)), ".")
