"""How often intervals miss and tests cry wolf: ``python -m benchmarks.coverage``.

The studies are simulated, on the background EEG of ``ner2015`` under ERRPNET_TEST_DATA. Every row
is seeded, and is printed as soon as it is done. ``--runs`` sets the studies behind each row.
"""

import argparse
import itertools
import logging
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

import errpnet
from benchmarks.harness import Skip, real_data
from benchmarks.studies import Background, Predictions, Simulation, Study
from errpnet.arguments import model_config
from errpnet.data.trials import Trials
from errpnet.messages import log
from errpnet.models.base import FitContext, completed
from errpnet.stats import paired_tests
from errpnet.stats.aggregate import chance_levels, mean_over_subjects
from errpnet.stats.dependence import Design, TrainingSet
from errpnet.stats.metrics import METRICS
from errpnet.stats.scores import score
from errpnet.stats.subjects import difference_factor
from errpnet.training.fitter import Fitter
from errpnet.training.shuffles import Strata
from errpnet.training.splits import CVSettings, Fold, make_folds

ALPHA = 0.05
_SHUFFLES = 19  # the fewest that can give p = 0.05
_BLOCKS = {"folds": 5, "shuffle": False}
_HOLDOUTS = {"holdout": 0.2, "repeats": 10, "balance": True}
_BY_SESSION = {"name": "within_session"}
_OTHERS = Study(100, 0.25, 0.25, subjects=8, cv={"name": "cross_subject"})

# Each is run without an effect too.
STUDIES = {
    "40 trials, 10% errors": Study(40, 0.1, 0.6),
    "40 trials, 50% errors": Study(40, 0.5, 0.45),
    "60 trials, 25% errors, 56 channels": Study(60, 0.25, 0.45, channels=56),
    "200 trials, 10% errors": Study(200, 0.1, 0.45),
    "200 trials, 30% errors, 56 channels": Study(200, 0.3, 0.35, channels=56),
    "1,000 trials, 10% errors": Study(1000, 0.1, 0.25),
    "1,000 trials, 50% errors, 2 channels": Study(1000, 0.5, 0.35, channels=2),
    "200 trials, a model with class priors": Study(200, 0.25, 0.35, priors=True),
    "5 blocks in time": Study(200, 0.25, 0.35, cv=_BLOCKS),
    "5 blocks, drift": Study(200, 0.25, 0.35, change="drift", cv=_BLOCKS),
    "5 blocks, errors in streaks": Study(200, 0.25, change="streaks", cv=_BLOCKS),
    "10 folds, drift": Study(200, 0.25, 0.35, change="drift"),
    "5 × 5 folds": Study(100, 0.25, 0.35, cv={"folds": 5, "repeats": 5}),
    "One 4:1 split": Study(200, 0.25, 0.35, cv={"holdout": 0.2}),
    "10 balanced 4:1 splits": Study(200, 0.25, 0.35, cv=_HOLDOUTS),
    "within_session, 3 that differ": Study(180, 0.3, 0.45, 8, 3, 1, "sessions", _BY_SESSION),
    "within_subject, 4 sessions that differ": Study(200, 0.25, 0.35, 8, 4, change="sessions"),
    "cross_session, 2 that differ": Study(
        200, 0.25, 0.35, 8, 2, 1, "sessions", {"name": "cross_session"}
    ),
    "calibration on 40 and 100": Study(
        200, 0.25, 0.35, cv={"name": "calibration", "sizes": [40, 100]}
    ),
    "cross_subject": replace(_OTHERS, subjects=4),
}
MEANS = {
    "within_subject, 8 subjects": Study(60, 0.25, 0.35, subjects=8, cv={"folds": 3}),
    "cross_subject, 8 subjects": _OTHERS,
    "cross_subject, 4 subjects": replace(_OTHERS, subjects=4),
    "cross_subject, 12 subjects, 2 channels": Study(50, 0.4, 0.5, 2, subjects=12, cv=_OTHERS.cv),
}
NULLS = {
    "40 trials, 25% errors": Study(40, 0.25, cv={"folds": 3}),
    "4 sessions that differ": Study(160, 0.25, 0, 2, 4, change="sessions", cv={"folds": 3}),
    "4 runs that differ": Study(160, 0.25, channels=2, change="runs", cv={"folds": 3}),
    "Drift of the signal": Study(160, 0.25, channels=2, change="signal drift", cv={"folds": 3}),
}
PAIRS = {
    "8 subjects, 10 folds": Study(60, 0.25, 0.35, channels=2, subjects=8),
    "8 subjects, cross_subject": _OTHERS,
}
DECODERS = ("windowed_means", "toeplitz_lda", "tangent_ridge")


class Coverage(NamedTuple):
    """By metric: the mean score, how often its interval missed, and the interval's mean width."""

    score: dict[str, float]
    missed: dict[str, float]
    width: dict[str, float]

    @classmethod
    def of(cls, runs: Iterable[tuple[Mapping[str, Any], Mapping[str, float]]]) -> "Coverage":
        """From each run's scores and their true values."""
        rows = [
            (name, found[name], not low - 1e-9 <= true[name] <= high + 1e-9, high - low)
            for found, true in runs
            for name in true
            for low, high in [found["intervals"][name]]
            if np.isfinite([low, true[name]]).all()
        ]
        means = pd.DataFrame(rows, columns=["metric", *cls._fields]).groupby("metric").mean()
        return cls(*(means[column].to_dict() for column in cls._fields))


def subject_coverage(study: Study, background: Background, runs: int) -> Coverage:
    """A subject's intervals, against what its fitted models score on new trials."""
    pairs = []
    for simulation, folds in _simulations(study, background, runs):
        predictions = simulation.cross_validate(simulation.y, folds)
        first = predictions.of(predictions.design.trial < study.trials)
        pairs.append((_scored(first), simulation.true_metrics(folds)))
    return Coverage.of(pairs)


def mean_coverage(study: Study, background: Background, runs: int) -> Coverage:
    """The intervals of the mean over subjects, against the mean of all runs."""
    means = []
    for simulation, folds in _simulations(study, background, runs):
        subjects = _by_subject(study, simulation.cross_validate(simulation.y, folds))
        scores = [subject.metrics() | _NO_COUNTS for subject in subjects]
        means.append(mean_over_subjects(scores, trained_on_each_other=not study.settings.scope))
    true = {name: float(np.nanmean([mean[name] for mean in means])) for name in METRICS}
    return Coverage.of((mean, true) for mean in means)


def decoder_coverage(model: str, trials: Trials, runs: int) -> Coverage:
    """A decoder on 60 consecutive real trials, 15 of which are called errors at random."""
    rng = np.random.default_rng(0)
    cv = CVSettings.parse({"name": "within_subject"})
    subjects = list(trials.meta.groupby("subject").indices.values())
    chance = {name: metric.chance for name, metric in METRICS.items() if metric.chance is not None}
    pairs = []
    for seed in range(runs):
        rows = subjects[rng.integers(len(subjects))]
        part = trials[rows[rng.integers(len(rows) - 60) :][:60]]
        y = rng.permutation(np.arange(60) < 15).astype(np.int64)
        fitter = Fitter(part, completed(model_config(model)), torch.device("cpu"))
        folds = make_folds(part.meta, y, cv, seed, quiet=True)
        p_error = [fitter.p_error(*fitter.fit(f.train, y, FitContext(seed)), f.test) for f in folds]
        tested = np.concatenate([fold.test for fold in folds])
        design = Design(
            np.repeat(np.arange(len(folds)), list(map(len, p_error))),
            tested,
            {index: TrainingSet(f.train, y[f.train]) for index, f in enumerate(folds)},
        )
        pairs.append((_scored(Predictions(y[tested], np.concatenate(p_error), design)), chance))
    return Coverage.of(pairs)


def permutation_rate(study: Study, background: Background, runs: int) -> float:
    """How often ``cv.permutations`` finds an effect."""
    found = []
    for seed, (simulation, _) in enumerate(_simulations(study, background, runs)):
        strata = Strata.of(study.meta, simulation.y)
        shuffles = [strata.shuffled(simulation.y, seed * _SHUFFLES + k) for k in range(_SHUFFLES)]
        real, *null = (
            [{"subject": ""} | simulation.cross_validate(y, simulation.folds(y, seed)).metrics()]
            for y in (simulation.y, *shuffles)
        )
        found.append(chance_levels(null, real)[0]["auc"]["p"] <= ALPHA)
    return float(np.mean(found))


def paired_rates(study: Study, background: Background, runs: int) -> dict[str, float]:
    """How often each test of ``compare`` tells two equally good headsets apart."""
    rows = []
    for simulation, folds in _simulations(study, background, runs):
        aucs = []
        for _ in range(2):
            simulation.record()
            subjects = _by_subject(study, simulation.cross_validate(simulation.y, folds))
            aucs.append([_fold_aucs(subject) for subject in subjects])
        pairs = list(zip(*aucs, strict=True))
        differences = np.array([np.mean(a - b) for a, b in pairs])
        within = [paired_tests.corrected_t([a - b], [1 / max(len(a) - 1, 1)]).p for a, b in pairs]
        factor = 1.0
        if not study.settings.scope:
            factor = difference_factor("auc", np.ravel(aucs).tolist(), study.subjects)
        p = {
            "sign_flip": paired_tests.sign_flip(differences[None], factor)[0][0],
            "wilcoxon": paired_tests.wilcoxon(differences[None], factor)[0][0],
            "t": paired_tests.paired_t(differences, factor).p,
            "tang": paired_tests.tang_permutation(pairs)[1],
        }
        rows += [*p.items(), *(("within", one) for one in within)]
    table = pd.DataFrame(rows, columns=["test", "p"]).dropna()
    rates = (table["p"] < ALPHA).groupby(table["test"], sort=False).mean()
    return {str(name): rate for name, rate in rates.items()}


_NO_COUNTS: dict[str, Any] = {
    "n_trials": 0,
    "n_errors": 0,
    "confusion": dict.fromkeys(("tn", "fp", "fn", "tp"), 0),
}


def _simulations(
    study: Study, background: Background, runs: int
) -> Iterator[tuple[Simulation, list[Fold]]]:
    """Studies that errpnet would score, with their folds."""
    rng = np.random.default_rng(zlib.crc32(repr(study).encode()))
    simulations = (Simulation(study, background, rng) for _ in itertools.count())
    planned = ((one, one.folds(one.y, seed)) for seed, one in enumerate(simulations))
    return itertools.islice(((one, folds) for one, folds in planned if folds), runs)


def _scored(predictions: Predictions) -> dict[str, Any]:
    y, p_error, design = predictions
    return score(y, p_error, (p_error > 0.5).astype(np.int64), design)


def _by_subject(study: Study, predictions: Predictions) -> list[Predictions]:
    subject = predictions.design.trial // study.trials
    return [predictions.of(subject == index) for index in np.unique(subject)]


def _fold_aucs(predictions: Predictions) -> Any:
    fold = predictions.design.fold
    return np.array([predictions.of(fold == index).metrics()["auc"] for index in np.unique(fold)])


def _print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def _print_header(title: str, *cells: str) -> None:
    print(f"\n{title}\n")
    _print_row(*cells)
    print("|---" * len(cells) + "|")


def _print_coverage(name: str, coverage: Coverage) -> None:
    cells = [
        f"{100 * coverage.missed[m]:.1f} ({coverage.width[m]:.2f})" if m in coverage.missed else ""
        for m in METRICS
    ]
    _print_row(name, f"{coverage.score['auc']:.2f}", *cells)


def _with_and_without_effect(studies: Mapping[str, Study]) -> Iterator[tuple[str, Study]]:
    for name, study in studies.items():
        yield name, replace(study, effect=0)
        if study.effect:
            yield "… with an effect", study


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", choices=["subjects", "decoders", "means", "tests"], nargs="+")
    arguments = parser.parse_args()
    runs, only = arguments.runs, arguments.only
    log.setLevel(logging.ERROR)
    torch.set_num_threads(1)
    try:
        trials = errpnet.load_trials(real_data("ner2015"), error="bad", correct="good")
    except Skip as reason:
        print(f"Skipped: {reason}.")
        return 0
    background = Background.of(trials)
    columns = ["Mean AUC", *(metric.title for metric in METRICS.values())]
    if not only or "subjects" in only:
        _print_header("A subject's interval: % missed (width)", "Simulated study", *columns)
        for name, study in _with_and_without_effect(STUDIES):
            _print_coverage(name, subject_coverage(study, background, runs))
    if not only or "decoders" in only:
        _print_header("60 real trials with random labels: % missed (width)", "Model", *columns)
        for model in DECODERS:
            _print_coverage(model, decoder_coverage(model, trials, runs))
    if not only or "means" in only:
        _print_header("The mean's interval: % missed (width)", "Simulated study", *columns)
        for name, study in _with_and_without_effect(MEANS):
            _print_coverage(name, mean_coverage(study, background, runs))
    if not only or "tests" in only:
        _print_header("False positives", "Test", "Simulated study", "%")
        for name, study in NULLS.items():
            rate = permutation_rate(study, background, runs)
            _print_row("cv.permutations", name, f"{100 * rate:.1f}")
        for name, study in _with_and_without_effect(PAIRS):
            for test, rate in paired_rates(study, background, runs).items():
                _print_row(test, name, f"{100 * rate:.1f}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
