"""The scores of one subject's, session's or fold's predictions, each with a 95% interval.

An interval is for the score that the fitted models would get on new trials like the tested ones.
Each is a textbook one, for as many independent trials as `Dependence` says the rows are worth.
`benchmarks/coverage.py` measures how often they miss.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from scipy.special import ndtri

from errpnet import plugins
from errpnet.aliases import Array, Floats
from errpnet.stats.dependence import Dependence, Design
from errpnet.stats.metrics import (
    CELLS,
    UNDEFINED,
    Interval,
    auc_score_interval,
    confusion,
    mcc_interval,
    metric_values,
    modified_wilson,
    registered_score,
    wilson,
)

Integers = NDArray[np.int64]

# The part of a metric's variance through which luck passes between folds: that which is linear in
# the log odds. For normal ones it is 3/pi of a rank's, and 2/pi of a decision's that goes either
# way equally often. These figures are from simulations on EEG, whose tails are heavier.
_SHARED = {
    "auc": 0.85,
    "accuracy": 0.7,
    "balanced_accuracy": 0.58,
    "mcc": 0.75,
    "recall_error": 0.37,
    "recall_correct": 0.37,
    "brier": 1.1,
}
_SIGNS = np.array([-1.0, 1.0])  # a high score is wrong for one class, and right for the other
_RESAMPLES = 500


def score(
    y: Integers,
    p_error: Floats,
    decision: Integers,
    design: Design | None = None,
    *,
    bootstrap: bool = False,
) -> dict[str, Any]:
    """Every metric with its interval, and the confusion matrix.

    Registered metrics get their intervals only with ``bootstrap``, which is slow.
    """
    design = design or Design.independent(len(y))
    dependence = Dependence(design, y)
    values = metric_values(y, p_error, decision, design.fold)
    instability = dependence.instability(values["auc"])
    worth = _Worth(dependence, decision, instability * _evenness(decision, y))
    rows = dependence.counts.sum(0).clip(1)
    recalls = np.array([values["recall_correct"], values["recall_error"]])
    # The share of its rows that each class is worth, in the scores that weigh the two equally.
    kept = {name: worth(name, 1 / rows) / rows.sum() for name in ("balanced_accuracy", "mcc")}
    counts = confusion(y, decision)
    intervals = {
        "auc": cross_validated_auc_interval(values["auc"], p_error, dependence),
        "balanced_accuracy": _mean_of_two(recalls, kept["balanced_accuracy"] * rows),
        "accuracy": modified_wilson(values["accuracy"], worth("accuracy")),
        "recall_error": modified_wilson(recalls[1], worth("recall_error", (0, 1))),
        "recall_correct": modified_wilson(recalls[0], worth("recall_correct", (1, 0))),
        "mcc": mcc_interval([kept["mcc"] * count for count in counts]),
        "brier": _brier_interval(np.square(p_error - y), dependence, instability),
    }
    for name in plugins.METRICS:
        intervals[name] = UNDEFINED
        if bootstrap and not math.isnan(values[name]):
            size = max(round(kept["mcc"] * len(y)), 1)
            intervals[name] = _bootstrap_interval(name, y, p_error, decision, size)
    return {
        "n_trials": int(dependence.distinct.sum()),
        "n_errors": int(dependence.distinct[1]),
        **values,
        "intervals": {name: [float(end) for end in intervals[name]] for name in values},
        "confusion": dict(zip(CELLS, counts, strict=True)),
    }


def cross_validated_auc_interval(auc: float, score: Floats, dependence: Dependence) -> Interval:
    """`auc_score_interval` for a mean over folds."""
    if math.isnan(auc):
        return UNDEFINED
    counts = dependence.counts
    both = counts.min(1, keepdims=True) > 0
    weights = both / (both.sum() * counts.clip(1))
    ranks = stats.rankdata(score)
    of_trials = dependence.of_trials(weights, _agreement_of_ranks(ranks, dependence))
    of_pairs = (weights.prod(1).sum()) * of_trials / dependence.of_trials(weights, 0)
    of_training = _SHARED["auc"] * dependence.of_shared_training(weights)
    streaks = dependence.streak_factor(ranks, weights * _SIGNS)
    return auc_score_interval(
        auc, lambda true: streaks * of_trials + dependence.instability(true) * of_training, of_pairs
    )


class _Worth:
    """How many independent trials the rows are worth, in a mean of some value of theirs.

    Args:
        passing: How much of a metric's `_SHARED` part passes between these folds, from 0 to 1.
    """

    def __init__(self, dependence: Dependence, values: NDArray[Any], passing: float) -> None:
        self._dependence, self._values, self._passing = dependence, values, passing
        self._agreement = dependence.agreement(values)

    def __call__(self, metric: str, by_class: Sequence[float] | Array = (1, 1)) -> float:
        """``by_class`` weighs correct trials and errors. Rows without weight do not count."""
        dependence = self._dependence
        weights = np.tile(np.array(by_class, dtype=float), (len(dependence.counts), 1))
        if not (n_rows := dependence.counts[weights > 0].sum()):
            return 0.0
        repeats = dependence.of_trials(weights, self._agreement) / dependence.of_trials(weights, 0)
        signed = weights if metric == "brier" else weights * _SIGNS
        streaks = dependence.streak_factor(self._values, signed)
        if not all(by_class):  # a recall also follows the other class, through the threshold
            weights = np.broadcast_to(1 / dependence.counts.sum(0).clip(1), weights.shape)
        shared = dependence.of_shared_training(weights) / dependence.of_trials(weights, 0)
        shared *= self._passing * _SHARED[metric]
        return float(n_rows / (streaks * repeats + shared))


def _evenness(decision: Integers, y: Integers) -> float:
    """The part of a decision that is linear in normal log odds, over that of an even decision.

    A model that seldom says "error" cuts far out in a tail, where a shift changes few decisions.
    """
    rate = np.clip(np.mean([decision[y == label].mean() for label in np.unique(y)]), 0.02, 0.98)
    return float(math.exp(-(ndtri(rate) ** 2)) / (4 * rate * (1 - rate)))


def _agreement_of_ranks(ranks: Array, dependence: Dependence) -> float:
    """Fits' offsets hide some of it in ranks over all folds, and small folds in those within."""
    if dependence.distinct.sum() == len(ranks):
        return 1.0
    within = pd.Series(ranks).groupby(dependence.fold).rank(pct=True).to_numpy()
    return max(dependence.agreement(ranks), dependence.agreement(within))


def _mean_of_two(proportions: Array, sizes: Array) -> Interval:
    """Zou and Donner's interval for the mean of two proportions, from each one's own."""
    bounds = np.array(list(map(wilson, proportions, sizes)))
    below, above = np.linalg.norm(bounds - proportions[:, None], axis=0) / 2
    return proportions.mean() - below, proportions.mean() + above


def _brier_interval(squares: Array, dependence: Dependence, instability: float) -> Interval:
    """Wilson's, for as many trials of 0 or 1 as would give the mean square the same variance."""
    mean = float(squares.mean())
    worth = _Worth(dependence, squares, instability)("brier")
    if dependence.distinct.sum() < 2 or not 0 < mean < 1:
        return wilson(mean, worth)
    variance = max(float(squares.var(ddof=1)), 1e-24)
    return wilson(mean, worth * mean * (1 - mean) / variance)


def _bootstrap_interval(
    name: str, y: Integers, p_error: Floats, decision: Integers, size: int
) -> Interval:
    """The percentile interval over resamples of ``size`` rows."""
    resamples = np.random.default_rng(0).integers(len(y), size=(_RESAMPLES, size))
    values = [registered_score(name, y[rows], p_error[rows], decision[rows]) for rows in resamples]
    if np.isnan(values).mean() > 0.5:
        return UNDEFINED
    low, high = np.nanquantile(values, [0.025, 0.975])
    return low, high
