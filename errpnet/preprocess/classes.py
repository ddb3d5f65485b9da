"""Which of a recording's events are trials, and of which class."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.dataset import Dataset
from errpnet.data.events import (
    LOCKED_TO,
    UNLABELLED_EVENT,
    describe_events,
    event_key,
    locked_to,
    matches,
)
from errpnet.data.locking import classed_by_neighbours
from errpnet.data.recording import Recording
from errpnet.data.sequences import any_of, find_events, steps_of
from errpnet.data.trials import CORRECT, ERROR, UNLABELLED
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.values import as_names

_DOUBLE = 0.02  # seconds
_FILES_TO_SHOW = 10
_MIN_TRIALS_ALIKE = 20  # fewer may have the same classes by chance


class Classes(Protocol):
    """The names of the events of each class, and of those that are scored without a label."""

    @property
    def error(self) -> tuple[str, ...]: ...
    @property
    def correct(self) -> tuple[str, ...]: ...
    @property
    def unlabelled(self) -> tuple[str, ...]: ...


def label_events(
    recording: Recording, classes: Classes, predicting: bool = False
) -> tuple[Recording, NDArray[np.bool_], NDArray[np.int64]]:
    """The recording, which of its events are trials, and each event's class.

    In that recording, an event that ends a named sequence is called after the sequence, and still
    goes by its own name as its code.
    """
    events = classed_by_neighbours(recording, [*classes.error, *classes.correct])
    groups = (classes.error, classes.correct, classes.unlabelled)
    names = [name for group in groups for name in group]
    found = find_events(events, names, recording.joins, recording.name)
    error, correct, unlabelled = (any_of(found, group, len(events)) for group in groups)
    if (error & correct).any():
        raise ErrpnetError(
            f"In {recording.name}, data.error and data.correct both match "
            f"{describe_events(events[error & correct])}. Give each its own events."
        )
    chosen = error | correct | unlabelled | locked_to(events, classes.unlabelled)
    if predicting and LOCKED_TO in events:
        chosen |= matches(events, [UNLABELLED_EVENT])
    if predicting and not classes.unlabelled and not recording.continuous:
        chosen = np.ones_like(chosen)
    named = events.copy()
    for name in reversed(names):
        if len(steps_of(name, events)) > 1:
            named.loc[found[name], "event"] = name
            named.loc[found[name], "code"] = events["event"][found[name]]
    labels = np.select([error, correct], [ERROR, CORRECT], UNLABELLED)
    _note_doubles(named[chosen], recording)
    return replace(recording, events=named), chosen, labels


def _note_doubles(trials: pd.DataFrame, recording: Recording) -> None:
    """Note trials so close together that they are one event, as when a trigger is sent twice."""
    gaps = trials.groupby("segment")["sample"].diff()
    if len(doubles := trials[gaps <= _DOUBLE * recording.sfreq]):
        notify(
            f"Trials may count twice, as these begin within {1e3 * _DOUBLE:g} ms of another: "
            f"{describe_events(doubles)}. Name one event of each trial as its class.",
            recording.name,
        )


def check_events(dataset: Dataset, metas: Sequence[pd.DataFrame] | None = None) -> None:
    """Refuse a class that has no event name, or a name that none of the trials go by.

    One session may well lack errors, so this looks at the trials of all subjects (``metas``).
    Without them, it only checks that both classes are named.
    """
    at = {event_key(name) for name in as_names(dataset.labelling.get("at"))}
    named = {event_key(name) for name in dataset.error + dataset.correct}
    if named and named <= at and not {"markers", "delay"} & set(dataset.labelling):
        raise ErrpnetError(
            "data.at names the classes' own events, so it would change nothing. Leave it out. To "
            "take the triggers and not a table beside them, name their origin in data.markers."
        )
    for key, names in (("error", dataset.error), ("correct", dataset.correct)):
        if not names:
            _refuse_event(dataset, key, None)
        if metas is not None:
            check_named_events(dataset, key, names, metas)
    _note_shared_labels(metas or ())


def check_named_events(
    dataset: Dataset, key: str, names: Sequence[str], metas: Sequence[pd.DataFrame]
) -> None:
    """Refuse a name in ``data.<key>`` that none of the trials go by."""
    for name in names:
        found = (
            matches(meta, [name]) | (locked_to(meta, [name]) & (key == "events")) for meta in metas
        )
        if not any(rows.any() for rows in found):
            _refuse_event(dataset, key, name)


def _note_shared_labels(metas: Sequence[pd.DataFrame]) -> None:
    """A log without ``{subject}`` in its name fits everyone who had as many trials."""
    files: dict[tuple[str, ...], list[str]] = {}
    for meta in metas:
        if LOCKED_TO in meta:
            for source, events in meta.groupby("source", sort=False)["event"]:
                if len(events) >= _MIN_TRIALS_ALIKE and events.value_counts().iloc[1:].sum() > 2:
                    files.setdefault(tuple(events), []).append(str(source))
    if alike := next((names for names in files.values() if len(names) > 1), None):
        notify(
            f"{listing(alike, 4)} have the same classes in the same order. Unless the task fixed "
            "that order, one log labels them all: put {subject}, {session} or {run} in data.log."
        )


def _refuse_event(dataset: Dataset, key: str, name: str | None) -> NoReturn:
    shown = dataset.sources[:_FILES_TO_SHOW]
    names = [*dataset.error, *dataset.correct, *dataset.unlabelled]
    tables = []
    for source in shown:
        recording = source.load()
        table = recording.events
        named = name is not None and find_events(table, names, recording.joins)[name]
        inside = table["sample"].between(0, recording.signals.shape[-1] - 1)
        tables.append(table[["event", "code"]].assign(named=named, inside=inside))
    events = pd.concat(tables)
    where = shown[0].name
    if len(dataset.sources) > 1:
        where = f"The data ({where} and {len(dataset.sources) - 1} more)"
    if events["named"].any() and not events["inside"][events["named"]].any():
        raise ErrpnetError(
            f"{where} has no '{name}' event within the signal: {(~events['inside']).sum()} of its "
            f"{len(events)} events lie outside the recording's times. Put both on one clock, and "
            "check data.delay."
        )
    if events["named"].any():
        raise ErrpnetError(
            f"{where} has no '{name}' event with a whole window of signal around it. "
            "Shorten the window with preprocess.tmin and preprocess.tmax, or set "
            "preprocess.marked=keep if those trials are marked as bad."
        )
    if events.empty:
        raise ErrpnetError(
            f"{where} has no events within its signal. Put a table of them beside it, or set "
            "data.markers to the channel or stream that has them."
        )
    problem = f"needs data.{key}" if name is None else f"has no event '{name}'"
    has = "It has" if shown == dataset.sources else f"Its first {len(shown)} recordings have"
    fix = f"Set data.{key} to one of them."
    if name is not None and len(steps := steps_of(name, events)) > 1:
        if absent := [step for step in steps if not matches(events, [step]).any()]:
            problem = f"has no event '{absent[0]}' for the sequence {name}"
        elif not recording.continuous:
            fix = f"Each epoch has one event, so set data.{key} to one of them."
        else:
            fix = (
                f"Its steps never follow one another. Turn it round, or take it out of data.{key}."
            )
    elif events["event"].nunique() == 1:
        fix = (
            "That is one class only: add recordings that hold the other, or set data.markers to "
            "the column of a log that tells them apart."
        )
    raise ErrpnetError(f"{where} {problem}. {has}: {describe_events(events)}. {fix}")
