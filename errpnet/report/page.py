"""A report as one HTML file that needs nothing else, and runs no script."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from errpnet.report.style import render
from errpnet.storage import atomic, write_text


@dataclass(frozen=True)
class Plot:
    """A figure. ``name`` is also the name of its file."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Table:
    """A table. A ``folded`` one opens on a click."""

    rows: pd.DataFrame
    caption: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Listing:
    """Text in a fixed-width font, folded under a caption."""

    text: str
    caption: str


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (plain text), plots, tables and listings, in the order given."""

    title: str
    parts: list[str | Plot | Table | Listing] = field(default_factory=list)


def write_report(
    folder: Path,
    title: str,
    summary: str,
    sections: Sequence[Section],
    notes: Sequence[str] = (),
    *,
    simulated: bool = False,
) -> None:
    """Write ``report.html``, and each of its figures to ``figures/<name>.svg``."""
    images = {}
    for plot in plots_of(sections):
        svg = render(plot.figure)
        with atomic(folder / "figures" / f"{plot.name}.svg") as scratch:
            scratch.write_bytes(svg)
        images[plot.name] = base64.b64encode(svg).decode()
    environment = Environment(loader=PackageLoader("errpnet.report", "."), autoescape=True)
    environment.filters["cell"] = cell_text
    page = environment.get_template("page.html").render(
        title=title,
        summary=summary,
        sections=sections,
        notes=notes,
        simulated=simulated,
        images=images,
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
