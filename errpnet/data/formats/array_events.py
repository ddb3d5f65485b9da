"""Events from plain variables: labels, lists of trials, marker lines and onsets."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from errpnet.data.events import event_table, label_text
from errpnet.data.formats.structs import UNKNOWN
from errpnet.data.formats.variables import Variable, Variables
from errpnet.data.options import Options
from errpnet.data.triggers import column_events
from errpnet.messages import listing, notify

_LIST_NAME = re.compile(r"idx|ind(ex|ices|s?\b|_)|trials|err|corr", re.IGNORECASE)


def named_markers(file: Variables, options: Options) -> dict[str, Variable]:
    """The variables in ``data.markers``. Other names there may be channels, or a log's columns."""
    return {name: file.named("markers", name) for name in options.markers if file.matching(name)}


def is_index_list(array: Variable) -> bool:
    """Whether it could list trials or samples by their numbers."""
    if array.ndim > 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        return False
    return bool(
        (array >= 0).all() and (array % 1 == 0).all() and np.unique(array).size == array.size
    )


def index_lists(file: Variables, options: Options, n: int) -> dict[str, Variable]:
    """Variables that list the trials of a class, each under the name that its events get."""
    if not (found := named_markers(file, options)):
        found = {key.rpartition(".")[2]: array for key, array in file.arrays.items()}
        found = {
            key: array for key, array in found.items() if _LIST_NAME.search(key) and array.ndim
        }
    return {
        key: array.reshape(-1).astype(np.int64)
        for key, array in found.items()
        if is_index_list(array) and array.max(initial=0) <= n
    }


def onsets_of(file: Variables, labels: Variable, options: Options) -> Variable | None:
    return file.one(
        "onsets", options.onsets, lambda a: a.shape == labels.shape and a.dtype.kind in "iuf"
    )


def trial_events(
    file: Variables, options: Options, markers: dict[str, Variable], n: int, zero: int
) -> dict[str, pd.DataFrame]:
    """One event per trial: from a label each, or from lists of trial numbers."""
    given = named_markers(file, options)
    markers = {
        v: a[:, 2] if a.shape == (n, 3) and v.endswith("events") else a for v, a in markers.items()
    }
    labels = {v: a for v, a in markers.items() if a.shape == (n,) and not is_index_list(a)}
    differing = len({tuple(map(label_text, a)) for a in labels.values()}) > 1
    if differing and not options.markers:
        file.refuse(f"could have its labels in {listing(labels)}", "Set data.markers to one.")
    names = [UNKNOWN] * n
    codes = None
    if labels:
        values = next(iter(labels.values()))
        names = [label_text(value) for value in values]
        codes = values.astype(int) if values.dtype.kind == "b" else None
    elif lists := index_lists(file, options, n):
        names = _listed(file, lists, n)
    elif given:
        file.refuse(f"has {n} trials, which data.markers neither labels nor lists", "Check it.")
    elif unused := [f"{key} ({len(array)})" for key, array in markers.items() if array.ndim]:
        notify(
            f"Not used, as they are not one label for each of {n} trials: {listing(unused)}.",
            file.name,
        )
    columns = _columns(file, [*(given if differing else ()), options.delay], n)
    table = event_table(zero, names, codes, np.arange(n), columns)
    return dict.fromkeys(given if given and not differing else ["labels"], table)


def _listed(file: Variables, lists: dict[str, Variable], n: int) -> list[str]:
    numbers = np.concatenate(list(lists.values()))
    if 0 in numbers and n in numbers:
        file.refuse(f"lists both trial 0 and trial {n} of {n}", "Count from 0 or from 1.")
    first = file.counts_from
    if 0 in numbers or n in numbers:
        first = 0 if 0 in numbers else 1
    member = {key: set((array - first).tolist()) for key, array in lists.items()}
    return ["/".join(key for key in lists if row in member[key]) or UNKNOWN for row in range(n)]


def _columns(file: Variables, wanted: Iterable[object], n: int) -> pd.DataFrame:
    """Those of the wanted variables that have a value for each of ``n`` events."""
    names = [name for name in wanted if isinstance(name, str) and len(file.matching(name)) == 1]
    found = {name: file.arrays[file.matching(name)[0]] for name in names}
    return pd.DataFrame(
        {k: a.tolist() for k, a in found.items() if a.shape == (n,)}, index=range(n)
    )


def continuous_events(
    file: Variables, options: Options, markers: dict[str, Variable], n: int, sfreq: float
) -> dict[str, pd.DataFrame]:
    """Events from a marker per sample, from MNE's three columns, or from onsets with labels."""
    if not markers and options.onsets:  # a log may hold their labels
        markers = {
            options.onsets: np.full(file.named("onsets", options.onsets).shape, options.onsets)
        }
    tables, untimed = {}, []
    for key, array in markers.items():
        if array.shape == (n,):
            tables[key] = column_events(array, sfreq, options.mask, key, file.name)
            continue
        onsets: Variable | None
        if array.ndim == 2 and array.shape[1] in (2, 3) and array.dtype.kind in "iuf":
            onsets, array = array[:, 0], array[:, -1]
        elif (onsets := onsets_of(file, array, options)) is None:
            untimed.append(key)
            continue
        samples = _samples(file, onsets.reshape(-1), n, sfreq)
        columns = _columns(file, [options.delay], len(samples))
        tables[key] = event_table(
            samples, map(label_text, array.reshape(-1).tolist()), metadata=columns
        )
    if untimed and (named_markers(file, options) or not (tables or options.markers)):
        file.refuse(f"does not say when the events in '{untimed[0]}' were", "Set data.onsets.")
    if untimed:
        notify(f"Not used, as no variable gives their onsets: {listing(untimed)}.", file.name)
    return tables


def _samples(file: Variables, onsets: Variable, n: int, sfreq: float) -> Variable:
    """Whole numbers are samples, from 0 in NumPy and from 1 in MATLAB; others are seconds."""
    onsets = onsets.astype(np.float64)
    if (onsets % 1 != 0).any():
        samples = np.round(onsets * sfreq)
    elif onsets.size > 1 and onsets.max() * sfreq < n:
        file.refuse("has onsets that could be seconds or samples", "Save them as sample numbers.")
    else:
        samples = onsets - file.counts_from
    if not ((samples >= 0) & (samples < n)).all():
        file.refuse(f"has onsets outside its {n:,} samples", "Check data.onsets and data.axes.")
    return np.asarray(samples, dtype=np.int64)
