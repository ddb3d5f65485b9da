"""How errpnet speaks to its user: errors that stop a command, and notes that do not."""

import inspect
import logging
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

log = logging.getLogger("errpnet")


class ErrpnetError(ValueError):
    """Input that errpnet cannot use. The message names the file, the cause and the mend."""


def notify(message: str, source: str | None = None, *, always: bool = False) -> None:
    """Tell the user of something that was adapted, left out or looks wrong.

    Pass a file's name as ``source`` instead of writing it into the message, so that a note which
    holds for forty files is shown once. With ``always``, the terminal shows it for each source.
    """
    text = f"{source}: {message}" if source else message
    log.warning("%s", text, extra={"note": (message, source), "always": always})


class Notes(logging.Handler):
    """The distinct notes given while it was listening, each with the files it concerns."""

    def __init__(self) -> None:
        super().__init__()
        self._sources: dict[str, list[str | None]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        message, source = getattr(record, "note", (record.getMessage(), None))
        sources = self._sources.setdefault(message, [])
        if source not in sources:
            sources.append(source)

    def pairs(self) -> list[tuple[str, str | None]]:
        """Every ``(message, source)``, in a form that can be stored and given to `notify` again."""
        return [(text, source) for text, sources in self._sources.items() for source in sources]

    def lines(self) -> list[str]:
        """One line per distinct note."""
        lines = []
        for message, sources in self._sources.items():
            named = [source for source in sources if source]
            lines.append(f"{listing(named, most=4)}: {message}" if named else message)
        return lines


@contextmanager
def collect_notes() -> Iterator[Notes]:
    """Gather the notes given inside the block."""
    notes = Notes()
    log.addHandler(notes)
    try:
        yield notes
    finally:
        log.removeHandler(notes)


@contextmanager
def notes_once() -> Iterator[None]:
    """Hold notes back until the block ends, then give each once, with the files it concerns."""
    notes = Notes()

    def hold(record: logging.LogRecord) -> bool:
        notes.emit(record)
        return False

    log.addFilter(hold)
    try:
        yield
    finally:
        log.removeFilter(hold)
        for line in notes.lines():
            notify(line)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short: ``a, b and 7 more``."""
    names = [str(item) for item in items]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return ", ".join(names)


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
    wanted = "a whole number" if whole else "a number"
    if math.isfinite(high):
        wanted += f" from {low:g} to {high:g}"
    elif math.isfinite(low):
        wanted += f" of {low:g} or more"
    raise ErrpnetError(f"{key}={value} cannot be used. Set it to {wanted}.")


def settings_from(make: Callable[..., T], values: Mapping[str, Any], group: str) -> T:
    """Call ``make`` with a config group's values, naming a key that is unknown or missing."""
    known = inspect.signature(make).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        return make(**values)
    for key in values:
        if key not in known:
            raise ErrpnetError(f"{group}.{key} is not a setting. There are: {listing(known, 40)}.")
    for key, parameter in known.items():
        if key not in values and parameter.default is parameter.empty:
            raise ErrpnetError(f"{group}.{key} has no value. Set it.")
    return make(**values)
