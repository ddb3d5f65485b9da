"""Tang's study of one subject with the exact method, in four of its ten repeats."""

import joblib
import numpy as np
import torch

import errpnet
from benchmarks.cases.tang_fold import fold_operations, peer_fold, same_probabilities, tang_trials
from benchmarks.harness import Case, cores
from errpnet.training.splits import CVSettings, make_folds

CV = {"name": "within_subject", "folds": 10, "repeats": 4}


def case(device: torch.device) -> Case:
    trials = tang_trials()
    x, y = trials.x.astype(float), trials.y
    folds = make_folds(trials.meta, y, CVSettings(**CV), seed=0)

    def ours() -> np.ndarray:
        trainer = {"device": str(device), "workers": "auto"}
        results = errpnet.cross_validate(trials, "tangent_space_paper", CV, trainer=trainer)
        return results.predictions["p_error"].to_numpy()

    def theirs(folds: list = folds) -> np.ndarray:
        jobs = (joblib.delayed(peer_fold)(x, y, fold.train, fold.test) for fold in folds)
        return np.concatenate(joblib.Parallel(-1)(jobs))

    return Case(
        "Tang's study of one simulated subject: 4 × 10 folds, `tangent_space_paper`; float32",
        "pyRiemann with scikit-learn, a fold on each core; float64, the mean to the same tolerance",
        ours,
        theirs,
        same_probabilities,
        len(folds) * fold_operations(trials),
        warm_up=lambda: (ours(), theirs(folds[: 2 * cores()])),
    )
