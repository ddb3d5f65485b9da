"""What the headers and cells of a table mean: units, numbers, times and labels."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.events import label_text
from errpnet.data.units import unit_named
from errpnet.messages import ErrpnetError

MISSING = ["", "NaN", "nan", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-"]
_GROUPING = "[ '’\xa0\u202f\u2009]"
_NUMBER = re.compile(
    rf"[-+−]?((\d+(({_GROUPING}|[.,])\d{{3}})*)([.,]\d+|\.)?|[.,]\d+)([eE][-+−]?\d+)?|[-+]?[Ii]nf"
)
_CLOCK = r"(?:^|[ T])(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)\s*([AaPp][Mm])?"
_TIME = re.compile(
    r"(\w*[ _.])?(time|times|time[ _]?stamps?|date[ _]?time)([ _]\w+)?"
    r"|t|ts|zeit|temps|tiempo|tempo|tijd"
    r"|sec(ond)?s?|ms|milliseconds",
    re.IGNORECASE,
)
_TIME_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis(econds?)?",
    "us": "[uμ]s(ecs?)?|microseconds?",
    "ns": "ns|nanoseconds?",
}


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return bool(re.fullmatch(rf"([\d./-]+)?{_CLOCK}(Z| ?[-+][\d:]+| UTC)?", cell))


def time_unit(text: str) -> str | None:
    """The key of `timeline.SECONDS` that a word stands for."""
    return next(
        (u for u, words in _TIME_UNITS.items() if re.fullmatch(words, text.casefold())), None
    )


def is_unit(text: str) -> bool:
    text = text.strip("()[] ")
    return bool(unit_named(text) or time_unit(text))


def split_unit(header: str) -> tuple[str, str]:
    """``Fz (µV)``, ``Fz [uV]`` and ``time_ms`` as a name and a unit; the unit may be empty."""
    match = re.fullmatch(r"(.+?)\s*(?:[(\[]+\s*(\w+)\s*[)\]]+|[_/ ]\s*(\w+))", header)
    unit = match and (match[2] or match[3])
    return (match[1], unit) if match and unit and is_unit(unit) else (header, "")


def names_time(header: str) -> bool:
    name = re.sub(r"\s*[(\[:].*", "", split_unit(header)[0])
    return bool(_TIME.fullmatch(name)) and not re.match(r"(?i)re(action|sp)", name)


def is_numeric(column: "pd.Series[Any]") -> bool:
    """Whether most of a column's filled cells are numbers."""
    if column.dtype.kind in "iuf":
        return True
    cells = _filled(column)
    cells = cells.iloc[:: len(cells) // 200 + 1]
    return 2 * sum(map(is_number, cells)) >= len(cells)


def as_numbers(column: "pd.Series[Any]", decimal: str, where: str) -> Array:
    """A column as numbers, with NaN for its empty cells. ``where`` names it for a message.

    A column may have its own decimal mark and marks between thousands, where its cells show which
    is which.
    """
    if column.dtype.kind in "iuf":
        return np.asarray(column, dtype=np.float64)
    cells = _filled(column)
    _refuse(cells[~cells.map(is_number).astype(bool)], where, "is not a number. Fix or empty it")
    cells = cells.str.replace(_GROUPING, "", regex=True).str.replace("−", "-")
    as_decimal = {}  # for each mark, the cells in which it can only be the decimal mark
    for mark in ".,":
        grouped = cells.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+")
        as_decimal[mark] = cells[cells.str.contains(rf"\{mark}\d*(?:[eE].*)?$") & ~grouped]
    other = "," if decimal == "." else "."
    if len(as_decimal[other]) and not len(as_decimal[decimal]):
        decimal, other = other, decimal
    doubtful = as_decimal[other]
    if not len(as_decimal[decimal]):
        doubtful = cells[cells.str.contains(other, regex=False)]
    _refuse(doubtful, where, f"has '{other}' where other numbers have '{decimal}'. Write all alike")
    cells = cells.str.replace(other, "").str.replace(decimal, ".")
    values = pd.to_numeric(cells, errors="coerce")
    _refuse(cells[values.isna()], where, "is not a number. Fix or empty it")
    return np.asarray(values.reindex(column.index), dtype=np.float64)


def as_times(
    column: "pd.Series[Any]", header: str, decimal: str, where: str
) -> tuple[Array, str | None]:
    """A column of numbers or of times of day, and its unit if that is known."""
    if is_numeric(column):
        return as_numbers(column, decimal, where), time_unit(split_unit(header)[1] or header)
    cells = _filled(column)
    parts = cells.str.extract(_CLOCK)
    _refuse(cells[parts[0].isna()], where, "is not a time. Write seconds, or 14:05:09.250")
    hours, minutes, seconds = (parts[i].str.replace(",", ".").astype(float) for i in range(3))
    am_pm = parts[3].fillna("").str.lower()
    hours = hours.where(am_pm == "", hours % 12 + np.where(am_pm == "pm", 12, 0))
    seconds = 3600 * hours + 60 * minutes + seconds
    seconds += 86400 * (seconds.diff() < -43200).cumsum()  # midnight
    return np.asarray(seconds.reindex(column.index), dtype=np.float64), "s"


def as_labels(column: "pd.Series[Any]") -> NDArray[np.object_]:
    """A column as text, in which ``2``, ``2.0`` and ``2,0`` are the same."""
    value_index, values = pd.factorize(column, use_na_sentinel=False)
    labels = [label_text(value).strip("'\xa0") for value in values]
    labels = ["" if label in MISSING else label for label in labels]
    whole = (re.fullmatch(r"\+?(-?\d+)([.,]0*)?", label) for label in labels)
    names = [str(int(m[1])) if m else label for m, label in zip(whole, labels, strict=True)]
    return np.array(names, dtype=object)[value_index]


def _filled(column: "pd.Series[Any]") -> "pd.Series[str]":
    cells = column.dropna().astype(str).str.strip(" \t\xa0'")
    return cells[~cells.isin(MISSING)]


def _refuse(cells: "pd.Series[str]", where: str, problem: str) -> None:
    if len(cells):
        raise ErrpnetError(f"{where}, line {cells.index[0]}: '{cells.iloc[0][:40]}' {problem}.")
