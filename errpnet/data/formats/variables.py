"""The variables of MATLAB and NumPy files. Sizes are checked first, and no pickle is opened."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from errpnet.data.limits import MAX_BYTES, check_values, check_whole, truncated

_COMPRESSED = 15
_MAX_COMPRESSION = 1100  # the highest ratio that DEFLATE can reach


def read_variables(path: Path) -> dict[str, NDArray[Any]]:
    """Every array of numbers or text, by its dotted name: ``eeg.data``."""
    return dict(_flattened(_read_npz(path) if path.suffix.lower() == ".npz" else read_matlab(path)))


def read_matlab(path: Path) -> dict[str, Any]:
    """A MATLAB file of any version as nested dictionaries."""
    import h5py
    import pymatreader
    from scipy.io import whosmat

    if h5py.is_hdf5(path):

        def check(_: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.size:
                check_values(path, item.size)
                check_whole(path, item.nbytes // _MAX_COMPRESSION, path.stat().st_size)

        with h5py.File(path) as file:
            file.visititems(check)
    else:
        _check_elements(path)
        for _, shape, kind in whosmat(path):
            if kind != "sparse":
                check_values(path, math.prod(shape))
    content: dict[str, Any] = pymatreader.read_mat(path)
    return {key: value for key, value in content.items() if not key.startswith(("__", "#"))}


def _check_elements(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(128)
        if header[126:] not in (b"IM", b"MI"):
            if 0 in header[:4] and size > 20:  # version 4, which has no header
                return
            raise truncated(path, "it does not begin as a MATLAB file does")
        tag = struct.Struct("<II" if header[126:] == b"IM" else ">II")
        while (start := file.tell()) < size:
            check_whole(path, start + 8, size)
            kind, length = tag.unpack(file.read(8))
            check_whole(path, start + 8 + length, size)
            if kind == _COMPRESSED:
                _, inner = tag.unpack(zlib.decompressobj().decompress(file.read(1024), 8))
                check_whole(path, inner // _MAX_COMPRESSION, length)
            file.seek(start + 8 + length)


def _read_npz(path: Path) -> dict[str, Any]:
    if not zipfile.is_zipfile(path):
        raise truncated(path, "it is not a whole NumPy archive")
    found = {}
    total = 0
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
                if dtype.hasobject:
                    found[member.filename[:-4] + " (pickled, so not read)"] = np.empty(0)
                    continue
                total += math.prod(shape)
                check_values(path, total)
                available = min(
                    member.file_size, member.compress_size * _MAX_COMPRESSION, MAX_BYTES
                )
                check_whole(path, math.prod(shape) * dtype.itemsize, available)
                file.seek(0)
                found[member.filename[:-4]] = npy.read_array(file, allow_pickle=False)
    return found


def _flattened(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for key, value in content.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
            continue
        try:
            array = np.asarray(value)
        except ValueError:  # a cell array of unequal shapes
            continue
        if array.dtype.kind in "biufSU":
            yield f"{prefix}{key}", array
