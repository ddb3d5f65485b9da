"""Finding the table of events and the behavioural log that belong to a recording."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from errpnet.data.channels import is_electrode
from errpnet.data.columns import find_header
from errpnet.data.endings import EVENT_FILE, TABLES, native_endings, suffix_of
from errpnet.data.formats import bids
from errpnet.data.formats.cells import split_unit
from errpnet.data.formats.logs import MAX_LOG_BYTES, WORKBOOKS, read_log
from errpnet.data.formats.text import peek_headers
from errpnet.data.naming import Identity, stem
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError, collect_notes, listing

_LOGS = (*TABLES, *WORKBOOKS)
_BIDS_TABLES = re.compile(r"_(channels|electrodes|scans|sessions)\.tsv$")
_PLACEHOLDER = re.compile(r"\{(\w*)\}")
_LEVELS_UP = 4  # as deep as a recording lies in a BIDS folder


@dataclass(frozen=True)
class SideFiles:
    """A recording's table of events and its log. ``identity`` picks its rows in a shared log."""

    events: Path | None = None
    log: Path | None = None
    identity: Identity | None = None


def side_files(path: Path, options: Options, identity: Identity | None) -> SideFiles:
    """A log that ``data.log`` does not name is looked for only where a column is asked for."""
    events, wanted = events_beside(path), options.columns
    if options.log is not None:
        log = _named_log(options.log, path, identity)
        return SideFiles(None if events and events.samefile(log) else events, log, identity)
    logs = logs_beside(path) if wanted else []
    if len(logs) > 1:
        logs = [log for log in logs if _has_any(log, wanted, options)] or logs[:1]
    if len(logs) > 1:
        raise ErrpnetError(
            f"{path} has several logs with {listing(wanted)}: {listing(f.name for f in logs)}. "
            "Keep one, or name it in data.log."
        )
    return SideFiles(events, logs[0] if logs else None, identity)


def events_beside(path: Path) -> Path | None:
    """``NAME_events.tsv`` or the like; also ``events.tsv`` if the recording is alone there."""
    if root := bids.root_of(path):
        return bids.events_of(path, root)
    siblings = _files_in(path.parent)
    stems = {stem(path.name).casefold(), path.stem.casefold()}
    if not _other_recordings(path, siblings):
        stems.add("")
    matches = {file: EVENT_FILE.fullmatch(file.name) for file in siblings if file != path}
    found = [file for file, match in matches.items() if match and match[1].casefold() in stems]
    if len(found) > 1:
        raise ErrpnetError(f"{path} has events in {listing(f.name for f in found)}. Keep one.")
    return found[0] if found else None


def logs_beside(path: Path) -> list[Path]:
    """The tables whose names begin with the recording's, and those in BIDS's ``beh`` folder."""
    siblings = _files_in(path.parent)
    own = stem(path.name)
    others = [file for file in _other_recordings(path, siblings) if suffix_of(file) not in _LOGS]
    longer = {stem(file.name).casefold() for file in others if len(stem(file.name)) > len(own)}
    found = [
        file
        for file in siblings
        if own.casefold() in (stems := stems_within(file)) and longer.isdisjoint(stems)
        if file != path and not EVENT_FILE.fullmatch(file.name)
        if not _BIDS_TABLES.search(file.name)
    ]
    if bids.root_of(path):
        entities = set(path.name.split("_"))
        found += [
            file
            for file in _files_in(path.absolute().parent.parent / "beh")
            if set(file.name.split("_")[:-1]) <= entities
        ]
    return [file for file in found if _may_be_log(file)]


def _files_in(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [file for file in files if not file.name.startswith((".", "~$"))]


def _other_recordings(path: Path, siblings: Sequence[Path]) -> list[Path]:
    endings = (*native_endings(), suffix_of(path))
    others = [file for file in siblings if file != path and suffix_of(file) in endings]
    return [file for file in others if not EVENT_FILE.fullmatch(file.name)]


def stems_within(log: Path) -> set[str]:
    """The case-folded `stem` of each recording under whose name a log would lie."""
    name = log.name.casefold()
    return {name[: end.start()] for end in re.finditer("[-_. ]", name)}


def _may_be_log(file: Path) -> bool:
    if file.suffix.lower() not in _LOGS or not file.is_file():
        return False
    if not 0 < file.stat().st_size <= MAX_LOG_BYTES:
        return False
    headers = [] if file.suffix.lower() in WORKBOOKS else peek_headers(file)
    return sum(is_electrode(split_unit(header)[0]) for header in headers) < 3


def _has_any(log: Path, columns: Sequence[str], options: Options) -> bool:
    try:
        with collect_notes(hold=True):
            headers = read_log(log, options.encoding, columns).headers
    except ErrpnetError:  # notes in prose, or a summary
        return False
    return any(find_header(name, headers) for name in columns)


def _named_log(pattern: str, path: Path, identity: Identity | None) -> Path:
    """The file that ``data.log`` gives, from the working folder or one around the recording."""
    labels = identity._asdict() if identity else {}
    if unknown := [key for key in _PLACEHOLDER.findall(pattern) if key not in labels]:
        raise ErrpnetError(
            f"data.log={pattern} cannot hold {{{unknown[0]}}}. It may hold {{subject}}, "
            "{session}, {run} and *."
        )
    given, sought = Path(pattern).expanduser(), pattern
    for folder in (Path(), *path.absolute().parents[:_LEVELS_UP]):
        wanted = given / "{subject}*" if (folder / given).is_dir() and identity else given
        sought = sought if wanted == given else wanted.as_posix()
        found = [file for file in _fitting(folder, wanted, labels) if not file.samefile(path)]
        if "*" in wanted.name:
            found = [file for file in found if _may_be_log(file)] or found
        if len(found) > 1:
            raise ErrpnetError(
                f"data.log={pattern} fits several files for {path.name}: "
                f"{listing(file.name for file in found)}. Move those of aborted runs away, or tell "
                "them apart with {session} or {run}."
            )
        if found:
            return found[0]
    filled = _PLACEHOLDER.sub(lambda match: labels[match[1]], sought)
    raise ErrpnetError(
        f"{path.name} has no log {filled}, in the working folder or around the recording. Set "
        "data.log to the form of its name, such as 'logs/task-{subject}-{session}.txt', or "
        "leave its subject out with data.subjects."
    )


def _fitting(folder: Path, pattern: Path, labels: dict[str, str]) -> list[Path]:
    """The files that fit a pattern with the labels as they are, or else with their numbers."""
    parts = re.split(r"(\{\w*\}|\*|\?)", pattern.as_posix())
    wild = "".join(glob.escape(part) if i % 2 == 0 else "*" for i, part in enumerate(parts) if part)
    names = sorted(glob.glob(re.sub(r"\*+", "*", wild), root_dir=folder))  # noqa: PTH207
    for by_number in (False, True):
        expression = re.compile(_expression(parts, labels, by_number), re.IGNORECASE)
        found = [folder / name for name in names if expression.fullmatch(Path(name).as_posix())]
        if found := [f for f in found if f.is_file() and not f.name.startswith("~$")]:
            return found
    return []


def _expression(parts: list[str], labels: dict[str, str], by_number: bool) -> str:
    """PsychoPy calls ``S01`` whatever was typed, such as ``1``; but ``1`` is never ``12``."""
    pieces = []
    for i, part in enumerate(parts):
        if i % 2 == 0:
            pieces.append(re.escape(part))
        elif part in ("*", "?"):
            pieces.append("[^/]*" if part == "*" else "[^/]")
        else:
            label = labels[part[1:-1]]
            spelling = re.escape(label)
            number = re.fullmatch(r"(\D*)0*(\d+)", label)
            # Between wildcards, a bare number could as well be part of a date.
            ahead, behind = "".join(parts[:i]).rpartition("/")[2], "".join(parts[i:]).split("/")[0]
            is_loose = "*" in ahead and "*" in behind.removesuffix(".*")
            if by_number and number and not is_loose:
                spelling = rf"(?:{re.escape(number[1])})?0*{number[2]}"
            before = r"(?<!\d)" if parts[i - 1] == "" and (by_number or label[:1].isdigit()) else ""
            after = r"(?!\d)" if parts[i + 1] == "" and parts[i + 2 : i + 3] == ["*"] else ""
            pieces.append(before + spelling + after)
    return "".join(pieces)
