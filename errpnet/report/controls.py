"""The controls of a training run, beside its own score."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from errpnet.evaluation.controls.inputs import CONTROLS
from errpnet.messages import counted, listing
from errpnet.report.page import Plot, Section, Table
from errpnet.report.style import BLUE, GREY, INK, NARROW, VERMILION, new_figure, styled
from errpnet.report.training import with_interval

_LABELS = {
    "eeg": "Plain EEG",
    "eyes": "Eyes alone",
    "without_eyes": "Without eyes",
    "before": "Before the event",
    "order": "Order alone",
}


def control_sections(metrics: dict[str, Any]) -> list[Section]:
    """No section with ``controls=false``."""
    if "controls" not in metrics:
        return []
    controls = metrics["controls"]
    section = Section("Is it the brain?", [*controls["warnings"]])
    if controls["mean"]:
        caption = (
            "ROC AUC of the model, and of a shrinkage LDA on other inputs in the same folds: each "
            "subject (grey), and their mean with its 95% interval. The eyes, the time before the "
            "event and the order should be near chance, and the EEG should hold without the eyes. "
            "Frontal electrodes also pick up some of the brain's response."
        )
        section.parts.extend(
            [
                Plot("controls", _figure(metrics), caption),
                Table(summary_table(controls), "Means with 95% intervals", name="controls"),
                Table(_by_subject(controls), "By subject", True, name="controls_by_subject"),
            ]
        )
    section.parts.extend(not_run(controls))
    return [section]


def summary_table(controls: dict[str, Any]) -> pd.DataFrame:
    """A row for each control that was run."""
    return pd.DataFrame(
        {
            "Control": mean["control"],
            "Decodes from": CONTROLS[mean["control"]],
            "Subjects": mean["subjects"],
            "ROC AUC": _text(mean["auc"], mean["low"], mean["high"]),
        }
        for mean in controls["mean"]
    )


def not_run(controls: dict[str, Any]) -> list[str]:
    """A sentence for each reason that some controls have no score."""
    everyone = {row["subject"] for row in controls["subjects"]}
    missing: dict[str, list[dict[str, Any]]] = {}
    for row in controls["subjects"]:
        if math.isnan(row["auc"]):
            missing.setdefault(row["note"], []).append(row)
    sentences = []
    for reason, rows in missing.items():
        names, subjects = (
            list(dict.fromkeys(row[key] for row in rows)) for key in ("control", "subject")
        )
        which = "Controls" if len(names) == len(CONTROLS) else f"Control {listing(names)}"
        whom = "" if set(subjects) == everyone else f" for {listing(subjects, 4)}"
        sentences.append(f"{which} not run{whom}. {reason}")
    return sentences


def _text(auc: float, low: float, high: float) -> str:
    return with_interval({"auc": auc, "intervals": {"auc": (low, high)}}, "auc")


def _by_subject(controls: dict[str, Any]) -> pd.DataFrame:
    rows: dict[str, dict[str, str]] = {}
    for row in controls["subjects"]:
        cells = rows.setdefault(row["subject"], {"Subject": row["subject"]})
        cells[_LABELS[row["control"]]] = _text(row["auc"], row["auc_low"], row["auc_high"])
    table = pd.DataFrame(rows.values())
    return table[["Subject", *(_LABELS[mean["control"]] for mean in controls["mean"])]]


@styled
def _figure(metrics: dict[str, Any]) -> Figure:
    controls, own = metrics["controls"], metrics["mean"]
    rows = [("The model", own["auc"], own["intervals"]["auc"], metrics["subjects"])]
    for mean in controls["mean"]:
        subjects = [row for row in controls["subjects"] if row["control"] == mean["control"]]
        rows.append((_LABELS[mean["control"]], mean["auc"], (mean["low"], mean["high"]), subjects))
    figure = new_figure(NARROW, 0.9 + 0.42 * len(rows))
    axes = figure.subplots()
    for place, (_, auc, interval, subjects) in enumerate(rows):
        if len(subjects) > 1:
            spread = np.linspace(0.14, 0.42, len(subjects))
            aucs = [subject["auc"] for subject in subjects]
            size = 4 if len(subjects) < 40 else 2
            axes.plot(aucs, place + spread, ".", color=GREY, markersize=size, alpha=0.7)
        colour = BLUE if place else VERMILION
        axes.plot(interval, [place, place], color=colour)
        axes.plot(auc, place, "o", color=colour, markersize=5, clip_on=False)
    axes.axvline(0.5, color=INK, linestyle=":", linewidth=1)
    axes.set_yticks(range(len(rows)), [row[0] for row in rows])
    axes.set(ylim=(len(rows) - 0.4, -0.5), xlim=(min(axes.get_xlim()[0], 0.45), 1.01))
    axes.set_xlabel(f"ROC AUC, {counted(len(metrics['subjects']), 'subject')}")
    return figure
