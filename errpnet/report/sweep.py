"""The report of a sweep, from the content of its ``sweep.json``."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from errpnet.report.page import Plot, Section, Table
from errpnet.report.style import BLUE, GREY, INK, VERMILION, new_figure, styled
from errpnet.report.training import with_interval
from errpnet.stats.metrics import metric_named

Summary = dict[str, Any]
_NESTED = "tune inside the training folds: the same command with sweep=optuna and without -m"


def verdict(summary: Summary) -> list[str]:
    """The best job, then which figures are unbiased and which are not, a sentence or two each."""
    jobs, metric = summary["jobs"], summary["metric"]
    blind = summary["blind_jobs"]
    if summary["best"] is None:
        return ["No job gave a score."]
    best = jobs[summary["best"] - 1]
    name = metric_named(metric).title
    where = " on simulated data" if summary["simulated"] else ""
    score = f"{name} {with_interval(best['mean'], metric)}{where}"
    if len(_scored(summary)) == 1 and best["number"] <= blind:
        return [f"Unbiased: {score}, of job {best['number']}, the only one with a score."]
    lines = [
        f"Best, and optimistically biased: {score}, of job {best['number']} "
        f"({settings_text(best)}). It was picked by its test scores, so do not report it."
    ]
    held_out = summary["held_out"]
    searched = blind < len(jobs)
    nested = _NESTED.replace("with sweep=optuna and ", "") if searched else _NESTED
    if not held_out["subjects"]:
        lines.append(
            "No figure here is unbiased for the best setting: that takes two subjects that every "
            f"job scored. For one, {nested}."
        )
    else:
        mean = {metric: held_out["score"], "intervals": {metric: held_out["interval"]}}
        pooled = any(job["pooled"] for job in jobs)
        line = (
            f"{'Nearly unbiased' if pooled else 'Unbiased'}: {name} {with_interval(mean, metric)}"
            f"{where}, the mean over {len(held_out['subjects'])} subjects of the job that was best "
            "on the other subjects."
        )
        if searched:
            line += (
                f" Only the first {blind} jobs, which were drawn at random, took part: later ones "
                "were steered by all subjects' scores."
            )
        if pooled:
            line += " Each subject's trials trained the others' models, and so had a small say."
        if searched or pooled:
            line += f" For an unbiased score of the whole search, {nested}."
        lines.append(line)
    if not searched:
        lines.append("Each job's own score is unbiased as long as it is not picked for being high.")
    return lines


def settings_text(job: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in job["settings"].items())


def job_table(summary: Summary) -> pd.DataFrame:
    """A row of text per job, the best first and the failed ones last."""
    metric = summary["metric"]
    scored = _scored(summary)
    ranked = sorted(scored, key=lambda job: -job["mean"][metric])
    title = metric_named(metric).title + (" (simulated)" if summary["simulated"] else "")
    return pd.DataFrame(
        {"Job": str(job["number"]), **job["settings"]}
        | {title: "failed" if job["error"] else with_interval(job["mean"], metric)}
        for job in ranked + [job for job in summary["jobs"] if job not in scored]
    )


def sweep_sections(summary: Summary) -> list[Section]:
    """Which score to report, every job, each setting's effect, and the failures."""
    name = metric_named(summary["metric"]).title
    sections = []
    if rest := verdict(summary)[1:]:
        sections.append(Section("Which score to report", [*rest]))
        if picks := summary["held_out"]["subjects"]:
            rows = pd.DataFrame(picks).set_axis(["Subject", "Job best on the others", name], axis=1)
            sections[0].parts.append(Table(rows, "Each subject, left out of the choice", True))
    caption = "Means over subjects with 95% intervals. sweep.csv has every metric and run folder."
    sections.append(Section("Jobs", [Table(job_table(summary), caption)]))
    if _scored(summary):
        caption = "Each job's mean (blue, and the best in red) and its subjects (grey)."
        sections[-1].parts.insert(0, Plot("jobs", _history(summary), caption))
        if summary["space"]:
            caption = "Each job's mean against each of its settings. The others vary as well."
            sections.append(Section("By setting", [Plot("settings", _effects(summary), caption)]))
    failed = [job for job in summary["jobs"] if job["error"]]
    if failed:
        lines = (f"Job {job['number']} ({settings_text(job)}): {job['error']}" for job in failed)
        sections.append(Section("Failed jobs", [*lines]))
    return sections


def _scored(summary: Summary) -> list[dict[str, Any]]:
    metric = summary["metric"]
    return [job for job in summary["jobs"] if not math.isnan(job["mean"].get(metric, math.nan))]


def _dots(axes: Axes, places: list[float], summary: Summary) -> None:
    jobs = _scored(summary)
    colours = [VERMILION if job["number"] == summary["best"] else BLUE for job in jobs]
    axes.scatter(places, [job["mean"][summary["metric"]] for job in jobs], 28, colours, zorder=3)


@styled
def _history(summary: Summary) -> Figure:
    jobs, total = _scored(summary), len(summary["jobs"])
    figure = new_figure(min(9, 5.5 + 0.2 * total), 3.4)
    axes = figure.subplots()
    for job in jobs:
        scores = list(job["subjects"].values())
        axes.plot([job["number"]] * len(scores), scores, ".", color=GREY, markersize=4, alpha=0.7)
    _dots(axes, [job["number"] for job in jobs], summary)
    if summary["blind_jobs"] < total:
        axes.axvspan(0.5, summary["blind_jobs"] + 0.5, color=GREY, alpha=0.12, label="at random")
    if summary["held_out"]["subjects"]:
        label = "picked on the other subjects"
        axes.axhline(summary["held_out"]["score"], color=INK, ls=":", linewidth=1, label=label)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    axes.set(xlim=(0.5, total + 0.5), xlabel="Job", ylabel=metric_named(summary["metric"]).title)
    return figure


@styled
def _effects(summary: Summary) -> Figure:
    space = summary["space"]
    jobs = _scored(summary)
    columns = min(len(space), 3)
    rows = math.ceil(len(space) / columns)
    figure = new_figure(min(9, 1.5 + 3.5 * columns), 2.9 * rows)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes, (key, dimension) in zip(panels.flat, space.items(), strict=False):
        values = [job["settings"][key] for job in jobs]
        choices = dimension["choices"]
        if choices is None:
            _dots(axes, list(map(float, values)), summary)
            if dimension["log"]:
                axes.set_xscale("log")
                axes.set_xlim(dimension["low"] / 1.2, dimension["high"] * 1.2)
                axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                if dimension["high"] >= 10 * dimension["low"]:
                    axes.xaxis.set_minor_formatter(NullFormatter())
                else:
                    axes.xaxis.set_minor_formatter(axes.xaxis.get_major_formatter())
        else:
            _dots(axes, list(map(choices.index, values)), summary)
            crowded = len(choices) * max(map(len, choices)) > 30
            axes.set_xticks(np.arange(len(choices)), choices, rotation=90 if crowded else 0)
            axes.set_xlim(-0.5, len(choices) - 0.5)
        axes.set_xlabel(key)
    for axes in panels.flat[len(space) :]:
        axes.set_visible(False)
    for axes in panels[:, 0]:
        axes.set_ylabel(metric_named(summary["metric"]).title)
    return figure
