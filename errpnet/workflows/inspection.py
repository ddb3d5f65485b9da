"""``errpnet inspect``: read every recording, and work out the command that trains on them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import pandas as pd

from errpnet.aliases import Progress
from errpnet.config import Config
from errpnet.data.columns import names_response_time
from errpnet.data.events import event_key, matches
from errpnet.data.locking import COUNTED_TWICE
from errpnet.data.sequences import may_be_sequence
from errpnet.messages import ErrpnetError, collect_notes, listing, notify
from errpnet.values import as_names
from errpnet.workflows import guessing
from errpnet.workflows.guessing import Guess
from errpnet.workflows.survey import Columns, Summary, Survey, survey
from errpnet.workflows.train_command import train_command
from errpnet.workflows.yields import Yield, yield_of

_MAX_REREADS = 6  # each guess at a column reads all recordings again
_TOO_FEW = (
    "Training needs two kinds of event, and these recordings have fewer. If a log that is not "
    "shown here has the classes, set data.log to it or to its folder."
)


@dataclass(frozen=True)
class Inspection:
    """What was found.

    Attributes:
        events: A row per event name: ``event``, ``code``, ``count``, ``recordings``, ``class``.
        columns: The logs, and the fields of the recordings' own events.
        trials: What the command yields, from `Yield.by_session`; None without two classes.
        failures: Why each of the other recordings cannot be read.
        command: None where none would run.
        advice: How the command's classes were chosen, or why there is no command.
    """

    recordings: list[Summary]
    events: pd.DataFrame
    columns: list[Columns]
    trials: pd.DataFrame | None
    notes: list[str]
    failures: list[str]
    command: str | None
    advice: str | None


@dataclass(frozen=True)
class _Proposal:
    """A guess, the recordings as its settings read them, and what comes of it."""

    guess: Guess
    found: Survey
    outcome: Yield | None
    obstacle: str | None
    notes: list[str]


def inspect(config: Config, progress: Progress) -> Inspection:
    """Read the recordings, and propose the first of the likely classes that can be trained on."""
    data = config["data"]
    found = survey(data, progress)
    advice: str | None = _TOO_FEW
    needs_column = bool(not found.recordings and data.get("log") and not data.get("markers"))
    if needs_column:  # training refuses a log of which no column is named
        advice, found = found.failures[0], survey(data | {"remembered": ["log"]}, progress)
    if not found.recordings:
        raise ErrpnetError(found.failures[0])
    with collect_notes(hold=True) as notes:
        proposal = None
        for other in _proposals(found, data, progress):
            if needs_column and "markers" not in other.guess.settings:
                continue
            if proposal is None or other.obstacle is None:
                proposal = other
            if other.obstacle is None:
                break
        _note_differences(found.recordings, proposal)
    events = found.events().assign(**{"class": ""})
    trials = command = None
    lines = found.notes.lines()
    if proposal is not None:
        guess, outcome = proposal.guess, proposal.outcome
        lines = proposal.found.notes.lines() + proposal.notes
        if outcome is not None:
            trials = outcome.by_session()
            if data.get("at"):
                events = events if guess.settings else outcome.events
            elif not guess.settings:  # a sequence is listed besides the event that ends it
                names = outcome.events["event"]
                ends = names.map(may_be_sequence).to_numpy(bool) & (
                    events["event"] != names.to_numpy()
                )
                events = pd.concat([outcome.events, events[ends]])
        if outcome is not None and proposal.obstacle is None:
            command = train_command(config, guess, outcome.overrides)
            advice = " ".join(filter(None, [guess.reason, _delay_hint(found, data)]))
        else:
            classes = f"{listing(guess.error, 4)} against {listing(guess.correct, 4)}"
            advice = f"No command would run with {classes}. {proposal.obstacle}"
    return Inspection(
        recordings=found.recordings,
        events=_counts(events),
        columns=found.columns(),
        trials=trials,
        notes=list(dict.fromkeys(lines + notes.lines())),
        failures=found.failures,
        command=command,
        advice=advice,
    )


def _proposals(found: Survey, data: Config, progress: Progress) -> Iterator[_Proposal]:
    """The classes as they are set, or else by names, columns, sequences and counts in turn."""
    error, correct = _given(found)
    if error and correct:
        yield _tried(Guess(error, correct, None), found)
        return
    if others := guessing.completed(found, error or correct):
        yield _tried(Guess(error or others, correct or others, guessing.BY_OTHER_PAIRS), found)
        return
    events = found.events()
    time_zero = () if data.get("markers") else as_names(data.get("at"))
    named = matches(events, error + correct) | events["event"].map(event_key).isin(
        [*map(event_key, time_zero)]
    )
    counts = guessing.possible_classes(events[~named])
    column = next(iter(as_names(data.get("markers"))), "")
    error_like, correct_like = guessing.by_names(list(counts.index), column)
    open_ended = not (error or correct or column or found.failures)
    error, correct = error or error_like, correct or correct_like
    if error and correct:
        yield _tried(Guess(error, correct, guessing.BY_NAMES), found)
        return
    from_files = open_ended and found.dataset.name == "files"
    if from_files and data["mask"] is None and guessing.needs_mask(counts):
        masked = data | {"mask": guessing.BYTE}
        if not (again := survey(masked, progress)).failures:
            for proposal in _proposals(again, masked, progress):
                guess = proposal.guess
                reason = f"Codes also come with higher bits, which data.mask drops. {guess.reason}"
                settings = guess.settings | {"mask": guessing.BYTE}
                yield replace(proposal, guess=replace(guess, reason=reason, settings=settings))
    if from_files:
        usable = (counts >= guessing.MIN_TRIALS).sum()
        for guess in islice(guessing.by_columns(found, any_column=usable < 2), _MAX_REREADS):
            guess = replace(guess, settings=guess.settings | _set_of(data, "at"))
            try:
                again = survey(data | guess.settings, progress)
            except ErrpnetError:
                continue
            doubled = any(COUNTED_TWICE in note.message for note in again.notes)
            if again.failures:
                notify(f"With data.markers={guess.settings['markers']}: {again.failures[0]}")
            elif not doubled:
                yield _tried(guess, again)
    if open_ended and (sequences := guessing.by_sequence(found)):
        yield _tried(sequences, found)
    guess = guessing.by_counts(counts, error, correct)
    if guess.error and guess.correct:
        yield _tried(guess, found)


def _set_of(data: Config, key: str) -> Config:
    return {key: data[key]} if data.get(key) is not None else {}


def _given(found: Survey) -> tuple[list[str], list[str]]:
    """``data.error`` and ``data.correct``, unless they name an event that no recording has."""
    given = {"error": list(found.dataset.error), "correct": list(found.dataset.correct)}
    present = found.present(given["error"] + given["correct"])
    for key, wanted in given.items():
        if missing := [name for name in wanted if name not in present]:
            notify(f"No recording has the event {listing(missing)}, which data.{key} names.")
            given[key] = []
    return given["error"], given["correct"]


def _tried(guess: Guess, found: Survey) -> _Proposal:
    classes = replace(
        found.dataset, error=(*guess.error,), correct=(*guess.correct,), unlabelled=()
    )
    with collect_notes(hold=True) as notes:
        try:
            outcome = yield_of(found.recordings, classes)
        except ErrpnetError as error:
            return _Proposal(guess, found, None, str(error), [])
    return _Proposal(guess, found, outcome, outcome.obstacle, notes.lines())


def _counts(events: pd.DataFrame) -> pd.DataFrame:
    spellings = events["event"].groupby(events["event"].map(event_key).to_numpy())
    events = events.assign(event=spellings.transform("first").to_numpy())
    return events.groupby(["event", "class"], as_index=False).agg(
        code=("code", lambda codes: listing(sorted(set(codes) - {""}), 4)),
        count=("source", "size"),
        recordings=("source", "nunique"),
    )


def _delay_hint(found: Survey, data: Config) -> str | None:
    headers = (header for group in found.columns() for header in group.headers)
    column = next(filter(names_response_time, headers), None)
    if column is None or data.get("delay") is not None or data["name"] != "files":
        return None
    return f"If these events are stimuli, data.delay={column} locks the trials to the responses."


def _note_differences(found: list[Summary], proposal: _Proposal | None) -> None:
    if len(rates := {one.recording.sfreq for one in found}) > 1:
        notify(f"The rates differ. Recordings that are joined are resampled to {min(rates):g} Hz.")
    eeg = Counter(name for one in found for name in one.recording.eeg)
    if partial := [name for name, count in eeg.items() if count < len(found)]:
        notify(f"Not in every recording, so left out where those are joined: {listing(partial)}.")
    for one in found:
        name = one.source.name
        if one.events.empty:
            notify("No events. Put a table of them beside it, or set data.markers.", name)
        elif proposal is not None and proposal.outcome is not None:
            events = proposal.outcome.events
            classes = set(events["class"][events["source"] == name])
            for kind, label in (("error", "errors"), ("correct", "correct trials")):
                if kind not in classes:
                    notify(f"No {label}.", name)
