"""Tang et al. 2021 as a pyRiemann pipeline: the tests' reference and the benchmarks' peer."""

from functools import partial

from pyriemann.estimation import ERPCovariances, Shrinkage
from pyriemann.geometry.mean import mean_riemann
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline


def mean_within(cov, sample_weight=None, tolerance=None):
    """pyRiemann's mean, at its own tolerance or at one in errpnet's terms.

    errpnet bounds the root mean square of a matrix's eigenvalues, and pyRiemann their norm.
    """
    limit = {} if tolerance is None else {"tol": tolerance * cov.shape[-1] ** 0.5}
    return mean_riemann(cov, sample_weight=sample_weight, **limit)


def pipeline(method, tolerance=None, **logistic):
    """``full`` is Tang's method. ``low_rank`` has the settings of model=tangent_space."""
    if method == "full":
        steps = [ERPCovariances(estimator="oas")]
    else:
        steps = [ERPCovariances(svd=8), Shrinkage(0.03)]
        logistic["class_weight"] = "balanced"
    metric = {"mean": partial(mean_within, tolerance=tolerance), "map": "riemann"}
    return make_pipeline(*steps, TangentSpace(metric), LogisticRegression(**logistic))
