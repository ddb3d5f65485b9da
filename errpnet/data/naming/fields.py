"""One recording's name, with its folders, cut into words, numbers and dates."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from errpnet import plugins
from errpnet.data.naming.words import COMPONENTS, ENTITIES, GROUPINGS, Kind, kind_of

_BIDS = {"subject": "sub", "session": "ses", "run": "run"}
_USUAL = {
    "subject": "subject|subj|sub|sbj|participant|pp|vp|s|p",
    "session": "session|sess|ses|day|s",
    "run": "run|block|r",
}
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_MONTH_NAME = (
    r"(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_TIME = r"(?:[01]\d|2[0-3])[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d)?(?:\.\d+)?(?:\+\d\d\.?\d\d)?"
_DATE = (
    rf"{_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}|{_DAY}{_DAY}{_YEAR}"
    rf"|{_YEAR}[-./]\d\d?[-./]\d\d?|\d\d?[-.]\d\d?[-.]{_YEAR}|{_DAY}_{_DAY}_{_YEAR}"
    rf"|\d{{1,4}}[-_ ]?{_MONTH_NAME}[-_ ]?\d{{2,4}}|{_MONTH_NAME}[-_ ]?{_DAY}[-_ ]{_YEAR}"
    r"|(?!0\d.0)[0-3]\d[-.][0-5]\d[-.][0-5]\d"  # or a time of day, but not 01-02-03
    rf"|{_YEAR}-{_MONTH}(?=/)"
    r"|1\d{9}(?:\d{3})?"  # Unix time
)
# Accents may be characters of their own, as on macOS. A capital after a small letter starts a word.
_WORD = r"[^\W\d_](?:(?!(?<=[a-z])[A-Z])[^\W\d_]|[\u0300-\u036f])*"
_ONE_WORD = r"ErrP|RewP|(?:Go)?NoGo"
# The P of ErrP passes for a subject, but not before a date, a rate, or a year and another subject.
_ENDS_WORD = r"(?:(?<=Err)|(?<=Rew))P[ _-]?"
_NO_SUBJECT = re.compile(
    rf"(?i:p[36]00)(?!\d)|{_ENDS_WORD}(?:(?:{_DATE})(?!\d)|\d+(?:Hz|ch)|{_YEAR}[ _/-]+[SsPp]\d)"
)
_FIELD = re.compile(
    rf"(?P<date>(?:{_DATE})(?:[-_T .]{{0,2}}{_TIME}(?:_\d)?)?(?!\d))"
    rf"|(?<![^_/])(?P<key>{'|'.join(ENTITIES)})-(?P<label>[^\W_]+)"
    r"|(?P<ordinal>\d\d?(?:st|nd|rd|th|[-_ ]?(?:days|weeks|months))(?![a-z]))"
    r"|\((?P<repeat>\d{1,2})\)"
    rf"|(?P<word>{_ONE_WORD}|{_WORD})"
    r"|(?P<digits>\d+)"
)
_FIRST_CODE = 100  # runs and sessions are not counted so far


@dataclass(frozen=True)
class Field:
    """A part of a name: a ``word`` in small letters, the ``digits`` that follow it, or both."""

    start: int
    end: int
    word: str
    digits: str = ""
    kind: Kind = Kind.UNKNOWN

    @property
    def number(self) -> int | None:
        return int(self.digits) if self.digits else None

    @property
    def key(self) -> tuple[str, int | None]:
        """The same for ``S2`` and ``s_02``."""
        return self.word, self.number


@dataclass(frozen=True)
class Name:
    """A recording's ``path`` under ``data.path``, and its ``text``, the same without ending."""

    path: str
    text: str
    person: Field | None = None  # the subject, where only the set of names shows it

    @classmethod
    def of(cls, file: Path, root: Path) -> "Name":
        path = file.name if file == root else file.relative_to(root).as_posix()
        return cls(path, stem(path))

    def __getitem__(self, field: Field) -> str:
        return self.text[field.start : field.end]

    @cached_property
    def bare(self) -> str:
        """The path without its ending, but with ``_raw``, ``-epo`` or ``_eeg``."""
        return re.sub(rf"({_endings()})$", "", self.path, flags=re.IGNORECASE)

    @cached_property
    def usual(self) -> dict[str, Field]:
        """The subject, session and run, as far as BIDS's keys or usual words name them."""
        found = {"subject": self.person} if self.person else {}
        for entity, key in _BIDS.items():
            for match in re.finditer(rf"(?:^|[_/]){key}-([^\W_]+)", self.text):
                found[entity] = _field(match, 1)
        for entity, words in _USUAL.items():
            token = rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{words})[ _-]?\d+"
            taken = [self[field] for field in found.values()]
            unused = [
                _field(match, 0)
                for match in re.finditer(token, self.text)
                if not _NO_SUBJECT.match(self.text, match.start()) and match[0] not in taken
            ]
            if entity not in found and unused:
                # "Subject01_s1" holds two candidates: the longer word wins.
                found[entity] = max(unused, key=lambda field: len(field.word))
        return found

    @cached_property
    def others(self) -> list[Field]:
        """The fields that are not in `usual` and do not repeat one of those, in order."""
        text = self.text
        for entity, field in self.usual.items():
            start = len(text[: field.start].removesuffix(f"{_BIDS[entity]}-"))
            blank = "|" * (field.end - start)
            echo = rf"(?<![^\W_]){re.escape(self.text[start : field.end])}(?![^\W_])"
            text = re.sub(echo, blank, text[:start] + blank + text[field.end :])
        return _numbered(list(_pieces(text)), text)

    @property
    def has_usual_word(self) -> bool:
        """Whether the subject is a word with a number, and not a label after BIDS's ``sub-``."""
        subject = self.usual.get("subject")
        return subject is not None and not self.text[: subject.start].endswith("sub-")

    @property
    def has_bare_letter(self) -> bool:
        """Whether the subject goes by ``s`` or ``p`` alone, which stand for other things too."""
        return self.has_usual_word and len(self.usual["subject"].word) == 1

    @property
    def has_borrowed_letter(self) -> bool:
        """Whether the subject's letter is the last of a word, as in ``ErrP1``."""
        return bool(re.compile(_ENDS_WORD).match(self.text, self.usual["subject"].start))

    @property
    def names_person(self) -> bool:
        if subject := self.usual.get("subject"):
            return self[subject].casefold() not in COMPONENTS
        return any(field.kind is Kind.PERSON and field.digits for field in self.others)

    def in_folder(self, field: Field) -> bool:
        return "/" in self.text[field.end :]


def stem(name: str) -> str:
    """A file's name without its ending: ``S02-epo.fif`` is ``S02``."""
    return re.sub(rf"([-_](epo|raw|eeg))?({_endings()})$", "", name, flags=re.IGNORECASE)


def natural_key(text: str) -> list[tuple[int, int | str]]:
    """Sort ``Sess2`` before ``Sess10``."""
    parts = re.split(r"(\d+)", text.casefold())
    return [(0, int(part)) if part.isdecimal() else (1, part) for part in parts if part]


def label_key(label: str) -> tuple[tuple[int, int | str], ...]:
    """The same for all spellings of a label: ``s2``, ``S02`` and ``S_02``."""
    return tuple(natural_key(re.sub(r"[ _-](?=\d+$)(?<=\D.)", "", _folded(label))))


def _endings() -> str:
    return "|".join([*map(re.escape, plugins.FORMATS), r"\.[^./]+(\.gz)?"])


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _field(match: re.Match[str], group: int) -> Field:
    label = match[group]
    word = re.sub(r"\d+$", "", label)
    return Field(*match.span(group), _folded(word.rstrip(" _-")), label[len(word) :])


def _pieces(text: str) -> Iterator[Field]:
    for match in _FIELD.finditer(text):
        if match["date"] or match["ordinal"]:
            yield Field(*match.span(), match[0], kind=Kind.OCCASION)
        elif match["key"]:
            yield Field(*match.span("label"), _folded(match[0]), kind=ENTITIES[match["key"]])
        elif match["repeat"]:
            yield Field(*match.span("repeat"), "", match["repeat"], Kind.RUN)
        elif match["word"]:
            word = _folded(match["word"])
            yield Field(*match.span(), word, kind=kind_of(word))
        else:
            yield Field(*match.span(), "", match["digits"])


def _numbered(pieces: list[Field], text: str) -> list[Field]:
    """Join each word with the number or letter that counts it: ``A01``, ``visit 2``, ``partB``."""
    fields: list[Field] = []
    for piece in pieces:
        last = fields[-1] if fields else None
        joined = last and _joined(last, piece, text[last.end : piece.start])
        if joined:
            fields[-1] = joined
        else:
            fields.append(piece)
    return [replace(f, kind=Kind.UNKNOWN) if _may_be_initials(f, text) else f for f in fields]


def _may_be_initials(field: Field, text: str) -> bool:
    if len(field.word) == 1 and not field.digits:
        return field.kind is not Kind.GROUP
    opens_name = text[field.start - 1 : field.start] in ("", "/")
    return len(field.word) == 2 and field.kind is Kind.STAGE and opens_name


def _joined(word: Field, piece: Field, gap: str) -> Field | None:
    if word.digits or not word.word.isalpha() or gap not in ("", " ", "_", "-"):
        return None
    counts = word.kind in (Kind.RUN, Kind.OCCASION) or (
        word.word == "task" and len(piece.digits) < 2
    )
    if len(piece.word) == 1 and (counts or word.word in GROUPINGS) and len(word.word) > 1:
        return replace(word, end=piece.end, word=f"{word.word} {piece.word}")
    if piece.word or piece.kind is not Kind.UNKNOWN:
        return None
    joined = replace(word, end=piece.end, digits=piece.digits)
    if word.word == "old":  # LabRecorder's name for a file that was in the way of a new one
        return replace(joined, kind=Kind.OCCASION)
    if word.word + piece.digits in COMPONENTS:
        return replace(joined, kind=Kind.TASK)
    if len(word.word) == 1:  # B01 and T01 are rather people than blocks and times
        if gap:
            return None
        return joined if counts and len(piece.digits) == 1 else replace(joined, kind=Kind.UNKNOWN)
    if counts:
        return joined if int(piece.digits) < _FIRST_CODE else None
    if word.kind is Kind.PERSON or word.word in GROUPINGS:
        return joined
    return joined if word.kind in (Kind.GROUP, Kind.UNKNOWN) and not gap else None
