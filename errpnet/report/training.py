"""The sections of a training report that show its scores."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from errpnet.evaluation.results import Results
from errpnet.messages import counted, listing
from errpnet.report.page import Plot, Section, Table, cell_text
from errpnet.report.style import BLUE, GREY, INK, VERMILION, new_figure, styled
from errpnet.stats.aggregate import FALSE_ALARM_RATES, mean_roc
from errpnet.stats.metrics import metric_named


def with_interval(scores: dict[str, Any], metric: str) -> str:
    """``0.812 (0.771–0.846)``."""
    low, high = scores["intervals"][metric]
    if math.isnan(low):
        return cell_text(scores[metric])
    return f"{scores[metric]:.3f} ({low:.2f}{' to ' if low < 0 else '–'}{high:.2f})"


def headline(metrics: dict[str, Any], metric: str) -> str:
    """The result in one sentence, then whatever qualifies it."""
    mean = metrics["mean"]
    subjects = "simulated subject" if metrics["simulated"] else "subject"
    sentences = [
        f"{metric_named(metric).title} {with_interval(mean, metric)} on "
        f"{counted(len(metrics['subjects']), subjects)}, from {mean['n_trials']:,} trials with "
        f"{mean['n_errors']:,} errors."
    ]
    if len(curve := metrics.get("learning_curve", [])) > 1:
        sizes = listing(point["size"] for point in curve)
        sentences.append(f"That is a mean over calibrations on {sizes} trials.")
    if metrics["n_unscored"] and not curve:
        sentences.append(f"{metrics['n_unscored']:,} more trials were in no test fold.")
    return " ".join([*sentences, *metrics.get("caveats", [])])


def score_table(entries: list[dict[str, Any]], keys: list[str]) -> pd.DataFrame:
    """A row per entry, with each metric and its interval as text."""
    return pd.DataFrame(
        {key.capitalize(): entry[key] for key in keys if key in entry}
        | {"Trials": entry["n_trials"], "Errors": entry["n_errors"]}
        | {metric_named(name).title: with_interval(entry, name) for name in entry["intervals"]}
        for entry in entries
    )


def score_sections(results: Results, metric: str) -> list[Section]:
    """Scores per subject, ROC and confusion matrix, then what else the run has."""
    metrics = results.metrics
    subjects = [*metrics["subjects"], {"subject": "Mean"} | metrics["mean"]]
    sections = [
        Section(
            "Scores",
            [
                Plot(
                    "scores",
                    _subject_scores(metrics, metric),
                    "Each subject with its 95% interval (blue), and its folds (grey).",
                ),
                Table(
                    score_table(subjects, ["subject"]),
                    "ROC AUC is a mean over folds; the other scores pool them. A subject's 95% "
                    "interval reflects its number of test trials, and the mean's the spread over "
                    "subjects. A dash is a score that one class alone does not define.",
                ),
                Table(score_table(metrics["sessions"], ["subject", "session"]), "By session", True),
                Table(
                    score_table(metrics["folds"], ["subject", "session", "repeat", "fold"]),
                    "By fold",
                    True,
                ),
            ],
        ),
        Section(
            "ROC and confusion matrix",
            [
                Plot(
                    "roc",
                    _roc_and_confusion(results),
                    "Left: ROC curves averaged over folds. Right: all test decisions, as counts "
                    "and as shares of each true class.",
                )
            ],
        ),
    ]
    if "learning_curve" in metrics:
        sections.insert(0, _learning_section(metrics, metric))
    if "tuning" in metrics:
        sections.append(_tuning_section(metrics["tuning"]))
    if "chance" in metrics:
        sections.append(_chance_section(metrics, metric))
    if "breakdown" in metrics:
        sections.append(_breakdown_section(metrics["breakdown"]))
    return sections


def training_sections(curves: pd.DataFrame) -> list[Section]:
    """The networks' training loss, beside their validation scores if they have any."""
    if "loss" not in curves or not len(curves):
        return []
    caption = "Training loss: the median over folds, in a band from the 10th to 90th percentile."
    if "val_loss" in curves:
        caption += (
            " Validation trials are held out of each training fold. Training loss is on augmented "
            "trials, with dropout, so it may lie higher; validation loss that rises is overfitting."
        )
    else:
        caption += " Set model.training.validation to draw a validation curve too."
    return [Section("Training", [Plot("loss", _curves(curves), caption)])]


def _learning_section(metrics: dict[str, Any], metric: str) -> Section:
    caption = (
        "Each model is fitted to a subject's first trials. Every size is tested on the same later "
        "trials. The band is the 95% interval of the mean over subjects."
    )
    table = score_table(metrics["learning_curve"], ["size", "subjects"])
    return Section(
        "Learning curve",
        [
            Plot("learning_curve", _learning_curve(metrics, metric), caption),
            Table(table, "A subject with under two trials of a class by then may be missing."),
        ],
    )


def _tuning_section(tuning: list[dict[str, Any]]) -> Section:
    rows = pd.DataFrame(
        {"Group": row["group"], "Repeat": row["repeat"], "Fold": row["fold"]}
        | {key: str(value) for key, value in row["chosen"].items()}
        for row in tuning
    )
    text = (
        "Each fold chose its settings by cross-validation within its own training trials, so the "
        "scores above are unbiased. A dash means that the given settings did best."
    )
    return Section("Nested tuning", [text, Table(rows, "What each fold chose", True)])


def _chance_section(metrics: dict[str, Any], metric: str) -> Section:
    rows = [
        {
            "Subject": level["subject"],
            metric_named(metric).title: real[metric],
            "Chance": level[metric]["mean"],
            "97.5th percentile": level[metric]["percentile_97_5"],
            "p": level[metric]["p"],
            "Shuffles": level["permutations"],
        }
        for level, real in zip(metrics["chance"], metrics["subjects"], strict=True)
        if metric in level
    ]
    caption = "The whole cross-validation, repeated with each subject's labels shuffled."
    return Section("Chance level", [Table(pd.DataFrame(rows), caption)])


def _breakdown_section(breakdown: dict[str, Any]) -> Section:
    column = breakdown["column"]
    table = score_table(breakdown["values"], ["value"]).rename(columns={"Value": column})
    caption = "A value that only one class has is set against all trials of the other class."
    return Section(f"By {column}", [Table(table, caption)])


@styled
def _subject_scores(metrics: dict[str, Any], metric: str) -> Figure:
    subjects = metrics["subjects"]
    figure = new_figure(min(9, 3.5 + 0.55 * len(subjects)), 3.4)
    axes = figure.subplots()
    for place, entry in enumerate([*subjects, metrics["mean"]]):
        is_mean = place == len(subjects)
        folds = [f[metric] for f in metrics["folds"] if f["subject"] == entry.get("subject")]
        spread = np.linspace(0.12, 0.3, len(folds))
        axes.plot(place + spread, folds, ".", color=GREY, markersize=4, alpha=0.7)
        colour = VERMILION if is_mean else BLUE
        axes.plot([place, place], entry["intervals"][metric], color=colour)
        axes.plot(place, entry[metric], "D" if is_mean else "o", color=colour)
    if (chance := metric_named(metric).chance) is not None:
        axes.axhline(chance, color=INK, linestyle=":", linewidth=1, label="chance")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98))
    names = [entry["subject"] for entry in subjects] + ["Mean"]
    crowded = len(names) * max(map(len, names)) > 70
    axes.set_xticks(range(len(names)), names, rotation=90 if crowded else 0)
    if (about := metric_named(metric)).high == 1:
        axes.set_ylim(min(axes.get_ylim()[0], 0.45 if chance is None else chance - 0.05), 1.02)
    axes.set(xlim=(-0.6, len(names) - 0.4), xlabel="Subject", ylabel=about.title)
    return figure


@styled
def _learning_curve(metrics: dict[str, Any], metric: str) -> Figure:
    figure = new_figure(6, 3.6)
    axes = figure.subplots()
    folds = pd.DataFrame(metrics["folds"])
    subjects = folds.groupby(["fold", "subject"])[metric].mean().unstack()
    axes.plot(subjects, ".-", color=GREY, linewidth=0.8)[0].set_label("subjects")
    curve = metrics["learning_curve"]
    sizes = [point["size"] for point in curve]
    low, high = np.array([point["intervals"][metric] for point in curve]).T
    axes.fill_between(sizes, low, high, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(sizes, [point[metric] for point in curve], "o-", color=BLUE, label="mean")
    if (chance := metric_named(metric).chance) is not None:
        axes.axhline(chance, color=INK, linestyle=":", linewidth=1, label="chance")
    axes.set(
        xticks=sizes, xlabel="The subject's own training trials", ylabel=metric_named(metric).title
    )
    figure.legend(loc="outside upper right", ncols=3)
    return figure


@styled
def _roc_and_confusion(results: Results) -> Figure:
    figure = new_figure(8, 3.7)
    roc, matrix = figure.subplots(1, 2)
    curves = list(mean_roc(results.predictions, results.metrics["cv"]).values())
    rates = np.r_[0, FALSE_ALARM_RATES]
    for index, curve in enumerate(curves):
        label = None if index else "subjects"
        roc.plot(rates, np.r_[0, curve], color=GREY, linewidth=0.8, label=label)
    if curves:
        roc.plot(rates, np.r_[0, np.mean(curves, axis=0)], color=BLUE, linewidth=2.2, label="mean")
    roc.plot([0, 1], [0, 1], color=INK, linestyle=":", linewidth=1, label="chance")
    roc.set(xlabel="Correct trials called errors", ylabel="Errors found", aspect="equal")
    roc.legend(loc="lower right")

    cells = results.metrics["mean"]["confusion"]
    counts = np.array([[cells["tn"], cells["fp"]], [cells["fn"], cells["tp"]]])
    proportions = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    matrix.imshow(proportions, cmap="Blues", vmin=0, vmax=1)
    for (row, column), proportion in np.ndenumerate(proportions):
        text = f"{counts[row, column]:,}\n{proportion:.0%}"
        matrix.text(
            column, row, text, ha="center", va="center", color="w" if proportion > 0.6 else INK
        )
    matrix.set_xticks([0, 1], ["correct", "error"])
    matrix.set_yticks([0, 1], ["correct", "error"])
    matrix.set(xlabel="Decision", ylabel="True class")
    return figure


@styled
def _curves(curves: pd.DataFrame) -> Figure:
    networks = list(curves.groupby("network"))
    columns = 2 if "val_auc" in curves else 1
    figure = new_figure(9 if columns == 2 else 5.5, 2.9 * len(networks))
    rows = figure.subplots(len(networks), columns, squeeze=False)
    for panels, (name, points) in zip(rows, networks, strict=True):
        _band(panels[0], points, "loss", BLUE, "training")
        panels[0].set(title=str(name), xlabel="Step", ylabel="Loss")
        if _band(panels[0], points, "val_loss", VERMILION, "validation"):
            panels[0].legend()
        if columns == 2:
            panels[1].set_visible(_band(panels[1], points, "val_auc", VERMILION, "validation"))
            panels[1].set(xlabel="Step", ylabel="Validation ROC AUC", xlim=panels[0].get_xlim())
    return figure


def _band(axes: Axes, points: pd.DataFrame, column: str, colour: str, label: str) -> bool:
    """Draw one logged value over folds, if there is any. Folds log at steps of their own."""
    if column not in points or points[column].isna().all():
        return False
    folds = points.pivot_table(column, "step", ["group", "repeat", "fold"])
    folds = folds.interpolate("index", limit_area="inside")
    folds = folds[folds.count(axis=1) >= folds.count(axis=1).max() / 4]
    low, median, high = folds.quantile([0.1, 0.5, 0.9], axis=1).to_numpy()
    axes.fill_between(folds.index, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(folds.index, median, ".-" if len(folds) == 1 else "-", color=colour, label=label)
    return True
