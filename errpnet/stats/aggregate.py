"""From a table of predictions to scores per fold, session and subject."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array, Indices
from errpnet.data.trials import TRIAL_KEY
from errpnet.plugins import Metric
from errpnet.stats.dependence import Design, TrainingSet
from errpnet.stats.metrics import CELLS, mean_defined, metric_values, trial_metrics
from errpnet.stats.scores import score
from errpnet.stats.subjects import interval_over_subjects

Scores = dict[str, Any]
FALSE_ALARM_RATES = np.linspace(0, 1, 201)


def fold_columns(scheme: str) -> list[str]:
    """The columns of ``predictions.csv`` that together name one fold of one subject."""
    group = ["subject", "session"] if scheme == "within_session" else ["subject"]
    return [*group, "repeat", "fold"]


def score_levels(
    predictions: pd.DataFrame, scheme: str, design: Design | None = None
) -> dict[str, Any]:
    """``mean`` over subjects, then lists for ``subjects``, ``sessions`` and ``folds``.

    ``interval_notes`` says why an interval is missing. Without a ``design``, it is `design_of`.
    """
    design = design or design_of(predictions, scheme)
    subjects = _by(predictions, design, ["subject"], bootstrap=True)
    shared = scheme == "cross_subject"
    notes = []
    if shared and len(subjects) == 2:
        notes.append(
            "The mean has no interval: each of the two subjects is scored by a model of the other, "
            "so their scores are hardly two measurements."
        )
    return {
        "mean": mean_over_subjects(subjects, trained_on_each_other=shared),
        "subjects": subjects,
        "sessions": _by(predictions, design, ["subject", "session"]),
        "folds": _by(predictions, design, fold_columns(scheme)),
        "interval_notes": notes,
    }


def design_of(predictions: pd.DataFrame, scheme: str) -> Design:
    """The design, taking each fold to have trained on the trials that only its siblings tested."""
    fold, group = (_numbered(predictions, fold_columns(scheme)[:end]) for end in (None, -2))
    trial = predictions.groupby(TRIAL_KEY, dropna=False).ngroup().to_numpy(np.int64)
    training = {}
    if scheme not in ("cross_subject", "calibration"):
        y = predictions["label"].to_numpy(np.int64)
        for rows in _rows_of(group):
            distinct = rows[np.unique(trial[rows], return_index=True)[1]]
            for index in np.unique(fold[rows]).tolist():
                others = distinct[~np.isin(trial[distinct], trial[rows][fold[rows] == index])]
                training[index] = TrainingSet(trial[others], y[others])
    return Design(fold, trial, training)


def score_subjects(predictions: pd.DataFrame, scheme: str) -> list[Scores]:
    """Each subject's metrics, without their intervals."""
    columns = [*_arrays(predictions), _numbered(predictions, fold_columns(scheme))]
    return [
        {"subject": predictions["subject"].iloc[rows[0]]}
        | metric_values(*(column[rows] for column in columns))
        for rows in _rows_of(_numbered(predictions, ["subject"]))
    ]


def mean_over_subjects(
    subjects: list[Scores],
    metrics: Mapping[str, Metric] | None = None,
    totals: Sequence[str] = ("n_trials", "n_errors"),
    *,
    trained_on_each_other: bool = False,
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
        aucs = [subject["auc"] for subject in subjects] if trained_on_each_other else None
        intervals[name] = list(interval_over_subjects(name, metric, values, aucs))
        if len(defined) == 1:
            intervals[name] = defined[0]["intervals"][name]
    confusion = {cell: sum(subject["confusion"][cell] for subject in subjects) for cell in CELLS}
    return result | {"intervals": intervals, "confusion": confusion}


def break_down(
    predictions: pd.DataFrame, scheme: str, column: str, design: Design | None = None
) -> list[Scores]:
    """Scores for each value of a column, averaged over subjects.

    A value that only one class has, such as an error's size, is set against all trials of the
    other class. ``n_trials`` and ``n_errors`` count the value's own trials.
    """
    table = predictions.reset_index(drop=True)
    design = design or design_of(table, scheme)
    results = []
    for value, rows in table.groupby(column):
        other_class = ~table["label"].isin(rows["label"]) & table["subject"].isin(rows["subject"])
        distinct = rows.drop_duplicates(TRIAL_KEY)
        counts = {"n_trials": len(distinct), "n_errors": int(distinct["label"].sum())}
        scored = other_class.to_numpy() | table.index.isin(rows.index)
        subjects = _by(table[scored], design[scored], ["subject"])
        scores = mean_over_subjects(subjects, trained_on_each_other=scheme == "cross_subject")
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
            correct, errors = (fold["p_error"][fold["label"] == k].to_numpy() for k in (0, 1))
            curve = np.interp(FALSE_ALARM_RATES, *_roc_points(correct, errors))
            folds.setdefault(str(subject), []).append(curve)
    return {subject: np.mean(curves, axis=0) for subject, curves in folds.items()}


def _roc_points(correct: Array, errors: Array) -> tuple[Array, Array]:
    """The false alarm and hit rates with each correct trial's score as the threshold.

    New correct trials pass the k-th highest of n at a rate of ``k / (n + 1)``. The usual staircase
    says ``(k - 1) / n``, so a mean of small folds would find errors at no false alarm, by luck.
    """
    thresholds = np.unique(correct)[::-1]

    def passing(scores: Array) -> Array:
        ordered = np.sort(scores)
        below, up_to = (np.searchsorted(ordered, thresholds, side) for side in ("left", "right"))
        return np.asarray(len(scores) - (below + up_to) / 2)

    false_alarms = (passing(correct) + 0.5) / (len(correct) + 1)
    return np.r_[0, false_alarms, 1], np.r_[0, passing(errors) / len(errors), 1]


def as_table(scores: list[Scores]) -> pd.DataFrame:
    """A row per entry, with intervals and confusion matrix spread over columns."""
    rows = []
    for entry in scores:
        row = {key: value for key, value in entry.items() if not isinstance(value, dict)}
        for name, (low, high) in entry["intervals"].items():
            row |= {f"{name}_low": low, f"{name}_high": high}
        rows.append(row | entry["confusion"])
    return pd.DataFrame(rows)


def _numbered(table: pd.DataFrame, columns: list[str]) -> Indices:
    """A number for each row's values in some columns, in the order in which they first appear."""
    return table.groupby(columns, sort=False, dropna=False).ngroup().to_numpy(np.int64)


def _rows_of(groups: Indices) -> list[Indices]:
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def _arrays(table: pd.DataFrame) -> list[NDArray[Any]]:
    types = {"label": np.int64, "p_error": np.float64, "decision": np.int64}
    return [table[name].to_numpy(dtype) for name, dtype in types.items()]


def _by(
    table: pd.DataFrame, design: Design, columns: list[str], *, bootstrap: bool = False
) -> list[Scores]:
    y, p_error, decision = _arrays(table)
    keys = table[columns].to_numpy(object)
    return [
        dict(zip(columns, keys[rows[0]], strict=True))
        | score(y[rows], p_error[rows], decision[rows], design[rows], bootstrap=bootstrap)
        for rows in _rows_of(_numbered(table, columns))
    ]
