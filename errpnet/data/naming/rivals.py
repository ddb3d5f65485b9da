"""``s1`` and ``p1`` may be a session, a phase or a part, while another field is the subject."""

from collections.abc import Callable, Iterator, Sequence

from errpnet.data.naming.compare import grouped, subject_key, varying, with_occasion
from errpnet.data.naming.fields import Field, Name
from errpnet.data.naming.readings import Doubt, Mark, Reading
from errpnet.data.naming.words import COMPONENTS, Kind

_MOST_SESSIONS = 8  # more values than this are rather people
_Rival = Callable[[Name], Field | None]


def rival_doubts(names: Sequence[Name], folder: Name) -> Iterator[Doubt]:
    """``folder`` is the name of ``data.path`` itself."""
    if not all(name.has_bare_letter for name in names):
        return
    for find in (_second_label, _session_label, _code_ahead, _code_behind):
        if (rival := find(names)) is not None:
            yield _doubt(names, rival)
    # A folder S1 may be a study.
    is_vague = folder.has_bare_letter and len(folder.usual["subject"].digits) == 1
    are_several = len(grouped(names, subject_key)) > 1
    if folder.names_person and not is_vague and are_several and _counts_sessions(names):
        yield _folder_doubt(names, folder)


def _counts_sessions(names: Sequence[Name]) -> bool:
    """Whether the subjects are ``s1``, ``s2`` and only a few more."""
    subjects = [name.usual["subject"] for name in names]
    few = len({field.number for field in subjects}) <= _MOST_SESSIONS
    one_letter = len({field.word for field in subjects}) == 1
    return few and one_letter and all(len(field.digits) == 1 for field in subjects)


def _relation(names: Sequence[Name], rival: _Rival) -> tuple[bool, bool]:
    """Whether a subject has several of a rival's values, and whether a value several subjects."""
    pairs = {(subject_key(name), field.key) for name in names if (field := rival(name))}
    subjects, values = ({pair[side] for pair in pairs} for side in (0, 1))
    return len(pairs) > len(subjects), len(pairs) > len(values)


def _widths(names: Sequence[Name], rival: _Rival) -> tuple[int, int]:
    """The fewest digits of the subjects, and of a rival. People get more leading zeros."""
    digits = [len(field.digits) for field in map(rival, names) if field]
    return min(len(name.usual["subject"].digits) for name in names), min(digits, default=0)


def _is_code(field: Field) -> bool:
    """Whether a field looks like a person's code: ``A01``, ``control12``, ``101``."""
    if not field.word:
        return len(field.digits) > 2 and field.digits[0] != "0" and field.digits[-2:] != "00"
    is_short = field.kind is Kind.UNKNOWN and len(field.word) <= 2
    return len(field.digits) > 1 and (is_short or field.kind is Kind.GROUP)


def _second_label(names: Sequence[Name]) -> _Rival | None:
    """``MMN_S2_P04`` and ``Proband3_s1``."""

    def rival(name: Name) -> Field | None:
        labels = (f for f in name.others if f.digits and (f.word == "p" or f.kind is Kind.PERSON))
        return next(labels, None)

    found = [field for field in map(rival, names) if field and field.kind is not Kind.TASK]
    joins, splits = _relation(names, rival)
    own, other = _widths(names, rival)
    is_plain = any(field.kind is Kind.PERSON for field in found) or other > own
    return (
        rival if found and ((joins and other >= own) or (is_plain and (joins or splits))) else None
    )


def _session_label(names: Sequence[Name]) -> _Rival | None:
    """``P3_S01`` and ``S1/S01``: what is taken for the session may be the subject."""

    def rival(name: Name) -> Field | None:
        session = name.usual.get("session")
        is_bids = session and name.text[: session.start].endswith("ses-")
        return session if session and session.word == "s" and not is_bids else None

    labels = {name[name.usual["subject"]].casefold() for name in names}
    values = {field.key for field in map(rival, names) if field}
    own, other = _widths(names, rival)
    same_letter = all(name.usual["subject"].word == "s" for name in names)
    are_many = len(values) > max(_MOST_SESSIONS, len(labels))
    is_borrowed = all(name.has_borrowed_letter for name in names)
    is_likelier = (other > own) + same_letter + are_many + is_borrowed + (
        is_borrowed and len(labels) == 1
    ) >= 2
    # In P3_S01 beside MMN_S01, S01 is a session here and a subject there.
    is_component = bool(labels & COMPONENTS) and all(
        label in COMPONENTS or label[0] == "s" for label in labels
    )
    return rival if _relation(names, rival)[0] and (is_component or is_likelier) else None


def _code_ahead(names: Sequence[Name]) -> _Rival | None:
    """``101_s1`` and ``101_s2``, where no two people have the same ``s``."""

    def is_code(name: Name, field: Field) -> bool:
        if field.word:
            return _is_code(field)
        following = name.text[field.end]  # not 64ch, nor the folder 01_raw
        stands_alone = following == "/" or not (following.isalpha() or name.in_folder(field))
        is_year = len(field.digits) == 4 and field.digits[:2] in ("19", "20")
        return 1 < len(field.digits) < 6 and stands_alone and not is_year

    def rival(name: Name) -> Field | None:
        ahead = (field for field in name.others if field.end <= name.usual["subject"].start)
        return next((field for field in ahead if is_code(name, field)), None)

    return rival if _counts_sessions(names) and _relation(names, rival)[1] else None


def _code_behind(names: Sequence[Name]) -> _Rival | None:
    """``s1/anna``, ``s1/ben`` and ``s1/cleo``, or ``s1_101`` and ``s1_102``."""
    differing = varying(names)

    def rival(name: Name) -> Field | None:
        behind = (f for f in differing[name] if f.start >= name.usual["subject"].end)
        return next(behind, None)

    found = {field.key: field for field in map(rival, names) if field}.values()
    unknown = [field for field in found if field.kind in (Kind.UNKNOWN, Kind.GROUP)]
    codes = list(filter(_is_code, unknown))
    subjects = len(grouped(names, subject_key))
    words = [field for field in unknown if len(field.word) > 1 and not field.digits]
    are_people = len(codes) >= max(subjects, 2) or len(words) > max(subjects, 2)
    is_component = all(name[name.usual["subject"]].casefold() in COMPONENTS for name in names)
    is_likely = (are_people and _counts_sessions(names)) or (is_component and len(unknown) > 1)
    return rival if is_likely and _relation(names, rival)[0] else None


def _doubt(names: Sequence[Name], rival: _Rival) -> Doubt:
    def swapped(name: Name) -> list[Mark]:
        if (field := rival(name)) is None:
            return list(name.usual.items())
        return with_occasion(name, [("subject", field)], [name.usual["subject"]])

    def kept(name: Name) -> list[Mark]:
        field = rival(name)
        return with_occasion(name, [("subject", name.usual["subject"])], [field] if field else [])

    name, field = next((name, field) for name in names if (field := rival(name)))
    usual, other = name[name.usual["subject"]], name[field]
    return Doubt(
        f"In {name.path}, the subject may be {usual} or {other}.",
        [Reading(f"It is {other}", swapped), Reading(f"It is {usual}", kept)],
    )


def _folder_doubt(names: Sequence[Name], folder: Name) -> Doubt:
    usual = names[0][names[0].usual["subject"]]
    return Doubt(
        f"In {names[0].path}, the subject may be {usual} or the folder's, {folder.text}.",
        [
            Reading(f"It is {folder.text}", lambda n: with_occasion(n, [], [n.usual["subject"]])),
            Reading(f"It is {usual}", lambda name: list(name.usual.items())),
        ],
    )
