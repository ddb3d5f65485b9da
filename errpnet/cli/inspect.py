"""``errpnet inspect``."""

import textwrap
from collections.abc import Iterable

from errpnet.cli.terminal import print_table, progress_bar, say
from errpnet.config import Config
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, counted, listing
from errpnet.workflows.inspection import Inspection, inspect
from errpnet.workflows.survey import Columns, Summary

_KINDS = {"eeg": "EEG", "eog": "Eye", "marker": "Marker", "time": "Time", "other": "Other"}
_MAX_EVENTS = 40
_MAX_COLUMNS = 120


def run(config: Config) -> None:
    with progress_bar() as progress:
        found = inspect(config, progress)
    _print_recordings(found.recordings)
    _print_channels(found.recordings)
    _print_events(found)
    for group in found.columns:
        _print_columns(group)
    if found.trials is not None:
        header = ["Subject", "Session", "Trials", "Errors", "Left out"]
        print_table(header, map(_cells, found.trials.to_numpy()))
    if found.notes:
        say("Warnings:\n" + "".join(f"  - {_printable(note)}\n" for note in found.notes))
    if found.failures:
        raise ErrpnetError("\n".join(["Fix or move these before training.", *found.failures]))
    if found.command is None:
        say(_printable(str(found.advice)))
    else:
        advice = f"{_printable(found.advice)} " if found.advice else ""
        say(f"{advice}To train:\n  {_printable(found.command)}")


def _print_recordings(recordings: list[Summary]) -> None:
    sessions = {(one.source.subject, one.source.session) for one in recordings}
    subjects = {subject for subject, _ in sessions}
    groups = {"subject": len(subjects), "session": len(sessions), "recording": len(recordings)}
    say(", ".join(counted(count, noun) for noun, count in groups.items()))
    header = ["Recording", "Subject", "Session", "Run", "EEG", "Rank", "Rate", "Length", "Events"]
    print_table(header, map(_row, recordings))
    units: dict[str, list[str]] = {}
    for one in recordings:
        units.setdefault(one.recording.unit, []).append(one.source.name)
    for unit, names in units.items():
        where = f" in {listing(names, 4)}" if len(units) > 1 else ""
        say(_printable(f"Unit: {unit}{where}"))


def _row(summary: Summary) -> list[str]:
    source = summary.source
    named_after_file = source.run in source.name and len(source.run) > 10
    run = "(file)" if named_after_file else source.run
    recording = summary.recording
    signal = [len(recording.eeg), summary.rank, f"{recording.sfreq:g} Hz", _extent(recording)]
    return _cells([source.name, source.subject, source.session, run, *signal, len(summary.events)])


def _extent(recording: Recording) -> str:
    segments, _, samples = recording.signals.shape
    if recording.tmin is None:
        return f"{samples / recording.sfreq:,.1f} s"
    end = recording.tmin + (samples - 1) / recording.sfreq
    return f"{segments} epochs, {recording.tmin:.3g} to {end:.3g} s"


def _print_channels(recordings: list[Summary]) -> None:
    for kind, title in _KINDS.items():
        names = {name: None for one in recordings for name, k in one.kinds.items() if k == kind}
        if names:
            _say_wrapped(f"{title} channels ({len(names)}): {', '.join(names)}")


def _print_events(found: Inspection) -> None:
    shown = found.events.nlargest(_MAX_EVENTS, "count") if len(found.events) else found.events
    if shown.empty:
        say()
        return
    rows = shown[["event", "code", "count", "recordings", "class"]].to_numpy()
    print_table(["Event", "Code", "Count", "Recordings", "Class"], map(_cells, rows))
    if len(found.events) > len(shown):
        say(f"There are {len(found.events) - len(shown):,} rarer events.")


def _print_columns(group: Columns) -> None:
    title = "Fields of the events"
    if group.files:
        n_rows = sum(map(len, group.frames))
        title = f"Columns of {listing(group.files, 3)} ({counted(n_rows, 'row')})"
    _say_wrapped(f"{title}: {listing(group.headers, _MAX_COLUMNS)}")
    for header, counts in group.classes().items():
        values = (f"{value[:40]} ({count})" for value, count in counts.sort_index().items())
        _say_wrapped(f"  {header}: {listing(values)}")
    say()


def _say_wrapped(line: str) -> None:
    indent = "    " if line.startswith(" ") else "  "
    say(textwrap.fill(_printable(line), 100, subsequent_indent=indent, break_on_hyphens=False))


def _cells(row: Iterable[object]) -> list[str]:
    return [_printable(str(cell)) for cell in row]


def _printable(text: str) -> str:
    """Names come from files, so their control characters must not reach the terminal."""
    return "".join(c if c.isprintable() or c == "\xa0" else "\ufffd" for c in text)
