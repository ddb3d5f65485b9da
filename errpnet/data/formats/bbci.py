"""The Berlin BCI toolbox: continuous ``cnt`` with its markers ``mrk``, and epochs ``epo``."""

from typing import Any

import numpy as np
import pandas as pd

from errpnet.data.contents import Contents
from errpnet.data.formats import structs
from errpnet.data.formats.matfile.values import (
    Struct,
    as_list,
    as_number,
    as_numbers,
    as_rows,
    as_text,
    as_texts,
    column,
    is_matrix,
)
from errpnet.data.options import Options

TOOLBOX = "the BBCI toolbox"
_COMPETITION_STEP = 0.1  # µV, of the whole numbers in the BCI competitions' files


def is_data(struct: Struct) -> bool:
    if struct.has("cnt", "nfo", "mrk"):
        return is_matrix(struct.get("cnt"))
    x, labels = struct.get("x") if struct.has("clab", "fs") else None, as_list(struct.get("clab"))
    return is_matrix(x) and len(x.shape) in (2, 3) and x.shape[1] == len(labels)


def contents_of(data: Struct, variables: Struct, name: str, options: Options) -> Contents:
    """Read ``cnt`` or ``epo``. Their axes are times, channels and epochs."""
    plain = data.has("cnt", "nfo")
    x, about = (data.get("cnt"), data.struct("nfo")) if plain else (data.get("x"), data)
    sfreq = structs.rate_of(options.sfreq or about.get("fs"), "fs", name, TOOLBOX)
    names = structs.channel_names(as_texts(about.get("clab")), x.shape[1])
    if len(x.shape) == 2:
        factor = _COMPETITION_STEP if plain and x.dtype.kind in "iu" else 1.0
        signals = structs.continuous_signals(x, name, factor, channel_axis=1)
        markers = (data if data.has("mrk") else variables).struct("mrk")
        return Contents(
            signals, sfreq, names, events={"mrk": _events(markers, x.shape[0], sfreq, name)}
        )
    signals = structs.epoched_signals(x, (2, 1, 0), name)
    times = as_numbers(data.get("t")) / 1000
    start = options.tmin if options.tmin is not None else next(iter(times), np.nan)
    tmin = structs.start_of(start, sfreq, "t", name, TOOLBOX)
    labels, codes, fields = _classes(data, len(signals))
    events = structs.epoch_events(labels, tmin, sfreq, codes, fields)
    return Contents(signals, sfreq, names, events={"y": events}, tmin=tmin)


def _events(markers: Struct, length: int, sfreq: float, name: str) -> pd.DataFrame:
    """Newer versions give ``time`` in ms, and older ones ``pos`` in samples at the rate ``fs``."""
    if markers.has("pos"):
        rate = as_number(markers.get("fs"))
        samples = as_numbers(markers.get("pos")) * (sfreq / rate if rate > 0 else 1)
    else:
        samples = as_numbers(markers.get("time")) * sfreq / 1000
    labels, codes, fields = _classes(markers, len(samples))
    labels = [label or structs.UNKNOWN for label in labels]
    return structs.events_within(np.ceil(samples - 1e-3) - 1, labels, length, name, codes, fields)


def _classes(struct: Struct, count: int) -> tuple[list[str], list[str], pd.DataFrame]:
    """Each event's class, its code and its further fields.

    ``y`` has a row of flags for each class in ``className``, or else is one row of numbers.
    """
    events = struct.struct("event")
    found = {field: events.get(field) for field in events.fields} | {"toe": struct.get("toe")}
    fields = {key: column(as_list(value)) for key, value in found.items() if _has(value, count)}
    triggers = next(
        (as_texts(found[key]) for key in ("desc", "toe") if key in fields), [""] * count
    )
    titles, y = as_texts(struct.get("className")), as_rows(struct.get("y"), 1)
    if y.size == count and len(titles) != 1:
        codes = as_texts(y)
        values = np.unique(y[np.isfinite(y)])
        title_of = dict(zip(map(as_text, values), titles, strict=False))
        labels = [title_of.get(code, "") for code in codes] if len(values) == len(titles) else codes
    elif y.shape[1] == count and len(y):
        titles = titles if len(titles) == len(y) else [str(row + 1) for row in range(len(y))]
        labels = ["/".join(np.array(titles)[flags > 0]) for flags in y.T]
        codes = triggers
    else:
        labels = codes = triggers
    named = [label or code for label, code in zip(labels, codes, strict=True)]
    return named, codes, pd.DataFrame(fields, index=range(count))


def _has(value: Any, count: int) -> bool:
    return count > 0 and len(as_list(value)) == count
