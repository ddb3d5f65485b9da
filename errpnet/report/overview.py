"""The first screen of a training report: how good, how sure, for whom, and what to worry about."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from errpnet.messages import counted, listing
from errpnet.plugins import Metric
from errpnet.report.above_chance import AboveChance, above_chance
from errpnet.report.notes import like_notes
from errpnet.report.page import Answer, Overview, Section, cell_text

_FEW_TRIALS = 10  # of a class
_LARGE_SHARE = 0.05
_CONTROLS = {
    "eeg": "the EEG",
    "eyes": "the eyes alone",
    "without_eyes": "without the eyes",
    "before": "before the event",
    "order": "trial order alone",
}
# The notes that put a score in doubt.
_ALARMING = re.compile(r"(^|: )(Leak: |The labels are shuffled|StratifiedKFold without shuffle)")


def run_overview(
    metrics: dict[str, Any], metric: str, about: Metric, sections: Sequence[Section]
) -> Overview:
    """For trials or a detector. ``about`` describes the headline ``metric``."""
    answers = [
        _how_good(metrics, metric, about),
        _how_sure(metrics, metric),
        _for_whom(above_chance(metrics, metric)),
    ]
    alarming = [note for note in metrics.get("notes", ()) if _ALARMING.search(note)]
    worries = [
        *(
            first + (f" {counted(len(more), 'more note')} like this." if more else "")
            for first, *more in like_notes(alarming)
        ),
        *metrics.get("caveats", ()),
        *(metrics.get("controls") or {}).get("warnings", ()),
        *_at_chance(metrics, metric, about),
        *(worry for section in sections for worry in section.worries),
        *_thin_data(metrics),
    ]
    return Overview(answers, "scores", list(dict.fromkeys(worries)), _controls(metrics))


def _how_good(metrics: dict[str, Any], metric: str, about: Metric) -> Answer:
    values = [entry[metric] for entry in metrics["subjects"] if not math.isnan(entry[metric])]
    text = f"{about.title}."
    if not values:
        text = f"{about.title} is not defined for these test trials."
    elif len(values) > 1:
        text = (
            f"{about.title}, the mean over {len(values):,} subjects, who range from "
            f"{min(values):.2f} to {max(values):.2f}."
        )
    if about.chance is not None:
        text += f" Chance is {about.chance:g}."
    elif shuffled := [one[metric]["mean"] for one in metrics.get("chance", ()) if metric in one]:
        text += f" Shuffled labels give {np.mean(shuffled):.2f}."
    elif metric == "accuracy":
        cells = [entry["confusion"] for entry in metrics["subjects"]]
        errors = np.array([(one["tp"] + one["fn"]) / sum(one.values()) for one in cells])
        text += (
            f" Always naming the larger class gives {np.maximum(errors, 1 - errors).mean():.2f}."
        )
    elif metric.startswith("recall_"):
        other = "recall_correct" if metric == "recall_error" else "recall_error"
        text += f" That of the other class is {cell_text(metrics['mean'][other])}."
    return Answer("How good?", cell_text(metrics["mean"][metric]), text)


def _how_sure(metrics: dict[str, Any], metric: str) -> Answer:
    low, high = metrics["mean"]["intervals"][metric]
    notes = metrics.get("interval_notes") or []
    if math.isnan(low):
        return Answer("How sure?", "No interval", notes[0] if notes else "None can be had here.")
    subjects = [entry for entry in metrics["subjects"] if not math.isnan(entry[metric])]
    if len(subjects) == 1:
        text = "The 95% interval of this subject's score. It says nothing about other people."
    else:
        text = "The 95% interval of the mean, from the spread over subjects."
        widths = np.diff([entry["intervals"][metric] for entry in subjects]).ravel()
        if len(known := widths[~np.isnan(widths)]):
            text += f" A subject's own is typically ±{np.median(known) / 2:.2f}."
        if lacking := len(widths) - len(known):
            text += f" For {counted(lacking, 'subject')} there is none: Scores says why."
    return Answer("How sure?", f"{low:.2f} to {high:.2f}", text)


def _for_whom(found: AboveChance) -> Answer:
    if not found.verdicts:
        text = "There is no interval of the ROC AUC, and no test on 20 shuffles or more."
        return Answer("Above chance?", "Not known", text)
    if found.n_subjects == 1:
        text = f"It takes {found.rule}. {found.reading}"
        return Answer("Above chance?", "Yes" if found.count else "Not shown", text)
    text = f"Subjects with {found.rule}, uncorrected. {found.reading}"
    return Answer("How many above chance?", f"{found.count:,} of {len(found.verdicts):,}", text)


def _at_chance(metrics: dict[str, Any], metric: str, about: Metric) -> Iterator[str]:
    title, chance = about.title, about.chance
    if chance is None:
        metric, title, chance = "auc", "ROC AUC", 0.5
    low, high = metrics["mean"]["intervals"][metric]
    if high < chance:
        yield f"The {title} is below chance. Look for drift, and for classes that are swapped."
    elif low <= chance:
        yield f"The 95% interval of the {title} includes chance ({chance:g})."


def _thin_data(metrics: dict[str, Any]) -> Iterator[str]:
    subjects, scored = metrics["subjects"], metrics["mean"]["n_trials"]
    few = [
        entry["subject"]
        for entry in subjects
        if min(entry["n_errors"], entry["n_trials"] - entry["n_errors"]) < _FEW_TRIALS
    ]
    if few:
        yield f"Under {_FEW_TRIALS} test trials of a class leave a score loose: {listing(few, 4)}."
    unscored = metrics.get("n_unscored", 0)
    total = scored + unscored
    if unscored > _LARGE_SHARE * total and any("ot scored" in n for n in metrics.get("notes", ())):
        yield f"{unscored:,} of {total:,} trials were in no test fold. The notes say why."
    left_out = sum((metrics.get("left_out") or {}).values())
    if left_out > _LARGE_SHARE * (total + left_out):
        yield f"{left_out:,} of {total + left_out:,} events gave no trial. The Methods say why."


def _controls(metrics: dict[str, Any]) -> str:
    aucs = {row["control"]: row["auc"] for row in metrics.get("controls", {}).get("mean", ())}
    if not aucs:
        return ""
    scores = ", ".join(f"{_CONTROLS[name]} {auc:.2f}" for name, auc in aucs.items())
    missing = ", ".join(words for name, words in _CONTROLS.items() if name not in aucs)
    not_run = f" These could not be run: {missing}." if missing else ""
    return f"ROC AUC of the controls' linear model: {scores}.{not_run}"
