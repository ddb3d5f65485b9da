"""One recording that is there twice: as a copy, in two formats, or at two stages of processing."""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from errpnet.data.naming.compare import grouped, spans, subject_key, varying
from errpnet.data.naming.fields import Name, label_key
from errpnet.data.naming.filters import covering, leaving_out, with_filters
from errpnet.data.naming.pattern import Pattern
from errpnet.data.naming.readings import Mark, Reading, forms_of, offer, setting
from errpnet.data.naming.words import JOINED, UNTOUCHED, Kind
from errpnet.messages import ErrpnetError, counted, listing, notify

# Formats that recordings are converted to, from the one that keeps the most. Others come first.
_CONVERTED = (".set", ".fif", ".fif.gz", ".edf", ".mat", ".npz", ".tsv", ".csv", ".txt")
_FILLERS = ("eeg", "data", "with", "of")
_MOST_OFFERS = 5


class _Version(NamedTuple):
    """What a name says of the stage and the format."""

    words: frozenset[str]
    ending: str


def once_each(
    names: Sequence[Name], pattern: Pattern, are_copies: Callable[[Name, Name], bool]
) -> list[Name]:
    """Leave out copies and second formats. Which of two stages to read is for the user to say."""
    names = _in_one_format(names, pattern)
    copies = {}
    for first, second in [*_twins(names, pattern), *_repeats(names)]:
        if first not in copies and are_copies(first, second):
            copies[second] = first
    if copies:
        pairs = (f"{copy.path} (of {original.path})" for copy, original in copies.items())
        notify(f"Not read, as they are copies, byte for byte: {listing(pairs, 4)}.")
    names = [name for name in names if name not in copies]
    if twins := _twins(names, pattern):
        raise ErrpnetError(_question(names, twins, pattern))
    return names


def _ending(name: Name) -> str:
    return name.path[len(name.bare) :].lower()


def _rank(name: Name) -> int:
    return _CONVERTED.index(_ending(name)) if _ending(name) in _CONVERTED else -1


def _version(name: Name) -> _Version:
    words = {field.word for field in name.others if field.kind is Kind.STAGE}
    if name.bare.lower().endswith("epo"):
        words.add("epo")
    return _Version(frozenset(words), _ending(name))


def _in_one_format(names: Sequence[Name], pattern: Pattern) -> list[Name]:
    spare: dict[Name, Name] = {}
    for alike in grouped(names, lambda name: (name.text, _version(name).words)):
        kept = min(alike, key=_rank)
        spare |= {name: kept for name in alike if _ending(name) != _ending(kept)}
    if spare:
        read = list(dict.fromkeys(spare.values()))
        note = (
            f"Not read, as each is taken for another format of a recording that is read, such as "
            f"{read[0].path}: {listing((name.path for name in spare), 4)}."
        )
        if filters := leaving_out(read, list(set(names) - set(read))) or covering([*spare], read):
            note += f" To read those instead, set {with_filters(pattern, filters)}."
        notify(note)
    return [name for name in names if name not in spare]


def _repeats(names: Sequence[Name]) -> list[tuple[Name, Name]]:
    """``S01`` with ``S01 (2)``, which Windows calls both a copy and another file of that name."""
    alike = grouped(names, lambda name: (re.sub(r" ?\(\d+\)", "", name.text), _ending(name)))
    ordered = (sorted(group, key=lambda name: len(name.text)) for group in alike)
    return [(first, other) for first, *others in ordered for other in others]


def _twins(names: Sequence[Name], pattern: Pattern) -> list[tuple[Name, Name]]:
    """Pairs of an earlier and a later version."""

    def owner(name: Name) -> Hashable:
        if not pattern.names_fields:
            return subject_key(name)
        labels = pattern.labels(name) or {"run": name.path}
        return frozenset((role, label_key(label)) for role, label in labels.items())

    rest = {name: _rest(name) for name in names}
    found = []
    for own in grouped(names, owner):
        stages = grouped(own, _version)
        stages.sort(key=lambda stage: (len(_version(stage[0]).words - UNTOUCHED), _rank(stage[0])))
        for index, earlier in enumerate(stages):
            for later in stages[index + 1 :]:
                found += _made_from(earlier, later, rest)
    return found


def _rest(name: Name) -> frozenset[Hashable]:
    """What a name says of which recording it is."""
    usual = {(role, f.number or f.word) for role, f in name.usual.items()}  # S01 may become sub-01
    others = (f for f in name.others if f.kind is not Kind.STAGE and f.word not in _FILLERS)
    return frozenset({*usual, *(field.key for field in others)})


def _made_from(
    earlier: list[Name], later: list[Name], rest: dict[Name, frozenset[Hashable]]
) -> list[tuple[Name, Name]]:
    """A later name may add to an earlier one. It may also say less, where it joins several runs."""
    before, after = _version(earlier[0]).words, _version(later[0]).words
    is_processed = bool(after - before - UNTOUCHED)
    is_converted = _rank(earlier[0]) < _rank(later[0])
    same = {rest[name]: name for name in earlier}
    pairs = []
    for name in later:
        origins = [same[rest[name]]] if rest[name] in same else []
        if not origins and is_processed:
            in_folder = any(f.kind is Kind.STAGE and name.in_folder(f) for f in name.others)
            joins = in_folder or after & JOINED or before & UNTOUCHED
            origins = [
                origin
                for said, origin in same.items()
                if (said and said < rest[name]) or (joins and rest[name] < said)
            ]
        elif not origins and is_converted:  # S01.bdf and S01_xyz.set
            unknown = {f.key for f in name.others if f.word and f.kind is Kind.UNKNOWN}
            shorter = rest[name] - unknown
            origins = [o for said, o in same.items() if said and shorter <= said < rest[name]]
        pairs += [(origin, name) for origin in origins]
    return pairs


def _question(names: list[Name], twins: list[tuple[Name, Name]], pattern: Pattern) -> str:
    first, second = twins[0]
    lines = [
        f"{first.path} and {second.path} look like two versions of one recording, whose trials "
        "would count twice. Say which to read:"
    ]
    doubled = list(dict.fromkeys(name for pair in twins for name in pair))
    versions = grouped(doubled, _version)
    for version in versions[:_MOST_OFFERS]:
        others = [name for other in versions if other is not version for name in other]
        ways = []
        for filters in filter(None, (leaving_out(others, version), covering(version, others))):
            chosen = Pattern.parse("|".join([*pattern.filters, *filters]))
            kept = [name for name in names if chosen.admits(name)]
            if not _twins(kept, pattern):
                ways.append((len(kept), with_filters(pattern, filters)))
        if ways:  # the one that keeps recordings with one version only, or else the shorter
            count, words = max(ways, key=lambda way: (way[0], -len(way[1])))
            outcome = f"{count} of {counted(len(names), 'file')}"
            lines.append(offer(f"Like {version[0].path}", outcome, words))
    apart = _as_runs(names)
    forms = None if pattern.names_fields else forms_of(names, apart)
    if forms and not _twins(names, Pattern.parse(forms)):
        outcome = counted(len(names), "file")
        lines.append(offer(apart.meaning, outcome, setting(pattern, forms)))
    else:
        lines.append("If they are different recordings, give each its own {run} in data.pattern.")
    return "\n".join(lines)


def _as_runs(names: Sequence[Name]) -> Reading:
    differing = varying(names)

    def marks(name: Name) -> list[Mark] | None:
        if "subject" not in name.usual:
            return None
        runs = [("run", part) for part in spans(name, differing[name], whole_folders=True)]
        return [*name.usual.items(), *runs]

    return Reading("They are different recordings", marks)
