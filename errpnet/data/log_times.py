"""The columns of a log that are clocks, in seconds."""

import re

import numpy as np

from errpnet.aliases import Array
from errpnet.data.clocks import MIN_MATCHES, Rows
from errpnet.data.columns import header_key, names_response_time, numbers_in
from errpnet.data.formats.cells import as_times, is_clock
from errpnet.data.formats.text import Table
from errpnet.messages import ErrpnetError

_CLOCK = re.compile(r"started|onset|time|stamp|latency|sample|(^|[._])t$")
_TICKS = (1.0, 1e-3, 1e-4, 1e-6)  # Presentation counts tenths of a millisecond
_MAX_CLOCKS, _MAX_RESPONSE_TIMES = 24, 3
_LARGEST = 1e19


def time_columns(table: Table, trials: Rows, triggers: Array, sfreq: float) -> dict[str, Array]:
    """By header, the seconds of each row. They are NaN outside the rows ``trials``.

    A clock's unit is the one that spaces the rows most like the ``triggers``. The time of a
    response is often logged only as a clock plus a response time, so such sums are clocks too.
    """
    if len(triggers) < MIN_MATCHES or not (usual := np.median(np.diff(triggers))) > 0:
        return {}
    clocks: dict[str, Array] = {}
    waits: dict[str, Array] = {}
    for column, header in enumerate(table.headers):
        values = np.full(len(table.cells), np.nan)
        values[trials] = _numbers(table, column, trials)
        filled = values[np.abs(values) < _LARGEST]
        values[~(np.abs(values) < _LARGEST)] = np.nan
        if len(filled) < MIN_MATCHES:
            continue
        if names_response_time(header):
            waits[header] = np.where(values > 0, values, np.nan)
            continue
        named = bool(_CLOCK.search(header_key(header)))
        steps = np.diff(np.sort(filled) if named else filled)
        counts = np.median(steps) == 1 and (filled == np.round(filled)).all()
        if (steps > 0).mean() > 0.9 and not counts:
            ticks = np.array([*_TICKS, 1 / sfreq])
            misfit = np.abs(np.log(np.median(steps) * ticks / usual))
            if misfit.min() < np.log(5):
                clocks[header] = values * ticks[misfit.argmin()]
    clocks = dict(list(clocks.items())[:_MAX_CLOCKS])
    sums = {
        f"{header} + {wait}": times + values * (1e-3 if np.nanmedian(values) > 10 else 1)
        for wait, values in list(waits.items())[:_MAX_RESPONSE_TIMES]
        for header, times in clocks.items()
        if np.isfinite(values).any()
    }
    return clocks | sums


def rising_clock(table: Table, rows: Rows) -> str | None:
    """The header of a clock which shows that some rows are in the order of time."""
    for column, header in enumerate(table.headers):
        if _CLOCK.search(header_key(header)) and (np.diff(_numbers(table, column, rows)) > 0).all():
            return header
    return None


def _numbers(table: Table, column: int, rows: Rows) -> Array:
    """NaN throughout for a column that holds anything but numbers or times of day."""
    cells = table.cells[column].iloc[rows]
    try:
        if cells.notna().any() and is_clock(str(cells.dropna().iloc[0])):
            return as_times(cells, table.headers[column], table.decimal, "")[0]
        return numbers_in(cells, "")
    except ErrpnetError:
        return np.full(len(rows), np.nan)
