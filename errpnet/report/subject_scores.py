"""The figure of every subject's score, which stays readable from one subject to hundreds."""

import math
from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from errpnet.plugins import Metric
from errpnet.report.above_chance import above_chance
from errpnet.report.page import Plot
from errpnet.report.style import BLUE, GREY, INK, NARROW, VERMILION, new_figure, styled

Entry = dict[str, Any]
MAX_NAMED = 30
_LONGEST_NAME = 14
_LETTERS_ACROSS = 42  # of upright names, with a gap after each


def scores_plot(metrics: dict[str, Any], metric: str, about: Metric) -> Plot:
    """Subjects and their mean. A lone subject is shown by session, or else by fold."""
    level = "subject"
    if len(metrics["subjects"]) == 1:
        level = "session" if len(metrics["sessions"]) > 1 else "fold"
    entries = metrics[f"{level}s"]
    names = _short_names([str(entry[level]) for entry in entries])
    hollow = np.zeros(len(entries), dtype=bool)
    if level == "subject":
        verdicts = above_chance(metrics, metric).verdicts
        hollow = np.array([not verdicts.get(entry["subject"]) for entry in entries])
    folds = []
    if names and level != "fold":
        folds = [[f[metric] for f in metrics["folds"] if f.get(level) == e[level]] for e in entries]

    whole = "the mean over subjects" if level == "subject" else "the subject"
    caption = (
        f"Each {level} (circles) and {whole} (diamond), with 95% intervals where there are any."
    )
    if not names:
        caption += " They are in order of their scores; the table of scores names them."
    if any(len(scores) > 1 for scores in folds):
        caption += " Grey dots are folds."
    figure = _figure(entries, names, hollow, folds, metrics["mean"], metric, about, level)
    if metrics["simulated"]:
        figure.axes[0].set_ylabel(f"{about.title} (simulated data)")
    return Plot("scores", figure, caption)


def _short_names(names: list[str]) -> list[str]:
    """Names that fit under an axis and still differ, or none."""
    if len(names) > MAX_NAMED:
        return []
    if max(map(len, names)) > _LONGEST_NAME:
        shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
        start = len("".join(letters[0] for letters in shared).rstrip("0123456789"))
        names = [f"…{name[start:]}" if start > 1 else name for name in names]
        half = _LONGEST_NAME // 2
        names = [n if len(n) <= _LONGEST_NAME else f"{n[:half]}…{n[1 - half :]}" for n in names]
    return names if len(set(names)) == len(names) else []


@styled
def _figure(
    entries: list[Entry],
    names: list[str],
    hollow: np.ndarray,
    folds: list[list[float]],
    mean: Entry,
    metric: str,
    about: Metric,
    level: str,
) -> Figure:
    figure = new_figure(5 if len(names) > 20 else NARROW, 3.1)
    axes = figure.subplots()
    last = "Mean" if level == "subject" else "All"
    if names:
        _draw_named(axes, entries, hollow, folds, metric)
        place, gap = float(len(names)), 0.6
        upright = (len(names) + 1) * (max(map(len, [*names, last])) + 0.5) <= _LETTERS_ACROSS
        size = 9 if len(names) <= 20 else 8.5
        axes.set_xticks(range(len(names) + 1), [*names, last], fontsize=size)
        axes.tick_params("x", labelrotation=0 if upright else 90)
        axes.set(xlim=(-gap, place + gap), xlabel=level.capitalize())
    else:
        count = _draw_ranked(axes, entries, hollow, metric)
        place, gap = 1.15 * count + 1, 0.04 * count + 0.5
        ticks = [
            int(t) for t in MaxNLocator(5, integer=True).tick_values(1, count) if 1 < t <= count
        ]
        axes.set_xticks([1, *ticks, place], ["1", *map(str, ticks), last], fontsize=9)
        axes.set(xlim=(1 - gap, place + gap), xlabel=f"{level.capitalize()}s, by rank")
    axes.plot([place, place], mean["intervals"][metric], color=VERMILION)
    axes.plot(place, mean[metric], "D", color=VERMILION, markersize=5 if names else 4)

    keys = {}
    if hollow.any():
        dot: dict[str, Any] = {"color": BLUE, "marker": "o", "linestyle": "", "markersize": 5}
        keys["above chance"] = Line2D([], [], **dot)
        keys["not shown to be"] = Line2D([], [], markerfacecolor="w", **dot)
        if not names:
            keys["not shown to be"].set(color=GREY, markerfacecolor=GREY)
    if about.chance is not None:
        keys["chance"] = axes.axhline(about.chance, color=INK, linestyle=":", linewidth=1)
    if keys:
        spacing: dict[str, Any] = {"handlelength": 1.2, "handletextpad": 0.3, "columnspacing": 1}
        figure.legend(keys.values(), keys, loc="outside upper right", ncols=3, **spacing)
    if about.high == 1:
        lowest = 0.45 if about.chance is None else about.chance - 0.05
        axes.set_ylim(min(axes.get_ylim()[0], lowest), 1.02)
    axes.set_ylabel(about.title)
    return figure


def _draw_named(
    axes: Axes, entries: list[Entry], hollow: np.ndarray, folds: list[list[float]], metric: str
) -> None:
    for place, scores in enumerate(folds):
        if len(scores) > 1:
            spread = np.linspace(0.15, 0.4, len(scores))
            axes.plot(place + spread, scores, ".", color=GREY, markersize=3, alpha=0.7, mew=0)
    for place, entry in enumerate(entries):
        axes.plot([place, place], entry["intervals"][metric], color=BLUE, linewidth=1.2)
        face = "w" if hollow[place] else BLUE
        axes.plot(place, entry[metric], "o", color=BLUE, markerfacecolor=face, markersize=5)


def _draw_ranked(axes: Axes, entries: list[Entry], faint: np.ndarray, metric: str) -> int:
    """Gives how many have a score."""
    scored = [index for index, entry in enumerate(entries) if not math.isnan(entry[metric])]
    order = sorted(scored, key=lambda index: -entries[index][metric])
    if order:
        ranks = np.arange(1, len(order) + 1)
        colours = [GREY if faint[index] else BLUE for index in order]
        low, high = np.array([entries[index]["intervals"][metric] for index in order]).T
        width = min(1.2, 170 / len(order))
        axes.vlines(ranks, low, high, colours, linewidth=width, alpha=0.45)
        scores = [entries[index][metric] for index in order]
        axes.scatter(ranks, scores, np.clip(700 / len(order), 3, 16), colours, lw=0, zorder=3)
    return max(len(order), 1)
