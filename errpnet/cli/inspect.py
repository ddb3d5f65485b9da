"""``errpnet inspect``."""

import logging
import textwrap
from collections.abc import Iterable

from errpnet.cli.terminal import print_table, progress_bar, say
from errpnet.config import Config
from errpnet.messages import ErrpnetError, Notes, listing, log
from errpnet.workflows.inspection import Inspection, Summary, inspect

_KINDS = {"eeg": "EEG", "eog": "Eye", "marker": "Marker", "time": "Time", "other": "Other"}
_MAX_EVENTS = 40


def run(config: Config) -> None:
    # Notes are printed together below the tables, and not as they come.
    handlers: list[logging.Handler] = log.handlers
    log.handlers = [handler for handler in handlers if isinstance(handler, Notes)]
    try:
        with progress_bar() as progress:
            found = inspect(config, progress)
    finally:
        log.handlers = handlers
    _print_recordings(found.recordings)
    _print_channels(found.recordings)
    _print_events(found)
    if found.notes:
        say("Warnings:\n" + "".join(f"  - {_plain(note)}\n" for note in found.notes))
    if found.failures:
        raise ErrpnetError("\n".join(["Mend or move these before training.", *found.failures]))
    if found.command is None:
        say("Training needs two kinds of event, and these recordings have fewer.")
    else:
        say(f"{found.guess + ' ' if found.guess else ''}To train:\n  {_plain(found.command)}")


def _print_recordings(recordings: list[Summary]) -> None:
    sessions = {(one.source.subject, one.source.session) for one in recordings}
    counts = {"subject": len({s for s, _ in sessions}), "session": len(sessions)}
    counts["recording"] = len(recordings)
    say(", ".join(f"{n} {word}{'s' * (n != 1)}" for word, n in counts.items()))
    rows = [
        (
            *(one.source.name, one.source.subject, one.source.session),
            one.source.run if one.source.run not in one.source.name else _short(one.source.run),
            *(list(one.kinds.values()).count("eeg"), one.rank, f"{one.sfreq:g} Hz"),
            *(one.extent, len(one.events)),
        )
        for one in recordings
    ]
    header = ["Recording", "Subject", "Session", "Run", "EEG", "Rank", "Rate", "Length", "Events"]
    print_table(header, map(_cells, rows))
    units: dict[str, list[str]] = {}
    for one in recordings:
        units.setdefault(one.unit, []).append(one.source.name)
    for unit, names in units.items():
        say(_plain(f"Unit: {unit}" + f" in {listing(names, 4)}" * (len(units) > 1)))


def _short(run: str) -> str:
    """A run that goes by its file's name need not repeat it."""
    return run if len(run) <= 10 else "(file)"


def _print_channels(recordings: list[Summary]) -> None:
    for kind, title in _KINDS.items():
        names = {name: None for one in recordings for name, k in one.kinds.items() if k == kind}
        if names:
            line = _plain(f"{title} channels ({len(names)}): {', '.join(names)}")
            say(textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False))


def _print_events(found: Inspection) -> None:
    shown = found.events.nlargest(_MAX_EVENTS, "count") if len(found.events) else found.events
    if shown.empty:
        say()
        return
    rows = shown[["event", "code", "count", "recordings", "class"]].to_numpy()
    print_table(["Event", "Code", "Count", "Recordings", "Class"], map(_cells, rows))
    if len(found.events) > len(shown):
        say(f"There are {len(found.events) - len(shown):,} rarer events.")


def _cells(row: Iterable[object]) -> list[str]:
    return [_plain(str(cell)) for cell in row]


def _plain(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\xa0" else "\ufffd" for c in text)
