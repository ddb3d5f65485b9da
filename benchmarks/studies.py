"""Simulated studies on real background EEG, whose true scores are known.

A trial is a real one, picked at random, with a label that has nothing to do with it. Errors then
get a response added. Trials are held as their 50 ms means and the models are linear, so that a
whole cross-validation takes milliseconds, and each fitted model can be tried on thousands of new
trials.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy import signal, special

from errpnet.aliases import Array, Indices
from errpnet.data.trials import Trials
from errpnet.kernels.binning import bin_means
from errpnet.kernels.lda import shrinkage_lda
from errpnet.kernels.logistic import logistic_regression
from errpnet.stats.dependence import Design, TrainingSet
from errpnet.stats.metrics import metric_values
from errpnet.training.splits import CVSettings, Fold, make_folds

_NEAREST = ("FCz", "Pz", "Fz", "Cz", "C3", "C4", "P3", "P4")  # the channels of a small cap
_NEW_TRIALS, _LEAST_REDRAWS = 4000, 30  # for a true score
_MEMORY = 0.9  # from one trial to the next, of what runs in streaks


@dataclass(frozen=True)
class Background:
    """Real trials ``(trials, channels, bins)`` of unit size, and the shape of their ErrP."""

    trials: Array
    response: Array

    @classmethod
    def of(cls, trials: Trials) -> "Background":
        first = [trials.channels.index(name) for name in _NEAREST if name in trials.channels]
        rows = list(dict.fromkeys([*first, *range(len(trials.channels))]))
        x = bin_means(torch.from_numpy(trials.x[:, rows]).double(), 0.05 * trials.sfreq).numpy()
        response = x[trials.y == 1].mean(0) - x[trials.y == 0].mean(0)
        for session in trials.meta.groupby(["subject", "session"]).indices.values():
            x[session] -= x[session].mean(0)
            x[session] /= x[session].std()
        return cls(x, response / response.std())


@dataclass(frozen=True)
class Study:
    """What is recorded, and how it is cross-validated.

    Attributes:
        trials: Of each subject.
        errors: The chance of an error, on average.
        effect: The size of the response, against the background's. It varies from trial to trial,
            and with several subjects it has another size and shape in each.
        change: ``drift``: the signal and the error rate rise through the recording. ``signal
            drift``: the signal alone does. ``sessions``, ``runs``: each has its own offset and
            error rate. ``streaks``: the signal and the error rate wander, unrelated to each other.
        cv: Changes to the ``cv`` settings.
        priors: Use a logistic regression that favours the larger class, in place of the LDA.
    """

    trials: int
    errors: float
    effect: float = 0.0
    channels: int = 8
    sessions: int = 1
    subjects: int = 1
    change: str = ""
    cv: Mapping[str, Any] = field(default_factory=dict)
    priors: bool = False

    @cached_property
    def settings(self) -> CVSettings:
        return CVSettings.parse({"name": "within_subject", **self.cv})

    @cached_property
    def meta(self) -> pd.DataFrame:
        number = np.tile(np.arange(self.trials), self.subjects)
        runs = 4 if self.change == "runs" else 1
        ids = {
            "subject": np.repeat(np.arange(self.subjects), self.trials),
            "session": number * self.sessions // self.trials,
            "run": number * self.sessions * runs // self.trials,
        }
        return pd.DataFrame(ids).astype(str).assign(trial=number)

    @cached_property
    def course(self) -> Array:
        """For each trial, how far its recording has changed: from -1 to 1."""
        if self.change in ("sessions", "runs"):
            steps = self.meta["run"].to_numpy(int)
            return np.asarray(2 * steps / steps.max() - 1)
        return np.linspace(-1, 1, len(self.meta)) * ("drift" in self.change)


class Recordings(NamedTuple):
    """Draws ``(draws, trials)`` of a study. A trial is ``sign * background + offset * pattern``,
    plus ``size`` times its subject's response."""

    y: Indices
    background: Indices
    sign: Array
    offset: Array
    size: Array


class Predictions(NamedTuple):
    """A row for each test trial of each fold."""

    y: Indices
    p_error: Array
    design: Design

    def metrics(self) -> dict[str, float]:
        decision = (self.p_error > 0.5).astype(np.int64)
        return metric_values(self.y, self.p_error, decision, self.design.fold)

    def of(self, rows: Any) -> "Predictions":
        return Predictions(self.y[rows], self.p_error[rows], self.design[rows])


class Simulation:
    """One study that was recorded, and can be cross-validated."""

    def __init__(self, study: Study, background: Background, rng: np.random.Generator) -> None:
        self.study, self._rng = study, rng
        self._pool = background.trials[:, : study.channels].reshape(len(background.trials), -1)
        self._pattern = self._pool[:16].sum(0) / 4  # EEG-like, and of a trial's size
        self._responses = np.tile(
            background.response[: study.channels].ravel(), (study.subjects, 1)
        )
        if study.subjects > 1:
            own = rng.normal(size=(study.subjects, 16)) @ rng.choice(self._pool, 16) / 4
            self._responses = rng.uniform(0.5, 1.5, (study.subjects, 1)) * self._responses + own
        self._subject = study.meta["subject"].to_numpy(int)
        # What a large study leaves over would give a true score no surer than its own. So it draws
        # with replacement, and its truth is the score on all the trials that it drew from.
        self._is_large = study.trials > len(self._pool) / 4
        self._drawn = self._draw(1, np.arange(len(self._pool)))
        self.y = self._drawn.y[0]
        self.record()

    def record(self) -> None:
        """Give the trials new background EEG, as a second headset would have seen them."""
        rows = self._rng.choice(len(self._pool), len(self.y), replace=self._is_large)
        self._drawn = drawn = self._drawn._replace(background=rows[None])
        self._x = drawn.sign.T * self._pool[rows] + drawn.offset.T * self._pattern
        self._x += drawn.size.T * self._responses[self._subject]

    def folds(self, y: Indices, seed: int) -> list[Fold]:
        return make_folds(self.study.meta, y, self.study.settings, seed, quiet=True)

    def cross_validate(self, y: Indices, folds: list[Fold]) -> Predictions:
        self._models = [self._fit(fold.train, y) for fold in folds]
        odds = [self._x[f.test] @ w + b for f, (w, b) in zip(folds, self._models, strict=True)]
        trial = np.concatenate([fold.test for fold in folds])
        training = {index: TrainingSet(f.train, y[f.train]) for index, f in enumerate(folds)}
        design = Design(_fold_numbers(odds), trial, training)
        return Predictions(y[trial], special.expit(np.concatenate(odds)), design)

    def true_metrics(self, folds: list[Fold], subject: int = 0) -> dict[str, float]:
        """What the last fits score on a subject, when the study is recorded again and again."""
        tested = [
            (fold.test, model)
            for fold, model in zip(folds, self._models, strict=True)
            if self._subject[fold.test[0]] == subject
        ]
        n_rows = sum(len(test) for test, _ in tested)
        backgrounds = np.arange(len(self._pool))
        if not self._is_large:
            backgrounds = np.delete(backgrounds, self._drawn.background[0])
        new = self._draw(max(_LEAST_REDRAWS, _NEW_TRIALS // n_rows), backgrounds)
        odds, labels = [], []
        for test, (weights, bias) in tested:
            part = Recordings(*(array[:, test].ravel() for array in new))
            score = part.sign * (self._pool @ weights)[part.background] + bias
            score += part.offset * (self._pattern @ weights)
            odds.append(score + part.size * (self._responses[subject] @ weights))
            labels.append(part.y)
        fold = _fold_numbers(odds)
        p_error = special.expit(np.concatenate(odds))
        return Predictions(np.concatenate(labels), p_error, Design(fold, fold)).metrics()

    def _draw(self, count: int, backgrounds: Indices) -> Recordings:
        study, rng = self.study, self._rng
        shape = (count, len(study.meta))
        offset = np.broadcast_to(study.course, shape)
        change = 0 if study.change == "signal drift" else offset
        if study.change == "streaks":
            gain = math.sqrt(1 - _MEMORY**2)
            offset, change = signal.lfilter([gain], [1, -_MEMORY], rng.normal(size=(2, *shape)))
        y = (rng.random(shape) < study.errors * (1 + 0.7 * change)).astype(np.int64)
        size = study.effect * y * rng.gamma(4, 1 / 4, shape)
        sign = rng.choice([-1.0, 1.0], shape)
        return Recordings(y, rng.choice(backgrounds, shape), sign, offset, size)

    def _fit(self, rows: Indices, y: Indices) -> tuple[Array, float]:
        x, labels = torch.from_numpy(self._x[rows]), torch.from_numpy(y[rows])
        if self.study.priors:
            weights, bias = logistic_regression(x, labels, l2=x.shape[1] / 2, balanced=False)
        else:
            weights, bias = shrinkage_lda(x, labels)
        return weights.numpy(), float(bias)


def _fold_numbers(parts: list[Array]) -> Indices:
    return np.repeat(np.arange(len(parts)), list(map(len, parts)))
