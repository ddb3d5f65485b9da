"""The sections of a training report that show its scores."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from errpnet.evaluation.results import Results
from errpnet.messages import counted, listing
from errpnet.report.above_chance import above_chance
from errpnet.report.page import MAX_OPEN_ROWS, Plot, Section, Table, cell_text
from errpnet.report.style import BLUE, GREY, INK, NARROW, VERMILION, WIDE, new_figure, styled
from errpnet.report.subject_scores import MAX_NAMED, scores_plot
from errpnet.stats.aggregate import FALSE_ALARM_RATES, as_table, mean_roc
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
    sections = [
        _subjects_section(metrics, metric),
        Section(
            "ROC and confusion matrix",
            [
                Plot(
                    "roc",
                    _roc_and_confusion(results),
                    "Left: ROC curves averaged over folds. Small folds say nothing of the lowest "
                    "and highest rates, where the curve is straight, so its area is nearer to 0.5 "
                    "than the AUC. Right: all test decisions, as counts and as shares of each "
                    "true class.",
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


def _subjects_section(metrics: dict[str, Any], metric: str) -> Section:
    def table(entries: list[dict[str, Any]], keys: list[str], caption: str, name: str) -> Table:
        keys = [key for key in keys if key in entries[0]]
        rows, folded = score_table(entries, keys), caption.startswith("By ")
        return Table(rows, caption, folded, name, len(keys), as_table(entries))

    subjects, mean = metrics["subjects"], [{"subject": "Mean"} | metrics["mean"]]
    caption = (
        "With 95% intervals. ROC AUC is a mean over folds; the other scores pool them. A dash is "
        "a score that one class alone does not define."
    )
    if len(subjects) > 1:
        caption += " In the mean, each subject counts once, and the numbers of trials are sums."
        subjects = [*subjects, *mean]
    parts: list[Any] = [scores_plot(metrics, metric, metric_named(metric))]
    if len(subjects) > MAX_OPEN_ROWS:
        parts.append(table(mean, ["subject"], caption, "scores_mean"))
        caption = "By subject"
    return Section(
        "Scores",
        [
            *parts,
            table(subjects, ["subject"], caption, "scores"),
            *(metrics.get("interval_notes") or ()),
            table(metrics["sessions"], ["subject", "session"], "By session", ""),
            table(metrics["folds"], ["subject", "session", "repeat", "fold"], "By fold", ""),
        ],
    )


def _learning_section(metrics: dict[str, Any], metric: str) -> Section:
    caption = (
        "Each model is fitted to a subject's first trials. Every size is tested on the same later "
        "trials. The blue band is the 95% interval of the mean over subjects."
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
    return Section("Nested tuning", [text, Table(rows, "What each fold chose", True, keys=3)])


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
    verdict = str(above_chance(metrics, metric))
    return Section("Chance level", [verdict, Table(pd.DataFrame(rows), caption)])


def _breakdown_section(breakdown: dict[str, Any]) -> Section:
    column = breakdown["column"]
    table = score_table(breakdown["values"], ["value"]).rename(columns={"Value": column})
    caption = "A value that only one class has is set against all trials of the other class."
    return Section(f"By {column}", [Table(table, caption)])


def _draw_subjects(axes: Axes, x: Any, curves: np.ndarray, style: str) -> None:
    """Each subject's curve ``(subjects, x)``, or a band where there are too many to tell apart."""
    if len(curves) > MAX_NAMED:
        low, high = pd.DataFrame(curves).quantile([0.1, 0.9]).to_numpy()
        axes.fill_between(x, low, high, color=GREY, alpha=0.25, lw=0, label="80% of subjects")
    elif len(curves) > 1:
        axes.plot(x, curves.T, style, color=GREY, linewidth=0.8)[0].set_label("subjects")


@styled
def _learning_curve(metrics: dict[str, Any], metric: str) -> Figure:
    figure = new_figure(NARROW, 3.3)
    axes = figure.subplots()
    folds = pd.DataFrame(metrics["folds"])
    subjects = folds.groupby(["fold", "subject"])[metric].mean().unstack()
    _draw_subjects(axes, subjects.index, subjects.to_numpy().T, ".-")
    curve = metrics["learning_curve"]
    sizes = [point["size"] for point in curve]
    low, high = np.array([point["intervals"][metric] for point in curve]).T
    axes.fill_between(sizes, low, high, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(sizes, [point[metric] for point in curve], "o-", color=BLUE, label="mean")
    if (chance := metric_named(metric).chance) is not None:
        axes.axhline(chance, color=INK, linestyle=":", linewidth=1, label="chance")
    if len(sizes) == 1 or np.diff(sizes).min() >= np.ptp(sizes) / 10:  # or their labels would meet
        axes.set_xticks(sizes)
    axes.set(xlabel="The subject's own training trials", ylabel=metric_named(metric).title)
    figure.legend(loc="outside upper right", ncols=3, columnspacing=1, handlelength=1.5)
    return figure


@styled
def _roc_and_confusion(results: Results) -> Figure:
    figure = new_figure(WIDE, 3.7)
    roc, matrix = figure.subplots(1, 2)
    curves = list(mean_roc(results.predictions, results.metrics["cv"]).values())
    _draw_subjects(roc, FALSE_ALARM_RATES, np.array(curves), "-")
    if curves:
        roc.plot(
            FALSE_ALARM_RATES, np.mean(curves, axis=0), color=BLUE, linewidth=2.2, label="mean"
        )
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
    figure = new_figure(WIDE if columns == 2 else NARROW, 2.9 * len(networks))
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
