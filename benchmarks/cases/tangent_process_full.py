"""`tangent_process` against pyRiemann's usual pipeline, whose prototypes keep every channel.

The two methods differ, so their scores are compared by AUC and not trial by trial.
"""

import numpy as np
import pandas as pd
import torch
from sklearn.metrics import roc_auc_score

from benchmarks.cases.tangent_process import operations, our_study, peer_study
from benchmarks.harness import Case, real_data

SUBJECTS = ("S02", "S06")


def as_good(ours: pd.DataFrame, theirs: np.ndarray) -> str:
    table = ours.assign(peer=theirs)
    folds = [f for _, f in table.groupby(["subject", "fold"]) if f["label"].nunique() == 2]
    own, peer = (
        np.mean([roc_auc_score(f["label"], f[column]) for f in folds])
        for column in ("p_error", "peer")
    )
    assert own > peer - 0.02, f"The AUC is {own:.3f}, and the peer's {peer:.3f}."
    return f"another method; AUC {own:.3f} / {peer:.3f}"


def case(device: torch.device) -> Case:
    data = real_data("ner2015")
    return Case(
        "`tangent_space` on two subjects of `ner2015`, whole process; float32",
        "a pyRiemann script with full prototypes, a fit on each core; "
        "float64, the mean to the same tolerance",
        lambda: our_study(data, SUBJECTS, device),
        lambda: peer_study(data, SUBJECTS, "full"),
        as_good,
        operations(data, SUBJECTS),
        warm_up=lambda: (
            our_study(data, SUBJECTS[:1], device),
            peer_study(data, SUBJECTS[:1], "low_rank"),  # reads the same libraries
        ),
    )
