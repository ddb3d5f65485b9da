"""From a table of predictions to scores per fold, session and subject."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import roc_curve

from errpnet.plugins import Metric
from errpnet.stats.metrics import CELLS, mean_defined, mean_interval, score, trial_metrics

Scores = dict[str, Any]
FALSE_ALARM_RATES = np.linspace(0, 1, 201)


def fold_columns(scheme: str) -> list[str]:
    """The columns of ``predictions.csv`` that together name one fold of one subject."""
    group = ["subject", "session"] if scheme == "within_session" else ["subject"]
    return [*group, "repeat", "fold"]


def score_levels(predictions: pd.DataFrame, scheme: str) -> dict[str, Any]:
    """``mean`` over subjects, then lists for ``subjects``, ``sessions`` and ``folds``."""
    table = _with_fold_number(predictions, scheme)
    subjects = _by(table, ["subject"], bootstrap=True)
    return {
        "mean": mean_over_subjects(subjects),
        "subjects": subjects,
        "sessions": _by(table, ["subject", "session"]),
        "folds": _by(table, fold_columns(scheme)),
    }


def score_subjects(predictions: pd.DataFrame, scheme: str) -> list[Scores]:
    """The ``subjects`` of `score_levels` alone."""
    return _by(_with_fold_number(predictions, scheme), ["subject"])


def mean_over_subjects(
    subjects: list[Scores],
    metrics: Mapping[str, Metric] | None = None,
    totals: Sequence[str] = ("n_trials", "n_errors"),
) -> Scores:
    """The mean of some metrics, by default those of trials, and the sum of the ``totals``.

    Each subject counts once. The interval is over subjects, or a lone subject's own.
    """
    result: Scores = {key: sum(subject[key] for subject in subjects) for key in totals}
    intervals = {}
    for name, metric in (metrics or trial_metrics()).items():
        defined = [subject for subject in subjects if not math.isnan(subject[name])]
        values = [subject[name] for subject in defined]
        result[name] = mean_defined(values)
        intervals[name] = [float(end) for end in mean_interval(values, metric.low, metric.high)]
        if len(defined) == 1:
            intervals[name] = defined[0]["intervals"][name]
    confusion = {cell: sum(subject["confusion"][cell] for subject in subjects) for cell in CELLS}
    return result | {"intervals": intervals, "confusion": confusion}


def break_down(predictions: pd.DataFrame, scheme: str, column: str) -> list[Scores]:
    """Scores for each value of a column, averaged over subjects.

    A value that only one class has, such as an error's size, is set against all trials of the
    other class. ``n_trials`` and ``n_errors`` count the value's own trials.
    """
    table = _with_fold_number(predictions, scheme)
    results = []
    for value, rows in table.groupby(column):
        other_class = ~table["label"].isin(rows["label"]) & table["subject"].isin(rows["subject"])
        distinct = rows.drop_duplicates(["subject", "session", "trial"])
        counts = {"n_trials": len(distinct), "n_errors": int(distinct["label"].sum())}
        scores = mean_over_subjects(_by(pd.concat([rows, table[other_class]]), ["subject"]))
        results.append({"value": value} | scores | counts)
    return results


def learning_curve(folds: list[Scores]) -> list[Scores]:
    """For ``cv=calibration``, whose folds go by their size: the mean over subjects at each."""
    curve = []
    for size in sorted({fold["fold"] for fold in folds}):
        repeats: dict[str, list[Scores]] = {}
        for fold in folds:
            if fold["fold"] == size:
                repeats.setdefault(fold["subject"], []).append(fold)
        subjects = [
            same[0] | {name: mean_defined(fold[name] for fold in same) for name in trial_metrics()}
            for same in repeats.values()
        ]
        curve.append({"size": size, "subjects": len(subjects)} | mean_over_subjects(subjects))
    return curve


def chance_levels(shuffles: list[list[Scores]], subjects: list[Scores]) -> list[Scores]:
    """Per subject and metric: the mean and 97.5th percentile over label shuffles, and a p-value."""
    levels = []
    for real in subjects:
        shuffled = [s for shuffle in shuffles for s in shuffle if s["subject"] == real["subject"]]
        level: Scores = {"subject": real["subject"], "permutations": len(shuffled)}
        for name in (name for name, metric in trial_metrics().items() if metric.higher_is_better):
            null = np.array([s[name] for s in shuffled if not math.isnan(s[name])])
            if len(null) and not math.isnan(real[name]):
                level[name] = {
                    "mean": float(null.mean()),
                    "percentile_97_5": float(np.percentile(null, 97.5)),
                    "p": float((1 + np.sum(null >= real[name])) / (1 + len(null))),
                }
        levels.append(level)
    return levels


def mean_roc(predictions: pd.DataFrame, scheme: str) -> dict[str, NDArray[np.float64]]:
    """Per subject, the hit rate at `FALSE_ALARM_RATES`, averaged over folds as the AUC is."""
    folds: dict[str, list[NDArray[np.float64]]] = {}
    for (subject, *_), fold in predictions.groupby(fold_columns(scheme), sort=False):
        if fold["label"].nunique() == 2:
            false_alarms, hits, _ = roc_curve(fold["label"].astype(int), fold["p_error"])
            curve = np.interp(FALSE_ALARM_RATES, false_alarms, hits)
            folds.setdefault(str(subject), []).append(curve)
    return {subject: np.mean(curves, axis=0) for subject, curves in folds.items()}


def as_table(scores: list[Scores]) -> pd.DataFrame:
    """A row per entry, with intervals and confusion matrix spread over columns."""
    rows = []
    for entry in scores:
        row = {key: value for key, value in entry.items() if not isinstance(value, dict)}
        for name, (low, high) in entry["intervals"].items():
            row |= {f"{name}_low": low, f"{name}_high": high}
        rows.append(row | entry["confusion"])
    return pd.DataFrame(rows)


def _with_fold_number(predictions: pd.DataFrame, scheme: str) -> pd.DataFrame:
    """The needed columns, with one number for each fold and one for each distinct trial."""
    return predictions.assign(
        _fold=predictions.groupby(fold_columns(scheme), sort=False, dropna=False).ngroup(),
        _trial=predictions.groupby(["subject", "session", "trial"], sort=False).ngroup(),
    )


def _by(table: pd.DataFrame, columns: list[str], *, bootstrap: bool = False) -> list[Scores]:
    y, decision = (table[name].to_numpy(np.int64) for name in ("label", "decision"))
    p_error, fold, trial = (table[name].to_numpy() for name in ("p_error", "_fold", "_trial"))
    keys = table[columns].to_numpy(object)
    groups = table.groupby(columns, sort=False, dropna=False).ngroup().to_numpy()
    order = np.argsort(groups, kind="stable")
    entries = []
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        n_trials = len(np.unique(trial[rows]))
        arrays = y[rows], p_error[rows], decision[rows], fold[rows]
        scores = score(*arrays, n_trials, bootstrap=bootstrap)
        entries.append(dict(zip(columns, keys[rows[0]], strict=True)) | scores)
    return entries
