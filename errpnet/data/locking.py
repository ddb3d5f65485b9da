"""``data.at`` and ``data.markers``: the events that are time zero, named by what a column says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.columns import fields_of, joined_labels, labels_in
from errpnet.data.events import (
    AWAITS_CLASS,
    LOCKED_TO,
    UNLABELLED_EVENT,
    describe_events,
    event_key,
    event_table,
    matches,
    set_aside,
)
from errpnet.data.formats.cells import is_number
from errpnet.data.recording import Recording
from errpnet.data.sequences import any_of, find_events
from errpnet.messages import ErrpnetError, counted, listing, notify

COUNTED_TWICE = "each trial counts twice"

Mask = NDArray[np.bool_]
Labels = NDArray[np.object_]


def events_at(events: pd.DataFrame, at: Sequence[str], joins: Sequence[int] = ()) -> Mask:
    """The events that ``data.at`` names. A word may also stand in any one of their columns."""
    found = any_of(find_events(events, at, joins), at, len(events))
    words = [name for name in at if not is_number(name)]
    for column in fields_of(events).values():
        if words and not found.any() and column != LOCKED_TO and events[column].dtype.kind == "O":
            found = matches(event_table(0, labels_in(events[column])), words)
    return found


def no_such_event(events: pd.DataFrame, at: Sequence[str], name: str) -> ErrpnetError:
    return ErrpnetError(
        f"{name} has no event '{listing(at)}' to lock to. It has: "
        f"{describe_events(events[events['event'] != ''])}. Set data.at to one of them."
    )


def named_by(
    events: pd.DataFrame, columns: Sequence[str], at: Mask | None, name: str
) -> pd.DataFrame:
    """The events ``at``, or else those with a value, each called after its cells in ``columns``."""
    labels = joined_labels([events[column] for column in columns])
    if at is None:
        _note_repeats(events, labels_in(events[columns[0]]), columns[0], name)
        filled = labels != ""
        return renamed(events[filled], labels[filled], np.ones(filled.sum(), dtype=bool))
    if (labels != "").any() and not (labels[at] != "").any():
        labels = labels_nearby(events, labels, at, name)
    if empty := int((labels[at] == "").sum()):
        notify(
            f"Without a class, as {listing(columns)} has no value for them: "
            f"{counted(empty, 'event')}.",
            name,
        )
    return renamed(events, labels, at)


def renamed(events: pd.DataFrame, labels: Labels, at: Mask) -> pd.DataFrame:
    """The events ``at`` under their labels. The others cannot be mistaken for a label any more."""
    named = set_aside(events.assign(**{LOCKED_TO: events["event"].where(at, "")}), ~at)
    named.loc[at, "event"] = np.where(labels[at] == "", UNLABELLED_EVENT, labels[at])
    return named.assign(code=pd.Series("", named.index, dtype=str))


def classed_by_neighbours(recording: Recording, classes: Sequence[str]) -> pd.DataFrame:
    """A recording's events, where those that await a class take that of an event of their trial."""
    events = recording.events
    if AWAITS_CLASS not in events:
        return events
    at = events[AWAITS_CLASS].to_numpy(bool)
    events = events.drop(columns=AWAITS_CLASS)
    labels = np.full(len(events), "", dtype=object)
    for name, rows in find_events(events, classes, recording.joins).items():
        # An event that goes by several names keeps all, so that two classes at once are noticed.
        labels[rows] = [f"{label}/{name}" if label else name for label in labels[rows]]
    if (labels != "").any() and not (labels[at] != "").any():
        labels = labels_nearby(events, labels, at, recording.name)
    return renamed(events, labels, at)


def labels_nearby(events: pd.DataFrame, labels: Labels, at: Mask, name: str) -> Labels:
    """Give each event ``at`` the label of the other event of its trial.

    The ends of the recording show whether that one comes after it or before it.
    """
    anchors, carriers = np.flatnonzero(at), np.flatnonzero(~at & (labels != ""))
    after = carriers[0] > anchors[0] and carriers[-1] > anchors[-1]
    before = carriers[0] < anchors[0] and carriers[-1] < anchors[-1]
    if not after and not before:
        # Some end lacks its label, so both readings are open, unless each is close to its event.
        samples = events["sample"].to_numpy()
        places = np.searchsorted(anchors, carriers).clip(1, max(len(anchors) - 1, 1))
        since = samples[carriers] - samples[anchors[places - 1]]
        until = samples[anchors[places % len(anchors)]] - samples[carriers]
        ratio = np.median(np.abs(since)) / max(np.median(np.abs(until)), 1)
        after, before = ratio < 0.5, ratio > 2
    owners = np.searchsorted(anchors, carriers) - int(after)
    inside = (owners >= 0) & (owners < len(anchors))
    owners, carriers = owners[inside], carriers[inside]
    if not (after or before) or 2 * len(set(owners)) <= len(owners):
        raise ErrpnetError(
            f"In {name}, {counted(len(anchors), 'event')} of data.at and "
            f"{counted(len(inside), 'label')} do not take turns, so which belongs "
            "to which is not known. Set data.at to the event that comes once for each label."
        )
    found = np.full(len(events), "", dtype=object)
    order = slice(None, None, -1 if after else 1)  # so that the nearest of several is written last
    for owner, carrier in zip(owners[order], carriers[order], strict=True):
        found[anchors[owner]] = labels[carrier]
    if spare := len(inside) - len(set(owners)):
        notify(f"Passed over, as no event of data.at is theirs: {counted(spare, 'label')}.", name)
    return found


def _note_repeats(events: pd.DataFrame, labels: Labels, column: str, name: str) -> None:
    """Note a column that is filled in alike on two rows of each trial."""
    filled = labels != ""
    kinds = events["event"][filled].map(lambda event: event_key(event).partition("/")[0]).to_numpy()
    labels = labels[filled]
    steps = pd.DataFrame(
        {"first": kinds[:-1], "then": kinds[1:], "same": labels[:-1] == labels[1:]}
    )
    pairs = steps[steps["first"] != steps["then"]].groupby(["first", "then"])["same"]
    for (first, then), same in pairs:
        if len(set(labels)) > 1 and len(same) >= max(10, len(labels) / 8) and same.all():
            notify(
                f"{column} has the same value for each '{first}' and the '{then}' after it, so a "
                f"class of that name alone takes both, and {COUNTED_TWICE}. Set data.at={then} or "
                f"data.at={first}.",
                name,
            )
            return
