"""Notes on files that become runs of one session, though their names do not call them runs."""

from collections.abc import Hashable, Mapping, Sequence

from errpnet.data.naming.compare import (
    differing_pair,
    grouped,
    keys,
    may_be_person,
    place_key,
    spans,
    subject_key,
    varying,
)
from errpnet.data.naming.doubts import as_people, as_sessions
from errpnet.data.naming.fields import Field, Name
from errpnet.data.naming.filters import leaving_out, with_filters
from errpnet.data.naming.pattern import Pattern
from errpnet.data.naming.readings import forms_of, setting
from errpnet.data.naming.words import Kind
from errpnet.messages import notify


def note_joined(names: Sequence[Name], pattern: Pattern) -> None:
    """Name the first such pair, with a pattern for each other thing that they may be."""
    telling = {
        name: [field for field in fields if not _is_run(name, field)]
        for name, fields in varying(names).items()
    }

    def parts(name: Name) -> list[Field]:
        return spans(name, telling[name], whole_folders=True)

    places = grouped(names, place_key)
    pairs = (differing_pair(alike, lambda name: keys(telling[name])) for alike in places)
    if (pair := next(filter(None, pairs), None)) is None:
        return
    first, second = pair
    fields = telling[first] + telling[second]
    note = f"{first.path} and {second.path} are joined as runs of one subject's session."
    if any(field.word == "old" and field.digits for field in fields):
        notify(
            f"{note} LabRecorder adds _old1 to a file when a new one takes its name. If that was a "
            f"false start or another person, set {with_filters(pattern, ['!*_old*'])}."
        )
        return
    readings = {} if "session" in first.usual else {"sessions": as_sessions(parts)}
    is_unknown = any(map(may_be_person, fields))
    if is_unknown:
        readings["different people"] = as_people(parts)
    for meaning, reading in readings.items():
        if forms := forms_of(names, reading):
            note += f" If they are {meaning}, set {setting(pattern, forms)}."
    kinds = {field.kind for field in fields}
    is_extended = not all(telling[name] for name in pair) and (is_unknown or Kind.TASK in kinds)
    if is_extended or Kind.STAGE in kinds:
        later = keys(telling[max(second, first, key=lambda name: len(telling[name]))])
        made = [name for name in names if keys(telling[name]) == later]
        if filters := leaving_out(made, list(set(names) - set(made))):
            note += f" If one was made from the other, set {with_filters(pattern, filters)}."
    notify(note)


def note_unnumbered(names: Sequence[Name], pattern: Pattern) -> None:
    """``S01`` beside ``S01_run1`` is no first run, and may be all of the runs joined."""
    whole = []
    for alike in grouped(names, lambda name: (place_key(name), keys(name.others))):
        fewest = min(alike, key=lambda name: len(name.usual))
        if any(len(name.usual) > len(fewest.usual) for name in alike):
            whole.append(fewest)
    if whole:
        filters = leaving_out(whole, list(set(names) - set(whole)))
        mend = f"Set {with_filters(pattern, filters)}." if filters else "Move such files away."
        notify(
            f"{whole[0].path} has no number, beside runs or sessions that have. If it holds those "
            f"joined, their trials count twice. {mend}"
        )


def note_ignored(names: Sequence[Name], labels: Mapping[Name, Mapping[str, str]]) -> None:
    """Say where a pattern passes over what looks like another person."""
    differing = varying(names)

    def person(name: Name) -> Hashable:
        fields = filter(may_be_person, differing[name])
        usual = None if "subject" in labels[name] else subject_key(name)
        return usual, keys(f for f in fields if name.in_folder(f) or f.kind is Kind.GROUP)

    for alike in grouped(names, lambda name: frozenset(labels[name].items())):
        if pair := differing_pair(alike, person):
            notify(
                f"data.pattern does not tell {pair[0].path} from {pair[1].path}, so they are runs "
                "of one subject. If they are different people, put what differs in {group} or "
                "{subject}."
            )
            return


def _is_run(name: Name, field: Field) -> bool:
    """A run, a count, or a task of BIDS, which has its own note. Windows' ``(2)`` is none."""
    if name.text[: field.start].endswith("("):
        return False
    is_count = not field.word and len(field.digits) == 1
    return field.kind is Kind.RUN or is_count or field.word.startswith("task-")
