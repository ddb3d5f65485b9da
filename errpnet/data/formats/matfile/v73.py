"""MAT-files of version 7.3: HDF5 with the axes reversed, and each value's class as an attribute."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from errpnet.data.formats.matfile import values
from errpnet.data.formats.matfile.objects import Objects
from errpnet.data.formats.matfile.values import MAX_COMPRESSION, MAX_DEPTH, Stored, Struct
from errpnet.data.limits import check_values, check_whole, truncated
from errpnet.messages import ErrpnetError

_FEW = 4096
_OBJECTS = "#subsystem#/MCOS"


def is_hdf5(path: Path) -> bool:
    return bool(h5py.is_hdf5(path))


@contextmanager
def opened(path: Path) -> Iterator[Struct]:
    with hdf5_file(path) as file:
        parser = _Parser(path, file)
        with blaming_file(path):
            names = [name for name in file if not str(name).startswith("#")]
        yield Struct(map(str, names), 1, lambda _, name: parser.value(file, name))


def hdf5_file(path: Path) -> h5py.File:
    with blaming_file(path):
        # Without locks, a file also opens on a network drive or while MATLAB holds it.
        return h5py.File(path, "r", locking=False)


@contextmanager
def blaming_file(path: Path) -> Iterator[None]:
    """HDF5 reports a broken file through errors of many kinds."""
    try:
        yield
    except ErrpnetError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise truncated(path, f"HDF5 says '{str(error).partition(chr(10))[0]}'") from error


def numbers_in(path: Path, dataset: h5py.Dataset) -> Any:
    """A data set of numbers as a value, with its axes reversed."""
    _check_size(path, dataset)
    if dataset.dtype.kind not in "biuf":
        return None
    if dataset.size >= values.MIN_STORED:
        read = partial(_read_slices, path.absolute(), dataset.name)
        return Stored(dataset.shape[::-1], dataset.dtype, read)
    return values.from_array(np.atleast_2d(dataset[()]).T)


def _check_size(path: Path, dataset: h5py.Dataset) -> None:
    if dataset.size >= values.MIN_STORED:
        check_values(path, dataset.size)
        check_whole(path, dataset.nbytes // MAX_COMPRESSION, path.stat().st_size)


def _read_slices(path: Path, name: str, index: tuple[slice, ...]) -> NDArray[Any]:
    with hdf5_file(path) as file, blaming_file(path):
        return np.asarray(file[name][index[::-1]].T)


class _Parser:
    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self.file = path, file
        self.open_cells: list[h5py.Dataset] = []

    @cached_property
    def objects(self) -> Objects:
        store = self.file.get(_OBJECTS)
        return Objects(self._cells(store) if isinstance(store, h5py.Dataset) else None)

    def value(self, group: h5py.Group, key: str | h5py.Reference) -> Any:
        with blaming_file(self.path):
            if isinstance(key, str) and not isinstance(group.get(key, getlink=True), h5py.HardLink):
                return None  # MATLAB writes no links, and they may lead out of the file
            item = group[key] if isinstance(key, str) else self._referred(key)
            if isinstance(item, h5py.h5d.DatasetID):
                return _small_value(item)
            if isinstance(item, h5py.Group):
                return None if "MATLAB_sparse" in item.attrs else self._struct(item)
            return self._dataset(item) if isinstance(item, h5py.Dataset) else None

    def _referred(self, reference: h5py.Reference) -> Any:
        """What a reference leads to; only its handle if that is a few numbers or characters.

        Each field of each event is such a data set, and h5py's objects take far longer to make.
        """
        handle = h5py.h5r.dereference(reference, self.file.id)
        if isinstance(handle, h5py.h5d.DatasetID) and handle.dtype.kind in "iuf":
            few = 0 < math.prod(handle.shape or (0,)) < _FEW
            if few and not h5py.h5a.exists(handle, b"MATLAB_object_decode"):
                return handle
        return self.file[reference]

    def _dataset(self, dataset: h5py.Dataset) -> Any:
        attributes = dataset.attrs
        if not dataset.size or (attributes.get("MATLAB_empty")):
            return None
        if h5py.check_ref_dtype(dataset.dtype):
            return self._cells(dataset)
        if dataset.dtype.kind == "u" and _class_of(dataset) == "char":
            _check_size(self.path, dataset)
            return values.from_characters(np.atleast_2d(dataset[()]).T)
        content = numbers_in(self.path, dataset)
        return self.objects.resolved(content) if "MATLAB_object_decode" in attributes else content

    def _references(self, dataset: h5py.Dataset) -> list[h5py.Reference]:
        check_whole(self.path, dataset.size, self.path.stat().st_size)
        return list(np.ravel(dataset[()]))

    def _cells(self, dataset: h5py.Dataset) -> list[Any] | None:
        if dataset in self.open_cells or len(self.open_cells) > MAX_DEPTH:
            return None
        self.open_cells.append(dataset)
        try:
            items = [self.value(self.file, reference) for reference in self._references(dataset)]
        finally:
            self.open_cells.pop()
        return values.from_cells(items, dataset.shape[::-1])

    def _struct(self, group: h5py.Group) -> Struct:
        """In an array of structs, a field is a list of references that has no class."""
        fields = [str(field) for field in group]
        first = group[fields[0]] if fields else None
        is_list = isinstance(first, h5py.Dataset) and h5py.check_ref_dtype(first.dtype)
        if not is_list or _class_of(first):
            return Struct(fields, 1, lambda _, field: self.value(group, field))
        members = {field: group[field] for field in fields}
        references = {
            field: self._references(member)
            for field, member in members.items()
            if isinstance(member, h5py.Dataset) and h5py.check_ref_dtype(member.dtype)
        }
        size = min(map(len, references.values()))
        return Struct(
            references, size, lambda i, field: self.value(self.file, references[field][i])
        )


def _small_value(handle: h5py.h5d.DatasetID) -> Any:
    if h5py.h5a.exists(handle, b"MATLAB_empty"):
        return None
    content = np.empty(handle.shape, handle.dtype)
    handle.read(h5py.h5s.ALL, h5py.h5s.ALL, content)
    if content.dtype == np.uint16 and _class_of(h5py.Dataset(handle)) == "char":
        return values.from_characters(np.atleast_2d(content).T)
    return values.from_array(np.atleast_2d(content).T)


def _class_of(dataset: h5py.Dataset) -> str:
    name = dataset.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)
