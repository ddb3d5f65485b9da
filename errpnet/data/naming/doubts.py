"""Where the usual words name a subject in every file, but the set allows another reading."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from errpnet.data.naming.compare import (
    differing_pair,
    grouped,
    keys,
    may_be_person,
    place_key,
    spans,
    subject_key,
    varying,
    with_occasion,
)
from errpnet.data.naming.fields import Field, Name
from errpnet.data.naming.readings import Doubt, Mark, Reading
from errpnet.data.naming.words import GROUPINGS, Kind

_SUBJECT_WORDS = ("subject", "subj", "sub", "sbj", "participant", "pp", "vp")
_LABEL_GOES_ON = re.compile(r"[-_ .]([^/]+?)(?=_(ses|task|acq|run)-|/|$)")
_ONE_FOLDER = "If the folders hold versions of the same recordings, set data.path to one of them."
_Fields = Callable[[Name], list[Field]]


def doubts(names: Sequence[Name], root: Path) -> Iterator[Doubt]:
    """The signs that different people would be joined, or one person split."""
    yield from _folder_against_file(names)
    yield from _cut_labels(names)
    yield from _groups(names, root)
    yield from _spellings(names)
    yield from _two_words(names)


def usual_marks(name: Name) -> list[Mark]:
    return list(name.usual.items())


def as_people(parts: _Fields) -> Reading:
    """The subject is its usual field together with ``parts``."""

    def marks(name: Name) -> list[Mark]:
        start = name.usual["subject"].start
        more = [("group" if part.start < start else "subject", part) for part in parts(name)]
        return usual_marks(name) + more

    return Reading("Different people", marks)


def as_sessions(parts: _Fields) -> Reading:
    """The subject is its usual field, and ``parts`` are the session, or else the run."""
    return Reading(
        "The same people",
        lambda name: with_occasion(name, [("subject", name.usual["subject"])], parts(name)),
    )


def _folder_against_file(names: Sequence[Name]) -> Iterator[Doubt]:
    """``sub-01/sub-02_eeg.edf``: a file was copied or renamed."""

    def both(name: Name) -> list[Field]:
        subject = name.usual["subject"]
        others = [f for f in name.others if f.word in _SUBJECT_WORDS and f.digits]
        others = [f for f in others if name.in_folder(f) != name.in_folder(subject)]
        return sorted([subject, *others[:1]], key=lambda field: field.start)

    def by(index: int) -> Callable[[Name], list[Mark]]:
        return lambda name: with_occasion(name, [("subject", both(name)[index])], [])

    for name in names:
        fields = both(name)
        plain = not name.has_bare_letter and fields[0].digits and fields[-1].digits
        if plain and fields[0].number != fields[-1].number:
            yield Doubt(
                f"{name.path} names one subject and its folder another.",
                [Reading("The folders are right", by(0)), Reading("The files are right", by(-1))],
            )


def _groups(names: Sequence[Name], root: Path) -> Iterator[Doubt]:
    """``control/S01`` and ``patient/S01``: each group, site or study may count its people from 1.

    What comes after the subject, as in ``S01_A``, tells that person's recordings apart, unless it
    is a group's name.
    """
    differing = varying(names)

    def ahead(name: Name) -> list[Field]:
        return [field for field in differing[name] if field.start < name.usual["subject"].start]

    def unexplained(name: Name) -> list[Field]:
        # Beside a full subject, six digits are a date.
        dated = not name.has_bare_letter or len(name.usual["subject"].digits) > 1
        fields = filter(may_be_person, ahead(name))
        return [f for f in fields if not (dated and not f.word and len(f.digits) == 6)]

    def group_words(name: Name) -> list[Field]:
        """Without a number that may count runs, as in ``S01_control2``."""
        fields = [field for field in differing[name] if field.kind is Kind.GROUP]
        return [f if f.word in GROUPINGS else replace(f, digits="") for f in fields]

    def studies(name: Name) -> list[Field]:
        """A folder with a description of its own is a BIDS data set, which has its own people."""
        top = name.text[: name.text.find("sub-")] if "/sub-" in name.text else ""
        own = top and (root / top / "dataset_description.json").is_file()
        return [f for f in ahead(name) if own and f.kind in (Kind.TASK, Kind.UNKNOWN, Kind.GROUP)]

    def clashes(
        key: Callable[[Name], Hashable], telling: _Fields, among: Iterable[Name]
    ) -> Iterator[Doubt]:
        for alike in grouped(among, key):
            if pair := differing_pair(alike, lambda name: keys(telling(name))):
                yield _group_doubt(pair, lambda name: telling(name) or ahead(name))

    yield from clashes(place_key, unexplained, names)
    yield from clashes(subject_key, group_words, filter(group_words, names))
    yield from clashes(subject_key, studies, filter(studies, names))


def _group_doubt(pair: list[Name], telling: _Fields) -> Doubt:
    first = pair[0]
    subject = first.usual["subject"]

    def parts(name: Name) -> list[Field]:
        return spans(name, telling(name), whole_folders=True)

    def swapped(name: Name) -> list[Mark] | None:
        marks = [("subject", part) for part in parts(name)]
        if marks:
            return with_occasion(name, marks, [name.usual["subject"]])
        # Beside C01_s1, the name P01_s1 is read rightly as it is.
        return usual_marks(name) if name.usual["subject"].word != subject.word else None

    readings = [as_people(parts), as_sessions(parts)]
    fields = [field for name in pair for field in telling(name)]
    if first.has_bare_letter and not any(f.kind is Kind.GROUP and not f.digits for f in fields):
        is_likely = len(subject.digits) == 1 or all(len(field.digits) > 2 for field in fields)
        readings.insert(0 if is_likely else 2, Reading(f"{first[subject]} is a session", swapped))
    in_folders = any(name.in_folder(field) for name in pair for field in telling(name))
    are_groups = all(field.kind is Kind.GROUP for field in fields)
    advice = _ONE_FOLDER if in_folders and not are_groups else None
    return Doubt(_shared_subject(*pair), readings, advice)


def _shared_subject(first: Name, second: Name) -> str:
    return (
        f"{first.path} and {second.path} both name the subject {first[first.usual['subject']]}, "
        "but may be different people."
    )


def _cut_labels(names: Sequence[Name]) -> Iterator[Doubt]:
    """``sub-HC-01``, ``sub-P_Anna_ses-1``, ``VP_2020_03``: the label goes on."""

    def following(name: Name) -> list[Field]:
        subject = name.usual["subject"]
        match = _LABEL_GOES_ON.match(name.text, subject.end)
        if match is None or re.match(r"(ses|task|acq|run)-", match[1]):
            return []
        fields = [field for field in name.others if match.start(1) <= field.start < match.end(1)]
        has_folder = f"sub-{name.text[subject.start : match.end(1)]}/" in name.text
        if not name.has_usual_word and (has_folder or (match[2] and not subject.digits)):
            return spans(name, fields) if any(map(may_be_person, fields)) else []
        is_stub = not subject.digits or re.fullmatch(r"20\d\d", subject.digits)
        numbers = [field for field in fields[:1] if not field.word and len(field.digits) > 1]
        return numbers if is_stub else []

    def whole(name: Name) -> list[Mark]:
        subject = name.usual["subject"]
        end = max(field.end for field in [subject, *following(name)])
        return with_occasion(name, [("subject", Field(subject.start, end, ""))], [])

    for alike in grouped(filter(following, names), subject_key):
        if pair := differing_pair(alike, lambda name: name[following(name)[0]]):
            readings = [Reading("Different people", whole), as_sessions(following)]
            yield Doubt(_shared_subject(*pair), readings)


def _spellings(names: Sequence[Name]) -> Iterator[Doubt]:
    """``sub-1`` and ``sub-01`` are one person, unless each has the very same recording."""

    def but_for_spelling(name: Name) -> Hashable:
        return place_key(name), keys(name.others)

    for alike in grouped(names, but_for_spelling):
        if pair := differing_pair(alike, lambda name: name[name.usual["subject"]]):
            first, second = pair
            yield Doubt(
                f"{first.path} and {second.path} differ only in how they spell the subject.",
                [
                    Reading("Different people", usual_marks, as_written=True),
                    Reading("One person", usual_marks),
                ],
            )


def _two_words(names: Sequence[Name]) -> Iterator[Doubt]:
    """``S01`` and ``Subject01``. Labels of BIDS are what they are.

    ``S01`` and ``P01`` are of two groups, unless each has the occasions that the other lacks.
    """

    def occasion(name: Name) -> Hashable:
        words = (f for f in name.others if f.kind is Kind.OCCASION and f.word.isalpha())
        return place_key(name)[1:], keys(words)

    def number(name: Name) -> list[Mark] | None:
        subject = name.usual["subject"]
        digits = replace(subject, start=subject.end - len(subject.digits))
        return with_occasion(name, [("subject", digits)], []) if subject.digits else None

    numbered = [name for name in names if name.usual["subject"].digits]
    for alike in grouped(numbered, lambda name: name.usual["subject"].number):
        worded = {name.usual["subject"].word: name for name in alike}
        words = [word for word in worded if word in ("", "s", "p", *_SUBJECT_WORDS)]
        is_bids = not any(name.has_usual_word for name in alike)
        overlap = len(set(map(occasion, alike))) < len(
            {(subject_key(n), occasion(n)) for n in alike}
        )
        if len(words) > 1 and not is_bids and not (set(words) == {"s", "p"} and overlap):
            yield Doubt(
                f"{worded[words[0]].path} and {worded[words[1]].path} may be one person.",
                [Reading("One person", number), Reading("Different people", usual_marks)],
            )
