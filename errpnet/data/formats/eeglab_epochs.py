"""Which of the events within an epoch belong to its trial, and so name it.

An epoch lists every event in its window, those of the trials before and after it too.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from statistics import median
from typing import NamedTuple

from errpnet.data.events import event_table, matches
from errpnet.data.formats.structs import UNKNOWN
from errpnet.data.sequences import THEN
from errpnet.messages import listing, notify

_SURELY_OWN = 0.1  # seconds from time zero, within which no other trial's event is expected
_CLEARLY_MORE = 1.25  # times as many epochs
_NO_EVENT = "none"


class Event(NamedTuple):
    """``lag`` is in samples after time zero, and ``row`` is its place in the list of events."""

    lag: int
    kind: str
    row: int


class Epoch(NamedTuple):
    """An epoch's events, each in the order of time.

    Attributes:
        locking: Those at time zero, or else the nearest to it.
        others: The rest of its trial's.
        before: All since the previous trial's time zero, whichever trial they belong to.
        shift: How many samples after the file's time zero the user has put it.
    """

    name: str
    locking: list[Event]
    others: list[Event]
    before: list[Event]
    shift: int = 0


def sort_into_epochs(held: list[list[Event]], sfreq: float, name: str) -> list[Epoch]:
    """Name each epoch after its events at time zero.

    Where those are the same in all epochs, the trial's other events are added: ``feedback/error``.
    """
    held = [sorted(events, key=lambda event: event.lag) for events in held]
    nearest = [min((abs(event.lag) for event in events), default=0) for events in held]
    locking = [
        [event for event in events if abs(event.lag) == lag]
        for events, lag in zip(held, nearest, strict=True)
    ]
    zero_kinds = {event.kind for events in locking for event in events if abs(event.lag) <= 1}
    near = _SURELY_OWN * sfreq
    between = [_between(*pair, zero_kinds, near) for pair in zip(held, locking, strict=True)]
    sides, doubtful = _own_sides(between)
    others = [
        [
            event
            for event in events
            if abs(event.lag) <= near or sides[event.kind] == (event.lag > 0)
        ]
        for events in between
    ]
    names = [_name(events) for events in locking]
    if len(set(names) - {UNKNOWN}) == 1 and any(others):
        names = [_name(*pair) for pair in zip(locking, others, strict=True)]
        if doubtful:
            notify(
                f"The epochs hold {listing(doubtful)} both before and after time zero, and go by "
                "the nearer. If that is another trial's, cut shorter epochs.",
                name,
            )
    before = [[event for event in events if event.lag < 0] for events in between]
    return [Epoch(*parts) for parts in zip(names, locking, others, before, strict=True)]


def kinds_at(epochs: list[Epoch], at: Sequence[str]) -> set[str]:
    """The kinds of the trials' events that ``data.at`` names, or ends a sequence with."""
    kinds = list({event.kind for epoch in epochs for event in epoch.locking + epoch.others})
    last_steps = [name.casefold().rpartition(THEN)[2] for name in at]
    return set(compress(kinds, matches(event_table(0, kinds), last_steps)))


def locked_to(epochs: list[Epoch], at: Sequence[str]) -> list[Epoch]:
    """The epochs with another event of their trials as time zero, if ``data.at`` names that."""
    wanted = kinds_at(epochs, at)
    if not wanted or any(event.kind in wanted for epoch in epochs for event in epoch.locking):
        return epochs
    return [_locked_to(epoch, wanted) for epoch in epochs]


def _locked_to(epoch: Epoch, wanted: set[str]) -> Epoch:
    found = [event for event in epoch.others if event.kind in wanted]
    if not found:
        return epoch._replace(before=[])
    zero = min(found, key=lambda event: abs(event.lag))
    rest = sorted({*epoch.locking, *epoch.others} - {zero})
    name = epoch.name if f"/{zero.kind}/" in f"/{epoch.name}/" else f"{epoch.name}/{zero.kind}"
    return Epoch(name, [zero], rest, [event for event in rest if event.lag < zero.lag], zero.lag)


def _between(
    events: list[Event], locking: list[Event], kinds: set[str], near: float
) -> list[Event]:
    """The events between the previous and the next time zero, which are of the given kinds."""
    zeros = [e.lag for e in events if e.kind in kinds and abs(e.lag) > near and e not in locking]
    first = max((lag for lag in zeros if lag < 0), default=-float("inf"))
    last = min((lag for lag in zeros if lag > 0), default=float("inf"))
    return [event for event in events if first < event.lag < last and event not in locking]


def _own_sides(between: list[list[Event]]) -> tuple[dict[str, bool], list[str]]:
    """For each kind of event, whether a trial's own comes after time zero; and the unsure kinds.

    One that is on both sides is a neighbour's on one of them. The trial's own is on the side where
    clearly more epochs have it, or else on the nearer side.
    """
    distances: dict[str, dict[bool, list[int]]] = defaultdict(lambda: {False: [], True: []})
    for events in between:
        farthest_first = sorted(events, key=lambda event: -abs(event.lag))
        for (kind, after), lag in {(e.kind, e.lag > 0): e.lag for e in farthest_first}.items():
            distances[kind][after].append(abs(lag))
    sides, doubtful = {}, []
    for kind, by_side in distances.items():
        earlier, later = by_side[False], by_side[True]
        if max(len(earlier), len(later)) > _CLEARLY_MORE * min(len(earlier), len(later)):
            sides[kind] = len(later) > len(earlier)
        else:
            sides[kind] = median(later) <= median(earlier)
            nearer, farther = sorted((median(later), median(earlier)))
            if 3 * nearer > farther:
                doubtful.append(kind)
    return sides, sorted(doubtful)


def _name(locking: list[Event], others: list[Event] | None = None) -> str:
    """An epoch without further events gets ``none`` for them, so that it can be named alone."""
    if not locking:
        return UNKNOWN
    kinds = [event.kind for event in sorted(locking + (others or []), key=lambda event: event.lag)]
    kinds = list(dict.fromkeys(kinds))
    return "/".join([*kinds, _NO_EVENT] if others == [] else kinds)
