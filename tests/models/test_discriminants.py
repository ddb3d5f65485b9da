import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC

from errpnet.models.classical.discriminants import gaussian_discriminant, linear_svm


def two_clouds(n=200, d=4, errors=60):
    rng = np.random.default_rng(0)
    y = (np.arange(n) < errors).astype(np.int64)
    x = rng.standard_normal((n, d)) @ rng.standard_normal((d, d))
    x[y == 1] = 1 + x[y == 1] * rng.uniform(0.5, 2, d)
    return x, y


def log_odds(x, y, form, borrowed):
    fitted = gaussian_discriminant(torch.tensor(x), torch.tensor(y), form, borrowed)
    quadratic, weight, bias = (part.numpy() for part in fitted)
    return (x @ quadratic * x).sum(1) + x @ weight + bias


def test_qda_is_the_ratio_of_two_normal_densities():
    x, y = two_clouds()
    densities = [stats.multivariate_normal(x[y == c].mean(0), np.cov(x[y == c].T)) for c in (0, 1)]
    expected = densities[1].logpdf(x) - densities[0].logpdf(x)
    np.testing.assert_allclose(log_odds(x, y, "qda", 0), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("form", "peer"),
    [
        ("lda", LinearDiscriminantAnalysis(solver="lsqr", priors=[0.5, 0.5])),
        ("naive_bayes", GaussianNB(priors=[0.5, 0.5])),
    ],
)
def test_lda_and_naive_bayes_are_scikit_learns(form, peer):
    x, y = two_clouds(4000, errors=2000)  # its variances divide by n, and ours by n - 1
    expected = peer.fit(x, y).predict_proba(x)[:, 1]
    np.testing.assert_allclose(expit(log_odds(x, y, form, 1)), expected, atol=2e-3)


def test_qda_works_with_fewer_errors_than_features_and_in_any_unit():
    x, y = two_clouds(60, d=10, errors=3)
    odds = log_odds(x, y, "qda", 1)
    assert np.abs(odds).max() < 1e3
    np.testing.assert_allclose(log_odds(1e-6 * x, y, "qda", 1), odds, rtol=1e-6)


def test_svm_makes_scikit_learns_decisions_in_any_unit():
    x, y = two_clouds()
    scaled = (x - x.mean(0)) / np.sqrt(x.var(0).mean())
    peer = SVC(kernel="linear", C=0.5, class_weight="balanced").fit(scaled, y)
    weight, bias = linear_svm(torch.tensor(1e-6 * x), torch.tensor(y), 0.5)
    slopes = (1e-6 * x @ weight.numpy() + bias.item()) / peer.decision_function(scaled)
    assert slopes[0] > 0
    np.testing.assert_allclose(slopes, slopes[0], rtol=1e-4)


def test_svm_recovers_the_true_log_odds():
    rng = np.random.default_rng(0)
    y = (rng.random(1500) < 0.3).astype(np.int64)
    x = rng.standard_normal((1500, 2)) + np.outer(y - 0.5, [2, 0])  # so the log odds are 2 x[0]
    weight, bias = linear_svm(torch.tensor(x), torch.tensor(y), 1.0)
    np.testing.assert_allclose([*weight, bias], [2, 0, 0], atol=0.25)
