"""Events that are named by what came before them: ``11-then-22`` is a 22 that follows an 11."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.events import describe_events, locked_to, matches
from errpnet.messages import ErrpnetError, listing, notify

THEN = "-then-"
_THEN = re.compile(THEN, re.IGNORECASE)
_SHORT_TRIALS = 0.1  # the quantile of the trials' lengths that stands for the shortest

Mask = NDArray[np.bool_]


def may_be_sequence(name: str) -> bool:
    return bool(_THEN.search(name))


def steps_of(name: str, events: pd.DataFrame) -> list[str]:
    """The names that a sequence is made of. An event's own name may hold ``-then-`` too."""
    parts, steps = _THEN.split(name), []
    while parts:
        lengths = range(len(parts), 1, -1)
        length = next((n for n in lengths if matches(events, [THEN.join(parts[:n])]).any()), 1)
        steps.append(THEN.join(parts[:length]))
        parts = parts[length:]
    return steps


def find_events(
    events: pd.DataFrame, names: Sequence[str], joins: Sequence[int] = (), source: str | None = None
) -> dict[str, Mask]:
    """For each name, which of a recording's events go by it. A sequence is its last event.

    Give all names that are in use together: a step of any sequence may not lie between two steps
    of another, so a missed or a second response makes no trial. Other events may, unless they show
    that a new trial has begun. No sequence crosses a join. With ``source``, doubts get a note.
    """
    steps = {name: steps_of(name, events) for name in names}
    found = {name: matches(events, [name]) for name in names if len(steps[name]) == 1}
    chains = {name: chain for name, chain in steps.items() if len(chain) > 1}
    if not chains:
        return found
    is_step = {step: matches(events, [step]) for chain in chains.values() for step in chain}
    rows = np.flatnonzero(np.any(list(is_step.values()), axis=0))
    opening = np.any([is_step[chain[0]] for chain in chains.values()], axis=0)
    samples, segments = events["sample"].to_numpy(), events["segment"].to_numpy()
    pieces = np.searchsorted(np.sort(joins), samples, side="right")
    # Link i leads from the event rows[i] to the event rows[i + 1].
    unbroken = (np.diff(segments[rows]) == 0) & (np.diff(pieces[rows]) == 0)
    slow = np.diff(samples[rows]) >= _shortest_trial(samples[opening])
    between = np.diff(rows) - 1

    links, used, doubtful = {}, np.zeros_like(unbroken), np.zeros_like(unbroken)
    for first, second in {pair for chain in chains.values() for pair in pairwise(chain)}:
        linked = is_step[first][rows[:-1]] & is_step[second][rows[1:]] & unbroken
        links[first, second] = linked
        used |= linked
    for position in range(max(map(len, chains.values())) - 1):
        pairs = [tuple(c[position : position + 2]) for c in chains.values()]
        alike = np.any([links[pair] for pair in links if pair in pairs], axis=0)
        if alike.any():
            doubtful |= alike & slow & (between > between[alike].min())
    for name, chain in chains.items():
        ends = np.ones(len(rows), dtype=bool)
        for pair in pairwise(chain):
            ends = np.r_[False, ends[:-1] & links[pair] & ~doubtful][: len(rows)]
        found[name] = np.isin(np.arange(len(events)), rows[ends])
    if source is not None:
        _note_between(events, rows, used & ~doubtful, doubtful, source)
    return found


def any_of(found: dict[str, Mask], names: Sequence[str], n_events: int) -> Mask:
    """Which events `find_events` found under one of some names."""
    return np.asarray(np.any([np.zeros(n_events, bool), *(found[name] for name in names)], axis=0))


def check_present(events: pd.DataFrame, named: Mapping[str, Sequence[str]]) -> None:
    """Refuse a name, or a sequence's step, that no event goes by. ``named`` is by config key."""
    for key, names in named.items():
        for step in (step for name in names for step in steps_of(name, events)):
            if not matches(events, [step]).any() and not locked_to(events, [step]).any():
                raise ErrpnetError(
                    f"The data has no event '{step}'. It has: {describe_events(events)}. "
                    f"Set {key} to one of them."
                )


def _shortest_trial(openings: NDArray[np.int64]) -> float:
    lengths = np.diff(np.unique(openings)).astype(np.float64)
    return float(np.quantile(lengths, _SHORT_TRIALS, method="lower")) if len(lengths) else np.inf


def _note_between(
    events: pd.DataFrame, rows: NDArray[np.intp], kept: Mask, doubtful: Mask, source: str
) -> None:
    names = events["event"].to_numpy()

    def between(links: Mask) -> Counter[str]:
        spans = zip(rows[:-1][links] + 1, rows[1:][links], strict=True)
        return Counter(name for low, high in spans for name in set(names[low:high]))

    if rare := {name: n for name, n in between(kept).items() if 2 * n < kept.sum()}:
        notify(
            "Other events lie within some sequences, and are passed over: "
            f"{listing(f'{name} (in {n})' for name, n in sorted(rare.items()))}.",
            source,
        )
    if doubtful.any():
        notify(
            "Not taken for sequences, as their steps are a whole trial apart with "
            f"{listing(sorted(between(doubtful)), 6)} between them: {doubtful.sum()}.",
            source,
        )
