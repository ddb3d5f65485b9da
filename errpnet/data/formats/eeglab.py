"""EEGLAB: a struct in a MATLAB file, with its samples inside or in a ``.fdt`` or ``.dat`` file."""

import math
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from errpnet.data.contents import Contents
from errpnet.data.endings import sibling
from errpnet.data.formats import eeglab_events, structs
from errpnet.data.formats.matfile import open_matlab
from errpnet.data.formats.matfile.v5 import stored
from errpnet.data.formats.matfile.values import (
    Matrix,
    Struct,
    as_number,
    as_numbers,
    as_text,
    as_texts,
    is_matrix,
)
from errpnet.data.limits import check_part, check_shape, check_whole
from errpnet.data.options import Options
from errpnet.data.signals import Signals
from errpnet.data.units import VOLTS
from errpnet.messages import ErrpnetError, listing, notify

TOOLBOX = "EEGLAB"
_FLOAT = np.dtype("<f4")
_NOSE_ANGLES = {"+Y": 90, "-X": 180, "-Y": 270}  # degrees from +X, where the nose usually is


def read(path: Path, name: str, options: Options) -> Contents:
    with open_matlab(path) as variables:
        return contents_of(_data_set(variables, name), path, name, options)


def parts(path: Path) -> list[Path]:
    """The file of samples, if there is one. Only an unusual name makes it open the header."""
    if namesake := sibling(path, f"{path.stem}.fdt"):
        return [namesake]
    if not any(file.suffix.lower() in (".fdt", ".dat") for file in path.parent.iterdir()):
        return []
    with open_matlab(path) as variables:
        named = _data_set(variables, path.name).get("data")
        return _samples_files(path, named)[:1] if isinstance(named, str) else []


def is_data_set(struct: Struct) -> bool:
    return struct.has("data", "nbchan", "pnts", "trials", "srate")


def contents_of(eeg: Struct, path: Path, name: str, options: Options) -> Contents:
    """Read one data set of the file ``path``."""
    sfreq = structs.rate_of(eeg.get("srate"), "srate", name, TOOLBOX)
    signals = _signals(eeg, path, name)
    count = signals.shape[1]
    channels = _channels(eeg, count, name)
    names = structs.channel_names(as_texts(channels.each("labels")), count, "EEG {:03d}", first=0)
    types = [structs.channel_type(as_text(channels.get("type", row))) for row in range(count)]
    places = _positions(channels, as_text(eeg.get("chaninfo.nosedir")))
    contents = Contents(
        signals=signals,
        sfreq=sfreq,
        names=names,
        types=types,
        unit="uV",
        positions={names[row]: place for row, place in places.items() if types[row] == "eeg"},
    )
    if len(signals) == 1:
        return eeglab_events.with_events(contents, eeg, name)
    tmin = structs.start_of(as_number(eeg.get("xmin")), sfreq, "xmin", name, TOOLBOX)
    return eeglab_events.with_epochs(replace(contents, tmin=tmin), eeg, name, options.at)


def _data_set(variables: Struct, name: str) -> Struct:
    """Newer versions save the fields as variables, and older ones a struct called EEG."""
    places = ("EEG.EEG", "EEG", *variables.fields)
    if variables.has("data", "srate"):
        return variables
    for struct in map(variables.struct, places):
        if struct.has("data", "srate") and struct.size == 1:
            return struct
    raise ErrpnetError(
        f"{name} is not one EEGLAB data set. It has: {listing(variables.fields) or 'nothing'}. "
        "Save one with pop_saveset, or give the file the ending .mat."
    )


def _signals(eeg: Struct, path: Path, name: str) -> Signals:
    data = eeg.get("data")
    if isinstance(data, str):
        return _signals_beside(eeg, _samples_file(eeg, path, name), name)
    if not is_matrix(data) or len(data.shape) > 3:
        raise structs.misshapen(name, TOOLBOX, "its data is no matrix of samples")
    channels, length, epochs = (as_number(eeg.get(field)) for field in ("nbchan", "pnts", "trials"))
    if len(data.shape) == 3:
        return structs.epoched_signals(data, (2, 0, 1), name, VOLTS["uV"])
    if epochs > 1 and channels * length * epochs == math.prod(data.shape):
        return _epochs(data, _shape(eeg, name), name)
    # Scripts often leave nbchan and pnts behind, so EEGLAB too believes the matrix.
    turned = data.shape[0] != channels and data.shape[1] == channels
    return structs.continuous_signals(data, name, VOLTS["uV"], channel_axis=int(turned))


def _shape(eeg: Struct, name: str) -> tuple[int, int, int]:
    channels, length = as_number(eeg.get("nbchan")), as_number(eeg.get("pnts"))
    epochs = 1.0 if eeg.get("trials") is None else as_number(eeg.get("trials"))
    if not all(count >= 1 and count.is_integer() for count in (channels, length, epochs)):
        raise structs.misshapen(name, TOOLBOX, "its nbchan, pnts and trials are not all counts")
    check_shape(name, int(channels), int(length) * int(epochs), in_memory=epochs > 1)
    return int(channels), int(length), int(epochs)


def _epochs(matrix: Matrix, shape: tuple[int, int, int], name: str) -> Signals:
    x = np.asarray(matrix).reshape(shape, order="F")
    return structs.epoched_signals(x, (2, 0, 1), name, VOLTS["uV"])


def _signals_beside(eeg: Struct, file: Path, name: str) -> Signals:
    """A ``.fdt`` file holds sample after sample, and a ``.dat`` file channel after channel."""
    channels, length, epochs = shape = _shape(eeg, name)
    claimed, size = _FLOAT.itemsize * math.prod(shape), file.stat().st_size
    check_whole(file, claimed, size)
    by_channel = file.suffix.lower() == ".dat"
    if size > claimed:
        if by_channel or epochs > 1 or size % (_FLOAT.itemsize * channels):
            raise ErrpnetError(
                f"{file} has {size:,} bytes, and {name} describes {claimed:,}, so they do not "
                "belong together. Copy both again."
            )
        notify(f"{file.name} holds more samples than described. The rest is not read.", name)
    lengths = (length * epochs, channels) if by_channel else (channels, length * epochs)
    matrix = stored(file, _FLOAT, lengths)
    if epochs == 1:
        return structs.continuous_signals(matrix, name, VOLTS["uV"], channel_axis=int(by_channel))
    return _epochs(np.asarray(matrix).T if by_channel else matrix, shape, name)


def _samples_file(eeg: Struct, path: Path, name: str) -> Path:
    named = eeg.get("data")
    found = _samples_files(path, named)
    if len(found) > 1:
        size = _FLOAT.itemsize * math.prod(_shape(eeg, name))
        found.sort(key=lambda file: file.stat().st_size != size)
        if found[0].stem == path.stem:
            notify(
                f"Its samples are read from {found[0].name}, as it seems to have been renamed. "
                f"It names {found[1].name}, which is beside it too.",
                name,
            )
    if not found:
        raise ErrpnetError(
            f"{path} needs {PureWindowsPath(named).name}, which is not beside it. Put it there."
        )
    check_part(path, found[0])
    return found[0]


def _samples_files(path: Path, named: str) -> list[Path]:
    """The file of the header's own name comes first: renaming leaves the old name inside."""
    given = PureWindowsPath(named)  # which takes either kind of slash
    ending = ".dat" if given.suffix.lower() == ".dat" else ".fdt"
    found = (sibling(path, file) for file in (path.stem + ending, given.name))
    return [file for file in dict.fromkeys(found) if file and file != path]


def _channels(eeg: Struct, count: int, name: str) -> Struct:
    """``chanlocs``, if it describes each channel. It may also list landmarks of the head."""
    places = eeg.struct("chanlocs")
    if places.size in (0, count):
        return places
    rows = [row for row, kind in enumerate(as_texts(places.each("type"))) if kind.upper() != "FID"]
    if len(rows) == count:
        return Struct(places.fields, count, lambda index, field: places.get(field, rows[index]))
    notify(f"Its chanlocs has {places.size} entries for {count} channels, so it is not used.", name)
    return Struct.of({})


def _positions(channels: Struct, nose: str) -> dict[int, tuple[float, float, float]]:
    """In metres in MNE's head frame, by row."""
    x, y, z = (as_numbers(channels.each(axis)) for axis in "XYZ")
    angle = math.radians(_NOSE_ANGLES.get(nose.upper(), 0))
    ahead, left = (
        x * math.cos(angle) + y * math.sin(angle),
        y * math.cos(angle) - x * math.sin(angle),
    )
    return structs.head_positions(np.column_stack([-left, ahead, z]))
