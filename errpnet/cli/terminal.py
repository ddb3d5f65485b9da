"""What the commands print: notes, errors, progress and tables. Names are never read as markup."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn
from rich.table import Table
from rich.text import Text

from errpnet.messages import Note, collect_notes, listing
from errpnet.report.notes import note_kind

_err = Console(stderr=True, markup=False, highlight=False, emoji=False)
_MAX_SOURCES = 8  # that get a line each for one kind of note
_LINE_EVERY = 30  # seconds between progress lines in a log file


def say(text: str = "") -> None:
    print(text, flush=True)


def fail(message: str) -> None:
    _err.print(Text.assemble(("Error: ", "bold red"), message), soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table whose first column is a name. No cell is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="right" if index else "left", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=1000, highlight=False).print(table)


@contextmanager
def show_notes() -> Iterator[None]:
    """Print a note the first time it is given, however many files it holds for.

    Notes that differ by file are printed for the first few, and the rest are named at the end.
    """
    seen: set[str] = set()
    shown: dict[str, set[str]] = {}
    held: dict[str, list[Note]] = {}

    def write(text: str) -> None:
        _err.print(Text.assemble(("Note: ", "yellow"), text), soft_wrap=True)

    def show(note: Note) -> None:
        key = str(note) if note.always else note.message
        if key in seen:
            return
        seen.add(key)
        kind = note_kind(note.message)
        sources = shown.setdefault(kind, set())
        if note.source and note.source not in sources:
            if len(sources) == _MAX_SOURCES:
                held.setdefault(kind, []).append(note)
                return
            sources.add(note.source)
        write(str(note))

    try:
        with collect_notes(hold=True, on_note=show), _show_status():
            yield
    finally:
        for first, *others in held.values():
            names = dict.fromkeys(note.source for note in others)
            write(f"{first} Likewise: {listing(names, 20)}." if others else str(first))


@contextmanager
def _show_status() -> Iterator[None]:
    """Print what a run says of itself as it starts. From Python, that is only logged."""
    status, handler = logging.getLogger("errpnet.status"), logging.StreamHandler(sys.stdout)
    status.addHandler(handler)
    status.setLevel(logging.INFO)
    status.propagate = False
    try:
        yield
    finally:
        status.removeHandler(handler)
        status.setLevel(logging.NOTSET)
        status.propagate = True


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, int], None]]:
    """A function ``(stage, done, total)`` that draws a bar with the time left.

    Where the output is not a terminal, it prints a line now and then.
    """
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    bar = Progress(
        *columns,
        TextColumn("{task.fields[left]}"),
        console=_err,
        auto_refresh=False,  # a drawing thread would not survive the fork of the workers
        transient=True,
        disable=not _err.is_terminal,
    )
    stages: dict[str, tuple[TaskID, float, float]] = {}
    shown = time.monotonic()

    def update(stage: str, done: float, total: int) -> None:
        nonlocal shown
        now = time.monotonic()
        if stage not in stages:
            stages[stage] = bar.add_task(stage, total=total, left=""), now, done
        task, began, at_first = stages[stage]
        if now - shown < (0.2 if _err.is_terminal else _LINE_EVERY) and done < total:
            return
        left = ""
        if at_first < done < total:
            minutes, seconds = divmod(round((now - began) * (total - done) / (done - at_first)), 60)
            left = f"{minutes}:{seconds:02} left"
        bar.update(task, completed=done, left=left, refresh=True)
        if left and not _err.is_terminal:
            _err.print(f"{stage} {int(done)}/{total}, {left}")
        shown = now

    with bar:
        yield update
