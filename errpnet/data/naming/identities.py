"""From the labels in a set of names to each file's subject, session and run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from errpnet.data.naming.fields import Name, label_key
from errpnet.data.naming.pattern import Pattern


class Identity(NamedTuple):
    subject: str
    session: str
    run: str


def identities(
    names: Sequence[Name], labels: Sequence[Mapping[str, str]], pattern: Pattern, nameless: str
) -> list[Identity]:
    """Files without a subject are those of ``nameless``, and without a session in session ``1``.

    ``s2`` and ``S02`` are one subject: taken for two, they would leak into each other. Files that
    would share a run go by their own names.
    """
    as_written = {role for role in Identity._fields if pattern.keeps_spelling(role)}
    spellings: dict[object, str] = {}

    def spelt(found: Mapping[str, str], role: str, default: str) -> str:
        if role not in found or role in as_written:
            return found.get(role, default)
        return spellings.setdefault((role, label_key(found[role])), found[role])

    plain = [
        Identity(
            spelt(one, "subject", nameless), spelt(one, "session", "1"), spelt(one, "run", "1")
        )
        for one in labels
    ]
    counts = Counter(plain)
    return [
        identity._replace(run=name.text) if counts[identity] > 1 else identity
        for identity, name in zip(plain, names, strict=True)
    ]
