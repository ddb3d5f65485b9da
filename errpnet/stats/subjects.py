"""Means over subjects, who under ``cv=cross_subject`` were each other's training data.

Their scores then rise and fall together, which both moves the mean and hides some of their spread.
"""

from collections.abc import Sequence

import numpy as np

from errpnet.plugins import Metric
from errpnet.stats.metrics import UNDEFINED, Interval, mean_defined, mean_interval

# The summed correlation of one subject's score with all the others', from simulations on EEG.
# Without an effect it is luck that counts twice. With one, the subjects also decide how good each
# other's models are, which is most of what moves the recall of correct trials.
_CORRELATION = {  # without an effect, and with one
    "auc": (0.85, 0.95),
    "balanced_accuracy": (0.55, 0.55),
    "accuracy": (0.55, 1.25),
    "recall_error": (0.1, 0.0),
    "recall_correct": (0.0, 1.3),
    "mcc": (0.65, 0.75),
    "brier": (0.1, 1.0),
}
_OTHER_METRICS = _CORRELATION["accuracy"]
_AUC_WITHOUT_AND_WITH_EFFECT = (0.52, 0.65)


def interval_over_subjects(
    name: str, metric: Metric, values: Sequence[float], aucs: Sequence[float] | None = None
) -> Interval:
    """Student's interval for the mean of subjects' scores.

    ``aucs`` are given where the subjects were each other's training data.
    """
    if aucs is None:
        return mean_interval(values, metric.low, metric.high)
    if len(values) < 3:
        return UNDEFINED
    factor = _variance_factor(_CORRELATION.get(name, _OTHER_METRICS), aucs, len(values))
    return mean_interval(values, metric.low, metric.high, factor)


def difference_factor(name: str, aucs: Sequence[float], n_subjects: int) -> float:
    """The factor on the variance of the mean difference between two runs with those ``aucs``.

    What a real effect does to both runs cancels, and about half of the luck remains.
    """
    luck = _CORRELATION.get(name, _OTHER_METRICS)[0]
    return _variance_factor((luck, luck / 2), aucs, n_subjects) if n_subjects > 1 else 1.0


def _variance_factor(correlations: Sequence[float], aucs: Sequence[float], n: int) -> float:
    auc = np.nan_to_num(mean_defined(aucs), nan=0.5)
    correlation = float(np.interp(auc, _AUC_WITHOUT_AND_WITH_EFFECT, correlations))
    return (1 + correlation) / (1 - correlation / (n - 1))
