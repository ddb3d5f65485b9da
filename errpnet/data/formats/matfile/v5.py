"""MAT-files of versions 5 to 7: nested elements, each with a tag that gives its type and length."""

import math
import mmap
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from errpnet.data.formats.matfile import values
from errpnet.data.formats.matfile.objects import Objects
from errpnet.data.formats.matfile.values import MAX_DEPTH, Stored, Struct
from errpnet.data.limits import check_values, check_whole, truncated

BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
# The types of elements,
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_NUMBERS |= {13: "u8", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
# the classes of matrices, and their flags.
_CELL, _STRUCT, _OLD_OBJECT, _CHAR, _OBJECT = 1, 2, 3, 4, 17
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
_HEADER_BYTES = 128
_NAME_BYTES = 4096  # a variable's name lies within so many of its first bytes
_PIECE_BYTES = 2**20


class _Element(NamedTuple):
    kind: int
    start: int
    stop: int


@contextmanager
def opened(path: Path) -> Iterator[Struct]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        objects = cache(lambda: _objects(parser, loaders.get("")))
        parser = _Parser(path, data, BYTE_ORDERS[data[126:128]], objects)
        loaders = dict(parser.variables(_HEADER_BYTES))
        yield Struct(filter(None, loaders), 1, lambda _, name: loaders[name]())


def _objects(parser: "_Parser", load: Callable[[], Any] | None) -> Objects:
    """Objects lie in a variable without a name, whose bytes are a MAT-file in turn."""
    content = load() if load else None
    if not values.is_matrix(content):
        return Objects(None)
    inner = replace(parser, data=np.asarray(content).tobytes(), objects=None)
    _, load_first = next(inner.variables(8), ("", lambda: None))
    return Objects(values.as_struct(load_first()).get("MCOS"))


@dataclass(frozen=True)
class _Parser:
    """Reads the elements in ``data``: the file itself, or a variable that was decompressed."""

    path: Path
    data: mmap.mmap | bytes | bytearray
    order: str
    objects: Callable[[], Objects] | None

    def variables(self, start: int) -> Iterator[tuple[str, Callable[[], Any]]]:
        """Each variable's name, and a function that parses it."""
        size = len(self.data)
        while any(self.data[start : start + 8]):  # a file may be padded with zeros
            check_whole(self.path, start + 8, size)
            kind, length = struct.unpack_from(self.order + "II", self.data, start)
            element = _Element(kind, start + 8, start + 8 + length)
            check_whole(self.path, element.stop, size)
            if kind == _COMPRESSED:
                head, matrix = self._inflated(element, _NAME_BYTES)
                yield head._name(matrix), partial(self._compressed_value, element)
            else:
                yield self._name(element), partial(self.value, element)
            start = element.stop

    def value(self, matrix: _Element, depth: int = 0) -> Any:
        if matrix.start == matrix.stop or depth > MAX_DEPTH:
            return None
        flags, parts = self._parts(matrix)
        kind = flags & 0xFF
        if kind == _OBJECT:  # its name, its type system, its class and where it lies
            self._require(len(parts) >= 4)
            content = self.value(parts[3], depth + 1)
            return self.objects().resolved(content) if self.objects else content
        self._require(len(parts) >= 2)
        shape = tuple(self._numbers(parts[0]).tolist())
        self._require(0 < len(shape) <= 32 and all(isinstance(n, int) and n >= 0 for n in shape))
        size, content = math.prod(shape), parts[2:]
        if size == 0 or flags & _COMPLEX:
            return None
        if kind == _CELL:
            self._require(len(content) == size)
            return values.from_cells([self.value(part, depth + 1) for part in content], shape)
        if kind in (_STRUCT, _OLD_OBJECT):
            return self._struct(content[kind == _OLD_OBJECT :], size)
        if kind == _CHAR or kind in _NUMERIC:
            self._require(len(content) >= 1)
            return (self._text if kind == _CHAR else self._array)(content[0], shape)
        return None

    def _require(self, sound: bool) -> None:
        if not sound:
            raise truncated(self.path, "one of its variables is not laid out as MATLAB's are")

    def _elements(self, matrix: _Element) -> Iterator[_Element]:
        self._require(matrix.kind == _MATRIX)
        start, tag = matrix.start, self.order + "II"
        while start + 8 <= matrix.stop:
            kind, length = struct.unpack_from(tag, self.data, start)
            if kind >> 16:  # up to four bytes lie within the tag
                yield _Element(kind & 0xFFFF, start + 4, start + 4 + min(kind >> 16, 4))
                start += 8
            else:
                yield _Element(kind, start + 8, min(start + 8 + length, matrix.stop))
                start += 8 + length + -length % 8

    def _parts(self, matrix: _Element) -> tuple[int, list[_Element]]:
        """A matrix's flags, and the elements after them."""
        parts = list(self._elements(matrix))
        self._require(bool(parts) and parts[0].stop - parts[0].start >= 4)
        return struct.unpack_from(self.order + "I", self.data, parts[0].start)[0], parts[1:]

    def _name(self, matrix: _Element) -> str:
        flags, parts = self._parts(
            matrix._replace(stop=min(matrix.stop, matrix.start + _NAME_BYTES))
        )
        self._require(len(parts) >= 2)
        return self._bytes(parts[0 if flags & 0xFF == _OBJECT else 1]).decode("latin-1")

    def _inflated(self, element: _Element, most: int) -> tuple["_Parser", _Element]:
        """A parser of the first ``most`` bytes of a compressed variable, and its matrix."""
        stream, data = zlib.decompressobj(), bytearray()
        try:
            for start in range(element.start, element.stop, _PIECE_BYTES):
                piece = self.data[start : min(start + _PIECE_BYTES, element.stop)]
                data += stream.decompress(piece, most - len(data))
                if len(data) >= most:
                    break
        except zlib.error as error:
            raise truncated(self.path, "one of its variables cannot be decompressed") from error
        self._require(len(data) >= 8)
        kind, length = struct.unpack_from(self.order + "II", data)
        return replace(self, data=data), _Element(kind, 8, min(8 + length, len(data)))

    def _compressed_value(self, element: _Element) -> Any:
        parser, matrix = self._inflated(element, 2**32 + 8)
        return parser.value(matrix)

    def _bytes(self, element: _Element) -> bytes:
        return bytes(self.data[element.start : element.stop])

    def _dtype(self, element: _Element) -> np.dtype[Any]:
        self._require(element.kind in _NUMBERS)
        return np.dtype(self.order + _NUMBERS[element.kind])

    def _numbers(self, element: _Element) -> NDArray[Any]:
        dtype = self._dtype(element)
        count = (element.stop - element.start) // dtype.itemsize
        if isinstance(self.data, bytearray):
            return np.frombuffer(self.data, dtype, count, element.start)
        return np.frombuffer(self._bytes(element), dtype, count)  # a view would hold the file open

    def _array(self, element: _Element, shape: tuple[int, ...]) -> Any:
        dtype, size = self._dtype(element), math.prod(shape)
        check_values(self.path, size)
        check_whole(self.path, size * dtype.itemsize, element.stop - element.start)
        self._require(size * dtype.itemsize == element.stop - element.start)
        if size >= values.MIN_STORED and isinstance(self.data, mmap.mmap):
            return stored(self.path, dtype, shape, element.start)
        numbers = self._numbers(element).astype(dtype.newbyteorder("="), copy=False)
        return numbers.item() if size == 1 else numbers.reshape(shape, order="F")

    def _text(self, element: _Element, shape: tuple[int, ...]) -> str | list[str] | None:
        if element.kind == _UTF8:
            text = self._bytes(element).decode(errors="replace")
            codes = np.frombuffer(text.encode("utf-16-le"), "<u2")
        else:
            codes = self._numbers(element)
            self._require(codes.dtype.kind != "f")
        if codes.size != math.prod(shape):  # writers differ in how they count wide characters
            shape = (1, codes.size)
        return values.from_characters(codes.reshape(shape, order="F")) if codes.size else None

    def _struct(self, content: list[_Element], size: int) -> Struct:
        self._require(len(content) >= 2 and len(widths := self._numbers(content[0])) == 1)
        self._require(widths.dtype.kind != "f")
        width, names, items = max(int(widths[0]), 1), self._bytes(content[1]), content[2:]
        fields = [
            names[start : start + width].partition(b"\0")[0].decode("latin-1")
            for start in range(0, len(names) - width + 1, width)
        ]
        self._require(len(items) == size * len(fields))
        place = {field: index for index, field in enumerate(fields)}
        return Struct(
            fields, size, lambda i, field: self.value(items[i * len(fields) + place[field]])
        )


def stored(path: Path, dtype: np.dtype[Any], shape: tuple[int, ...], offset: int = 0) -> Stored:
    """An array that lies in a file as MATLAB holds it, column by column."""
    return Stored(shape, dtype, partial(_read_slices, path.absolute(), dtype, shape, offset))


def _read_slices(
    path: Path, dtype: np.dtype[Any], shape: tuple[int, ...], offset: int, index: tuple[slice, ...]
) -> NDArray[Any]:
    # The file is mapped anew each time, so that pages which were read do not add up in memory.
    mapped = np.memmap(path, dtype, "r", offset, shape, order="F")
    return np.array(mapped[index], dtype.newbyteorder("="))
