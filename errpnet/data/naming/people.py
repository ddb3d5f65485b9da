"""Who is who in a set of files: by ``data.pattern``, by the usual words, or else by asking."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from errpnet.data.naming.compare import may_be_person, varying
from errpnet.data.naming.doubts import doubts, usual_marks
from errpnet.data.naming.fields import Field, Name, stem
from errpnet.data.naming.filters import leaving_out, with_filters
from errpnet.data.naming.identities import Identity, identities
from errpnet.data.naming.joining import note_ignored, note_joined, note_unnumbered
from errpnet.data.naming.nameless import nameless_doubt, with_named_people
from errpnet.data.naming.pattern import EXAMPLE, Pattern
from errpnet.data.naming.readings import Doubt, Reading, offer, offers
from errpnet.data.naming.rivals import rival_doubts
from errpnet.messages import ErrpnetError, counted, listing, notify


def identify(files: Sequence[Path], root: Path, pattern: str | None = None) -> list[Identity]:
    """Name the subject, session and run of each file under ``root``.

    Files that name no subject are the runs of one subject, called after ``root``. Names that allow
    two readings of who is who are refused, with a pattern for each.
    """
    parsed = Pattern.parse(pattern)
    names = [Name.of(file, root) for file in files]
    if parsed.names_fields:
        labels = _by_pattern(names, parsed)
    else:
        names = with_named_people(names)
        _check(names, root, parsed)
        labels = [{role: name[field] for role, field in name.usual.items()} for name in names]
    nameless = stem(root.resolve().name) if root.is_file() else root.resolve().name
    return identities(names, labels, parsed, nameless)


def _by_pattern(names: list[Name], pattern: Pattern) -> list[dict[str, str]]:
    found = {name: labels for name in names if (labels := pattern.labels(name)) is not None}
    unfit = [name for name in names if name not in found]
    if unfit:
        more = f", nor do {len(unfit) - 1} more" if len(unfit) > 1 else ""
        mend = EXAMPLE
        if found:
            mend = "Add a form for such names after a |."
        if found and (filters := leaving_out(unfit, list(found))):
            mend += f" Or leave them out: {with_filters(pattern, filters)}"
        raise ErrpnetError(
            f"The name {unfit[0].text} does not fit data.pattern={pattern.text}{more}. {mend}"
        )
    nameless = [name for name in names if "subject" not in found[name]]
    if 0 < len(nameless) < len(names):
        raise ErrpnetError(
            f"data.pattern={pattern.text} gives no subject for {nameless[0].path}, but does for "
            "other files. Give each of its forms a {subject}."
        )
    if len(names) > 1:
        note_ignored(names, found)
    return [found[name] for name in names]


def _check(names: list[Name], root: Path, pattern: Pattern) -> None:
    if len(names) < 2:
        return
    nameless = [name for name in names if "subject" not in name.usual]
    if 0 < len(nameless) < len(names):
        raise ErrpnetError(_partly_named(names, nameless, root, pattern))
    folder = Name(root.resolve().name, root.resolve().name)
    if nameless:
        doubt = None if folder.names_person else nameless_doubt(names)
    else:
        doubt = next(chain(rival_doubts(names, folder), doubts(names, root)), None)
    if doubt is not None:
        raise ErrpnetError(_question(doubt, names, pattern))
    if nameless:
        notify(f"The file names give no subject, so all files count as one subject's. {EXAMPLE}")
    else:
        note_joined(names, pattern)
        note_unnumbered(names, pattern)


def _question(doubt: Doubt, names: list[Name], pattern: Pattern) -> str:
    lines = offers(names, doubt.readings, pattern)
    if len(lines) < 2:
        lines.append(f"Otherwise: {EXAMPLE}")
    if doubt.advice:
        lines.append(doubt.advice)
    return "\n".join([f"{doubt.problem} Say who is who with data.pattern:", *lines])


def _partly_named(names: list[Name], nameless: list[Name], root: Path, pattern: Pattern) -> str:
    """``pilot`` among ``S01`` and ``S02``, or the controls ``C01`` among the patients ``P01``."""

    def marks(name: Name) -> list[tuple[str, Field]] | None:
        if "subject" in name.usual:
            return usual_marks(name)
        fields = [field for field in differing[name] if may_be_person(field)]
        return [("subject", fields[0]), *usual_marks(name)] if fields else None

    differing = varying(names)
    lines = offers(names, [Reading("Each name gives a person", marks)], pattern)
    if filters := leaving_out(nameless, [name for name in names if "subject" in name.usual]):
        outcome = f"{len(names) - len(nameless)} of {counted(len(names), 'file')}"
        without = f"Without {listing((name.path for name in nameless), 2)}"
        lines.append(offer(without, outcome, with_filters(pattern, filters)))
    problem = (
        f"The name {nameless[0].text} does not say which subject it is, while others in {root} do. "
        "Move or rename it. Or:"
    )
    return "\n".join([problem, *lines]) if lines else f"{problem} {EXAMPLE}"
