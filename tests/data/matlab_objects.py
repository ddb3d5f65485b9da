"""MATLAB files that hold strings, categorical arrays and tables, which SciPy cannot write."""

import struct
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from tests.data import matlab_writers as m

MARK = 0xDD000000


class Object(NamedTuple):
    kind: str
    properties: dict


class Opaque(NamedTuple):
    kind: str
    content: object


def strings(texts):
    data = "".join(texts).encode("utf-16-le")
    words = np.frombuffer(data + bytes(-len(data) % 8), "<u8")
    head = np.array([1, 2, len(texts), 1, *map(len, texts)], np.uint64)
    return Object("string", {"any": np.r_[head, words]})


def categorical(names, codes):
    return Object("categorical", {"categoryNames": names, "codes": np.uint8(codes)[:, None]})


def table(**columns):
    return Object("table", {"data": list(columns.values()), "varnames": list(columns)})


class _Store:
    """Collects the objects' properties, and writes the index to them."""

    def __init__(self):
        self.names, self.cells = [], []
        self.classes, self.objects, self.records = [0] * 4, [0] * 6, [0, 0]

    def name(self, text):
        self.names.append(text)
        return len(self.names)

    def replaced(self, value, nested=False):
        if isinstance(value, dict):
            return {key: self.replaced(item, nested) for key, item in value.items()}
        if isinstance(value, list):
            return [self.replaced(item, nested) for item in value]
        if not isinstance(value, Object):
            return value
        record = [len(value.properties)]
        for key, item in self.replaced(value.properties, nested=True).items():
            record += [self.name(key), 1, len(self.cells)]
            self.cells.append(item)
        number = len(self.objects) // 6
        self.records += record + [0] * (len(record) % 2)
        self.classes += [0, self.name(value.kind), 0, 0]
        self.objects += [number, 0, 0, 0, number, number]
        reference = np.array([[MARK, 2, 1, 1, number, number]], np.uint32).T
        return reference if nested else Opaque(value.kind, reference)

    def content(self):
        names = "".join(f"{name}\0" for name in self.names).encode()
        regions = [np.uint32(r).tobytes() for r in (self.classes, [], self.objects, self.records)]
        regions = [names + bytes(-len(names) % 8), *regions]
        starts = 40 + np.cumsum([*map(len, regions), 0, 0, 0])
        index = np.uint32([4, len(self.names), *starts]).tobytes() + b"".join(regions)
        return [np.frombuffer(index, np.uint8)[:, None], None, *self.cells, None, None, None]


def save(name, version, **variables):
    store = _Store()
    variables = store.replaced(variables)
    if version == "7.3":
        with h5py.File(m.save(name, version), "r+") as file:
            _to_hdf5(file, variables)
            m.to_hdf5(file.create_group("#subsystem#"), "MCOS", store.content())
    else:
        inner = b"\0\1IM\0\0\0\0" + _matrix({"MCOS": Opaque("FileWrapper__", store.content())})
        data = b"".join(_matrix(value, key) for key, value in variables.items())
        header = b"MATLAB 5.0 MAT-file".ljust(116) + struct.pack("<Q", 128 + len(data)) + b"\0\1IM"
        Path(name).write_bytes(header + data + _matrix(np.frombuffer(inner, np.uint8)))
    return Path(name)


def _to_hdf5(group, fields):
    for key, value in fields.items():
        if isinstance(value, dict):
            _to_hdf5(m.to_hdf5(group, key, {}), value)
        elif isinstance(value, Opaque):
            item = m.to_hdf5(group, key, value.content.T)
            item.attrs.update(MATLAB_class=np.bytes_(value.kind), MATLAB_object_decode=3)
        else:
            m.to_hdf5(group, key, value)


def _element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(value, name=""):
    def laid_out(kind, shape, *parts):
        lengths = _element(5, np.int32(shape).tobytes()) if shape else b""
        flags = _element(6, struct.pack("<II", kind, 0))
        return _element(14, flags + lengths + _element(1, name.encode()) + b"".join(parts))

    if isinstance(value, Opaque):
        kind = _element(1, b"MCOS") + _element(1, value.kind.encode())
        return laid_out(17, None, kind, _matrix(value.content))
    if isinstance(value, dict):
        fields = _element(1, b"".join(key.encode().ljust(32, b"\0") for key in value))
        width = _element(5, struct.pack("<i", 32))
        return laid_out(2, (1, 1), width, fields, *map(_matrix, value.values()))
    if isinstance(value, list):
        return laid_out(1, (len(value), 1), *map(_matrix, value))
    if isinstance(value, str):
        return laid_out(4, (1, len(value)), _element(4, value.encode("utf-16-le")))
    if value is None:
        return _element(14, b"")
    array = np.atleast_2d(value)
    kinds = {"float64": (6, 9), "uint8": (9, 2), "uint32": (13, 6), "uint64": (15, 13)}
    kind, element = kinds[array.dtype.name]
    return laid_out(kind, array.shape, _element(element, array.tobytes("F")))
