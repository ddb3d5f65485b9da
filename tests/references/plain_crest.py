"""Mousavi and de Sa 2019 on pyRiemann, SciPy and scikit-learn: for tests and benchmarks.

Trials are ``(trials, channels, times)`` at 100 Hz. Each function of ``(x, y, train)`` learns from
the rows ``train`` and gives a result for every trial.
"""

import numpy as np
from pyriemann.geometry.distance import distance_riemann
from scipy import linalg, signal
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression

from tests.references.pyriemann_pipeline import mean_within

MARGIN = 50  # samples on each side of the window


def band_pass(x, band):
    taps = signal.firwin(2 * MARGIN + 1, band, window=("kaiser", 3.4), pass_zero=False, fs=100)
    return signal.fftconvolve(x.astype(float), taps[None, None], "valid", axes=-1)


def covariances(x, train, by_trace, centre=True):
    """Each trial's covariance, and Schäfer and Strimmer's weight for shrinking them."""
    x = x - x.mean(-1, keepdims=True) if centre else x
    cov = x @ x.mT
    if by_trace:
        cov /= np.trace(cov, axis1=1, axis2=2)[:, None, None]
    known = cov[train]
    noise = known.var(0, ddof=1).sum() / len(known)
    return cov, min(noise / ((known.mean(0) - shrunk(known.mean(0), 1)) ** 2).sum(), 1)


def shrunk(cov, alpha):
    """The paper's equation 1."""
    n = cov.shape[-1]
    trace = np.trace(cov, axis1=-2, axis2=-1)[..., None, None]
    return (1 - alpha) * cov + alpha * trace / n * np.eye(n)


def distances(x, y, train, by_trace=False, tolerance=None):
    """To each class's mean of the covariances between rows."""
    cov = shrunk(*covariances(x, train, by_trace))
    means = [mean_within(cov[train[y[train] == label]], None, tolerance) for label in (0, 1)]
    return np.stack([distance_riemann(cov, mean) for mean in means], 1)


def patterns(x, y, train, centre=True):
    """Three unit filters over the rows for each class, among the directions that hold signal."""
    cov, alpha = covariances(x[train], slice(None), True, centre)
    values, basis = linalg.eigh(cov.mean(0))
    basis = basis[:, values > 1e-8 * values[-1]]
    means = [basis.T @ shrunk(cov[y[train] == label].mean(0), alpha) @ basis for label in (0, 1)]
    vectors = basis @ linalg.eigh(*means)[1]
    filters = vectors.T[[-1, -2, -3, 2, 1, 0]]
    return filters / np.linalg.norm(filters, axis=1, keepdims=True)


def log_variances(x, y, train):
    return np.log((patterns(x, y, train) @ x).var(-1))


def projections(x, y, train):
    groups = np.split(patterns(x, y, train) @ x, 2, axis=1)
    passed = [group @ patterns(group.mT, y, train, centre=False).T for group in groups]
    return np.hstack(passed).reshape(len(x), -1)


def band_features(x, y, train, band):
    """One band's features for DRM-ST and for CSP-CTP."""
    x = band_pass(x, band)
    return np.hstack([distances(x, y, train), distances(x.mT, y, train)]), projections(x, y, train)


def logistic(features, y, train):
    model = LogisticRegression(class_weight="balanced", solver="newton-cholesky", tol=1e-8)
    return model.fit(features[train], y[train]).predict_proba(features)[:, 1]


def lda(features, y, train):
    """With the classes taken as equally likely."""
    model = LinearDiscriminantAnalysis("lsqr", "auto").fit(features[train], y[train])
    return expit(model.decision_function(features) - np.log(model.priors_[1] / model.priors_[0]))


def member_scores(bands, y, train):
    """The probabilities ``(trials, 2)`` of DRM-ST and CSP-CTP, from each band's `band_features`."""
    riemannian, euclidean = (np.hstack(parts) for parts in zip(*bands, strict=True))
    return np.column_stack([logistic(riemannian, y, train), lda(euclidean, y, train)])


def stacked(x, y, train, bands, inner_folds, tolerance):
    """CREST's probabilities for the trials outside ``train``, stacked on out-of-fold scores.

    Each class's training trials go to the inner folds in turn.
    """
    known = y[train]
    turn = np.where(known == 1, known.cumsum(), (1 - known).cumsum()) % inner_folds
    test = np.setdiff1d(np.arange(len(y)), train)
    splits = [(train[turn != fold], train[turn == fold]) for fold in range(inner_folds)]
    splits.append((train, test))
    features = [[] for _ in splits]
    for band in bands:
        filtered = band_pass(x, band)
        for found, (fitted, held_out) in zip(features, splits, strict=True):
            rows, first = np.concatenate([fitted, held_out]), np.arange(len(fitted))
            part = filtered[rows]
            both = [distances(z, y[rows], first, tolerance=tolerance) for z in (part, part.mT)]
            found.append((np.hstack(both), projections(part, y[rows], first)))
    scores = np.empty((len(y), 2))
    for found, (fitted, held_out) in zip(features, splits, strict=True):
        labels, first = y[np.concatenate([fitted, held_out])], np.arange(len(fitted))
        scores[held_out] = member_scores(found, labels, first)[len(fitted) :]
    return logistic(scores, y, train)[test]
