"""How errpnet speaks to its user: errors that stop a command, and notes that do not."""

import logging
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

log = logging.getLogger("errpnet")


class ErrpnetError(ValueError):
    """Input that errpnet cannot use. The message names the file, the cause and the mend."""


class Note(NamedTuple):
    """The arguments of one call of `notify`."""

    message: str
    source: str | None = None
    always: bool = False

    def __str__(self) -> str:
        return f"{self.source}: {self.message}" if self.source else self.message


class Notes:
    """The distinct notes that were given within a block of `collect_notes`, in order."""

    def __init__(self, hold: bool, on_note: Callable[[Note], None] | None) -> None:
        self.hold, self._on_note = hold, on_note
        self._notes: dict[Note, None] = {}

    def __iter__(self) -> Iterator[Note]:
        return iter(self._notes)

    def add(self, note: Note) -> None:
        if self._on_note is None:
            self._notes[note] = None
        else:
            self._on_note(note)

    def lines(self) -> list[str]:
        """One line per message, with the files that it concerns."""
        sources: dict[str, dict[str, None]] = {}
        for note in self:
            named = sources.setdefault(note.message, {})
            if note.source:
                named[note.source] = None
        return [str(Note(message, listing(named, most=4))) for message, named in sources.items()]


_collectors: list[Notes] = []


def notify(message: str, source: str | None = None, always: bool = False) -> None:
    """Tell the user of something that was adapted, left out or looks wrong.

    Pass a file's name as ``source`` instead of writing it into the message, so that a note which
    holds for forty files is shown once. With ``always``, the terminal shows it for each source.
    A note goes to the collectors, from the innermost out, and then to the logger ``errpnet``.
    """
    note = Note(message, source, always)
    for collector in reversed(_collectors):
        collector.add(note)
        if collector.hold:
            return
    log.warning("%s", note)


@contextmanager
def collect_notes(
    *, hold: bool = False, on_note: Callable[[Note], None] | None = None
) -> Iterator[Notes]:
    """Gather the notes given inside the block, or hand each to ``on_note``.

    With ``hold``, they go no further.
    """
    notes = Notes(hold, on_note)
    _collectors.append(notes)
    try:
        yield notes
    finally:
        _collectors.remove(notes)


@contextmanager
def notes_once() -> Iterator[None]:
    """Hold notes back until the block ends, then give each once, with the files it concerns."""
    try:
        with collect_notes(hold=True) as notes:
            yield
    finally:
        for line in notes.lines():
            notify(line)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short: ``a, b and 7 more``."""
    names = [str(item) for item in items]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return ", ".join(names)


def counted(count: int, noun: str) -> str:
    """A count with its noun: ``1 error``, ``1,200 errors``."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def check_choice(key: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a setting that is not one of ``choices``."""
    if value not in choices:
        shown = listing(("null" if choice is None else choice for choice in choices), most=40)
        raise ErrpnetError(f"{key}={value} is not known. Set it to one of: {shown}.")


def check_number(
    key: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    whole: bool = False,
    optional: bool = False,
) -> None:
    """Refuse a setting that is not a number from ``low`` to ``high``."""
    if value is None and optional:
        return
    kind = numbers.Integral if whole else numbers.Real
    if isinstance(value, kind) and not isinstance(value, bool) and low <= float(value) <= high:
        return
    wanted = number_wanted(low, high, whole=whole)
    raise ErrpnetError(f"{key}={value} cannot be used. Set it to {wanted}.")


def number_wanted(low: float, high: float, *, whole: bool) -> str:
    """A range in words: ``a whole number of 2 or more``."""
    wanted = "a whole number" if whole else "a number"
    if math.isfinite(high):
        return f"{wanted} from {low:g} to {high:g}"
    return f"{wanted} of {low:g} or more" if math.isfinite(low) else wanted
