"""CREST as published, at the size of the paper's second data set. The peer does one split."""

import joblib
import numpy as np
import torch

import errpnet
from benchmarks.cases.tang_fold import same_probabilities
from benchmarks.cases.tang_study import start_workers
from benchmarks.harness import Case
from errpnet.training.splits import CVSettings, make_folds
from tests.references.plain_crest import band_features, logistic, member_scores

CV = {"name": "within_subject", "repeats": 10, "balance": True, "holdout": 0.2}


def case(device: torch.device) -> Case:
    model = errpnet.build_model("crest", inner_folds=None)
    size = {"n_subjects": 1, "n_sessions": 1, "n_runs": 3, "n_trials": 82, "error_rate": 0.5}
    data = {"name": "simulated", "channels": "biosemi64", "sfreq": 200, **size}
    preprocess = {"name": "mousavi_2019", "cleaning": None}
    trials = errpnet.load_trials(data, preprocess=preprocess, model=model)
    fold = make_folds(trials.meta, trials.y, CVSettings(**CV), seed=0)[0]
    start_workers(band_features)

    def ours() -> np.ndarray:
        trainer = {"device": str(device), "workers": "auto"}
        results = errpnet.cross_validate(trials, model, CV, trainer=trainer)
        return results.predictions.query("repeat == 0")["p_error"].to_numpy()

    def theirs() -> np.ndarray:
        rows = np.concatenate([fold.train, fold.test])
        train = np.arange(len(fold.train))
        x, y = trials.x[rows], trials.y[rows]
        jobs = (joblib.delayed(band_features)(x, y, train, band) for band in model["bands"])
        scores = member_scores(joblib.Parallel(-1)(jobs), y, train)
        return logistic(scores, y, train)[len(train) :]

    cores, bands = joblib.cpu_count(), len(model["bands"])
    return Case(
        f"CREST, ten splits: {len(fold.train)} + {len(fold.test)} simulated trials, 64 × 90",
        "pyRiemann, SciPy and scikit-learn, a band on each core; timed on one split",
        5,
        ours,
        theirs,
        same_probabilities,
        rounds=1,
        warm_up=False,
        # Cores idle through the last bands of one split, but would not in ten.
        peer_share=np.ceil(bands / cores) / np.ceil(10 * bands / cores),
    )
