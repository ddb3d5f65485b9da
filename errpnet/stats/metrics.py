"""Scores of one set of predictions, each with a 95% interval. NaN means not defined."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

METRICS = {
    "auc": "ROC AUC",
    "balanced_accuracy": "Balanced accuracy",
    "accuracy": "Accuracy",
    "recall_error": "Error recall",
    "recall_correct": "Correct recall",
    "mcc": "MCC",
    "brier": "Brier score",
}
CELLS = ("tn", "fp", "fn", "tp")

Interval = tuple[float, float]
_UNDEFINED = (math.nan, math.nan)
_Z = 1.959964


def roc_auc(y: NDArray[np.int64], score: NDArray[np.floating]) -> float:
    """The chance that an error outscores a correct trial, with ties counted as half."""
    errors, correct = score[y == 1], np.sort(score[y == 0])
    if not len(errors) or not len(correct):
        return math.nan
    beaten = np.searchsorted(correct, errors, "left") + np.searchsorted(correct, errors, "right")
    return float(beaten.mean() / (2 * len(correct)))


def mcc(tn: float, fp: float, fn: float, tp: float) -> float:
    """Matthews's correlation. It is 0 if every decision is the same, and NaN with one class."""
    if not (tp + fn) or not (tn + fp):
        return math.nan
    spread = math.sqrt(math.prod(map(float, (tp + fp, tp + fn, tn + fp, tn + fn))))
    return (tp * tn - fp * fn) / spread if spread else 0.0


def mean_defined(values: Any) -> float:
    """The mean of the values that are not NaN."""
    defined = [value for value in values if not math.isnan(value)]
    return float(np.mean(defined)) if defined else math.nan


def score(
    y: NDArray[np.int64],
    p_error: NDArray[np.floating],
    decision: NDArray[np.int64],
    fold: NDArray[np.integer] | None = None,
    n_trials: int | None = None,
) -> dict[str, Any]:
    """Every metric with its interval, and the confusion matrix.

    The AUC is the mean over folds, since two fits' probabilities are not on one scale. The rest
    pool the folds. ``n_trials`` counts distinct trials where repeats test each more than once:
    testing a trial again does not narrow an interval.
    """
    tn, fp, fn, tp = np.bincount(2 * y + decision, minlength=4).tolist()
    n = n_trials or len(y)
    errors, correct = (tp + fn) * n / len(y), (tn + fp) * n / len(y)
    parts = [slice(None)] if fold is None else [fold == index for index in np.unique(fold)]
    squared = (p_error - y) ** 2
    values = {
        "auc": mean_defined(roc_auc(y[part], p_error[part]) for part in parts),
        "accuracy": (tp + tn) / len(y),
        "recall_error": tp / (tp + fn) if errors else math.nan,
        "recall_correct": tn / (tn + fp) if correct else math.nan,
        "mcc": mcc(tn, fp, fn, tp),
        "brier": float(squared.mean()),
    }
    recalls = np.array([values["recall_error"], values["recall_correct"]])
    values["balanced_accuracy"] = float(recalls.mean())
    bounds = np.array([wilson(recalls[0], errors), wilson(recalls[1], correct)])
    below, above = np.linalg.norm(bounds - recalls[:, None], axis=0) / 2
    reach = _Z * float(squared.std()) / math.sqrt(n)
    intervals = {
        "auc": auc_interval(values["auc"], errors, correct),
        "balanced_accuracy": (recalls.mean() - below, recalls.mean() + above),
        "accuracy": wilson(values["accuracy"], n),
        "recall_error": bounds[0],
        "recall_correct": bounds[1],
        "mcc": mcc_interval([count * n / len(y) for count in (tn, fp, fn, tp)]),
        "brier": (max(values["brier"] - reach, 0), min(values["brier"] + reach, 1)),
    }
    return {
        "n_trials": n,
        "n_errors": round(errors),
        **{name: values[name] for name in METRICS},
        "intervals": {name: [float(end) for end in intervals[name]] for name in METRICS},
        "confusion": dict(zip(CELLS, (tn, fp, fn, tp), strict=True)),
    }


def wilson(share: float, n: float) -> Interval:
    """Wilson's interval for a share of ``n`` trials."""
    if not n or math.isnan(share):
        return _UNDEFINED
    pull = _Z**2 / n
    centre = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return max(min(centre - reach, share), 0), min(max(centre + reach, share), 1)


def auc_interval(auc: float, errors: float, correct: float) -> Interval:
    """The AUCs that ``auc`` is within 1.96 standard errors of (Hanley and McNeil's variance).

    Like Wilson's interval it takes the variance at each end, with the class sizes averaged so that
    it is symmetric about 0.5, and stays wide at an AUC of 1 on few trials.
    """
    if math.isnan(auc):
        return _UNDEFINED
    others = (errors + correct) / 2 - 1

    def excess(true: float) -> float:
        shape = 1 + others * ((1 - true) / (2 - true) + true / (1 + true))
        return (true - auc) ** 2 - _Z**2 * true * (1 - true) * shape / (errors * correct)

    inside = min(max(auc, 1e-9), 1 - 1e-9)
    low = optimize.brentq(excess, 0, inside) if auc > 0 else 0.0
    return low, optimize.brentq(excess, inside, 1) if auc < 1 else 1.0


def mean_interval(values: Any, low: float, high: float) -> Interval:
    """Student's interval for the mean of the defined values, kept within a metric's range."""
    defined = np.array([value for value in values if not math.isnan(value)])
    if len(defined) < 2:
        return _UNDEFINED
    reach = stats.t.ppf(0.975, len(defined) - 1) * defined.std(ddof=1) / math.sqrt(len(defined))
    return max(float(defined.mean() - reach), low), min(float(defined.mean() + reach), high)


def mcc_interval(counts: Sequence[float]) -> Interval:
    """Jeffreys's interval from the counts of `CELLS`, widened to hold the MCC itself.

    Fisher's interval for a correlation is too narrow where one class is rare.
    """
    if math.isnan(value := mcc(*counts)):
        return _UNDEFINED
    tn, fp, fn, tp = np.random.default_rng(0).dirichlet(np.add(counts, 0.5), 2000).T
    draws = (tp * tn - fp * fn) / np.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))
    low, high = np.quantile(draws, [0.025, 0.975])
    return min(low, value), max(high, value)
