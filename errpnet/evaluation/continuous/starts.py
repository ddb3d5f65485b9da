"""``online.start=auto``: finding the event that starts each trial."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.events import event_key, matches
from errpnet.data.locking import classed_by_neighbours
from errpnet.data.recording import Recording
from errpnet.data.sequences import any_of, find_events
from errpnet.evaluation.continuous.settings import AUTO
from errpnet.messages import counted, listing, notify
from errpnet.online.rule import Rule
from errpnet.online.windows import Windows

_START_NAME = re.compile(r"(new)?trial(start|begin|on|onset)?|(start|begin)(of)?(trial)?")
_MOST = 0.9  # the share of events that must fit, since real recordings lose a marker now and then
_LONGER = 1.6  # an event that errors replace, such as a correct one, leaves gaps twice as long


@dataclass(frozen=True)
class _Timeline:
    """One recording's ``others``, the events of neither class, and the times of the rest."""

    others: pd.DataFrame
    errors: Array
    classed: Array

    @classmethod
    def of(cls, recording: Recording, error: Sequence[str], correct: Sequence[str]) -> "_Timeline":
        names = [*error, *correct]
        events = classed_by_neighbours(recording, names)
        events = events.assign(time=events["sample"] / recording.sfreq)
        found = find_events(events, names, recording.joins)
        errors, classed = (any_of(found, some, len(events)) for some in (error, names))
        times = events["time"].to_numpy()
        return cls(events[~classed], np.unique(times[errors]), np.unique(times[classed]))

    def times(self, names: Sequence[str]) -> Array:
        return np.unique(self.others["time"][matches(self.others, names)])


def find_start(
    recordings: Sequence[Recording],
    error: Sequence[str],
    correct: Sequence[str],
    rule: Rule,
    windows: Windows,
    source: str,
) -> tuple[str, ...]:
    """The events that start the trials of some recordings, or none. A note says which.

    An event must divide the recordings into trials (`_divides`). That is enough for one whose name
    says that it starts a trial. Any other must also be the first event of its trial (`_opens`).
    """
    lines = [_Timeline.of(recording, error, correct) for recording in recordings]
    counts = Counter(name for line in lines for name in line.others["event"] if name)
    if AUTO[0] in map(event_key, counts):
        return AUTO
    named = tuple(name for name in counts if _says_start(name))
    frequent = [name for name in counts if counts[name] >= sum(len(e.errors) for e in lines) / 2]
    candidates = dict.fromkeys([*((name,) for name in frequent), *([named] if named else [])])
    possible = [names for names in candidates if _divides(lines, names, rule, windows)]
    # Two such names may share the trials between them, or may both come in each.
    chosen = sorted(
        (names for names in possible if set(names) <= set(named)),
        key=lambda names: _unevenness(lines, names),
    )
    chosen = chosen or [
        names for names in possible if _opens(lines, names, frequent, bool(correct))
    ]
    if chosen:
        notify(
            f"Trials start at the event {listing(map(repr, chosen[0]))}, which comes once before "
            "each error. If that is wrong, set online.start to another event, or to null.",
            source,
        )
        return chosen[0]
    hint = f" These might: {listing(names[0] for names in possible)}." if possible else ""
    notify(
        "No event is known to start a trial, so there is no dead time, and the MCC and ROC AUC "
        "count stretches of signal in place of trials. If an event does, set online.start to "
        f"it.{hint}",
        source,
    )
    return ()


def note_missing_starts(starts: Array, errors: Array, names: Sequence[str], source: str) -> None:
    """Say where a recording's trials are not what the events ``names`` were meant to give."""
    if names and not len(starts):
        notify(
            f"There is no event {listing(map(repr, names))} to start a trial, so the MCC and ROC "
            "AUC count stretches of this recording in place of trials.",
            source,
        )
    elif names and (lost := len(errors) - _alone(errors, starts)):
        notify(
            f"The MCC and ROC AUC leave out {counted(lost, 'error')} with no trial start of their "
            "own. The hit rate counts all.",
            source,
        )


def _says_start(name: str) -> bool:
    tags = event_key(name).removeprefix("other:").split("/")
    return any(_START_NAME.fullmatch(re.sub(r"[\W_]", "", tag)) for tag in tags)


def _alone(times: Array, starts: Array) -> int:
    """How many trials hold one of some times."""
    return int(np.count_nonzero(np.unique(np.searchsorted(starts, times, side="right"))))


def _marked(lines: Sequence[_Timeline], names: Sequence[str]) -> list[tuple[_Timeline, Array]]:
    """The recordings that have some events, each with their times."""
    return [(line, starts) for line in lines if len(starts := line.times(names))]


def _unevenness(lines: Sequence[_Timeline], names: Sequence[str]) -> float:
    """How much the lengths of the trials differ, as a share of their mean."""
    lengths = np.concatenate([np.diff(starts) for _, starts in _marked(lines, names)])
    return float(lengths.std() / lengths.mean()) if len(lengths) else np.inf


def _divides(lines: Sequence[_Timeline], names: Sequence[str], rule: Rule, at: Windows) -> bool:
    """Whether each error gets a trial of its own, clear of the dead times, and some have none."""
    marked = _marked(lines, names)
    n_errors = sum(len(line.errors) for line, _ in marked)
    n_classed = sum(len(line.classed) for line, _ in marked)
    alone = sum(_alone(line.classed, starts) for line, starts in marked)
    live = sum((~rule.dead(line.errors, starts, at.end, at.start)).sum() for line, starts in marked)
    return bool(
        2 * n_errors > sum(len(line.errors) for line in lines)
        and alone >= _MOST * n_classed
        and live >= _MOST * n_errors
        and n_errors <= _MOST * sum(len(starts) for _, starts in marked)
    )


def _opens(
    lines: Sequence[_Timeline], names: Sequence[str], frequent: Sequence[str], every_trial: bool
) -> bool:
    """Whether events come first in their trials, unlike a response, a trial's end or a clock.

    With ``every_trial``, the correct trials have an event too, so the two kinds must take turns.
    Otherwise the errors must come early in trials that are not much longer than the others.
    """
    marked = _marked(lines, names)
    first = [
        starts[0] <= np.append(line.times(frequent), line.classed).min() for line, starts in marked
    ]
    if np.mean(first) <= 0.5:
        return False
    if every_trial:
        n_starts = sum(len(starts) for _, starts in marked)
        return sum(len(line.classed) for line, _ in marked) >= _MOST * n_starts
    phases, with_error, without = [], [], []
    for line, starts in marked:
        lengths = np.diff(starts)
        errors = line.errors[(line.errors >= starts[0]) & (line.errors < starts[-1])]
        trial = np.searchsorted(starts, errors, side="right") - 1
        phases += list((errors - starts[trial]) / lengths[trial])
        with_error += list(lengths[trial])
        without += list(np.delete(lengths, trial))
    return bool(
        phases
        and without
        and np.median(with_error) < _LONGER * np.median(without)
        and np.median(phases) < 0.5
        and np.quantile(phases, _MOST) < 0.75
    )
