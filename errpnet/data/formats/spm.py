"""SPM 8 and later: a struct ``D``, with its samples in a ``.dat`` file beside it."""

import math
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from errpnet.data.contents import Contents
from errpnet.data.formats import structs
from errpnet.data.formats.matfile.v5 import stored
from errpnet.data.formats.matfile.values import (
    Matrix,
    Struct,
    as_number,
    as_numbers,
    as_text,
    as_texts,
)
from errpnet.data.limits import check_part, check_shape, check_whole
from errpnet.data.signals import Signals
from errpnet.messages import ErrpnetError

TOOLBOX = "SPM"
_TYPES = {4: "i2", 8: "i4", 16: "f4", 64: "f8"}  # as in NIfTI
_NOT_EEG = ("other", "ref", "lfp", "src", "filtered")


def is_data(struct: Struct) -> bool:
    return struct.has("Nsamples", "Fsample", "timeOnset", "channels", "trials", "data")


def refusal(data: Struct, name: str) -> ErrpnetError | None:
    if as_text(data.get("transform.ID")).upper().startswith("TF"):
        return structs.not_trials(
            name, "SPM's spectra", "Use the file that they were computed from."
        )
    if as_text(data.get("type")) in ("evoked", "grandmean"):
        return structs.not_trials(name, "SPM's averages", "Use the file from before averaging.")
    return None


def contents_of(data: Struct, path: Path, name: str) -> Contents:
    if error := refusal(data, name):
        raise error
    channels, trials = data.struct("channels"), data.struct("trials")
    sfreq = structs.rate_of(data.get("Fsample"), "Fsample", name, TOOLBOX)
    start = structs.start_of(as_number(data.get("timeOnset")), sfreq, "timeOnset", name, TOOLBOX)
    kinds = [kind.casefold() for kind in as_texts(channels.each("type"))]
    types = ["misc" if kind in _NOT_EEG else structs.channel_type(kind) for kind in kinds]
    unit, factors = structs.stated_unit(as_texts(channels.each("units")), types)
    x, slopes = _samples(data, path, name)
    signals: Signals
    if trials.size > 1:
        signals = structs.epoched_signals(x, (2, 0, 1), name, factors * slopes)
    else:
        signals = structs.continuous_signals(x, name, factors * slopes)
    names = structs.channel_names(as_texts(channels.each("label")), channels.size)
    contents = Contents(signals, sfreq, names, types, unit=unit)
    if trials.size > 1:
        reasons = ["bad" if flag > 0 else "" for flag in as_numbers(trials.each("bad"))]
        events = structs.epoch_events(as_texts(trials.each("label")), start, sfreq)
        marked = structs.marked_epochs(reasons, x.shape[1])
        return replace(contents, events={"trials": events}, tmin=start, marked=marked)
    listed = trials.struct("events")
    pairs = zip(as_texts(listed.each("type")), as_texts(listed.each("value")), strict=True)
    labels = [
        f"bad {kind}" if kind.startswith("artefact") else value or kind for kind, value in pairs
    ]
    positions = (as_numbers(listed.each("time")) - start) * sfreq
    lengths = as_numbers(listed.each("duration")) * sfreq
    return structs.annotated(
        contents, "events", positions, lengths, labels, name, listed.table(["time"])
    )


def _samples(data: Struct, path: Path, name: str) -> tuple[Matrix, np.ndarray]:
    """The matrix in the ``.dat`` file, and the factor of each of its channels."""
    array = data.struct("data.y") if data.struct("data").has("y") else data.struct("data")
    channels, trials = data.struct("channels").size, data.struct("trials").size
    length, code = as_number(data.get("Nsamples")), as_number(array.get("dtype"))
    slopes = as_numbers(array.get("scl_slope"))
    slopes = slopes if len(slopes) else np.ones(1)
    offset = np.nan_to_num(as_number(array.get("offset")))
    if not (
        length.is_integer() and code in _TYPES and offset >= 0 and len(slopes) in (1, channels)
    ):
        raise structs.misshapen(name, TOOLBOX, "its data does not describe a file of samples")
    shape = (channels, int(length), trials) if trials > 1 else (channels, int(length))
    check_shape(name, channels, math.prod(shape[1:]), in_memory=trials > 1)
    file = path.with_suffix(".dat")
    named = path.parent / PureWindowsPath(as_text(array.get("fname"))).name
    file = named if not file.is_file() and named.is_file() else file
    check_part(path, file)
    dtype = np.dtype((">" if as_number(array.get("be")) > 0 else "<") + _TYPES[int(code)])
    check_whole(file, int(offset) + math.prod(shape) * dtype.itemsize, file.stat().st_size)
    return stored(file, dtype, shape, int(offset)), slopes
