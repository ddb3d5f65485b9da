"""What MATLAB's values become, and taking each for what a format says that it is.

| MATLAB | Here |
|---|---|
| one number | a Python number |
| more numbers | an array of MATLAB's shape, or a `Stored` if it is large |
| a row of characters, a string | `str` |
| cells, rows of characters, strings | a list; of lists, if it has both rows and columns |
| a struct, an array of structs, a table | `Struct` |
| an empty array, and whatever else | None |
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.events import label_text

MIN_STORED = 2**22  # an array with this many numbers stays in its file
MAX_COMPRESSION = 1100  # the highest ratio that DEFLATE can reach
MAX_DEPTH = 32  # of cells within cells


class Struct:
    """An array of structs, often of one. ``load(index, field)`` parses a field of one of them."""

    def __init__(self, fields: Iterable[str], size: int, load: Callable[[int, str], Any]) -> None:
        self.fields = tuple(dict.fromkeys(fields))
        self.size = size if self.fields else 0
        self._load = load
        self._loaded: dict[tuple[int, str], Any] = {}

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Struct":
        return cls(values, 1, lambda _, field: values[field])

    def has(self, *fields: str) -> bool:
        return self.size > 0 and set(fields) <= set(self.fields)

    def get(self, path: str, index: int = 0) -> Any:
        """A field, or a field's field as in ``hdr.Fs``. None if there is none."""
        field, _, rest = path.partition(".")
        if field not in self.fields or index >= self.size:
            return None
        if (index, field) not in self._loaded:
            self._loaded[index, field] = self._load(index, field)
        value = self._loaded[index, field]
        return as_struct(value).get(rest) if rest else value

    def struct(self, path: str) -> "Struct":
        return as_struct(self.get(path))

    def each(self, field: str) -> list[Any]:
        """One field of every struct."""
        return [self.get(field, index) for index in range(self.size)]

    def element(self, index: int) -> "Struct":
        return Struct(self.fields, 1, lambda _, field: self.get(field, index))

    def elements(self) -> list["Struct"]:
        return [self.element(index) for index in range(self.size)]

    def table(self, without: Sequence[str] = ()) -> pd.DataFrame:
        """A row per struct, and a column per field that holds single numbers or texts."""
        columns = {field: column(self.each(field)) for field in self.fields if field not in without}
        filled = {field: values for field, values in columns.items() if values.notna().any()}
        return pd.DataFrame(filled, index=range(self.size))


@dataclass(frozen=True)
class Stored:
    """A large array, of which ``read`` fetches a slice per axis from the file."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[tuple[slice, ...]], NDArray[Any]]

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        return self.read(index)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.read((slice(None),) * len(self.shape)), dtype)


Matrix = NDArray[Any] | Stored


def is_matrix(value: Any) -> TypeGuard[Matrix]:
    return isinstance(value, np.ndarray | Stored)


def from_array(array: Any) -> Any:
    """A NumPy array of MATLAB's shape as a value."""
    if not isinstance(array, np.ndarray) or not array.size or array.dtype.kind not in "biufU":
        return None
    if array.size == 1:
        return array.item()
    return array.ravel().tolist() if array.dtype.kind == "U" else array


def from_characters(codes: NDArray[Any]) -> str | list[str]:
    """Text from a matrix of UTF-16 codes."""
    rows = codes.astype("<u2").reshape(len(codes), -1, order="F")
    lines = [row.tobytes().decode("utf-16-le", "replace").rstrip("\0") for row in rows]
    return lines[0] if len(lines) == 1 else lines


def from_cells(items: list[Any], shape: Sequence[int]) -> list[Any]:
    """Cells, which are given column by column."""
    if not items or max(shape, default=1) == len(items):
        return items
    rows = next(length for length in shape if length > 1)
    return [items[row::rows] for row in range(rows)]


def as_struct(value: Any) -> Struct:
    """A struct as it is, cells of structs as an array of them, and anything else as no struct."""
    if isinstance(value, Struct):
        return value
    if isinstance(value, list) and all(isinstance(item, Struct) for item in value):
        fields = [field for item in value for field in item.fields]
        return Struct(fields, len(value), lambda index, field: value[index].get(field))
    return Struct.of({})


def as_list(value: Any) -> list[Any]:
    """The items of cells or of an array, or a single value as the only one."""
    if isinstance(value, list):
        return value
    if is_matrix(value):
        return list(np.asarray(value).ravel(order="F").tolist())
    return [] if value is None else [value]


def as_scalar(value: Any) -> float | str | None:
    """One number or one text, also from within a cell."""
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, str):
        return value.strip() or None
    return value + 0 if isinstance(value, int | float) and not math.isnan(value) else None


def as_number(value: Any) -> float:
    """One finite number, which may be written as text. NaN for anything else."""
    try:
        number = float(as_scalar(value))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def as_numbers(value: Any) -> Array:
    """A vector of `as_number`."""
    if is_matrix(value):
        numbers = np.asarray(value, float).ravel(order="F")
        return np.where(np.isfinite(numbers), numbers, np.nan)
    return np.array([as_number(item) for item in as_list(value)], float)


def as_text(value: Any) -> str:
    scalar = as_scalar(value)
    return "" if scalar is None else label_text(scalar)


def as_texts(value: Any) -> list[str]:
    return [as_text(item) for item in as_list(value)]


def as_rows(value: Any, columns: int) -> Array:
    """A matrix of numbers with at least so many columns, or else one without rows."""
    if is_matrix(value) and len(value.shape) == 2 and value.shape[1] >= columns:
        return as_numbers(value).reshape(value.shape, order="F")
    return np.empty((0, columns))


def column(values: Iterable[Any]) -> "pd.Series[Any]":
    """Values as numbers if all are, and else as text. What is no scalar is missing."""
    scalars = [as_scalar(value) for value in values]
    if any(isinstance(scalar, str) for scalar in scalars):
        return pd.Series([None if s is None else label_text(s) for s in scalars], dtype="str")
    numbers = pd.Series(scalars, dtype=float)
    whole = ((numbers == numbers.round()) & (numbers.abs() < 2**53)).all()
    return numbers.astype(np.int64) if whole else numbers
