"""The metrics, and textbook 95% intervals for independent trials. NaN means not defined."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

from errpnet import plugins
from errpnet.messages import ErrpnetError, listing
from errpnet.plugins import Metric

METRICS = {
    "auc": Metric("ROC AUC", 0, 1, chance=0.5),
    "balanced_accuracy": Metric("Balanced accuracy", 0, 1, chance=0.5),
    "accuracy": Metric("Accuracy", 0, 1),
    "recall_error": Metric("Error recall", 0, 1),
    "recall_correct": Metric("Correct recall", 0, 1),
    "mcc": Metric("MCC", -1, 1, chance=0),
    "brier": Metric("Brier score", 0, 1, higher_is_better=False),
}
CELLS = ("tn", "fp", "fn", "tp")

Interval = tuple[float, float]
UNDEFINED = (math.nan, math.nan)
Z_95 = 1.959964
# What else an entry of metrics.json or a row of a comparison holds.
_TAKEN = (
    *("subject", "session", "repeat", "fold", "run", "value", "size", "subjects", "low", "high"),
    *("n_trials", "n_errors", "intervals", "confusion", "permutations", "caveats", *CELLS),
)


def trial_metrics() -> dict[str, Metric]:
    """errpnet's own metrics of trials, then the registered ones."""
    for name in plugins.METRICS:
        if name in METRICS or name in _TAKEN:
            raise ErrpnetError(f"errpnet uses the name '{name}' itself. Rename that metric.")
    return METRICS | plugins.METRICS


def metric_named(name: str) -> Metric:
    """A metric of trials. Of one that is not registered now, a stored run knows only the name."""
    return trial_metrics().get(name) or Metric(plugins.title_of(name))


def check_headline(name: str, metrics: Mapping[str, Metric]) -> None:
    """Refuse a ``metric`` setting that runs cannot be ranked by."""
    choices = [key for key, metric in metrics.items() if metric.higher_is_better]
    if name not in choices:
        cause = "is better when lower, so it cannot lead" if name in metrics else "is not known"
        plugin = f" {plugins.ADD_PLUGIN}" if name not in metrics and "brier" in metrics else ""
        raise ErrpnetError(f"metric={name} {cause}. Set it to one of: {listing(choices)}.{plugin}")


def roc_auc(y: NDArray[np.int64], score: NDArray[np.floating]) -> float:
    """The chance that an error outscores a correct trial, with ties counted as half."""
    errors = score[y == 1]
    correct = np.sort(score[y == 0])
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


def metric_values(
    y: NDArray[np.int64],
    p_error: NDArray[np.floating],
    decision: NDArray[np.int64],
    fold: NDArray[np.integer],
) -> dict[str, float]:
    """Every metric of `trial_metrics`.

    The AUC is the mean over folds, since two fits' probabilities are not on one scale. The rest
    pool the folds.
    """
    tn, fp, fn, tp = confusion(y, decision)
    recall_error = tp / (tp + fn) if tp + fn else math.nan
    recall_correct = tn / (tn + fp) if tn + fp else math.nan
    return {
        "auc": mean_auc(y, p_error, fold),
        "balanced_accuracy": (recall_error + recall_correct) / 2,
        "accuracy": (tp + tn) / len(y),
        "recall_error": recall_error,
        "recall_correct": recall_correct,
        "mcc": mcc(tn, fp, fn, tp),
        "brier": float(np.square(p_error - y).mean()),
    } | {name: registered_score(name, y, p_error, decision) for name in plugins.METRICS}


def mean_auc(y: NDArray[np.int64], score: NDArray[np.floating], fold: NDArray[np.integer]) -> float:
    """The mean AUC of the folds that test both classes."""
    parts = (fold == index for index in np.unique(fold))
    return mean_defined(roc_auc(y[part], score[part]) for part in parts)


def confusion(y: NDArray[np.int64], decision: NDArray[np.int64]) -> list[int]:
    """The counts of `CELLS`."""
    return list(map(int, np.bincount(2 * y + decision, minlength=4)))


def registered_score(name: str, y: NDArray[np.int64], *predictions: NDArray[Any]) -> float:
    """A registered metric's value. Where it fails for lack of a class, it is not defined."""
    function = plugins.METRICS[name].function
    assert function is not None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # scikit-learn warns for each fold without errors
            value = float(function(y.copy(), *(array.copy() for array in predictions)))
    except Exception as error:  # a user's code can fail in any way
        if len(np.unique(y)) < 2:
            return math.nan
        raise ErrpnetError(
            f"The metric {name} failed: {plugins.describe_fault(error)}. "
            "It must take y, p_error and decision, and return one number."
        ) from error
    return value if math.isfinite(value) else math.nan


def check_registered_metrics() -> None:
    """Try each registered metric on a few made-up trials, before any time is spent on fits."""
    y = np.array([0, 0, 1, 0, 1] * 8)
    p_error = np.linspace(0.05, 0.95, len(y))
    metric_values(y, p_error, (p_error > 0.5).astype(np.int64), np.zeros_like(y))
    trial_metrics()


def wilson(proportion: float, n: float) -> Interval:
    """Wilson's interval for a proportion of ``n`` trials."""
    if not n or math.isnan(proportion):
        return UNDEFINED
    shrinkage = Z_95**2 / n
    centre = (proportion + shrinkage / 2) / (1 + shrinkage)
    half_width = math.sqrt(shrinkage * proportion * (1 - proportion) + shrinkage**2 / 4) / (
        1 + shrinkage
    )
    return max(min(centre - half_width, proportion), 0), min(
        max(centre + half_width, proportion), 1
    )


def modified_wilson(proportion: float, n: float) -> Interval:
    """`wilson`, with Poisson's bound where one outcome is seen three times or less in many trials.

    There Wilson's own stays too far from 0 or 1 (Brown, Cai and DasGupta 2001).
    """
    low, high = wilson(proportion, n)
    rarer = min(proportion, 1 - proportion)
    if not 0 < rarer * n < min(3.5, n / 20):  # effective counts are not whole
        return low, high
    bound = float(special.gammaincinv(rarer * n, 0.05)) / n
    return (min(low, bound), high) if proportion < 0.5 else (low, max(high, 1 - bound))


def auc_interval(auc: float, errors: float, correct: float) -> Interval:
    """`auc_score_interval` for one model, tested once on that many independent trials."""
    if math.isnan(auc):
        return UNDEFINED
    return auc_score_interval(auc, lambda true: 1 / errors + 1 / correct, 1 / (errors * correct))


def auc_score_interval(
    auc: float, of_trials: Callable[[float], float], of_pairs: float
) -> Interval:
    """The true AUCs that ``auc`` is within 1.96 standard errors of.

    The variance is Hanley and McNeil's, in Newcombe's symmetric form. Like Wilson's interval this
    takes it at each end, so it stays wide at an AUC of 1 on few trials.

    Args:
        of_trials: For a true AUC, what stands for ``1 / errors + 1 / correct``.
        of_pairs: What stands for ``1 / (errors * correct)``.
    """

    def excess(true: float) -> float:
        per_trial = ((1 - true) / (2 - true) + true / (1 + true)) / 2
        shape = per_trial * of_trials(true) + (1 - 2 * per_trial) * of_pairs
        return float((true - auc) ** 2 - Z_95**2 * true * (1 - true) * shape)

    inside = min(max(auc, 1e-9), 1 - 1e-9)
    low = optimize.brentq(excess, 0, inside, xtol=1e-9) if auc > 0 else 0.0
    return low, optimize.brentq(excess, inside, 1, xtol=1e-9) if auc < 1 else 1.0


def mean_interval(values: Any, low: float, high: float, factor: float = 1.0) -> Interval:
    """Student's interval for the mean of the defined values, kept within a metric's range.

    ``factor`` multiplies their variance.
    """
    defined = np.array([value for value in values if not math.isnan(value)])
    if len(defined) < 2:
        return UNDEFINED
    error = math.sqrt(factor * defined.var(ddof=1) / len(defined))
    half_width = stats.t.ppf(0.975, len(defined) - 1) * error
    ends = np.clip([defined.mean() - half_width, defined.mean() + half_width], low, high)
    return float(ends[0]), float(ends[1])


def mcc_interval(counts: Sequence[float]) -> Interval:
    """Jeffreys's interval from the counts of `CELLS`, widened to hold the MCC itself.

    Fisher's interval for a correlation is too narrow where one class is rare.
    """
    if math.isnan(value := mcc(*counts)):
        return UNDEFINED
    tn, fp, fn, tp = np.random.default_rng(0).dirichlet(np.add(counts, 0.5), 2000).T
    draws = (tp * tn - fp * fn) / np.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))
    low, high = np.quantile(draws, [0.025, 0.975])
    return min(low, value), max(high, value)
