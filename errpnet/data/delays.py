"""``data.delay``: moving events by a constant, or each by a value of its own."""

import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.columns import field_named, numbers_in
from errpnet.data.events import LOCKED_TO, is_set_aside, set_aside
from errpnet.data.formats.cells import split_unit, time_unit
from errpnet.data.options import Options
from errpnet.data.timeline import SECONDS
from errpnet.messages import ErrpnetError, counted, notify

_LONGEST = 10  # seconds; a column whose usual value is larger holds milliseconds
_FASTEST_RESPONSE = 0.1  # seconds
_BEYOND_ANY_TRIAL = 3600  # seconds


def delayed(events: pd.DataFrame, options: Options, sfreq: float, name: str) -> pd.DataFrame:
    """The events at their time zero. One that has no delay is no trial."""
    if options.delay is None or events.empty:
        return events
    moving = ~is_set_aside(events)
    seconds = np.zeros(len(events))
    if isinstance(options.delay, str):
        column = field_named(options.delay, events)
        assert column is not None
        seconds[moving] = _seconds(events[moving], column, name)
    else:
        seconds[moving] = options.delay
    missing = np.isnan(seconds)
    # An event of a kind that never has a value, such as a fixation cross, was no trial anyway.
    kinds = events.get(LOCKED_TO, events["event"])
    if lost := (missing & kinds.isin(kinds[moving & ~missing])).sum():
        notify(
            f"Left out, as {options.delay} has no time for them: {counted(lost, 'event')}.", name
        )
    shifts = np.round(np.nan_to_num(seconds) * sfreq).astype(np.int64)
    events = set_aside(events, missing).assign(sample=events["sample"] + shifts)
    return events.sort_values(["segment", "sample"], kind="stable", ignore_index=True)


def _seconds(events: pd.DataFrame, column: str, name: str) -> Array:
    values = numbers_in(
        events[column], f"The column {column} in the log or events of {name}"
    ).copy()
    values[~np.isfinite(values)] = np.nan
    filled = values[np.isfinite(values)]
    if not len(filled):
        raise ErrpnetError(
            f"In {name}, the column {column} is empty for all events that it should move. Set "
            "data.delay to another column, or data.at to the events that have a value."
        )
    unit = time_unit(split_unit(column)[1])
    usual = float(np.median(filled[filled > 0] if (filled > 0).any() else -filled))
    tick = SECONDS[unit or ("ms" if usual > _LONGEST else "s")]
    if len(filled) >= 20 and (np.diff(filled) > 0).all() and np.ptp(filled) > usual / 100:
        raise ErrpnetError(
            f"In {name}, the column {column} rises from each event to the next, as a clock does. "
            "Set data.delay to a column of times from the event, such as a response time."
        )
    if unit is None and tick != 1:
        notify(
            f"{column} is taken to be in milliseconds, as its usual value is over {_LONGEST}.", name
        )
    # For no response, E-Prime logs 0, and many scripts -1 or -999.
    if (
        usual * tick > _FASTEST_RESPONSE
        and (filled > 0).any()
        and len(set(filled[filled <= 0])) < 3
    ):
        values[values <= 0] = np.nan
    values *= tick
    return np.where(np.abs(values) < _BEYOND_ANY_TRIAL, values, np.nan)
