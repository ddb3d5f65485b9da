"""EEGNet in ten folds of one subject of ner2015: the same layers, batches, steps and optimiser.

Both sides start from trials in memory, and on a CPU train one fold on each core, which is faster
than sharing the cores within a fold. The peer has no validation split, no scoring callbacks and
no printing, and its workers are forked, so they import nothing.
"""

import warnings
from itertools import islice

import numpy as np
import torch
from joblib import Parallel, delayed
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from torch.utils.data import WeightedRandomSampler

import errpnet
from benchmarks import arithmetic
from benchmarks.harness import Case, cores, real_data

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from braindecode import EEGClassifier
    from braindecode.models import EEGNet
    from skorch.callbacks import LRScheduler

FOLDS = 10
MODEL = errpnet.build_model("eegnet")


def case(device: torch.device) -> Case:
    trials = errpnet.load_trials(
        {"name": "files", "path": real_data("ner2015"), "subjects": ["S02"]},
        error="bad",
        correct="good",
        preprocess={"tmax": 0.6, "resample": MODEL["rate"]},
    )
    workers = cores() if device.type == "cpu" else 1

    def ours() -> float:
        cv = {"name": "within_subject", "folds": FOLDS, "shuffle": False}
        trainer = {"device": str(device), "workers": workers}
        return errpnet.cross_validate(trials, MODEL, cv, trainer=trainer).metrics["mean"]["auc"]

    def theirs(count: int = FOLDS) -> float:
        folds = enumerate(islice(KFold(FOLDS).split(trials.x), count))
        fits = (delayed(peer_fold)(trials.x, trials.y, *rows, seed, device) for seed, rows in folds)
        return float(np.nanmean(Parallel(workers, backend="multiprocessing")(fits)))

    def agree(a: float, b: float) -> str:
        assert abs(a - b) < 0.03, f"AUC {a:.3f} against the peer's {b:.3f}"
        return f"AUC {a:.3f} / {b:.3f}"

    plan = MODEL["training"]
    return Case(
        f"`eegnet`, {FOLDS} folds of {plan['steps']} steps; float32",
        "braindecode's `EEGClassifier`; float32",
        ours,
        theirs,
        agree,
        FOLDS * plan["steps"] * plan["batch_size"] * trial_operations(*trials.x.shape[1:]),
        warm_up=lambda: (ours(), theirs(workers)),
    )


def trial_operations(channels: int, times: int) -> float:
    """A trial's share of a step, with the spatial filters first, which is the cheaper order."""
    net = EEGNet(n_chans=channels, n_outputs=2, n_times=times, **MODEL["options"])
    maps = net.F1 * net.D
    spatial, temporal = 2 * maps * channels * times, 2 * maps * net.kernel_length * times
    separable = 2 * maps * (net.depthwise_kernel_length + net.F2) * (times // net.pool1_kernel_size)
    return arithmetic.training_step(spatial + temporal + separable, spatial)


def peer_fold(x, y, train, test, seed: int, device: torch.device) -> float:
    if device.type == "cpu":
        torch.set_num_threads(1)
    torch.manual_seed(seed)
    plan, x = MODEL["training"], x / x[train].std()
    rarity = 1 / np.bincount(y[train])[y[train]]
    classifier = EEGClassifier(
        EEGNet(n_chans=x.shape[1], n_outputs=2, n_times=x.shape[2], **MODEL["options"]),
        optimizer=torch.optim.AdamW,
        optimizer__weight_decay=plan["weight_decay"],
        optimizer__fused=True,
        lr=plan["lr"],
        batch_size=plan["batch_size"],
        max_epochs=1,
        iterator_train__sampler=WeightedRandomSampler(rarity, plan["steps"] * plan["batch_size"]),
        iterator_train__shuffle=False,
        callbacks=[LRScheduler("CosineAnnealingLR", step_every="batch", T_max=plan["steps"])],
        train_split=None,
        device=device,
        verbose=0,
    ).fit(x[train], y[train])
    assert len(classifier.history[0, "batches"]) == plan["steps"]
    logits = classifier.forward(x[test]).numpy()
    return roc_auc_score(y[test], logits[:, 1] - logits[:, 0]) if np.ptp(y[test]) else np.nan
