"""g.tec: the ``.hdf5`` files of g.Recorder, and the struct ``P_C_S`` of g.BSanalyze."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from errpnet.data.contents import Contents
from errpnet.data.formats import structs
from errpnet.data.formats.matfile import v73
from errpnet.data.formats.matfile.values import (
    Struct,
    as_number,
    as_numbers,
    as_rows,
    as_text,
    as_texts,
    is_matrix,
)
from errpnet.data.limits import truncated
from errpnet.data.options import Options
from errpnet.data.units import VOLTS
from errpnet.messages import ErrpnetError

TOOLBOX = "g.tec"
_SAMPLES = "RawData/Samples"
_ARTIFACTS = ("ARTIFACT", "REMOVE")  # the attributes that every set of trials has


def read(path: Path, name: str, options: Options) -> Contents:
    """A recording of g.Recorder. Each trigger input's onsets go by that input's name."""
    with v73.hdf5_file(path) as file, v73.blaming_file(path):
        if not is_matrix(x := _numbers(path, file, _SAMPLES)) or len(x.shape) != 2:
            raise ErrpnetError(
                f"{name} has no {_SAMPLES}, so it is no recording of g.Recorder. If it holds "
                "arrays of EEG, give it the ending .mat."
            )
        task = _xml(path, file, "RawData/AcquisitionTaskDescription")
        inputs = _xml(path, file, "AsynchronData/AsynchronSignalTypes")
        times, numbers, levels = (
            as_numbers(_numbers(path, file, f"AsynchronData/{part}"))
            for part in ("Time", "TypeID", "Value")
        )
    channels = task.findall(".//{*}ChannelProperties/{*}ChannelProperties")
    labels = [channel.findtext("{*}ChannelName", "").strip() for channel in channels]
    titles = {
        one.findtext("{*}ID", "").strip(): one.findtext("{*}Name", "").strip() for one in inputs
    }
    count = min(len(times), len(numbers))  # the last triggers of a recording may lack their type
    rising = np.flatnonzero(levels[:count] != 0) if len(levels) >= count else np.arange(count)
    codes = as_texts(numbers[rising].tolist())
    names = [titles.get(code) or code for code in codes]
    rate = task.findtext(".//{*}SamplingFrequency") or task.findtext(".//{*}SampleRate")
    return Contents(
        signals=structs.continuous_signals(x, name, VOLTS["uV"]),
        sfreq=structs.rate_of(rate, "SamplingFrequency", name, TOOLBOX),
        names=structs.channel_names(labels, x.shape[0]),
        events={
            "triggers": structs.events_within(times[rising] - 1, names, x.shape[1], name, codes)
        },
        unit="uV",
    )


def _numbers(path: Path, file: h5py.File, key: str) -> Any:
    dataset = file.get(key)
    return (
        v73.numbers_in(path, dataset)
        if isinstance(dataset, h5py.Dataset) and dataset.size
        else None
    )


def _xml(path: Path, file: h5py.File, key: str) -> ElementTree.Element:
    dataset = file.get(key)
    if not isinstance(dataset, h5py.Dataset) or dataset.size != 1:
        return ElementTree.Element("none")
    # Its declaration may name UTF-16, so it is given as text, for which that does not count.
    text = as_text(bytes(np.ravel(dataset[()])[0]).decode("utf-8-sig", "replace").rstrip("\0"))
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise truncated(path, f"its {key} is no whole XML") from error


def is_data(struct: Struct) -> bool:
    return struct.has("data", "samplingfrequency", "pretrigger", "channelname")


def contents_of(data: Struct, name: str) -> Contents:
    """The struct of g.BSanalyze, whose axes are trials, samples and channels."""
    if not is_matrix(x := data.get("data")) or len(x.shape) > 3:
        raise structs.misshapen(name, TOOLBOX, "its data is no matrix of samples")
    signals = structs.epoched_signals(x, (0, 2, 1), name)
    count, channels, length = signals.shape
    sfreq = structs.rate_of(data.get("samplingfrequency"), "samplingfrequency", name, TOOLBOX)
    contents = Contents(
        signals, sfreq, structs.channel_names(as_texts(data.get("channelname")), channels)
    )
    if count == 1:
        markers = as_rows(data.get("marker"), 3)  # the sample, the trial and the name's number
        titles = {str(n): text for n, text in enumerate(as_texts(data.get("markername")), 1)}
        names = [titles.get(code) or code for code in as_texts(markers[:, 2].tolist())]
        events = structs.events_within(markers[:, 0] - 1, names, length, name)
        return replace(contents, events={"marker": events})
    tmin = structs.start_of(
        -as_number(data.get("pretrigger")) / sfreq, sfreq, "pretrigger", name, TOOLBOX
    )
    attributes, flags = (
        as_texts(data.get("attributename")),
        as_rows(data.get("attribute"), count) > 0,
    )
    flags = (
        flags
        if flags.shape == (len(attributes), count)
        else np.zeros((len(attributes), count), bool)
    )
    held = [[a for a, flag in zip(attributes, trial, strict=True) if flag] for trial in flags.T]
    labels = ["/".join(a for a in found if a not in _ARTIFACTS) for found in held]
    reasons = [next((a for a in found if a in _ARTIFACTS), "") for found in held]
    return replace(
        contents,
        events={"attribute": structs.epoch_events(labels, tmin, sfreq)},
        tmin=tmin,
        marked=structs.marked_epochs(reasons, length),
    )
