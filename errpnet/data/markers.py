"""Events from marker channels, and one table from all of a file's origins of events."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Floats
from errpnet.data.events import event_key, event_table
from errpnet.messages import listing, notify

_SUMMARIES = ("sti 014", "sti101")  # these hold the sum of a system's single trigger lines


def marker_steps(labels: Sequence[str] | NDArray[np.generic]) -> tuple[NDArray[np.intp], list[str]]:
    """Where a label per sample takes a new value, and that value.

    Between events a marker is empty, 0 or false. Where it is mostly empty or -1, a 0 is an event.
    """
    value_index, values = pd.factorize(np.asarray(labels), use_na_sentinel=False)
    texts = ["0" if text.casefold() == "false" else text for text in map(label_text, values)]
    name_index, names = pd.factorize(np.array(texts, dtype=object))
    codes = name_index[value_index]
    commonest = names[np.bincount(codes).argmax()]
    resting = np.isin(names, ["", commonest if commonest in ("", "-1") else "0"])[codes]
    starts = (np.diff(codes, prepend=-1) != 0) & ~resting
    starts[0] &= bool(resting.any())  # on a line that never rests, the first level is no event
    return np.flatnonzero(starts), names[codes[starts]].tolist()


def label_text(value: object) -> str:
    """A label as text: ``2.0`` is ``2``, and a missing one is empty."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.15g}"
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip()


def channel_events(signal: Floats) -> pd.DataFrame:
    """The events of a marker channel ``(samples,)``."""
    signal = np.where(np.isfinite(signal), signal, 0.0)
    if np.abs(signal).max() < 0.1:  # it was taken for EEG, and scaled from microvolts to volts
        signal = signal * 1e6
    codes = signal.round() + 0.0  # adding 0 turns -0 into 0
    if (np.diff(codes) != 0).mean() > 0.5:  # an analogue input
        return event_table([], [])
    return event_table(*marker_steps(codes))


def merge_events(origins: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    """One table from the events of each origin: annotations, a channel, a column or a stream.

    An event that two origins both record counts once. A name that two origins use for different
    events is told apart by the origin, as in ``Trigger:1``.
    """
    if any(origin.casefold() in _SUMMARIES for origin in origins):
        lines = [o for o in origins if o.casefold().startswith("sti") and o[-1].isdigit()]
        origins = {o: t for o, t in origins.items() if o not in lines or o.casefold() in _SUMMARIES}
    tables = {
        origin: table.assign(_key=table["event"].map(event_key)).drop_duplicates(
            ["segment", "sample", "_key", "code"]
        )
        for origin, table in origins.items()
        if len(table)
    }
    clashes: set[tuple[str, str]] = set()
    for one, other in combinations(tables, 2):
        for key in set(tables[one]["_key"]) & set(tables[other]["_key"]):
            first, second = (tables[o][tables[o]["_key"] == key] for o in (one, other))
            near = np.concatenate([_time_keys(first) + shift for shift in (-1, 0, 1)])
            repeated = np.isin(_time_keys(second), near)
            if 2 * repeated.sum() > min(len(first), len(second)):
                tables[other] = tables[other].drop(second.index[repeated])
            else:
                clashes |= {(one, key), (other, key)}
    for origin, key in clashes:
        table = tables[origin]
        table.loc[table["_key"] == key, "event"] = f"{origin}:{key}"
    if clashes:
        notify(
            f"{listing(sorted({origin for origin, _ in clashes}))} use the same names for "
            f"different events, so these go by names like {':'.join(min(clashes))}. "
            "Set data.markers to read only one of them.",
            name,
        )
    if not tables:
        return event_table([], [])
    merged = pd.concat(tables.values()).drop(columns="_key")
    return merged.sort_values(["segment", "sample"], kind="stable", ignore_index=True)


def _time_keys(events: pd.DataFrame) -> NDArray[np.int64]:
    """Each event's segment and sample as one number."""
    return np.asarray(events["segment"].to_numpy() * 2**32 + events["sample"].to_numpy())
