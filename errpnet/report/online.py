"""The sections of a report on a detector."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS, Overview
from errpnet.messages import counted
from errpnet.report import style
from errpnet.report.page import Plot, Section, Table
from errpnet.report.style import BLUE, GREY, INK, VERMILION, new_figure, styled
from errpnet.report.training import with_interval

_RATE = "false_alarms_per_minute"
_MAX_TICKS = 32


def headline(metrics: dict[str, Any]) -> str:
    """The result in two sentences."""
    mean = metrics["mean"]
    noun = "simulated subject" if metrics["simulated"] else "subject"
    return (
        f"Found {mean['n_hits']:,} of {mean['n_errors']:,} errors, with "
        f"{counted(mean['n_false_alarms'], 'false alarm')} in {mean['minutes']:.1f} minutes. "
        f"MCC {with_interval(mean, 'mcc')} over {_units(mean)}, on "
        f"{counted(len(metrics['subjects']), noun)}."
    )


def _units(scores: dict[str, Any]) -> str:
    """What the MCC counts: ``200 trials``, or the stretches that stand in for them."""
    stretches = scores.get("n_stretches")
    if stretches is None:  # an older run does not say
        return f"{scores['n_trials']:,} trials or stretches of signal"
    trials = scores["n_trials"] - stretches
    parts = [counted(trials, "trial")] if trials or not stretches else []
    return " and ".join(parts + [f"{stretches:,} stretches of signal"] * bool(stretches))


def subjects_and_mean(metrics: dict[str, Any]) -> list[dict[str, Any]]:
    """Each subject's scores, and then their mean if there are several."""
    subjects = metrics["subjects"]
    return [*subjects, {"subject": "Mean"} | metrics["mean"]] if len(subjects) > 1 else subjects


def _score_table(entries: list[dict[str, Any]], keys: list[str]) -> pd.DataFrame:
    """A row per entry, with each score and its interval as text."""
    return pd.DataFrame(
        {key.capitalize(): _text(entry[key]) for key in keys if key in entry}
        | {"Minutes": f"{entry['minutes']:.1f}", "Errors": entry["n_errors"]}
        | {metric.title: with_interval(entry, name) for name, metric in DETECTOR_METRICS.items()}
        for entry in entries
    )


def detector_sections(metrics: dict[str, Any], view: Overview) -> list[Section]:
    """Scores, the posterior around the onset, the map of rules, and hits against false alarms."""
    cells = metrics["mean"]["confusion"]
    scores: list[Any] = [
        Table(
            _score_table(subjects_and_mean(metrics), ["subject"]),
            f"With 95% intervals. A hit places an error within {view.tolerance:g} s of its onset; "
            "any other detection is a false alarm. Latency is the median time from an error to "
            "its hit, and has no interval under six hits. "
            f"The MCC counts {_units(metrics['mean'])}: {cells['tp']:,} true positives, "
            f"{cells['fn']:,} false negatives, {cells['tn']:,} true negatives and {cells['fp']:,} "
            "false positives, among them detections whose window starts over "
            f"{view.tolerance:g} s before the error. ROC AUC ranks them all by their peak.",
        ),
        Table(
            _score_table(metrics["sessions"], ["subject", "session"]),
            "By session",
            folded=True,
            keys=2,
        ),
    ]
    if "folds" in metrics:
        keys = ["subject", "session", "fold", "threshold", "count"]
        caption = "By fold, with the rule that the other blocks chose"
        rows = _score_table(metrics["folds"], keys)
        n_keys = list(rows).index("Minutes")
        scores.append(Table(rows, caption, folded=True, name="scores_by_fold", keys=n_keys))
    around = Plot(
        "posterior",
        _posterior_figure(view),
        "The median posterior and its quartiles, by the onset that each window supposes. A "
        "detection in the grey band is a hit.",
    )
    grid = Plot(
        "rules",
        _rules_figure(view),
        "The MCC of every rule on all the scored signal. Rings mark the rules in use. "
        "The map's peak is picked with hindsight, so it flatters; the scores above do not use it.",
    )
    trade = Plot(
        "trade",
        _trade_off_figure(view, metrics["mean"]),
        "Every rule on all the scored signal (grey), and the best of them with hindsight (blue).",
    )
    rules = [_rule_table(metrics["rules"])] if "rules" in metrics else []
    return [
        Section("Scores", scores),
        Section("Posterior around the onset", [around]),
        Section("Threshold and count", [grid]),
        Section("Hits against false alarms", [trade, *rules]),
    ]


def _text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _rule_table(entries: list[dict[str, Any]]) -> Table:
    """Each checkpoint's own rule, and then those that a budget may pick."""
    rows = []
    for entry in entries:
        rules = {(point["threshold"], point["count"]): point for point in entry["trade"]}
        own = entry["threshold"], entry["count"]
        for rule in dict.fromkeys([own, *rules]):
            point = rules.get(rule, {})
            rows.append(
                {"Checkpoint": entry["checkpoint"], "Threshold": _text(rule[0]), "Count": rule[1]}
                | {
                    DETECTOR_METRICS[key].title: point.get(key)
                    for key in (_RATE, "hit_rate", "mcc")
                }
                | {"In use": "yes" if rule == own else ""}
            )
    caption = "Each checkpoint's rule, and those that errpnet detect false_alarms=N picks among"
    return Table(pd.DataFrame(rows), caption, folded=True, name="rules", keys=3)


@styled
def _posterior_figure(view: Overview) -> Figure:
    figure = new_figure(style.NARROW, 3.2)
    axes = figure.subplots()
    axes.axvspan(-view.tolerance, view.tolerance, color=GREY, alpha=0.15, linewidth=0)
    for name, (low, middle, high) in view.around.items():
        colour = style.ERROR_COLOUR if name == "errors" else style.CORRECT_COLOUR
        axes.fill_between(view.lags, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(view.lags, middle, color=colour, label=name)
    axes.set(xlabel="Window's onset less the event's, s", ylabel="Posterior of an error")
    axes.set(xlim=view.lags[[0, -1]], ylim=(-0.02, 1.02))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)
    return figure


@styled
def _rules_figure(view: Overview) -> Figure:
    figure = new_figure(style.WIDE, 3.8)
    axes = figure.subplots()
    image = axes.imshow(view.maps["mcc"].T, style.SEQUENTIAL, origin="lower", aspect="auto")
    for threshold, count in view.used:
        cell = view.thresholds.index(threshold), view.counts.index(count)
        axes.plot(*cell, "o", markerfacecolor="none", markeredgecolor=VERMILION, mew=2, ms=11)
    ticks = range(0, len(view.thresholds), math.ceil(len(view.thresholds) / _MAX_TICKS))
    labels = [_text(float(view.thresholds[index])) for index in ticks]
    axes.set_xticks(ticks, labels, rotation=60, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(view.counts)), list(map(str, view.counts)))
    axes.set(xlabel="Threshold", ylabel="Count of windows")
    figure.colorbar(image, label="MCC")
    return figure


@styled
def _trade_off_figure(view: Overview, mean: dict[str, Any]) -> Figure:
    figure = new_figure(style.NARROW, 3.2)
    axes = figure.subplots()
    axes.plot(view.maps[_RATE].ravel(), view.maps["hit_rate"].ravel(), ".", color=GREY, ms=4)
    best = np.array([[point[_RATE], point["hit_rate"]] for point in view.trade]).reshape(-1, 2)
    axes.step(*best.T, where="post", color=BLUE)
    if mean["minutes"] and mean["n_errors"]:
        achieved = mean["n_false_alarms"] / mean["minutes"], mean["n_hits"] / mean["n_errors"]
        axes.plot(*achieved, "D", color=VERMILION, markeredgecolor=INK, label="the rules in use")
        axes.legend(loc="lower right")
    axes.set(xlabel="False alarms a minute", ylabel="Hit rate", ylim=(-0.02, 1.02))
    return figure
