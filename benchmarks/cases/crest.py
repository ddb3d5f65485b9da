"""CREST as shipped, with its inner folds, at the size of the paper's second data set."""

import joblib
import numpy as np
import torch

import errpnet
from benchmarks import arithmetic
from benchmarks.cases.tang_fold import same_probabilities
from benchmarks.harness import Case
from errpnet.training.splits import CVSettings, make_folds
from tests.references.plain_crest import stacked

CV = {"name": "within_subject", "repeats": 2, "balance": True, "holdout": 0.2}
TOLERANCE = 5e-3  # of the model's means


def case(device: torch.device) -> Case:
    model = errpnet.build_model("crest")
    size = {"n_subjects": 1, "n_sessions": 1, "n_runs": 3, "n_trials": 82, "error_rate": 0.5}
    data = {"name": "simulated", "channels": "biosemi64", "sfreq": 200, **size}
    preprocess = {"name": "mousavi_2019", "cleaning": None}
    trials = errpnet.load_trials(data, preprocess=preprocess, model=model)
    folds = make_folds(trials.meta, trials.y, CVSettings(**CV), seed=0)

    def ours() -> np.ndarray:
        trainer = {"device": str(device), "workers": "auto"}
        results = errpnet.cross_validate(trials, model, CV, trainer=trainer)
        return results.predictions["p_error"].to_numpy()

    def theirs(bands: list = model["bands"]) -> np.ndarray:
        settings = bands, model["inner_folds"], TOLERANCE
        jobs = []
        for fold in folds:
            rows, train = np.concatenate([fold.train, fold.test]), np.arange(len(fold.train))
            jobs.append(joblib.delayed(stacked)(trials.x[rows], trials.y[rows], train, *settings))
        return np.concatenate(joblib.Parallel(-1)(jobs))

    train, test = len(folds[0].train), len(folds[0].test)
    each_band = sum(operations(train, test, model["inner_folds"], n) for n in (64, 90))
    return Case(
        f"`crest` with its inner folds, {len(folds)} splits: {train} + {test} simulated trials, "
        "64 × 90; float32 for the means, else float64",
        "pyRiemann, SciPy and scikit-learn, a split on each core; "
        "float64, the means to the same tolerance",
        ours,
        theirs,
        same_probabilities,
        len(folds) * len(model["bands"]) * each_band,
        warm_up=lambda: (ours(), theirs(model["bands"][:1])),
    )


def operations(train: int, test: int, inner_folds: int, n: int) -> float:
    """In each fit, a training trial's logarithm at its class's mean, and every other distance."""
    fitted, scored = inner_folds * train, train + test
    distance = arithmetic.whitening(n) + arithmetic.eigenvalues(n)
    return fitted * (arithmetic.tangent_vector(n) + distance) + scored * 2 * distance
