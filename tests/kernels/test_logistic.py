import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression

from errpnet.kernels.logistic import logistic_regression
from tests.kernels.matrices import assert_near, both_dtypes, normal


@both_dtypes
@pytest.mark.parametrize("balanced", [True, False])
@pytest.mark.parametrize(("d", "l2"), [(1, 1.0), (5, 0.01), (5, 30.0), (90, 1.0), (90, 1e-3)])
def test_matches_scikit_learn(d, l2, balanced, dtype):
    y = (torch.arange(50) % 4 == 0).long()
    x = normal(50, d) + 0.5 * y[:, None] + 3
    peer = LogisticRegression(
        C=1 / l2, class_weight="balanced" if balanced else None, solver="newton-cholesky", tol=1e-12
    ).fit(x.numpy(), y.numpy())
    weight, bias = logistic_regression(x.to(dtype), y, l2, balanced)
    assert weight.dtype == bias.dtype == dtype
    assert_near(torch.cat([weight, bias[None]]), np.append(peer.coef_, peer.intercept_), 1e-5)


@pytest.mark.parametrize("d", [3, 60])
def test_reaches_the_minimum_on_separable_classes_with_huge_features(d):
    y = torch.arange(40) % 2
    x = 300 * (normal(40, d) + 8 * y[:, None])
    weight, bias = logistic_regression(x, y)
    missed = y - (x @ weight + bias).sigmoid()
    assert_near(weight, missed @ (x - x.mean(0)), 1e-3)


@pytest.mark.parametrize("d", [3, 60])
def test_flat_features_give_the_prior(d):
    y = (torch.arange(40) < 10).long()
    weight, bias = logistic_regression(torch.ones(40, d), y, balanced=False)
    assert not weight.any()
    assert bias.sigmoid() == pytest.approx(0.25)


@pytest.mark.parametrize(("l2", "factorised"), [(30.0, False), (1e-3, True)])
def test_many_trials_need_no_factorisation_unless_the_penalty_is_weak(l2, factorised, monkeypatch):
    y = (torch.arange(400) % 4 == 0).long()
    x = normal(400, 420) / torch.arange(1, 421) ** 0.5 + 0.05 * y[:, None] + 3
    calls, solve = [], torch.linalg.solve_ex
    monkeypatch.setattr(torch.linalg, "solve_ex", lambda *a: calls.append(1) or solve(*a))
    weight, bias = logistic_regression(x, y, l2, balanced=False)
    peer = LogisticRegression(C=1 / l2, solver="newton-cholesky", tol=1e-12).fit(x.numpy(), y)
    assert_near(torch.cat([weight, bias[None]]), np.append(peer.coef_, peer.intercept_), 1e-5)
    assert bool(calls) == factorised
