"""The figures of a comparison. ``wide`` is the scores, ``(subjects, runs)``."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from errpnet.evaluation.comparison import Comparison
from errpnet.report.style import (
    BLUE,
    GREY,
    INK,
    NARROW,
    PALETTE,
    VERMILION,
    WIDE,
    new_figure,
    styled,
)
from errpnet.stats.metrics import metric_named

_COLOURS = (*PALETTE, "#882255", "#999933")  # the last two are from Paul Tol's muted scheme
_MARKERS = "osD^vPX<>p*"


def run_style(number: int) -> dict[str, Any]:
    """A run's colour and marker, by its rank. The markers tell runs apart in grey print too."""
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


@styled
def with_notes(figure: Figure, notes: list[str]) -> Figure:
    """Put the caveats into the figure, which may be used without the report."""
    width = round(16 * figure.get_figwidth())
    if lines := [line for note in notes for line in textwrap.wrap(note, width)]:
        figure.set_figheight(figure.get_figheight() + 0.14 * len(lines))
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=8)
    return figure


def _rows(labels: list[str], title: str) -> tuple[Figure, Axes]:
    """Axes with a labelled row for each entry, the first on top."""
    labels = [textwrap.fill(label, 45) for label in labels]
    lines = max(label.count("\n") for label in labels)
    narrow = max(map(len, labels)) <= 20
    figure = new_figure(NARROW if narrow else WIDE, 0.9 + (0.27 + 0.12 * lines) * len(labels))
    axes = figure.subplots()
    axes.set_yticks(range(len(labels)), labels)
    axes.set(ylim=(len(labels) - 0.4, -0.6), xlabel=textwrap.fill(title, 34 if narrow else 70))
    axes.grid(color=GREY, alpha=0.15)
    return figure, axes


def _draw_row(
    axes: Axes, place: int, points: pd.Series, mean: float, row: Mapping[Any, Any], colour: str
) -> None:
    many = len(points) > 20
    below = place + 0.3 + many * np.random.default_rng(0).uniform(-0.14, 0.14, len(points))
    size, alpha = (4, min(6 / math.sqrt(len(points)), 1)) if many else (5, 1)
    axes.plot(points, below, ".", color=GREY, markersize=size, markeredgewidth=0, alpha=alpha)
    axes.plot([row["low"], row["high"]], [place, place], color=colour)
    axes.plot(mean, place, "o", color=colour, markersize=5)


@styled
def score_figure(comparison: Comparison, wide: pd.DataFrame, names: Mapping[str, str]) -> Figure:
    figure, axes = _rows(
        [names[run] for run in wide.columns], metric_named(comparison.metric).title
    )
    for place, row in enumerate(comparison.scores.to_dict("records")):
        _draw_row(axes, place, wide[row["run"]], row[comparison.metric], row, BLUE)
    return figure


@styled
def difference_figure(
    pairs: pd.DataFrame, wide: pd.DataFrame, names: Mapping[str, str], label: str
) -> Figure:
    rows = pairs.to_dict("records")
    labels = [f"{names[row['run']]} − {names[row['against']]}" for row in rows]
    title = f"Difference in {label}"
    if pairs["against"].nunique() == 1:
        labels = [names[row["run"]] for row in rows]
        title += f" from {names[rows[0]['against']]}"
    figure, axes = _rows(labels, title)
    axes.axvline(0, color=INK, linestyle=":", linewidth=1)
    for place, row in enumerate(rows):
        points = wide[row["run"]] - wide[row["against"]]
        colour = VERMILION if row["significant"] else BLUE
        _draw_row(axes, place, points, row["difference"], row, colour)
    return figure


@styled
def size_figure(comparison: Comparison, names: Mapping[str, str]) -> Figure:
    rows = comparison.sizes
    figure = new_figure(WIDE, 3.6)
    axes = figure.subplots()
    against = rows.assign(run=rows["against"], score=rows["score_against"])
    points = pd.concat([rows, against]).drop_duplicates(["run", "size"])
    for place, run in enumerate(comparison.scores["run"]):
        curve = points[points["run"] == run]
        label = textwrap.fill(names[run], 40)
        axes.plot(curve["size"], curve["score"], label=label, **run_style(place))
    axes.set(xlabel="Training trials", ylabel=metric_named(comparison.metric).title)
    axes.set_xticks(rows["size"].unique())
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@styled
def paired_figure(
    pairs: pd.DataFrame, wide: pd.DataFrame, names: Mapping[str, str], label: str
) -> Figure:
    columns = min(len(pairs), 3 if len(pairs) < 10 else 5)
    rows = math.ceil(len(pairs) / columns)
    side = WIDE / columns if columns > 2 else NARROW / columns
    figure = new_figure(side * columns, (side + 0.2) * rows)
    values = wide.stack().dropna()
    limits = (values.min() - 0.03, values.max() + 0.03) if len(values) else (0, 1)
    dots: dict[str, Any] = {"markersize": 4, "markeredgewidth": 0}
    if len(wide) > 20:
        dots |= {"markersize": 3, "alpha": 0.5}
    for index, row in enumerate(pairs.to_dict("records")):
        axes = figure.add_subplot(rows, columns, index + 1, xlim=limits, ylim=limits)
        axes.plot(limits, limits, color=INK, linestyle=":", linewidth=1)
        colour = VERMILION if row["significant"] else BLUE
        axes.plot(wide[row["against"]], wide[row["run"]], "o", color=colour, **dots)
        run, against = (textwrap.fill(names[row[k]], round(12 * side)) for k in ("run", "against"))
        axes.set_title(run, fontsize=9)
        axes.set_xlabel(against, fontsize=8)
        axes.set_ylabel(label if index % columns == 0 else "", fontsize=8)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=4)
    return figure
