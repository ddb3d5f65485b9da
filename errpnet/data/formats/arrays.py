"""NumPy and MATLAB files: a toolbox's struct, or arrays that go by ``data`` keys or plain names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from errpnet.data.channels import is_electrode
from errpnet.data.contents import Contents
from errpnet.data.endings import sibling
from errpnet.data.events import label_text
from errpnet.data.formats import toolboxes
from errpnet.data.formats.array_axes import Clues, arranged
from errpnet.data.formats.array_events import continuous_events, named_markers, trial_events
from errpnet.data.formats.matfile import open_matlab
from errpnet.data.formats.matfile.values import Struct
from errpnet.data.formats.structs import UNKNOWN, channel_names
from errpnet.data.formats.variables import Variable, Variables
from errpnet.data.limits import check_shape
from errpnet.data.options import Options
from errpnet.data.timeline import fit_timeline
from errpnet.messages import notify

_NUMBERED_CHANNEL = re.compile(r"([a-h]|ch(an(nel)?)?|eeg|el(ec)?)[ _-]?\d+", re.IGNORECASE)


def read(path: Path, name: str, options: Options) -> Contents:
    if path.suffix.lower() == ".npz":
        return _contents(Variables.of_numpy(path, name), options)
    with open_matlab(path) as variables:
        contents = toolboxes.read(variables, path, name, options)
        if contents is None:
            return _contents(Variables.of_matlab(variables, name), options)
        return _with_variables(contents, variables, name, options)


def parts(path: Path) -> list[Path]:
    """Where SPM and EEGLAB keep a struct's samples."""
    found = (sibling(path, path.stem + ending) for ending in (".dat", ".fdt"))
    return [file for file in found if file and path.suffix.lower() == ".mat"]


def _with_variables(contents: Contents, variables: Struct, name: str, options: Options) -> Contents:
    """A toolbox's contents, with the events in other variables if they are named or it has none."""
    offered = {*contents.events, *contents.names, *(c for t in contents.events.values() for c in t)}
    others = [m for m in options.markers if m.casefold() not in map(str.casefold, offered)]
    unnamed = all((table["event"] == UNKNOWN).all() for table in contents.events.values())
    if not others and not options.onsets and (options.markers or not unnamed):
        return contents
    file = Variables.of_matlab(variables, name)
    count, _, length = contents.signals.shape
    if not (markers := named_markers(file, options)) and unnamed:
        shape = (length if contents.tmin is None else count,)
        usual = file.usual("markers", lambda a: a.shape == shape and not _are_channels(a))
        markers = {key: a for key, a in usual.items() if ".cfg." not in key and ".hdr." not in key}
    if not markers:
        return contents
    if contents.tmin is None:
        events = continuous_events(file, options, markers, length, contents.sfreq)
    else:
        events = trial_events(file, options, markers, count, round(-contents.tmin * contents.sfreq))
    return replace(contents, events=events)


def _contents(file: Variables, options: Options) -> Contents:
    x, name = _signals(file, options), file.name
    times = file.one(
        "time", options.time, lambda a: a.ndim == 1 and a.dtype.kind in "iuf" and len(a) in x.shape
    )
    names = _names(file, x, options)
    if not (markers := named_markers(file, options)):
        largest = x.size if x.ndim == 1 else x.size - 1  # one channel may have a marker per sample
        usual = file.usual("markers", lambda a: a.ndim in (1, 2) and 0 < a.size <= largest)
        markers = {k: a for k, a in usual.items() if a.tolist() != names and not _are_channels(a)}
    sfreq, tmin = file.number("sfreq", options.sfreq), file.number("tmin", options.tmin)
    if sfreq is not None and not 1e-3 <= sfreq <= 1e7:
        file.refuse(f"gives a rate of {sfreq:g} Hz", "Set data.sfreq.")
    x, continuous = arranged(file, x, Clues(times, names, markers, sfreq), options)
    check_shape(name, x.shape[1], x.shape[0] * x.shape[2])
    labels = channel_names([label_text(n) for n in names or ()], x.shape[1])
    if continuous and times is None and sfreq is None and _is_clock(x[0, 0]):
        times, x, labels = x[0, 0], x[:, 1:], labels[1:] if names else labels[:-1]

    timeline = None
    if times is not None:
        if not (np.abs(times) < 1e19).all():
            file.refuse("has times that are not numbers", "Fix them, or set data.time.")
        timeline = fit_timeline(times.astype(float), name, sfreq=sfreq)
        sfreq = timeline.sfreq
        if options.tmin is None:
            tmin = float(timeline.times[0])
    if sfreq is None:
        file.refuse("does not give its rate", "Set data.sfreq in Hz, or data.time to a variable.")
    if continuous:
        events = continuous_events(file, options, markers, x.shape[-1], sfreq)
        if timeline is not None:
            x = timeline.to_grid(x[0], name)[np.newaxis]
            for table in events.values():
                table["sample"] = timeline.indices[table["sample"]]
        return Contents(x, sfreq, labels, events=events, timeline=timeline)
    if tmin is None:
        notify("The trials are taken to start at their events. If not, set data.tmin.", name)
    elif not abs(tmin) < 1e6:
        file.refuse(f"has trials that start at {tmin:g} s", "Set data.tmin.")
    tmin = round((tmin or 0.0) * sfreq) / sfreq
    events = trial_events(file, options, markers, len(x), round(-tmin * sfreq))
    return Contents(x, sfreq, labels, events=events, tmin=tmin)


def _signals(file: Variables, options: Options) -> Variable:
    """The named variable, or else the one that is much the largest."""
    if options.signals:
        x = file.named("signals", options.signals)
    else:
        taken = {v for role in ("time", "markers") for v in file.usual(role, lambda a: a.ndim == 1)}
        numeric = {v: a for v, a in file.arrays.items() if a.dtype.kind in "iuf"}
        sizes = {v: a.size for v, a in numeric.items() if v not in taken}
        large = [v for v, n in sizes.items() if n > 1 and 10 * n > max(sizes.values())]
        large = [v for v in large if file.arrays[v].ndim > 1] or large
        if len(large) != 1:
            file.refuse("does not say which variable is the EEG", "Set data.signals to it.")
        x = file.arrays[large[0]]
    if x.dtype.kind not in "iuf" or not 1 <= x.ndim <= 3 or not x.size:
        file.refuse("has signals that are not numbers on 1 to 3 axes", "Set data.signals.")
    return x


def _names(file: Variables, x: Variable, options: Options) -> Sequence[object] | None:
    """The channels' names, as ``data.channels`` lists them or as a variable does."""
    variable = next(iter(options.channels), None)
    if len(options.channels) > 1 or (variable and not file.matching(variable)):
        return list(options.channels)
    found = file.one(
        "channels", variable, lambda a: a.dtype.kind in "SU" and a.size in (*x.shape, 1)
    )
    if found is None:  # "labels" may as well be the channels' as the trials'
        alike = file.usual("markers", lambda a: a.size in x.shape and _are_channels(a))
        found = next((a for key, a in alike.items() if not _is_chosen(file, key, options)), None)
    return None if found is None else list(found.reshape(-1).tolist())


def _is_chosen(file: Variables, key: str, options: Options) -> bool:
    return any(key in file.matching(marker) for marker in options.markers)


def _are_channels(array: Variable) -> bool:
    """Whether texts are the names of channels: all different, and mostly those of electrodes."""
    if array.dtype.kind not in "SU" or array.ndim != 1 or len(np.unique(array)) < len(array):
        return False
    names = [label_text(name) for name in array]
    known = [is_electrode(name) or bool(_NUMBERED_CHANNEL.fullmatch(name)) for name in names]
    return 2 * sum(known) > len(known)


def _is_clock(row: Variable) -> bool:
    """Whether a row is the time in seconds, which Simulink's block To File puts first."""
    steps = np.diff(row)
    return bool(0 < steps[0] < 0.1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))
