"""Several runs side by side for each named subject, in a figure that fits a page."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from errpnet.evaluation.comparison import Comparison
from errpnet.report.comparison_figures import run_style, with_notes
from errpnet.report.page import Plot
from errpnet.report.style import GREY, INK, NARROW, WIDE, new_figure, styled
from errpnet.stats.metrics import metric_named

# A subject takes a slot for each run, and one as a gap.
_SLOTS_NARROW, _SLOTS_WIDE = 36, 132
_MAX_ROWS = 4  # with more, the error bars go, and a subject's runs move close together
_MAX_NAMES = 60  # in a row
_MAX_SESSIONS = 6
_BARS = {
    "interval": "Bars are 95% intervals.",
    "standard_error": "Bars are one standard error over splits. Splits share trials, so they "
    "describe the spread and are no test.",
}


class _Panel(NamedTuple):
    """``points`` has a row per ``name`` and ``run``: ``score``, ``low``, ``high``, ``star``."""

    names: Sequence[str]
    points: pd.DataFrame
    title: str = ""
    ends_with_mean: bool = False


def subject_plot(comparison: Comparison, names: Mapping[str, str], notes: list[str]) -> Plot:
    """Every run for every subject. Subjects that need several rows are sorted by their scores."""
    points = _points(comparison, comparison.subjects, "subject")
    subjects = points["name"].unique().tolist()
    per_row = _per_row(comparison)
    crowded = len(subjects) > _MAX_ROWS * per_row
    key = [] if crowded else _bars_text(comparison, points)
    caption = ["Each run's score for each subject."]
    within = comparison.within[comparison.within["significant"]]
    if len(within) and comparison.within["against"].nunique() == 1 and not crowded:
        against = names[within["against"].iloc[0]]
        starred = set(zip(within["run"], within["subject"], strict=True))
        points["star"] = [
            pair in starred for pair in zip(points["run"], points["name"], strict=True)
        ]
        key.append(f"A star: significantly unlike {against} within the subject.")
    if len(subjects) < per_row:
        panels = [_Panel(subjects, points)]
        if len(subjects) > 1:
            means = _means(comparison, mean := _unused("Mean", subjects))
            panels = [_Panel([*subjects, mean], pd.concat([points, means]), ends_with_mean=True)]
            key += ["The mean's bar is over subjects."] * bool(means["low"].notna().any())
    else:
        order = points.groupby("name", sort=False)["score"].mean().sort_values(kind="stable")
        n_rows = math.ceil(len(subjects) / (_MAX_NAMES if crowded else per_row))
        panels = [_Panel(list(row), points) for row in np.array_split(order.index[::-1], n_rows)]
        caption.append("Subjects are sorted by their mean over the runs.")
    if crowded:
        caption.append("Each row has its own range. Error bars have no room: see the tables.")
    figure = _figure(comparison, panels, names, "Subject", crowded)
    return Plot("subjects", with_notes(figure, [" ".join(key), *notes]), " ".join(caption))


def session_plot(comparison: Comparison, names: Mapping[str, str], notes: list[str]) -> Plot | None:
    """A panel for each session, or a lone subject's sessions in one. None if they are too many."""
    table = comparison.sessions
    if table.empty:
        return None
    column = "session" if comparison.one_subject else "subject"
    points = _points(comparison, table, column)
    shown = points["name"].unique().tolist()
    panels = [_Panel(shown, points)]
    if not comparison.one_subject:
        by_session = points.groupby(table["session"], sort=False)
        panels = [_Panel(shown, rows, f"Session {session}") for session, rows in by_session]
    if len(panels) > _MAX_SESSIONS or len(shown) > _per_row(comparison):
        return None
    figure = _figure(comparison, panels, names, column.capitalize(), False)
    key = _bars_text(comparison, points)
    return Plot("sessions", with_notes(figure, [*key, *notes]), "Each run's score in each session.")


def fits_one_column(comparison: Comparison) -> bool:
    """Whether the subjects and their mean are drawn for one column of a journal."""
    places = comparison.subjects["subject"].nunique() + 1
    return places * (len(comparison.scores) + 1) <= _SLOTS_NARROW


def _per_row(comparison: Comparison) -> int:
    return max(_SLOTS_WIDE // (len(comparison.scores) + 1), 2)


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(f"{name} ", taken) if name in taken else name


def _points(comparison: Comparison, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A table's scores, with the ends of the bars that were asked for."""
    score = table[comparison.metric]
    low, high = table["low"], table["high"]
    if comparison.error_bars != "interval":
        spread = table["standard_error"] if comparison.error_bars == "standard_error" else math.nan
        low, high = score - spread, score + spread
    columns = {"name": table[column], "run": table["run"], "score": score}
    return pd.DataFrame(columns | {"low": low, "high": high, "star": False})


def _means(comparison: Comparison, name: str) -> pd.DataFrame:
    errors = comparison.subjects.groupby("run")[comparison.metric].sem()
    scores = comparison.scores
    return _points(
        comparison, scores.assign(name=name, standard_error=scores["run"].map(errors)), "name"
    )


def _bars_text(comparison: Comparison, points: pd.DataFrame) -> list[str]:
    return [_BARS[comparison.error_bars]] if points["low"].notna().any() else []


@styled
def _figure(
    comparison: Comparison,
    panels: Sequence[_Panel],
    names: Mapping[str, str],
    xlabel: str,
    crowded: bool,
) -> Figure:
    runs = comparison.scores["run"].tolist()
    metric = metric_named(comparison.metric)
    places = max(len(panel.names) for panel in panels)
    narrow = places * (len(runs) + 1) <= _SLOTS_NARROW and len(panels) < 4
    width = NARROW if narrow else WIDE
    room = (width - 0.7) / places  # inches for a subject
    longest = 0.075 * max(len(name) for panel in panels for name in panel.names)
    upright = longest < 0.8 * room
    row_height = {1: 2.3, 2: 1.6}.get(len(panels), 0.85 if crowded else 1.25)
    row_height += (0.2 if upright else longest + 0.05) + 0.25 * bool(panels[0].title)
    labels = [textwrap.fill(names[run], 45) for run in runs]
    widest = max(len(line) for label in labels for line in label.splitlines())
    legend_rows = math.ceil(len(runs) / max(int((width - 0.1) / (0.45 + 0.072 * widest)), 1))
    lines = max(label.count("\n") + 1 for label in labels)
    figure = new_figure(width, 0.4 + 0.2 * legend_rows * lines + row_height * len(panels))
    rows = figure.subplots(len(panels), squeeze=False, sharey=not crowded)[:, 0]
    size = 3.0 if crowded else float(np.clip(0.75 * 72 * room / (len(runs) + 1), 3.4, 6))
    for axes, panel in zip(rows, panels, strict=True):
        _draw(axes, panel, runs, size, bars=not crowded)
        axes.set_xticks(range(len(panel.names)), panel.names, rotation=0 if upright else 90)
        axes.tick_params(axis="x", length=0, labelsize=8 if crowded else 9)
        axes.locator_params(axis="y", nbins=6 if len(panels) < 3 else 4)
        axes.set(
            xlim=(-0.5, places - 0.5), ylabel=textwrap.fill(metric.title, 14 * int(row_height))
        )
        axes.set_title(panel.title, loc="left")
        if metric.chance is not None:
            low, high = axes.get_ylim()
            axes.axhline(metric.chance, color=INK, linestyle=":", linewidth=1)
            if crowded:  # a low row has no room to spare for it
                axes.set_ylim(low, high)
    rows[-1].set_xlabel(xlabel)
    figure.legend(
        [Line2D([], [], linestyle="", markersize=5, **run_style(n)) for n in range(len(runs))],
        labels,
        loc="outside upper center",
        ncols=math.ceil(len(runs) / legend_rows),
        handletextpad=0.1,
        columnspacing=0.8,
    )
    return figure


def _draw(axes: Axes, panel: _Panel, runs: Sequence[str], size: float, *, bars: bool) -> None:
    places = np.arange(len(panel.names))
    shaded = [(place - 0.5, 1.0) for place in places[1::2]]
    across = axes.get_xaxis_transform()
    axes.broken_barh(shaded, (0, 1), transform=across, color=GREY, alpha=0.12, linewidth=0)
    axes.ignore_existing_data_limits = True
    if panel.ends_with_mean:
        axes.axvline(places[-1] - 0.5, color=GREY, linewidth=0.8)
    for number, run in enumerate(runs):
        rows = panel.points[panel.points["run"] == run].set_index("name").reindex(panel.names)
        x = places + (number + 1) / (len(runs) + 1) - 0.5
        style = run_style(number)
        axes.plot(x, rows["score"], linestyle="", markersize=size, markeredgewidth=0, **style)
        if bars:
            axes.vlines(x, rows["low"], rows["high"], color=style["color"], linewidth=size / 5)
        starred = rows["star"].eq(True).to_numpy()
        for place, top in zip(
            x[starred], rows[["score", "high"]].max(axis=1)[starred], strict=True
        ):
            axes.text(place, top, "*", ha="center", va="baseline")
    axes.margins(y=0.08)
