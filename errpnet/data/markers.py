"""One table from all of a file's origins of events."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.events import event_key, event_table
from errpnet.messages import listing, notify

_SUMMARIES = ("sti 014", "sti101")  # these hold the sum of a system's single trigger lines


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
