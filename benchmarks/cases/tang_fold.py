"""One fold of Tang's method at the paper's size: 300 simulated trials, matrices of 96 x 96."""

from functools import partial

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import errpnet
from benchmarks import arithmetic
from benchmarks.harness import Case, timed
from errpnet.data.trials import Trials
from tests.references.pyriemann_pipeline import pipeline

TOLERANCE = 1e-3  # of errpnet's mean in float32


def tang_trials() -> Trials:
    size = {"n_subjects": 1, "n_sessions": 1, "n_runs": 5, "n_trials": 60, "error_rate": 0.42}
    data = {"name": "simulated", "channels": "biosemi32", **size}
    return errpnet.load_trials(data, preprocess={"name": "tang_2021", "cleaning": None})


def peer_fold(x: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    return pipeline("full", TOLERANCE).fit(x[train], y[train]).predict_proba(x[test])[:, 1]


def fold_operations(trials: Trials) -> float:
    count, channels, times = trials.x.shape
    return arithmetic.tangent_fit(count, 3 * channels, channels, times)


def same_probabilities(ours: np.ndarray, theirs: np.ndarray, allowed: float = 0.02) -> str:
    gap = np.abs(ours - theirs).max()
    same = ((ours > 0.5) == (theirs > 0.5)).sum()
    assert gap < allowed, f"The probabilities differ by up to {gap:.3f}."
    return f"probabilities within {gap:.0e}; {same} of {len(ours)} decisions the same"


def case(device: torch.device) -> Case:
    trials = tang_trials()
    train, test = np.arange(270), np.arange(270, 300)
    x = trials.x.astype(float)
    model = errpnet.build_model("tangent_space_paper")

    def ours() -> np.ndarray:
        fitted = errpnet.fit(trials[train], model, trainer={"device": str(device)})
        return fitted.p_error(trials[test])

    def theirs(threads: int | None) -> np.ndarray:
        with threadpool_limits(threads):
            return peer_fold(x, trials.y, train, test)

    # At this size more threads may slow the peer down, so its number is found by trial.
    fastest = min((None, 1), key=lambda threads: timed(partial(theirs, threads))[1])

    return Case(
        "A fold of Tang's method: 300 simulated trials, 96 × 96 matrices; float32",
        "pyRiemann with scikit-learn, on one thread or all, whichever is faster; "
        "float64, the mean to the same tolerance",
        ours,
        partial(theirs, fastest),
        same_probabilities,
        fold_operations(trials),
    )
