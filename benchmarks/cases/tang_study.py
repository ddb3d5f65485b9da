"""Tang's study of one subject with the exact method. The peer is timed on one repeat of ten."""

import joblib
import numpy as np
import torch

import errpnet
from benchmarks.cases.tang_fold import peer_fold, same_probabilities, tang_trials
from benchmarks.harness import Case
from errpnet.training.splits import CVSettings, make_folds

CV = {"name": "within_subject", "folds": 10, "repeats": 10}


def start_workers(function) -> None:
    """Have joblib's workers import a function now, so that no share of the work pays for it."""
    joblib.Parallel(-1)(joblib.delayed(repr)(function) for _ in range(4 * joblib.cpu_count()))


def case(device: torch.device) -> Case:
    trials = tang_trials()
    x, y = trials.x.astype(float), trials.y
    folds = make_folds(trials.meta, y, CVSettings(**CV), seed=0)[:10]
    start_workers(peer_fold)

    def ours() -> np.ndarray:
        trainer = {"device": str(device), "workers": "auto"}
        results = errpnet.cross_validate(trials, "tangent_space_paper", CV, trainer=trainer)
        return results.predictions.query("repeat == 0")["p_error"].to_numpy()

    def theirs() -> np.ndarray:
        jobs = (joblib.delayed(peer_fold)(x, y, fold.train, fold.test) for fold in folds)
        return np.concatenate(joblib.Parallel(-1)(jobs))

    return Case(
        "Tang's study of one simulated subject: 10 × 10 folds, `tangent_space_paper`",
        "pyRiemann with scikit-learn, a fold on each core; timed on 10 folds",
        10,
        ours,
        theirs,
        same_probabilities,
        rounds=2,
        warm_up=False,
        peer_share=0.1,
    )
