"""``data.pattern``: which files are read, and how their names give subject, session and run."""

import re
import signal
import threading
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from errpnet.data.naming.fields import Name, stem
from errpnet.messages import ErrpnetError

EXAMPLE = "Set data.pattern to the form of the names, such as '{subject}_{session}_{run}'."
_ROLES = ("subject", "session", "run", "group", "task")
_PART = re.compile(r"\{(\w+)(?::(d|s|[1-9]\d?))?\}|\*+|[^*{]+|\{")
_MAX_PARTS = 100
_PATIENCE = 1  # seconds that a regular expression may take over one name


class _Slot(NamedTuple):
    """``{role:spec}``, or ``*`` if it has no role."""

    role: str = ""
    spec: str = ""

    def ends(self, text: str, start: int) -> range:
        """Where it may end in ``text``, from the shortest on."""
        if not self.role:
            return range(start, len(text) + 1)
        if self.spec == "d":  # a whole number
            digits = re.compile(r"(?<!\d)\d+").match(text, start)
            return range(digits.end(), digits.end() + 1) if digits else range(0)
        last = f"{text}/".index("/", start)
        if self.spec.isdecimal():
            return range(start + int(self.spec), min(start + int(self.spec), last) + 1)
        return range(start + 1, last + 1)


_Form = tuple[str | _Slot, ...]


@dataclass(frozen=True)
class Pattern:
    """Forms with ``|`` between them, or a regular expression. The empty pattern says nothing.

    Attributes:
        forms, expression: They name the fields. Every file that is read must fit one.
        wanted: Forms without fields. If there are any, only files that fit one are read.
        unwanted: The forms after ``!``. Files that fit one are not read.
    """

    text: str = ""
    forms: tuple[_Form, ...] = ()
    expression: re.Pattern[str] | None = None
    wanted: tuple[str, ...] = ()
    unwanted: tuple[str, ...] = ()

    @classmethod
    def parse(cls, pattern: object) -> "Pattern":
        if pattern is None or pattern == "":
            return cls()
        if not isinstance(pattern, str):
            raise ErrpnetError(
                f"data.pattern must be one text, with | between its forms. In YAML, quote it. "
                f"{EXAMPLE}"
            )
        parts, unwanted = pattern.split("|"), []
        if "(?P<" in pattern:
            while len(parts) > 1 and parts[0].startswith("!"):
                unwanted.append(parts.pop(0)[1:])
            expression = _compiled("|".join(parts), pattern)
            return cls(pattern, expression=expression, unwanted=tuple(unwanted))
        forms, wanted = [], []
        for part in parts:
            roles = [slot.role for slot in _form(part) if isinstance(slot, _Slot) and slot.role]
            if part.startswith("!") and roles:
                raise ErrpnetError(
                    f"In data.pattern={pattern}, a form after ! takes no fields. Write * for them."
                )
            if part.startswith("!"):
                unwanted.append(part[1:])
            elif roles:
                _check_roles(roles, pattern)
                forms.append(_form(stem(part) if re.search(r"\.\w+$", part) else part))
            else:
                wanted.append(part)
        return cls(pattern, tuple(forms), None, tuple(wanted), tuple(unwanted))

    @property
    def names_fields(self) -> bool:
        """Whether it says who is who. To show only the task leaves that to the usual words."""
        roles = {part.role for form in self.forms for part in form if isinstance(part, _Slot)}
        roles |= set(self.expression.groupindex if self.expression else ())
        return bool(roles - {"", "task"})

    @property
    def filters(self) -> list[str]:
        """The forms that choose files, as they are written."""
        return [*self.wanted, *(f"!{form}" for form in self.unwanted)]

    def keeps_spelling(self, role: str) -> bool:
        return any(_Slot(role, "s") in form for form in self.forms)

    def admits(self, name: Name) -> bool:
        if any(fits(form, name) for form in self.unwanted):
            return False
        return not self.wanted or any(fits(form, name) for form in self.wanted)

    def labels(self, name: Name) -> dict[str, str] | None:
        """A name's label for each role; None if it does not fit."""
        found = self._found(name)
        return None if found is None else joined_labels(found)

    def _found(self, name: Name) -> list[tuple[str, str]] | None:
        for text in _spellings(name):
            if self.expression is not None:
                with _time_limit(self.text):
                    match = self.expression.search(text)
                if match:
                    return [(role, label) for role, label in match.groupdict().items() if label]
            for form in self.forms:
                if (found := _match(form, text)) is not None:
                    return found
        return None


def joined_labels(found: Iterable[tuple[str, str]]) -> dict[str, str]:
    """One label for each role, from its parts. A group is the first part of the subject."""
    parts: dict[str, list[str]] = {}
    for role, label in sorted(found, key=lambda pair: pair[0] != "group"):
        parts.setdefault("subject" if role == "group" else role, []).append(label)
    # A folder and its file may both give the whole label.
    return {role: "_".join(p) if len(set(p)) > 1 else p[0] for role, p in parts.items()}


def fits(form: str, name: Name) -> bool:
    """Whether a form fits the end of a name, with or without the file's ending."""
    return any(_match(_form(form), text) is not None for text in _spellings(name))


def _spellings(name: Name) -> dict[str, None]:
    texts = name.text, name.bare, name.path
    return dict.fromkeys([*texts, *(unicodedata.normalize("NFC", text) for text in texts)])


@cache
def _form(text: str) -> _Form:
    form = tuple(
        _Slot(part[1] or "", part[2] or "") if part[1] or part[0][0] == "*" else part[0]
        for part in _PART.finditer(text.replace("\\", "/"))
    )
    if len(form) > _MAX_PARTS:
        raise ErrpnetError(f"data.pattern has a form of over {_MAX_PARTS} parts. {EXAMPLE}")
    return form


def _match(form: _Form, text: str) -> list[tuple[str, str]] | None:
    """The roles and labels where a form fits from a folder's or the file's name to the end.

    One that begins with ``/`` must fit the whole path. Each slot takes as little as it can. So
    would a regular expression, but its time grows exponentially with the number of slots, as it
    does not remember where it has failed.
    """
    from_top = bool(form) and isinstance(form[0], str) and form[0].startswith("/")
    text = f"/{text}" if from_top else text
    if any(isinstance(part, str) and part not in text for part in form):
        return None

    @cache
    def rest(index: int, start: int) -> list[tuple[str, str]] | None:
        if index == len(form):
            return [] if start == len(text) else None
        part = form[index]
        if isinstance(part, str):
            return rest(index + 1, start + len(part)) if text.startswith(part, start) else None
        for end in part.ends(text, start):
            if (found := rest(index + 1, end)) is not None:
                return [(part.role, text[start:end]), *found] if part.role else found
        return None

    starts = [0, *(slash.end() for slash in re.finditer("/", text))]
    return next((found for start in starts if (found := rest(0, start)) is not None), None)


def _compiled(expression: str, pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(expression)
    except (re.error, OverflowError, RecursionError) as error:
        raise ErrpnetError(f"data.pattern={pattern} cannot be read: {error}. {EXAMPLE}") from error
    _check_roles(list(compiled.groupindex), pattern)
    return compiled


def _check_roles(roles: list[str], pattern: str) -> None:
    if "group" in roles and "subject" not in roles:
        raise ErrpnetError(
            f"data.pattern={pattern} names a group, which is only a part of the subject. Name the "
            "subject too, as in '{group}/{subject}'."
        )
    if not roles or set(roles) - set(_ROLES):
        raise ErrpnetError(
            f"data.pattern={pattern} must name subject, session or run, and may name group and "
            f"task. Write * for any other part. {EXAMPLE}"
        )


@contextmanager
def _time_limit(pattern: str) -> Iterator[None]:
    """Stop an expression that backtracks without end. Only Unix's main thread has the timer."""
    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield
        return

    def give_up(*_: object) -> None:
        raise ErrpnetError(
            f"data.pattern={pattern} takes too long to match. Write it without a repeat inside a "
            f"repeat. Or: {EXAMPLE}"
        )

    earlier = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, _PATIENCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)
