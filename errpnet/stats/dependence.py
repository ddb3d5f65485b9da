"""How far cross-validated predictions are from independent trials.

A textbook interval counts trials. Under cross-validation three things make that count too large:

- Repeats test the same trial again.
- Errors come in streaks, and slow changes in the EEG make neighbouring scores alike.
- Folds train on each other's test trials. If two errors happen to look alike, each is recognised
  when the other is in training, so one piece of luck counts twice. With no true effect this doubles
  the variance of a linear score (Bengio and Grandvalet 2004 describe the covariance).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from errpnet.aliases import Array

Integers = NDArray[np.integer]

_LAGS, _NEAR_LAGS, _LEAST_PAIRS, _REFINEMENTS = 15, 4, 20, 3
_BEYOND_LUCK = 1.64  # standard errors, for the correlation of neighbouring trials
# The z of an effect at which half of the twice-counted luck is gone. Fitted to simulations.
_STABLE_Z = 8.0


class TrainingSet(NamedTuple):
    """The numbers of the trials that a fold trained on, and their labels."""

    trials: Integers
    y: Integers


@dataclass(frozen=True)
class Design:
    """Which fit made each prediction, for which trial. A fold's rows are in recording order.

    Attributes:
        fold, trial: For each row, a number for its fold and one for its trial. Within a subject,
            consecutive trials have consecutive numbers.
        training: By fold. One that is missing was trained on no trial that is tested here.
    """

    fold: Integers
    trial: Integers
    training: Mapping[int, TrainingSet] = field(default_factory=dict)

    @classmethod
    def independent(cls, n_rows: int) -> "Design":
        """One model that was trained elsewhere, and tested once on each trial."""
        return cls(np.zeros(n_rows, np.int64), np.arange(n_rows))

    def __getitem__(self, rows: NDArray[Any]) -> "Design":
        return replace(self, fold=self.fold[rows], trial=self.trial[rows])


class Dependence:
    """The variances of weighted sums over the rows of a design, for values of unit variance.

    Weights are given as ``(folds, 2)``: what a correct trial and an error of each fold count for.

    Attributes:
        fold, trial: Each row's, numbered from 0.
        counts: The rows of each fold and class, ``(folds, 2)``.
        distinct: The trials of each class ``(2,)``, however often each is tested.
    """

    def __init__(self, design: Design, y: Integers) -> None:
        self.y, self._design = y, design
        self._folds, self.fold = np.unique(design.fold, return_inverse=True)
        _, first, self.trial = np.unique(design.trial, return_index=True, return_inverse=True)
        self.counts = self._by_fold_and_class()
        self.distinct = np.bincount(y[first], minlength=2)

    def of_trials(self, weights: Array, agreement: float) -> float:
        """The variance of independent trials, whose repeated tests correlate by ``agreement``."""
        by_row = weights[self.fold, self.y]
        apart, together = (
            np.square(sums).sum() for sums in (by_row, np.bincount(self.trial, by_row))
        )
        return float(apart + agreement * (together - apart))

    def agreement(self, values: Array) -> float:
        """The correlation, within a class, between a value in two tests of the same trial."""
        if self.distinct.sum() == len(values):
            return 1.0
        residuals = _centred(values, self.y)
        tests, sums, squares = (np.bincount(self.trial, residuals**power) for power in (0, 1, 2))
        spread = squares @ (tests - 1)
        return float(np.clip((sums**2 - squares).sum() / spread, 0, 1)) if spread > 0 else 1.0

    def of_shared_training(self, weights: Array) -> float:
        """The variance that is added as folds train on each other's test trials, with no effect.

        It is ``sum over folds s, t of (a_s . b_t)(a_t . b_s)``: ``a`` are a fold's weights of its
        test trials, and ``b`` the unit vector that takes the difference of its training classes.
        """
        influence = np.einsum("sc,sct->st", weights, self._overlaps)
        return float((influence * influence.T).sum())

    def streak_factor(self, values: NDArray[Any], weights: Array) -> float:
        """Bartlett's factor on the variance of a weighted sum, where values run in streaks.

        Here ``weights`` have the sign with which each class's values count. Consecutive trials of
        a fold are paired at ever longer lags, for as long as they go together.
        """
        order = np.argsort(self.fold, kind="stable")
        fold, trial = self.fold[order], self._design.trial[order]
        by_row = weights[fold, self.y[order]]
        residuals = _centred(_centred(values, self.y)[order], fold)
        if residuals.var() < 1e-12 or not by_row.any():
            return 1.0
        fold_share = 1 / np.maximum(self.counts.sum(1) - 1, 1)[fold]
        lags = []
        for lag in range(1, min(_LAGS + 1, len(fold))):
            later = lag + np.flatnonzero(
                (fold[lag:] == fold[:-lag]) & (trial[lag:] - trial[:-lag] == lag)
            )
            if len(later) < _LEAST_PAIRS:
                break
            correlation = (residuals[later] * residuals[later - lag]).mean() / residuals.var()
            alike = by_row[later] @ by_row[later - lag] / (by_row @ by_row)
            lags.append((len(later), correlation, fold_share[later].mean(), alike))
        if not lags:
            return 1.0
        pairs, correlations, shares, alikeness = np.array(lags).T
        return max(1 + 2 * float(_streaks(correlations, pairs, shares) @ alikeness), 1.0)

    def instability(self, auc: float) -> float:
        """How much of what a model learns from these trials is noise, for a true AUC: 1 down to 0.

        Only that part passes luck from one fold to another: a model that is the same whatever
        trials it gets is as good as trained elsewhere.
        """
        correct, errors = self.distinct
        if math.isnan(auc):
            return 1.0
        separation = math.sqrt(2) * ndtri(min(max(auc, 0.5), 1 - 1e-9))
        z = separation * math.sqrt(correct * errors / (correct + errors))
        return float(1 / (1 + (z / _STABLE_Z) ** 2))

    @cached_property
    def _overlaps(self) -> Array:
        """``(folds, 2, folds)``: the sum of one fold's ``|b|`` over another's tests of a class."""
        overlaps = np.zeros((len(self._folds), 2, len(self._folds)))
        if len(self._folds) == 1:
            return overlaps
        for index, fold in enumerate(self._folds.tolist()):
            if (training := self._design.training.get(fold)) is None:
                continue
            sizes = np.maximum(np.bincount(training.y, minlength=2), 1)
            trained = self._by_fold_and_class(np.isin(self._design.trial, training.trials))
            overlaps[:, :, index] = trained / sizes / math.sqrt((1 / sizes).sum())
        return overlaps

    def _by_fold_and_class(self, values: NDArray[Any] | None = None) -> NDArray[Any]:
        return np.bincount(2 * self.fold + self.y, values, 2 * len(self._folds)).reshape(-1, 2)


def _streaks(seen: Array, pairs: Array, share: Array) -> Array:
    """The correlation at each lag, from that which is ``seen`` once folds' means are taken off.

    A fold's mean holds that ``share`` of the variance of independent trials, and more of it the
    longer the streaks are. Lags that luck can explain get 0.
    """
    near = slice(_NEAR_LAGS)
    if (seen + share)[near] @ pairs[near] < _BEYOND_LUCK * math.sqrt(pairs[near].sum()):
        return np.zeros_like(seen)
    correlations = np.zeros_like(seen)
    for _ in range(_REFINEMENTS):
        lost = np.minimum(max(1 + 2 * correlations.sum(), 1) * share, 0.5)
        correlations = seen * (1 - lost + share) + lost
        correlations[_NEAR_LAGS:] *= np.cumprod(correlations[_NEAR_LAGS:] > 0)
    return correlations


def _centred(values: NDArray[Any], groups: Integers) -> Array:
    means = np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)
    return values - means[groups]
