"""Ways to read a set of names, each with the ``data.pattern`` that gives it."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

from errpnet.data.naming.fields import Field, Name, natural_key
from errpnet.data.naming.identities import identities
from errpnet.data.naming.pattern import Pattern, joined_labels
from errpnet.messages import counted, listing

Mark = tuple[str, Field]  # a role in a pattern, and the part of a name that has it
_MAX_FORMS = 4
_MAX_LENGTH = 100


@dataclass(frozen=True)
class Reading:
    """``marks`` gives the parts of a name with their roles, or None if the name lacks one."""

    meaning: str
    marks: Callable[[Name], list[Mark] | None]
    as_written: bool = False

    def people_only(self) -> "Reading":
        """Without sessions and runs, for names too unlike for a pattern to give those."""

        def marks(name: Name) -> list[Mark]:
            return [mark for mark in self.marks(name) or () if mark[0] in ("subject", "group")]

        return replace(self, marks=marks)


@dataclass(frozen=True)
class Doubt:
    """Why a set of names cannot be read unasked, and its readings, the likeliest first."""

    problem: str
    readings: list[Reading]
    advice: str | None = None


def setting(pattern: Pattern, *forms: str) -> str:
    """A pattern to paste into a shell. It keeps the choice of files that ``pattern`` makes."""
    return f"data.pattern={shlex.quote('|'.join([*pattern.filters, *forms]))}"


def offers(names: Sequence[Name], readings: Sequence[Reading], pattern: Pattern) -> list[str]:
    """Two lines of a message for each reading that a pattern can give and that is a new one."""
    lines: dict[object, str] = {}
    for reading in readings:
        if (forms := forms_of(names, reading) or forms_of(names, reading.people_only())) is None:
            continue
        proposed = Pattern.parse(forms)
        found = identities(names, [proposed.labels(name) or {} for name in names], proposed, "")
        subjects = sorted({one.subject for one in found}, key=natural_key)
        sessions = {(one.subject, one.session) for one in found}
        who = f" ({listing(subjects, 4)})" if all(subjects) else ""
        outcome = f"{counted(len(subjects), 'subject')}{who}, {counted(len(sessions), 'session')}"
        first: dict[str, int] = {}
        partition = tuple(first.setdefault(one.subject, len(first)) for one in found)
        lines.setdefault(partition, offer(reading.meaning, outcome, setting(pattern, forms)))
    return list(lines.values())


def offer(meaning: str, outcome: str, words: str) -> str:
    return f"  {meaning}: {outcome}\n    {words}"


def forms_of(names: Sequence[Name], reading: Reading) -> str | None:
    """The plainest forms that give every name the labels that the reading does."""
    whole = {n: sorted(reading.marks(n) or (), key=lambda mark: mark[1].start) for n in names}
    if not all(whole.values()):
        return None
    styles = (whole, "none"), (_numbers_only(whole), "digits"), (whole, "widths")
    for (marked, specs), detail in product(styles, range(3)):
        forms = {_form(name, marked[name], specs, detail, reading.as_written) for name in names}
        if len(forms) > _MAX_FORMS or max(map(len, forms)) > _MAX_LENGTH:
            continue
        # The first form that fits is taken, so the most demanding one goes first.
        text = "|".join(sorted(forms, key=lambda form: (-len(re.findall(r"\W|_", form)), form)))
        proposed = Pattern.parse(text)
        if all(
            proposed.labels(name) == joined_labels((role, name[field]) for role, field in marks)
            for name, marks in marked.items()
        ):
            return text
    return None


def literal(text: str) -> str:
    """Text for a form, with ``*`` for what a pattern, a shell or Hydra might take for its own."""
    return re.sub(r"[^\w./ ()+-]+", "*", text)


def _numbers_only(marked: dict[Name, list[Mark]]) -> dict[Name, list[Mark]]:
    """``subject_01`` as ``01``, where all have that word, which then shows where it is."""
    words = {f.word for marks in marked.values() for role, f in marks if role == "subject"}

    def number(role: str, field: Field) -> Mark:
        if role == "subject" and field.digits and len(words - {""}) == 1:
            return role, replace(field, start=field.end - len(field.digits))
        return role, field

    return {name: [number(*mark) for mark in marks] for name, marks in marked.items()}


def _form(name: Name, marks: list[Mark], specs: str, detail: int, as_written: bool) -> str:
    """One name's form. The higher the ``detail``, the more it keeps of what is not marked."""
    at = 0 if detail else name.text.rfind("/", 0, marks[0][1].start) + 1
    form = ""
    for role, field in marks:
        label = name[field]
        spec = ":s" if as_written and role == "subject" else ""
        if not spec and specs != "none" and label.isdecimal():
            spec = ":d"
        elif not spec and specs == "widths" and _needs_width(name.text, field):
            spec = f":{len(label)}"
        between = name.text[at : field.start]
        key = re.search(r"(?<![^_/])(sub|ses|run|acq|task)-$", between)
        if specs == "digits" and role == "subject" and field.word:
            key = re.search(rf"(?i){re.escape(literal(field.word))}[ _-]?$", between) or key
        kept = key.start() if key else len(between)
        form += f"{_gap(between[:kept], detail)}{between[kept:]}{{{role}{spec}}}"
        at = field.end
    tail = _gap(name.text[at:], detail)
    if not detail and "*" in tail:
        tail = tail[: tail.index("*") + 1]
    return form + re.sub(r"\.\w+$", ".*", tail)  # which would be taken for an ending


def _needs_width(text: str, field: Field) -> bool:
    """Whether what follows a field does not show where it ends."""
    following = text[field.end : field.end + 1]
    return bool(following) and (following.isalnum() or following in text[field.start : field.end])


def _gap(text: str, detail: int) -> str:
    hidden = (r"[^/_. -]+", r"[^/_. -]+", r"\d+")[detail]
    gap = re.sub(r"\*+", "*", literal(re.sub(hidden, "*", text)))
    return gap if detail else re.sub(r"\*([_. -]+\*)+", "*", gap)
