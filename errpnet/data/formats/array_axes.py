"""Which axis of a plain array is trials, channels or times, by the other variables' lengths."""

from collections.abc import Callable, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from errpnet.data.formats.array_events import index_lists, is_index_list, onsets_of
from errpnet.data.formats.variables import Variable, Variables
from errpnet.data.options import AXES, Options
from errpnet.messages import listing

_MAX_LIKELY_CHANNELS = 512
_SHORTEST_EPOCH = 0.2  # seconds
_SHORTEST_RUN = 20  # seconds
_LINE_CHANGES = 0.05  # a marker line changes at a smaller share of its samples
_CLEARLY_SMOOTHER = 2
_EXCERPT = 256  # entries of each axis, to judge smoothness by

Order = dict[str, int]  # the length of each axis by its name, in the array's order


class Clues(NamedTuple):
    """The variables that go with the signals, where they are known."""

    times: Variable | None
    names: Sequence[object] | None
    markers: dict[str, Variable]
    sfreq: float | None


def arranged(file: Variables, x: Variable, clues: Clues, options: Options) -> tuple[Variable, bool]:
    """``x`` as ``(trials, channels, times)``, and whether it is continuous."""
    if options.axes and len(options.axes) != x.ndim:
        file.refuse(f"has signals with {x.ndim} axes longer than 1", "Name those in data.axes.")
    named = [options.axes] if options.axes else permutations(AXES, x.ndim)
    orders = [dict(zip(axes, x.shape, strict=True)) for axes in named if "times" in axes]
    orders = [o for o in orders if clues.times is None or o["times"] == len(clues.times)]
    orders = [o for o in orders if not clues.names or o.get("channels", 1) == len(clues.names)]
    if not orders:
        file.refuse("has times or channel names that do not fit its signals", "Set data.axes.")
    orders = _likeliest(file, x, orders, clues, options)
    if len(orders) > 1:
        choices = listing(f"[{','.join(order)}]" for order in orders)
        file.refuse("does not say which axis of its signals is which", f"Set data.axes: {choices}.")
    axes = [*orders[0], *(axis for axis in AXES if axis not in orders[0])]
    x = x.reshape(x.shape + (1,) * (3 - x.ndim)).transpose([axes.index(axis) for axis in AXES])
    return x.astype(np.float64), "trials" not in orders[0]


def _likeliest(
    file: Variables, x: Variable, orders: list[Order], clues: Clues, options: Options
) -> list[Order]:
    """The orders that the events speak for, and of those the usual one unless it looks wrong."""
    vectors = [a for a in clues.markers.values() if a.ndim and not is_index_list(a)]
    # A list of the classes' names, each of them once, says nothing of the trials.
    labels = {len(a) for a in vectors if a.ndim > 1 or len(np.unique(a)) < len(a)}

    def has_timed_events(order: Order) -> bool:
        return "trials" not in order and any(
            _is_timed(file, array, order, clues.sfreq, options) for array in vectors
        )

    orders = _preferring(
        orders,
        has_timed_events,
        lambda o: o.get("trials") in labels,
        lambda o: o.get("channels", 1) <= _MAX_LIKELY_CHANNELS,
        lambda o: "trials" in o and bool(index_lists(file, options, o["trials"])) and not labels,
    )
    usual = _preferring(
        orders,
        lambda o: o["times"] > o.get("channels", 1),
        lambda o: x.ndim == 3 or "trials" not in o,
    )
    if len(usual) > 1 or (x.ndim < 3 and "trials" not in usual[0]):
        return usual
    shortest = _SHORTEST_EPOCH * (clues.sfreq or 0)
    rivals = [o for o in orders if o is not usual[0] and o["times"] >= max(shortest, 3)]
    return usual + [
        o for o in rivals if _CLEARLY_SMOOTHER * _roughness(x, o) < _roughness(x, usual[0])
    ]


def _preferring(orders: list[Order], *preferences: Callable[[Order], bool]) -> list[Order]:
    for prefer in preferences:
        orders = list(filter(prefer, orders)) or orders
    return orders


def _is_timed(
    file: Variables, markers: Variable, order: Order, sfreq: float | None, options: Options
) -> bool:
    """Whether markers are those of continuous signal, though their count may fit trials too."""
    if sfreq is None or markers.ndim > 1 or order.get("channels", 1) > _MAX_LIKELY_CHANNELS:
        return False
    length = order["times"]
    if len(markers) != length:
        onsets = onsets_of(file, markers, options) if length > 2 * sfreq else None
        return (
            onsets is not None and _SHORTEST_EPOCH * sfreq * len(markers) < onsets.max() <= length
        )
    if order.get("channels", np.inf) < min(_SHORTEST_EPOCH * sfreq, length):
        return True
    changes = int(np.count_nonzero(np.diff(pd.factorize(markers)[0])))
    return length > _SHORTEST_RUN * sfreq and 3 < changes < _LINE_CHANGES * length


def _roughness(x: Variable, order: Order) -> float:
    """The typical second difference along what would be time. EEG is smoothest along time."""
    excerpt = x[(slice(_EXCERPT),) * x.ndim].astype(np.float32)
    bends = np.abs(np.diff(excerpt, 2, axis=list(order).index("times")))
    bends = bends[np.isfinite(bends)]
    return float(np.median(bends)) if bends.size else np.inf
