"""MATLAB's strings, categorical arrays and tables, which a file keeps apart from its variables.

A variable holds only an object's number. One list of cells holds the properties of all objects,
and the first of these cells is an index to the rest. MathWorks does not publish this layout, so an
object that does not fit it is left unread, like one of any other class.
"""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errpnet.data.formats.matfile.values import Struct, as_list, as_texts, from_cells, is_matrix

_REFERENCE = 0xDD000000
_FIRST_PROPERTY = 2  # among the cells
_IN_CELL = 1  # the kind of property whose value is the number of a cell
_MISSING_STRING = 2**64 - 1


class Objects:
    """The objects of one file."""

    def __init__(self, cells: Any) -> None:
        self._cells = as_list(cells)
        self._parsed: dict[int, Any] = {}

    def resolved(self, reference: Any) -> Any:
        """The value of the one object that ``reference`` stands for, or None."""
        # The mark, the count of axes, their lengths, the object's number and that of its class.
        if not _is_reference(reference) or reference.size != 6:
            return None
        number = int(reference.flat[4])
        if number not in self._parsed:
            self._parsed[number] = None  # an object may refer to itself
            try:
                self._parsed[number] = self._parse(number)
            except (IndexError, KeyError, TypeError, ValueError):
                return None
        return self._parsed[number]

    @cached_property
    def _index(self) -> tuple[list[str], list[NDArray[np.uint32]]]:
        """The names, which count from 1, and the index's regions."""
        data = np.asarray(self._cells[0], np.uint8).tobytes()
        starts = np.frombuffer(data, "<u4", 5, offset=8).tolist()
        names = ["", *data[40 : starts[0]].decode("latin-1").split("\0")]
        return names, [np.frombuffer(data[a:b], "<u4") for a, b in pairwise(starts)]

    def _parse(self, number: int) -> Any:
        names, (classes, saved, objects, plain) = self._index
        class_number, _, _, saved_number, plain_number, _ = objects.reshape(-1, 6)[number].tolist()
        rows = _record(saved, saved_number) if saved_number else _record(plain, plain_number)
        properties = {
            names[name]: self._cells[_FIRST_PROPERTY + cell]
            for name, kind, cell in rows
            if kind == _IN_CELL
        }
        match names[classes.reshape(-1, 4)[class_number, 1]]:
            case "string":
                return _strings(np.asarray(properties["any"], np.uint64).ravel())
            case "categorical":
                categories = [None, *as_texts(properties["categoryNames"])]
                return [categories[code] for code in as_list(properties["codes"])]
            case "table":
                columns = [self.resolved(c) if _is_reference(c) else c for c in properties["data"]]
                return _table(as_texts(properties["varnames"]), columns)
        return None


def _is_reference(value: Any) -> bool:
    return (
        isinstance(value, np.ndarray) and value.dtype == np.uint32 and value.flat[0] == _REFERENCE
    )


def _record(region: NDArray[np.uint32], number: int) -> list[list[int]]:
    """A name, a kind and a value per property. Records follow their counts, padded to 8 bytes."""
    start = 0
    for _ in range(number):
        start += 1 + 3 * int(region[start])
        start += start % 2
    return list(region[start + 1 : start + 1 + 3 * int(region[start])].reshape(-1, 3).tolist())


def _strings(words: NDArray[np.uint64]) -> Any:
    """A version, the count of axes, their lengths, each string's length, and then UTF-16."""
    first = 2 + int(words[1])
    shape = words[2:first][:32].tolist()
    last = first + math.prod(shape)
    data, start, strings = words[last:].astype("<u8").tobytes(), 0, []
    for length in words[first:last].tolist():
        stop = start + (0 if length == _MISSING_STRING else 2 * length)
        strings.append(data[start:stop].decode("utf-16-le", "replace"))
        start = stop
    if len(strings) != math.prod(shape):
        return None
    return strings[0] if len(strings) == 1 else from_cells(strings, shape)


def _table(names: list[str], columns: list[Any]) -> Struct:
    """A table as a struct per row."""
    rows = {
        name: list(np.asarray(values))
        if is_matrix(values) and values.shape[-1] > 1
        else as_list(values)
        for name, values in zip(names, columns, strict=True)
    }
    size = max(map(len, rows.values()))
    fields = [name for name in rows if len(rows[name]) == size]
    return Struct(fields, size, lambda index, field: rows[field][index])
