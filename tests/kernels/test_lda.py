import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from errpnet.kernels.lda import shrinkage_lda
from tests.kernels.matrices import assert_near, mixing, normal

Y = (torch.arange(45) % 3 == 0).long()


def features(d):
    return (normal(45, d) + 0.6 * Y[:, None]) @ mixing(d) * torch.logspace(-1, 1, d)


@pytest.mark.parametrize("d", [1, 8, 100])
def test_matches_scikit_learn_but_for_the_prior(d):
    x = features(d)
    peer = LinearDiscriminantAnalysis("lsqr", "auto").fit(x.numpy(), Y.numpy())
    weight, bias = shrinkage_lda(x, Y)
    assert_near(weight, peer.coef_[0])
    assert_near(bias + torch.tensor(0.5).double().log(), peer.intercept_[0])


@pytest.mark.parametrize("d", [8, 100])
def test_scores_do_not_depend_on_the_unit(d):
    x = features(d)
    weight, bias = shrinkage_lda(x, Y)
    small, offset = shrinkage_lda(1e-13 * x, Y)
    assert_near(1e-13 * x @ small + offset, x @ weight + bias)


@pytest.mark.parametrize("count", [4, 45])
def test_flat_and_repeated_features_and_tiny_classes_are_fitted(count):
    x, y = features(8)[:count], Y[:count]
    x = torch.cat([x, x[:, :2], torch.zeros(count, 1)], 1)
    weight, bias = shrinkage_lda(x, y)
    scores = x @ weight + bias
    assert weight[-1] == 0
    assert scores[y == 0].mean() < 0 < scores[y == 1].mean()
