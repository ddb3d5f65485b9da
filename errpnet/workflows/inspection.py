"""``errpnet inspect``: read every recording, and work out the command that trains on them."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from errpnet.aliases import Progress
from errpnet.config import Config, compose, flatten
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Dataset, Source
from errpnet.data.events import event_key, matches
from errpnet.data.quality import rank_of
from errpnet.messages import ErrpnetError, collect_notes, listing, notify
from errpnet.values import as_list

_ERROR = re.compile(r"\b(err(or|ors|oneous|p)?|bad|wrong|incorrect|mistakes?)\b")
_CORRECT = re.compile(r"\b(corr(ect)?|good|ok|(no|non|not) ?err(or|ors|p)?)\b")
_REJECTION = re.compile(r"bad[ _].+", re.IGNORECASE)  # MNE's mark for a stretch with artifacts


@dataclass(frozen=True)
class Summary:
    """One recording without its samples. ``kinds`` gives each channel's, by name."""

    source: Source
    kinds: dict[str, str]
    sfreq: float
    extent: str
    unit: str
    rank: int
    events: pd.DataFrame


@dataclass(frozen=True)
class Inspection:
    """What was found.

    Attributes:
        events: A row per event name: ``event``, ``code``, ``count``, ``recordings``, ``class``.
        failures: Why each of the other recordings cannot be read.
        command: None where there are no two classes to tell apart.
        guess: How the command's classes were chosen, unless the settings gave them.
    """

    recordings: list[Summary]
    events: pd.DataFrame
    notes: list[str]
    failures: list[str]
    command: str | None
    guess: str | None


def inspect(config: Config, progress: Progress) -> Inspection:
    """Read the recordings one at a time. One that cannot be read does not stop the others."""
    found, failures = [], []
    with collect_notes(hold=True) as notes:  # they are shown together, below the tables
        dataset = open_dataset(config["data"])
        for done, source in enumerate(dataset.sources):
            progress("Reading", done, len(dataset.sources))
            try:
                found.append(_summary(source))
            except ErrpnetError as failure:
                failures.append(str(failure))
        if not found:
            raise ErrpnetError(failures[0])
        events = pd.concat([one.events.assign(source=one.source.name) for one in found])
        # Each file may spell an event its own way.
        spellings = events["event"].groupby(events["event"].map(event_key).to_numpy())
        events["event"] = spellings.transform("first").to_numpy()
        error, correct, guess = _classes(dataset, events)
        _note_differences(found, error, correct)
    is_error, is_correct = matches(events, error), matches(events, correct)
    conditions = [is_error & is_correct, is_error, is_correct]
    events["class"] = np.select(conditions, ["both", "error", "correct"], "")
    counts = events.groupby(["event", "class"], as_index=False).agg(
        code=("code", lambda codes: listing(sorted(set(codes) - {""}), 4)),
        count=("source", "size"),
        recordings=("source", "nunique"),
    )
    command = _command(config, error, correct) if error and correct else None
    return Inspection(
        recordings=found,
        events=counts,
        notes=notes.lines(),
        failures=list(dict.fromkeys(failures)),
        command=command,
        guess=guess,
    )


def _summary(source: Source) -> Summary:
    recording = source.load()
    segments, _, samples = recording.signals.shape
    extent = f"{samples / recording.sfreq:,.1f} s"
    if recording.tmin is not None:
        end = recording.tmin + (samples - 1) / recording.sfreq
        extent = f"{segments} epochs, {recording.tmin:.3g} to {end:.3g} s"
    kinds = {name: "eog" if name in recording.eog else "eeg" for name in recording.channels}
    return Summary(
        source=source,
        kinds=kinds | recording.ignored,
        sfreq=recording.sfreq,
        extent=extent,
        unit=recording.unit,
        rank=rank_of(recording),
        events=recording.events[["event", "code"]],
    )


def _classes(dataset: Dataset, events: pd.DataFrame) -> tuple[list[str], list[str], str | None]:
    """The events of each class: as set, else by their names, else by their counts."""
    given = {"error": list(dataset.error), "correct": list(dataset.correct)}
    for key, names in given.items():
        if missing := [name for name in names if not matches(events, [name]).any()]:
            notify(f"No recording has the event {listing(missing)}, which data.{key} names.")
            given[key] = []
    error, correct = given.values()
    if error and correct:
        return error, correct, None
    rest = events["event"][~matches(events, error + correct)]
    names = [name for name in rest.value_counts().index if not _REJECTION.fullmatch(name)]
    words = {name: re.sub(r"[\W\d_]+", " ", name.casefold()) for name in names}
    correct_like = [name for name in names if _CORRECT.search(words[name])]
    error_like = [name for name in names if _ERROR.search(words[name]) and name not in correct_like]
    error, correct = error or error_like, correct or correct_like
    if error and correct:
        return error, correct, "The classes go by the events' names. Check them."
    names = [name for name in names if name not in error + correct]
    correct = correct or names[:1]
    error = error or [name for name in names if name not in correct][:1]
    guess = (
        "The names do not say which event is the error, so the classes are A GUESS from the "
        "counts. Correct data.error and data.correct before you run it."
    )
    return (error, correct, guess) if error and correct else ([], [], None)


def _note_differences(found: list[Summary], error: list[str], correct: list[str]) -> None:
    if len(rates := {one.sfreq for one in found}) > 1:
        notify(f"The rates differ. Recordings that are joined are resampled to {min(rates):g} Hz.")
    eeg = Counter(name for one in found for name, kind in one.kinds.items() if kind == "eeg")
    if partial := [name for name, count in eeg.items() if count < len(found)]:
        notify(f"Not in every recording, so left out where those are joined: {listing(partial)}.")
    for one in found:
        if one.events.empty:
            notify(
                "No events. Put a table of them beside it, or set data.markers.", one.source.name
            )
            continue
        for label, names in (("errors", error), ("correct trials", correct)):
            if names and not matches(one.events, names).any():
                notify(f"No {label}.", one.source.name)


def _command(config: Config, error: Sequence[str], correct: Sequence[str]) -> str:
    """``errpnet train`` with the plugins, and the data settings that differ from their defaults."""
    data = config["data"]
    defaults = dict(flatten(compose("inspect", [f"data={data['name']}"])["data"]))
    classes = {"error": error, "correct": correct}
    values = dict(flatten(data)) | {k: v[0] if len(v) == 1 else [*v] for k, v in classes.items()}
    words = [
        f"data.{key}={value if key in ('path', 'pattern') else _as_override(value)}"
        for key, value in values.items()
        if value != defaults.get(key) and key != "events"
    ]
    if plugins := as_list(config.get("plugins")):
        words.insert(0, f"plugins={_as_override(plugins)}")
    return shlex.join(["errpnet", "train", f"data={data['name']}", *words])


def _as_override(value: object) -> str:
    """A value as it is written in an override."""
    if isinstance(value, list):
        return f"[{','.join(map(_as_override, value))}]"
    if not isinstance(value, str):
        return "null" if value is None else str(value)
    special = value.casefold() in ("null", "true", "false", "inf", "nan")
    if re.fullmatch(r"[A-Za-z][\w/.-]*|[1-9]\d*|0", value, re.ASCII) and not special:
        return value
    return '"' + re.sub(r'(\\*)("|$)', _escaped, value).replace("${", "\\${") + '"'


def _escaped(match: re.Match[str]) -> str:
    return match[1] * 2 + ('\\"' if match[2] else "")
