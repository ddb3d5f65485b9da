"""NumPy and MATLAB files: which variable is what, by the ``data`` keys or by plain names."""

import re
from collections.abc import Callable, Sequence
from itertools import permutations
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.contents import Contents
from errpnet.data.events import event_table, label_text
from errpnet.data.formats.variables import read_variables
from errpnet.data.limits import check_shape
from errpnet.data.options import AXES, Options
from errpnet.data.timeline import fit_timeline
from errpnet.data.triggers import marker_steps
from errpnet.messages import ErrpnetError, listing, notify

Variable = NDArray[Any]

_USUAL_NAMES = {
    "sfreq": r"fs|sr|srate|sfreq|fsample|rate|sampl(e|ing)_?(rate|freq(uency)?)",
    "tmin": r"t_?min|xmin",
    "time": r"t|times?|time_?(stamps?|range|axis|vec(tor)?|points|m?s)",
    "channels": r"(ch|chan|channel|electrode)s?_?(names?|labels?)?|clab|chanlocs\.labels",
    "markers": r"y|(labels?|markers?|events?|triggers?|targets?|codes?)|class(es)?|stim|condition",
    "onsets": r"(event_?)?(onsets?|pos|latency|latencies|samples)|trial",
}
_MAX_LIKELY_CHANNELS = 512


class _File:
    """A file's variables, and finding the one that has a role, such as ``time``."""

    def __init__(self, path: Path, name: str) -> None:
        self.name = name
        self.variables = read_variables(path)
        self.counts_from = 0 if path.suffix.lower() == ".npz" else 1

    def refuse(self, problem: str, fix: str) -> NoReturn:
        shapes = [
            f"{key} ({'×'.join(map(str, value.shape)) or 1})"
            for key, value in self.variables.items()
        ]
        raise ErrpnetError(
            f"{self.name} {problem}. It has: {listing(shapes, 30) or 'nothing'}. {fix}"
        )

    def named(self, key: str, given: str) -> Variable:
        """The variable that ``data.<key>`` names, in full or by its last parts."""
        endings = [v for v in self.variables if f".{v}".lower().endswith(f".{given}".lower())]
        matching = [given] if given in self.variables else endings
        if len(matching) != 1:
            self.refuse(f"has no single variable '{given}'", f"Set data.{key} to one of them.")
        return np.squeeze(self.variables[matching[0]])

    def usual(self, key: str, fits: Callable[[Variable], bool]) -> dict[str, Variable]:
        """The variables that have a usual name for a role, and a fitting shape and type."""
        pattern = re.compile(rf"(.*\.)?({_USUAL_NAMES[key]})", re.IGNORECASE)
        found = {v: np.squeeze(a) for v, a in self.variables.items() if pattern.fullmatch(v)}
        return {v: array for v, array in found.items() if fits(array)}

    def one(self, key: str, given: str | None, fits: Callable[[Variable], bool]) -> Variable | None:
        """The variable that is given for a role, or else the only usual one."""
        if given is not None:
            if not fits(array := self.named(key, given)):
                self.refuse(f"has a '{given}' that does not fit its signals", f"Check data.{key}.")
            return array
        found = self.usual(key, fits)
        first = next(iter(found.values()), None)
        if first is not None and not all(np.array_equal(first, a) for a in found.values()):
            self.refuse(f"could have its {key} in {listing(found)}", f"Set data.{key}.")
        return first

    def number(self, key: str, given: float | None) -> float | None:
        if given is not None:
            return given
        found = self.one(key, None, lambda a: a.ndim == 0 and a.dtype.kind in "iuf")
        return None if found is None else float(found)


def read(path: Path, name: str, options: Options) -> Contents:
    file = _File(path, name)
    x = _signals(file, options)

    def is_axis(array: Variable, kinds: str) -> bool:
        return array.ndim == 1 and array.dtype.kind in kinds and len(array) in x.shape

    times = file.one("time", options.time, lambda a: is_axis(a, "iuf"))
    names: Sequence[object] | None = options.channels
    if len(options.channels) < 2:
        variable = next(iter(options.channels), None)
        if variable is None or any(v.endswith(variable) for v in file.variables):
            found = file.one(
                "channels", variable, lambda a: a.dtype.kind in "SU" and a.size in (*x.shape, 1)
            )
            names = None if found is None else found.reshape(-1).tolist()
    markers = {marker: file.named("markers", marker) for marker in options.markers}
    if not markers:
        largest = x.size if x.ndim == 1 else x.size - 1  # one channel may have a marker per sample
        usual = file.usual("markers", lambda a: a.ndim in (1, 2) and a.size <= largest)
        markers = {key: array for key, array in usual.items() if array.tolist() != names}
    sfreq, tmin = file.number("sfreq", options.sfreq), file.number("tmin", options.tmin)
    x, continuous = _arranged(file, x, options, times, names, markers)

    check_shape(name, x.shape[1], x.shape[0] * x.shape[2])
    timeline = None
    if times is not None:
        if not np.isfinite(times).all():
            file.refuse("has times that are not numbers", "Fix them, or set data.time.")
        timeline = fit_timeline(times.astype(float), name, sfreq=sfreq)
        sfreq = timeline.sfreq
        if options.tmin is None:
            tmin = float(timeline.times[0])
    if sfreq is None:
        file.refuse("does not give its rate", "Set data.sfreq in Hz, or data.time to a variable.")
    if continuous:
        events = _continuous_events(file, options, markers, x.shape[-1], sfreq)
        if timeline is not None:
            x = timeline.to_grid(x[0], name)[np.newaxis]
            for table in events.values():
                table["sample"] = timeline.indices[table["sample"]]
    else:
        if tmin is None:
            notify("The trials are taken to start at their events. If not, set data.tmin.", name)
        tmin = round((tmin or 0.0) * sfreq) / sfreq
        events = _trial_events(file, options, markers, len(x), round(-tmin * sfreq))
    return Contents(
        signals=x,
        sfreq=sfreq,
        names=[label_text(n) for n in names or (f"Ch{i + 1}" for i in range(x.shape[1]))],
        events=events,
        tmin=None if continuous else tmin,
        timeline=timeline if continuous else None,
    )


def _signals(file: _File, options: Options) -> Variable:
    """The named variable, or else the one that is much the largest."""
    if options.signals:
        x = file.named("signals", options.signals)
    else:
        taken = {v for role in ("time", "markers") for v in file.usual(role, lambda a: a.ndim == 1)}
        numeric = {v: a for v, a in file.variables.items() if a.dtype.kind in "iuf"}
        sizes = {v: a.size for v, a in numeric.items() if v not in taken}
        large = [v for v, n in sizes.items() if n > 1 and 10 * n > max(sizes.values())]
        large = [v for v in large if np.squeeze(file.variables[v]).ndim > 1] or large
        if len(large) != 1:
            file.refuse("does not say which variable is the EEG", "Set data.signals to it.")
        x = file.named("signals", large[0])
    if x.dtype.kind not in "iuf" or not 1 <= x.ndim <= 3:
        file.refuse("has signals that are not numbers on 1 to 3 axes", "Set data.signals.")
    return x


def _arranged(
    file: _File,
    x: Variable,
    options: Options,
    times: Variable | None,
    names: Sequence[object] | None,
    markers: dict[str, Variable],
) -> tuple[Variable, bool]:
    """``x`` as ``(trials, channels, times)``, and whether it is continuous.

    Of the orders that agree with the other variables' lengths, the usual one is taken.
    """
    if options.axes and len(options.axes) != x.ndim:
        file.refuse(f"has signals with {x.ndim} axes longer than 1", "Name those in data.axes.")
    orders = [options.axes] if options.axes else permutations(AXES, x.ndim)
    sizes = [dict(zip(order, x.shape, strict=True)) for order in orders if "times" in order]
    sizes = [s for s in sizes if times is None or s["times"] == len(times)]
    sizes = [s for s in sizes if not names or s.get("channels", 1) == len(names)]
    if not sizes:
        file.refuse("has times or channel names that do not fit its signals", "Set data.axes.")
    labels = {len(a) for a in markers.values() if a.ndim and not _is_index_list(a)}
    preferences: list[Callable[[dict[str, int]], bool]] = [
        lambda s: s.get("trials") in labels,
        lambda s: s.get("channels", 1) <= _MAX_LIKELY_CHANNELS,
        lambda s: "trials" in s and bool(_index_lists(file, options, s["trials"])) and not labels,
        lambda s: s["times"] > s.get("channels", 1),
        lambda s: x.ndim == 3 or "trials" not in s,
    ]
    for prefer in preferences:
        sizes = list(filter(prefer, sizes)) or sizes
    if len(sizes) > 1:
        choices = listing(f"[{','.join(s)}]" for s in sizes)
        file.refuse("does not say which axis of its signals is which", f"Set data.axes: {choices}.")
    order = [*sizes[0], *(axis for axis in AXES if axis not in sizes[0])]
    x = x.reshape(x.shape + (1,) * (3 - x.ndim)).transpose([order.index(axis) for axis in AXES])
    return x.astype(np.float64), "trials" not in sizes[0]


def _is_index_list(array: Variable) -> bool:
    """Whether it could list trials or samples by their numbers."""
    if array.ndim > 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        return False
    return bool(
        (array >= 0).all() and (array % 1 == 0).all() and np.unique(array).size == array.size
    )


def _index_lists(file: _File, options: Options, n: int) -> dict[str, Variable]:
    """Variables that list the trials of a class, each under the name that its events get."""
    if options.markers:
        found = {marker: file.named("markers", marker) for marker in options.markers}
    else:
        pattern = re.compile(r"idx|ind(ex|ices|s?\b|_)|trials|err|corr", re.IGNORECASE)
        found = {v.rpartition(".")[2]: np.squeeze(a) for v, a in file.variables.items()}
        found = {v: a for v, a in found.items() if pattern.search(v) and a.ndim}
    return {
        v: a.reshape(-1) for v, a in found.items() if _is_index_list(a) and a.max(initial=0) <= n
    }


def _trial_events(
    file: _File, options: Options, markers: dict[str, Variable], n: int, zero: int
) -> dict[str, pd.DataFrame]:
    """One event per trial: from a label each, or from lists of trial numbers."""
    markers = {
        v: a[:, 2] if a.shape == (n, 3) and v.endswith("events") else a for v, a in markers.items()
    }
    labels = {v: a for v, a in markers.items() if a.shape == (n,) and not _is_index_list(a)}
    if len({tuple(map(label_text, a)) for a in labels.values()}) > 1:
        file.refuse(f"could have its labels in {listing(labels)}", "Set data.markers to one.")
    names = ["unknown"] * n
    codes = None
    if labels:
        values = next(iter(labels.values()))
        names = [label_text(value) for value in values]
        codes = values.astype(int) if values.dtype.kind == "b" else None
    elif lists := _index_lists(file, options, n):
        numbers = np.concatenate(list(lists.values()))
        if 0 in numbers and n in numbers:
            file.refuse(f"lists both trial 0 and trial {n} of {n}", "Count from 0 or from 1.")
        first = file.counts_from
        if 0 in numbers or n in numbers:
            first = 0 if 0 in numbers else 1
        member = {v: set((a - first).astype(int).tolist()) for v, a in lists.items()}
        names = ["/".join(v for v in lists if row in member[v]) or "unknown" for row in range(n)]
    elif options.markers:
        file.refuse(f"has {n} trials, which data.markers neither labels nor lists", "Check it.")
    table = event_table(zero, names, codes, np.arange(n))
    return dict.fromkeys(options.markers or ["labels"], table)


def _continuous_events(
    file: _File, options: Options, markers: dict[str, Variable], n: int, sfreq: float
) -> dict[str, pd.DataFrame]:
    """Events from a marker per sample, from MNE's three columns, or from onsets with labels."""
    tables = {}
    for variable, array in markers.items():
        labels: Sequence[object]
        if array.shape == (n,):
            samples, labels = marker_steps(array)
        elif array.ndim == 2 and array.shape[1] in (2, 3) and array.dtype.kind in "iuf":
            samples = _samples(file, array[:, 0], n, sfreq)
            labels = array[:, -1].tolist()
        else:
            onsets = file.one("onsets", options.onsets, lambda a, b=array: a.shape == b.shape)  # type: ignore[misc]
            if onsets is None:
                file.refuse(
                    f"does not say when the events in '{variable}' were", "Set data.onsets."
                )
            samples = _samples(file, onsets.reshape(-1), n, sfreq)
            labels = array.reshape(-1).tolist()
        tables[variable] = event_table(samples, map(label_text, labels))
    return tables


def _samples(file: _File, onsets: Variable, n: int, sfreq: float) -> Variable:
    """Whole numbers are samples, from 0 in NumPy and from 1 in MATLAB; others are seconds."""
    if (onsets % 1 != 0).any():
        samples = np.round(onsets * sfreq)
    elif onsets.size > 1 and onsets.max() * sfreq < n:
        file.refuse("has onsets that could be seconds or samples", "Save them as sample numbers.")
    else:
        samples = onsets.astype(np.float64) - file.counts_from
    if not ((samples >= 0) & (samples < n)).all():
        file.refuse(f"has onsets outside its {n:,} samples", "Check data.onsets and data.axes.")
    return np.asarray(samples, dtype=np.int64)
