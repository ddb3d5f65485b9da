"""The curves that describe a set of predictions."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import roc_curve

from errpnet.evaluation.scores import fold_columns

FALSE_ALARM_RATES = np.linspace(0, 1, 201)


def mean_roc(predictions: pd.DataFrame, scheme: str) -> dict[str, NDArray[np.float64]]:
    """Per subject, the hit rate at `FALSE_ALARM_RATES`, averaged over folds as the AUC is."""
    folds: dict[str, list[NDArray[np.float64]]] = {}
    for (subject, *_), fold in predictions.groupby(fold_columns(scheme), sort=False):
        if fold["label"].nunique() == 2:
            false_alarms, hits, _ = roc_curve(fold["label"].astype(int), fold["p_error"])
            curve = np.interp(FALSE_ALARM_RATES, false_alarms, hits)
            folds.setdefault(str(subject), []).append(curve)
    return {subject: np.mean(curves, axis=0) for subject, curves in folds.items()}
