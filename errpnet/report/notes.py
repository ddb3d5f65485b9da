"""Notes that say the same of many subjects."""

import re
from collections.abc import Sequence

_NAMES = r"(?<=: )[^\s,]+(?:, [^\s,]+)*(?: and \d+ more)?(?=\.(?: |$))"
_NUMBERS = r"\d[\d.,]*(?: \d[\d.,]*)*(?: and \d+ more)?"


def note_kind(message: str) -> str:
    """What notes share that differ only in their numbers, plurals and lists of names."""
    return re.sub(rf"{_NAMES}|{_NUMBERS}|s\b", "", message)


def like_notes(notes: Sequence[str]) -> list[list[str]]:
    """Notes in groups of one kind, whatever sources lead them."""
    groups: dict[str, list[str]] = {}
    for note in notes:
        message = note.partition(": ")[2]
        has_source = message[:1].isupper() or message[:1].isdigit()
        groups.setdefault(note_kind(message if has_source else note), []).append(note)
    return list(groups.values())
