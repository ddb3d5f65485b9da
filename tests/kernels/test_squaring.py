import numpy as np
import pytest
import torch
from pyriemann.geometry import base

from errpnet.kernels import logm, stacks
from errpnet.kernels.squaring import FINEST, ROUGHEST, log_by_squaring
from errpnet.kernels.stacks import congruence, gram, product
from errpnet.processes import limited_threads
from tests.kernels.matrices import assert_near, both_dtypes, covariances, normal, rotation


def with_logs(logs):
    """Matrices with these log eigenvalues, and their true logarithms."""
    basis = rotation(logs.shape[-1])
    return (basis * values.unsqueeze(1) @ basis.mT for values in (logs.exp(), logs))


@pytest.mark.parametrize("error", [FINEST, 5e-4, ROUGHEST])
def test_each_log_eigenvalue_is_within_the_error_asked_for(error):
    """The condition numbers run from 1 to 20,000, so the matrices end after different terms."""
    logs = torch.linspace(0, 10, 60).double()[:, None] * torch.linspace(0, 1, 12) ** 3 - 20
    a, expected = with_logs(logs)
    found, failed = log_by_squaring(a, error)
    assert not failed.any()
    assert torch.linalg.matrix_norm(found - expected, 2).max() < 1.1 * error


@pytest.mark.parametrize("unit", [1e-24, 1, 1e20])
def test_float32_matches_pyriemann_in_any_unit_despite_asymmetric_rounding(unit):
    cov = covariances(12, 48)
    rounded = (unit * cov * (1 + 1e-7 * normal(12, 48, 48))).float()
    found, failed = log_by_squaring(rounded)
    assert not failed.any()
    np.testing.assert_allclose(found, base.logm((unit * cov).numpy()), atol=4e-5)


@pytest.fixture
def by_triangles(monkeypatch):
    """Whatever the processor, large Gram matrices are mirrored from one triangle."""
    monkeypatch.setattr(stacks, "has_exact_onednn", lambda: False)
    with limited_threads(1):
        yield


def test_asymmetric_rounding_does_not_grow_where_squares_are_mirrored(by_triangles):
    a, expected = with_logs(torch.linspace(0, 9, 5).double()[:, None] * torch.linspace(0, 1, 67))
    rounded = (a * (1 + 1e-7 * normal(5, 67, 67))).float()
    assert stacks.gram_is_halved(rounded)
    found, failed = log_by_squaring(rounded)
    assert not failed.any()
    assert torch.linalg.matrix_norm(found - expected, 2).max() < 1e-3


@both_dtypes
@pytest.mark.parametrize("shape", [(70, 300), (3, 64, 20), (3, 6, 20)])
def test_a_gram_matrix_and_its_gradient_are_those_of_matmul(by_triangles, shape, dtype):
    x = normal(*shape)
    assert_near(gram(x.to(dtype)), x @ x.mT)
    leaf = x.to(dtype).requires_grad_()
    assert_near(torch.autograd.grad(gram(leaf).diagonal(0, -2, -1).sum(), leaf)[0], 2 * x.detach())


def test_logm_decomposes_the_matrices_that_squaring_cannot_take():
    cov = covariances(40, 24).float()
    cov[1] = 0
    cov[5] = torch.diag(torch.arange(24.0))
    cov[7] = torch.diag(torch.arange(24.0) - 3)
    cov[9] *= -1
    assert log_by_squaring(cov)[1].nonzero().flatten().tolist() == [1, 5, 7, 9]
    one_by_one = torch.stack([logm(matrix) for matrix in cov])
    torch.testing.assert_close(logm(cov), one_by_one, atol=1e-4, rtol=0)


@both_dtypes
@pytest.mark.parametrize("n", [6, 80])
def test_products_are_those_of_matmul(n, dtype):
    cov, w = covariances(20, n), normal(n + 3, n)
    a, b = cov.to(dtype), w.to(dtype)
    assert_near(product(a, a.flip(0)), cov @ cov.flip(0))
    assert_near(product(a, b.mT), cov @ w.mT)
    assert_near(congruence(a, b), w @ cov @ w.mT)
