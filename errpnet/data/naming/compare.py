"""What tells the names of a set apart, and which parts of a name a reading gives which role."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

from errpnet.data.naming.fields import Field, Name, label_key
from errpnet.data.naming.readings import Mark
from errpnet.data.naming.words import Kind


def grouped(names: Iterable[Name], key: Callable[[Name], Hashable]) -> list[list[Name]]:
    groups = defaultdict(list)
    for name in names:
        groups[key(name)].append(name)
    return list(groups.values())


def subject_key(name: Name) -> Hashable:
    return label_key(name[name.usual["subject"]]) if "subject" in name.usual else None


def place_key(name: Name) -> tuple[Hashable, ...]:
    """The same for names whose usual words give one subject, session and run."""
    fields = [name.usual.get(role) for role in ("session", "run")]
    return subject_key(name), *(1 if f is None else f.number or f.word for f in fields)


def varying(names: Sequence[Name]) -> dict[Name, list[Field]]:
    """Each name's fields, other than the usual ones, that not all of the names have."""
    if len({len(name.others) for name in names}) == 1:
        columns = zip(*([field.key for field in name.others] for name in names), strict=True)
        places: dict[object, int] = {}  # of a field that a folder and its file share, the first
        for place, column in enumerate(columns):
            if len(set(column)) > 1:
                places.setdefault(column, place)
        return {name: [name.others[place] for place in places.values()] for name in names}
    shared = set.intersection(*({field.key for field in name.others} for name in names))
    return {name: [f for f in name.others if f.key not in shared] for name in names}


def differing_pair(names: Iterable[Name], key: Callable[[Name], Hashable]) -> list[Name] | None:
    """The first two names that differ in a key, if any do."""
    firsts = [group[0] for group in grouped(names, key)]
    return firsts[:2] if len(firsts) > 1 else None


def keys(fields: Iterable[Field]) -> Hashable:
    return tuple(field.key for field in fields)


def may_be_person(field: Field) -> bool:
    """Whether a field may tell people apart, for all that its word says."""
    return field.kind in (Kind.PERSON, Kind.GROUP, Kind.UNKNOWN)


def spans(name: Name, fields: Sequence[Field], *, whole_folders: bool = False) -> list[Field]:
    """Fields with neighbours joined, so that ``healthy controls`` is one label."""
    taken = {field.start for field in [*name.usual.values(), *name.others]}
    joined: list[Field] = []
    for field in fields:
        start, end = field.start, field.end
        if whole_folders and name.in_folder(field):
            left, right = name.text.rfind("/", 0, start) + 1, name.text.index("/", end)
            if not any(left <= usual.start < right for usual in name.usual.values()):
                start, end = left, right
        gap = range(joined[-1].end, start) if joined else None
        if gap is not None and not any(name.text[at] == "/" or at in taken for at in gap):
            start = joined.pop().start
        joined.append(Field(start, end, ""))
    return joined


def with_occasion(name: Name, marks: list[Mark], fields: Sequence[Field]) -> list[Mark]:
    """Add the usual session and run to ``marks``, and ``fields`` in the first role that is free."""
    used = [field for _, field in marks] + list(fields)
    usual = [(r, f) for r, f in name.usual.items() if r != "subject" and f not in used]
    free = [role for role in ("session", "run") if role not in dict(usual)]
    return [*marks, *usual, *((role, field) for role in free[:1] for field in fields)]
