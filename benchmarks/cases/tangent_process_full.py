"""`tangent_process` against pyRiemann's usual pipeline, whose prototypes keep every channel.

The two methods differ, so their scores are compared by AUC and not trial by trial.
"""

import numpy as np
import pandas as pd
import torch
from sklearn.metrics import roc_auc_score

from benchmarks.cases.tangent_process import our_study, peer_study
from benchmarks.harness import Case, real_data

FOLDS = 2  # of each subject's five, for the peer


def as_good(ours: pd.DataFrame, theirs: np.ndarray) -> str:
    table = ours[ours["fold"] < FOLDS].assign(peer=theirs)
    folds = [f for _, f in table.groupby(["subject", "fold"]) if f["label"].nunique() == 2]
    own, peer = (
        np.mean([roc_auc_score(f["label"], f[column]) for f in folds])
        for column in ("p_error", "peer")
    )
    assert own > peer - 0.02, f"The AUC is {own:.3f}, and the peer's {peer:.3f}."
    return f"another method; AUC {own:.3f} / {peer:.3f} on the peer's folds"


def case(device: torch.device) -> Case:
    data = real_data("ner2015")
    return Case(
        "`tangent_space` on four subjects of `ner2015`, whole process",
        "a pyRiemann script with full prototypes, a fit on each core; timed on 8 of its 24 fits",
        5,
        lambda: our_study(data, device),
        lambda: peer_study(data, "full", FOLDS),
        as_good,
        rounds=1,
        warm_up=False,
        peer_share=FOLDS / 6,
    )
