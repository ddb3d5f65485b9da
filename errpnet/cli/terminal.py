"""What the commands print: notes, errors, progress and tables. Names are never read as markup."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn
from rich.table import Table
from rich.text import Text

from errpnet.messages import log

_err = Console(stderr=True, markup=False, highlight=False, emoji=False)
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


class _FirstOfEach(logging.Handler):
    """Prints a note the first time it is given, however many files it holds for."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message, _ = getattr(record, "note", (record.getMessage(), None))
        key = record.getMessage() if getattr(record, "always", False) else message
        if key not in self._seen:
            self._seen.add(key)
            _err.print(Text.assemble(("Note: ", "yellow"), record.getMessage()), soft_wrap=True)


@contextmanager
def show_notes() -> Iterator[None]:
    handler, propagate = _FirstOfEach(), log.propagate
    log.addHandler(handler)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.propagate = propagate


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
