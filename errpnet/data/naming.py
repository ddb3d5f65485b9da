"""Subject, session and run from the names of files and their folders."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from errpnet import plugins
from errpnet.messages import ErrpnetError, notify

_BIDS = {"subject": "sub", "session": "ses", "run": "run"}
_WORDS = {
    "subject": "subject|subj|sub|sbj|participant|pp|vp|s|p",
    "session": "session|sess|ses|day|s",
    "run": "run|block|r",
}
_EXAMPLE = "Set data.pattern to the form of the names, such as '{subject}_{session}_{run}'."


class Identity(NamedTuple):
    subject: str
    session: str
    run: str


def identify(files: Sequence[Path], root: Path, pattern: str | None = None) -> list[Identity]:
    """Name the subject, session and run of each file under ``root``.

    Files that name no subject are the runs of one subject, called after ``root``. A file that
    names no session is in session ``1``. Files that would share a run go by their own names.
    """
    names = [_relative(file, root) for file in files]
    found = [_by_pattern(name, pattern) if pattern else _by_convention(name) for name in names]
    nameless = [name for name, ids in zip(names, found, strict=True) if "subject" not in ids]
    if nameless and len(nameless) < len(names):
        raise ErrpnetError(
            f"The name {nameless[0]} does not say which subject it is, while others in {root} do. "
            f"Move or rename it. Or: {_EXAMPLE}"
        )
    if len(nameless) > 1 and not pattern:
        notify(f"The file names give no subject, so all files count as one subject's. {_EXAMPLE}")
    fallback = stem(root.resolve().name) if root.is_file() else root.resolve().name
    _unify_spellings(found)
    identities = [
        Identity(ids.get("subject", fallback), ids.get("session", "1"), ids.get("run", "1"))
        for ids in found
    ]
    counts = Counter(identities)
    return [
        identity._replace(run=name) if counts[identity] > 1 else identity
        for identity, name in zip(identities, names, strict=True)
    ]


def _unify_spellings(found: list[dict[str, str]]) -> None:
    """``s2`` and ``S02`` are one subject. Taken for two, they would leak into each other."""
    first: dict[object, str] = {}
    for ids in found:
        for entity, label in ids.items():
            key = tuple(natural_key(re.sub(r"[ _-](?=\d+$)(?<=\D.)", "", label)))
            ids[entity] = first.setdefault((entity, key), label)


def natural_key(text: str) -> list[tuple[int, int | str]]:
    """Sort ``Sess2`` before ``Sess10``."""
    parts = re.split(r"(\d+)", text.casefold())
    return [(0, int(part)) if part.isdecimal() else (1, part) for part in parts if part]


def stem(name: str) -> str:
    """A file's name without its ending: ``S02-epo.fif`` is ``S02``."""
    ending = "|".join([*map(re.escape, plugins.FORMATS), r"\.[^./]+(\.gz)?"])
    return re.sub(rf"([-_](epo|raw|eeg))?({ending})$", "", name, flags=re.IGNORECASE)


def _relative(file: Path, root: Path) -> str:
    return stem(file.name if file == root else file.relative_to(root).as_posix())


def _by_convention(name: str) -> dict[str, str]:
    found = {}
    for entity, key in _BIDS.items():
        if labels := re.findall(rf"(?:^|[_/]){key}-([^\W_]+)", name):
            found[entity] = labels[-1]
    for entity, words in _WORDS.items():
        token = rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{words})[ _-]?\d+"
        labels = [label for label in re.findall(token, name) if not _is_erp_component(label)]
        unused = [label for label in labels if label not in found.values()]
        if entity not in found and unused:
            # "Subject01_s1" and "P300_S02" both hold two candidates: the longer word wins.
            found[entity] = max(unused, key=lambda label: sum(c.isalpha() for c in label))
    return found


def _is_erp_component(label: str) -> bool:
    return label.casefold() in ("p300", "p600")


def _by_pattern(name: str, pattern: str) -> dict[str, str]:
    """Read a name by a template with ``{subject}`` and ``*``, or by a regular expression."""
    expression = pattern
    if "(?P<" not in pattern:
        template = re.escape(stem(pattern) if re.search(r"\.\w+$", pattern) else pattern)
        template = re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>[^/]+?)", template).replace(r"\*", ".*?")
        expression = rf"(?:^|/){template}$"
    try:
        compiled = re.compile(expression)
    except re.error as error:
        raise ErrpnetError(f"data.pattern={pattern} cannot be read: {error}. {_EXAMPLE}") from error
    if not compiled.groupindex or set(compiled.groupindex) - set(Identity._fields):
        raise ErrpnetError(f"data.pattern={pattern} must name subject, session or run. {_EXAMPLE}")
    match = compiled.search(name)
    if match is None:
        raise ErrpnetError(f"The name {name} does not fit data.pattern={pattern}. {_EXAMPLE}")
    return {entity: label for entity, label in match.groupdict().items() if label}
