"""A report as one HTML file that needs nothing else and runs no script, and its parts as files."""

import base64
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from errpnet.report.latex import latex_table
from errpnet.report.notes import like_notes
from errpnet.report.print_size import Printed, printed
from errpnet.storage import atomic, remove_leftovers, write_csv, write_text

MAX_OPEN_ROWS = 25
_WORRY_LINE, _WORRY_LINES = 68, 19  # characters, and lines
SIMULATED = "The data is simulated."
_NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
_ESTIMATE = re.compile(rf"({_NUMBER})(?: \(({_NUMBER})(?:–| to )({_NUMBER})\))?|–")


@dataclass(frozen=True)
class Plot:
    """A figure. ``name`` is also the name of its files.

    They are one column of a journal wide if the figure has up to 6 inches, and else two.
    """

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Table:
    """A table. A ``folded`` one opens on a click, as does any long one.

    Attributes:
        name: Of its files. By default, its section's title.
        keys: How many of the first columns say what a row is about.
        values: What the CSV file holds, where ``rows`` has rounded it.
    """

    rows: pd.DataFrame
    caption: str = ""
    folded: bool = False
    name: str = ""
    keys: int = 1
    values: pd.DataFrame | None = None


@dataclass(frozen=True)
class Listing:
    """Text in a fixed-width font, folded under a caption."""

    text: str
    caption: str


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (plain text), plots, tables and listings, in the order given.

    Attributes:
        worries: Sentences that also belong on the first screen, if the page has an `Overview`.
    """

    title: str
    parts: list[str | Plot | Table | Listing] = field(default_factory=list)
    worries: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Answer:
    """A question, its answer in a few characters, and how to read that."""

    question: str
    value: str
    text: str


@dataclass(frozen=True)
class Overview:
    """A first screen. On a page that has one, every section is folded.

    Attributes:
        plot: The name of the sections' plot that moves up here.
        remark: Stands under the worries.
    """

    answers: list[Answer]
    plot: str
    worries: list[str]
    remark: str = ""

    @property
    def n_open(self) -> int:
        """How many of the worries fit on the screen."""
        lines = accumulate(math.ceil(len(worry) / _WORRY_LINE) + 0.3 for worry in self.worries)
        room = _WORRY_LINES - math.ceil(len(self.remark) / _WORRY_LINE)
        return max(1, sum(total <= room for total in lines))


def write_report(
    folder: Path,
    title: str,
    summary: str,
    sections: Sequence[Section],
    notes: Sequence[str] = (),
    *,
    simulated: bool = False,
    caveats: Sequence[str] = (),
    overview: Overview | None = None,
    spread: Callable[[Callable[[Figure], Printed], list[Figure]], Iterable[Printed]] = map,
) -> None:
    """Write ``report.html``, ``figures/`` in SVG and PDF, and ``tables/`` in CSV and LaTeX.

    A table's files may be used without the page, so each repeats the ``caveats``. Drawing the
    figures takes most of the time: ``spread`` may share them among processes.
    """
    caveats = list(dict.fromkeys([SIMULATED] * simulated + list(caveats)))
    for written in ("figures", "tables"):
        remove_leftovers(folder / written)
    plots = {plot.name: plot for plot in plots_of(sections)}
    drawn = list(spread(printed, [plot.figure for plot in plots.values()]))
    images = {
        name: _write_figure(folder / "figures", name, files)
        for name, files in zip(plots, drawn, strict=True)
    }
    tables = _named_tables(sections)
    for name, (section, table) in tables.items():
        _write_table(folder / "tables", name, section.title, table, caveats)
    names = {id(table): name for name, (_, table) in tables.items()}
    environment = Environment(loader=PackageLoader("errpnet.report", "."), autoescape=True)
    environment.filters["cell"] = cell_text
    page = environment.get_template("page.html").render(
        title=title,
        summary=summary,
        sections=sections,
        n_notes=len(notes),
        notes=like_notes(notes),
        overview=overview,
        plots=plots,
        simulated=simulated,
        images=images,
        table_name=lambda table: names.get(id(table)),
        max_open_rows=MAX_OPEN_ROWS,
    )
    write_text(folder / "report.html", page)


def plots_of(sections: Sequence[Section]) -> list[Plot]:
    return [part for section in sections for part in section.parts if isinstance(part, Plot)]


def cell_text(value: Any) -> str:
    """A table cell: three decimals for a fraction, and a dash for what is not defined."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < 5e-4 else f"{value:.3f}"
    return str(value)


def _write_figure(folder: Path, name: str, files: Printed) -> dict[str, Any]:
    """Gives what the page needs to show it."""
    for ending, content in (("svg", files.svg), ("pdf", files.pdf)):
        with atomic(folder / f"{name}.{ending}") as scratch:
            scratch.write_bytes(content)
    return {"svg": base64.b64encode(files.svg).decode(), "inches": round(files.canvas_width, 2)}


def _named_tables(sections: Sequence[Section]) -> dict[str, tuple[Section, Table]]:
    """Each table by a name of its own that any file system takes."""
    named: dict[str, tuple[Section, Table]] = {}
    for section in sections:
        for table in section.parts:
            if not isinstance(table, Table) or not len(table.rows.columns):
                continue
            short = table.caption if re.fullmatch(r"By \w+", table.caption) else ""
            words = re.findall("[a-z0-9]+", (table.name or f"{section.title} {short}").lower())
            name = stem = "_".join(words)[:60] or "table"
            number = 1
            while name in named:
                number += 1
                name = f"{stem}_{number}"
            named[name] = section, table
    return named


def _write_table(folder: Path, name: str, title: str, table: Table, caveats: list[str]) -> None:
    values = _as_numbers(table) if table.values is None else table.values
    if caveats:
        values = values.assign(Caveats=" ".join(caveats))
    write_csv(folder / f"{name}.csv", values)
    sentences = [text.rstrip(".") + "." for text in (title, table.caption) if text]
    caption = " ".join([*sentences, *(text for text in caveats if text not in table.caption)])
    header = list(map(str, table.rows.columns))
    cells = [list(map(cell_text, row)) for row in table.rows.itertuples(index=False, name=None)]
    write_text(folder / f"{name}.tex", latex_table(header, cells, caption, name, table.keys))


def _as_numbers(table: Table) -> pd.DataFrame:
    """A column of ``0.812 (0.77–0.85)`` becomes three that a program can read."""
    columns = []
    for index, (title, column) in enumerate(table.rows.items()):
        found = [_ESTIMATE.fullmatch(cell) if isinstance(cell, str) else None for cell in column]
        parts = [match.groups() for match in found if match]
        is_score = any(low or "." in (value or ".") for value, low, _ in parts)
        if index < table.keys or len(parts) < len(column) or not is_score:
            columns.append(column.reset_index(drop=True))
            continue
        titles = [title, f"{title} low", f"{title} high"]
        numbers = pd.DataFrame(parts, columns=titles).astype(float)
        columns.append(numbers if any(low for _, low, _ in parts) else numbers[title])
    return pd.concat(columns, axis=1)
