"""Tang et al. 2021 as a pyRiemann pipeline: the tests' reference and the benchmarks' peer."""

from pyriemann.estimation import ERPCovariances, Shrinkage
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline


def pipeline(method, **logistic):
    """``full`` is Tang's method. ``low_rank`` has the settings of model=tangent_space."""
    if method == "full":
        steps = [ERPCovariances(estimator="oas")]
    else:
        steps = [ERPCovariances(svd=8), Shrinkage(0.03)]
        logistic["class_weight"] = "balanced"
    return make_pipeline(*steps, TangentSpace(), LogisticRegression(**logistic))
