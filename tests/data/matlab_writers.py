"""MATLAB files from Python's values, and the toolboxes' structs for the shared recording.

A dictionary is a struct, `Structs` an array of them, a list a row of cells, and None is empty.
"""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, SAMPLES

VERSIONS = ("6", "7", "7.3")
TIMES = np.arange(-16, 64) / RATE


@dataclass
class Structs:
    rows: list

    @property
    def fields(self):
        return list(dict.fromkeys(field for row in self.rows for field in row))


def save(name, version="6", **variables):
    if version == "7.3":
        with h5py.File(name, "w", userblock_size=512) as file:
            for key, value in variables.items():
                to_hdf5(file, key, value)
        with Path(name).open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    else:
        content = {key: _for_scipy(value) for key, value in variables.items()}
        savemat(name, content, appendmat=False, do_compression=version == "7")
    return Path(name)


def _for_scipy(value):
    if isinstance(value, dict):
        return {key: _for_scipy(item) for key, item in value.items()}
    if isinstance(value, Structs) and value.fields:
        records = np.empty((1, len(value.rows)), [(field, object) for field in value.fields])
        for index, row in enumerate(value.rows):
            records[0, index] = tuple(_for_scipy(row.get(field)) for field in value.fields)
        return records
    if isinstance(value, list):
        cells = np.empty((1, len(value)), object)
        for index, item in enumerate(value):
            cells[0, index] = _for_scipy(item)
        return cells
    return np.empty((0, 0)) if value is None or isinstance(value, Structs) else value


def to_hdf5(group, key, value):
    """Write a value as MATLAB 7.3 does, and give the HDF5 object."""

    def references(items):
        store = group.file.require_group("#refs#")
        written = [to_hdf5(store, str(len(store)), item).ref for item in items]
        return np.array(written, h5py.ref_dtype).reshape(-1, 1)

    if isinstance(value, Structs) and len(value.rows) < 2:
        value = value.rows[0] if value.rows else None
    if isinstance(value, dict | Structs):
        item, kind = group.create_group(key), "struct"
        if isinstance(value, dict):
            for field, inner in value.items():
                to_hdf5(item, field, inner)
        else:
            for field in value.fields:
                item[field] = references([row.get(field) for row in value.rows])
    elif value is None or not (len(value) if isinstance(value, list | str) else np.size(value)):
        item, kind = group.create_dataset(key, data=np.zeros(2, np.uint64)), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    elif isinstance(value, list):
        item, kind = group.create_dataset(key, (len(value), 1), h5py.ref_dtype), "cell"
        item[...] = references(value)
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
        item, kind = group.create_dataset(key, data=codes[:, np.newaxis]), "char"
    else:
        array = np.atleast_2d(value)
        item = group.create_dataset(key, data=array.T)
        kind = {"float64": "double", "float32": "single"}.get(array.dtype.name, array.dtype.name)
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def events(*more, **fields):
    """EEGLAB's events of the shared recording, and ``more``. A field has a value for each."""
    rows = [
        {"type": str(code), "latency": sample + 1.0} | {k: v[i] for k, v in fields.items()}
        for i, (sample, code) in enumerate(zip(SAMPLES, CODES, strict=True))
    ]
    return Structs([*rows, *more])


def eeglab(x=None, **changes):
    """A data set of ``(channels, samples)`` or of ``(trials, channels, times)``."""
    x = w.microvolts() if x is None else x
    epoched = x.ndim == 3
    return {
        "data": (x.transpose(1, 2, 0) if epoched else x).astype(np.float32),
        "nbchan": float(x.shape[-2]),
        "pnts": float(x.shape[-1]),
        "trials": float(len(x) if epoched else 1),
        "srate": float(RATE),
        "xmin": TIMES[0] * epoched,
        "xmax": TIMES[0] * epoched + (x.shape[-1] - 1) / RATE,
        "chanlocs": Structs([{"labels": name} for name in NAMES[: x.shape[-2]]]),
        "event": None if epoched else events(),
    } | changes


def eeglab_epochs(held, **changes):
    """The shared epochs. Each holds events ``(type, samples after time zero[, fields])``."""
    rows = [
        {"type": kind, "latency": 80.0 * index + 17 + lag, "epoch": index + 1.0} | dict(*fields)
        for index, found in enumerate(held)
        for kind, lag, *fields in found
    ]
    return eeglab(w.cut()[: len(held)], event=Structs(rows)) | changes


def fieldtrip(**changes):
    """The shared epochs. A change to None leaves its field out."""
    struct = {
        "label": list(NAMES),
        "trial": list(w.cut()),
        "time": [TIMES] * len(CODES),
        "fsample": float(RATE),
        "trialinfo": CODES[:, np.newaxis].astype(float),
        "sampleinfo": np.c_[SAMPLES - 15, SAMPLES + 64].astype(float),
    }
    return {field: value for field, value in (struct | changes).items() if value is not None}


def fieldtrip_raw(**changes):
    rows = [
        {"type": "Stimulus", "value": f"S{code:3}", "sample": sample + 1.0, "duration": 1.0}
        for sample, code in zip(SAMPLES, CODES, strict=True)
    ]
    whole = {
        "trial": [w.microvolts()],
        "time": [np.arange(10 * RATE) / RATE],
        "trialinfo": None,
        "sampleinfo": np.array([1.0, 10 * RATE]),
        "cfg": {"event": Structs(rows)},
    }
    return fieldtrip(**whole | changes)
