"""Names in which no usual word gives the subject: ``A01T``, ``101_flanker``, ``AB_2024-03-01``."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from string import ascii_lowercase

from errpnet.data.naming.compare import (
    differing_pair,
    keys,
    may_be_person,
    spans,
    varying,
    with_occasion,
)
from errpnet.data.naming.fields import Field, Name
from errpnet.data.naming.readings import Doubt, Mark, Reading
from errpnet.data.naming.words import Kind

_MOST_READINGS = 3


def with_named_people(names: list[Name]) -> list[Name]:
    """``Proband 3`` is the subject, if all names lack a usual word and differ in such a one."""
    found = [[f for f in name.others if f.kind is Kind.PERSON and f.digits] for name in names]
    if any("subject" in name.usual for name in names) or not all(found):
        return names
    if len({fields[0].key for fields in found}) < 2:
        return names
    return [replace(name, person=fields[0]) for name, fields in zip(names, found, strict=True)]


def nameless_doubt(names: Sequence[Name]) -> Doubt | None:
    """None if the names differ only as one person's recordings do: in dates, runs or tasks."""
    differing = varying(names)
    words = set.intersection(*({field.word for field in name.others} for name in names))
    suspects = {n: [f for f in differing[n] if _is_suspect(n, f, words)] for n in names}
    pair = differing_pair((n for n in names if suspects[n]), lambda name: keys(suspects[name]))
    if pair is None or _is_assortment(names) or _are_lettered(suspects):
        return None

    def people(which: slice) -> Reading:
        def marks(name: Name) -> list[Mark] | None:
            chosen = (suspects[name] or differing[name])[which]  # initials may look like a word
            rest = [field for field in differing[name] if field not in chosen]
            subject = [("subject", span) for span in spans(name, chosen)]
            session = [] if "session" in name.usual else rest[:1]
            return with_occasion(name, subject, session) if chosen else None

        return Reading("Different people", marks)

    def word_and_count(name: Name) -> list[Mark] | None:
        """``anna1``, ``anna2``, ``ben1``."""
        field = next(iter(suspects[name]), None)
        if field is None or not field.digits or len(field.word) < 2 or field.kind is Kind.GROUP:
            return None
        cut = field.end - len(field.digits)
        word, count = Field(field.start, cut, ""), Field(cut, field.end, "")
        return with_occasion(name, [("subject", word)], [count])

    def one_person(name: Name) -> list[Mark]:
        start = name.text.rfind("/") + 1
        return list(name.usual.items()) or [("run", Field(start, len(name.text), ""))]

    first, second = pair
    readings = [people(slice(i, i + 1)) for i in range(_MOST_READINGS)]
    in_groups = suspects[first][0].kind is Kind.GROUP
    readings.insert(0 if in_groups else len(readings), people(slice(None)))
    if len({fields[0].word for fields in suspects.values() if fields}) > 1:
        readings.append(Reading("Different people", word_and_count))
    return Doubt(
        f"{first.path} and {second.path} may be different people, but no word such as sub or S "
        "says where the subject is in their names.",
        [*readings, Reading("One person", one_person)],
    )


def _is_suspect(name: Name, field: Field, shared_words: set[str]) -> bool:
    """Whether a field that varies may be a person.

    The 2 of ``flanker_2`` or ``eeg2`` is a run, unless a run or an occasion comes after it.
    """
    earlier = [other for other in name.others if other.end <= field.start]
    later = [other for other in (*name.usual.values(), *name.others) if other.start >= field.end]
    is_last_count = not any(
        0 < len(f.digits) < 4 or (f.kind is Kind.OCCASION and f.word.isalpha()) for f in later
    )
    if len(field.digits) == 1 and field.kind is Kind.UNKNOWN and is_last_count:
        if len(field.word) > 2:
            return field.word not in shared_words
        follows = earlier and "/" not in name.text[earlier[-1].end : field.start]
        if not field.word and follows:
            return earlier[-1].kind in (Kind.GROUP, Kind.PERSON)
    return may_be_person(field)


def _are_lettered(suspects: dict[Name, list[Field]]) -> bool:
    """Small letters from ``a`` on count files, unless a word or a run shows them to be people."""
    if any(name.usual or Kind.PERSON in {f.kind for f in name.others} for name in suspects):
        return False
    found = sorted({name[field] for name, fields in suspects.items() for field in fields})
    return found == list(ascii_lowercase[: len(found)])


def _is_assortment(names: Sequence[Name]) -> bool:
    """Files of many makers under names of no common form, which no pattern could describe."""
    endings = {PurePosixPath(name.path).suffix.lower() for name in names}
    return len(endings) > 2 and len({len(name.others) for name in names}) > 1
