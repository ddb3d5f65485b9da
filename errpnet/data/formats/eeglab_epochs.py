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
_CLEARLY_NEARER = 5  # times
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


Distances = dict[int, int]  # by epoch, the samples from time zero to the nearest event on one side


class _Group(NamedTuple):
    kinds: list[str]
    before: Distances
    after: Distances


def sort_into_epochs(held: list[list[Event]], sfreq: float, name: str) -> list[Epoch]:
    """Name each epoch after its events at time zero.

    Where all epochs have those, the trial's other events are added: ``feedback/error``.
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
        [e for e in events if abs(e.lag) <= near or sides[e.kind] == (e.lag > 0)]
        for events in between
    ]
    names = [_name(events) for events in locking]
    kinds = [{event.kind for event in events} for events in locking]
    common = set.intersection(*filter(None, kinds)) if any(kinds) else set()
    if common and common in kinds and (any(others) or len(set(names) - {UNKNOWN}) > 1):
        for index in (index for index, found in enumerate(kinds) if found == common):
            names[index] = _name(locking[index], others[index])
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

    A kind that is on both sides is a neighbour's on one of them.
    """
    before: dict[str, Distances] = defaultdict(dict)
    after: dict[str, Distances] = defaultdict(dict)
    for index, events in enumerate(between):
        for event in sorted(events, key=lambda event: abs(event.lag)):
            (after if event.lag > 0 else before)[event.kind].setdefault(index, abs(event.lag))
    sides = dict.fromkeys(before, False) | dict.fromkeys(after, True)
    doubtful = []
    for group in _alternatives(before, after):
        sure, side = _own_side(group, len(between) - 1)
        sides |= dict.fromkeys(group.kinds, side)
        doubtful += [] if sure else group.kinds
    return sides, sorted(doubtful)


def _alternatives(before: dict[str, Distances], after: dict[str, Distances]) -> list[_Group]:
    """The kinds on both sides, in groups of which a side has only one, as of error and correct."""
    groups: list[_Group] = []
    for kind in sorted(before.keys() & after.keys(), key=lambda kind: (-len(after[kind]), kind)):
        for group in groups:
            if not (before[kind].keys() & group.before or after[kind].keys() & group.after):
                break
        else:
            groups.append(group := _Group([], {}, {}))
        group.kinds.append(kind)
        group.before.update(before[kind])
        group.after.update(after[kind])
    return groups


def _own_side(group: _Group, last: int) -> tuple[bool, bool]:
    """Whether it is sure, and whether a trial's own event comes after its time zero."""
    _, before, after = group
    if max(len(before), len(after)) > _CLEARLY_MORE * min(len(before), len(after)):
        return True, len(after) > len(before)
    # The first trial has no neighbour before it, and the last has none after it.
    if 0 in after and last in before and (0 in before) != (last in after):
        return True, last in after
    lead, lag = median(before.values()), median(after.values())
    return max(lead, lag) > _CLEARLY_NEARER * min(lead, lag), lag <= lead


def _name(locking: list[Event], others: list[Event] | None = None) -> str:
    """An epoch without further events gets ``none`` for them, so that it can be named alone."""
    if not locking:
        return UNKNOWN
    kinds = [event.kind for event in sorted(locking + (others or []), key=lambda event: event.lag)]
    kinds = list(dict.fromkeys(kinds))
    return "/".join([*kinds, _NO_EVENT] if others == [] else kinds)
