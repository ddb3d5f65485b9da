import numpy as np
import pytest
import torch
from scipy import linalg

from errpnet.kernels.whitening import zca, zca_matrix


def test_zca_is_the_inverse_root_of_the_lifted_covariance():
    cov = np.cov(np.random.default_rng(0).standard_normal((6, 20)))
    expected = linalg.inv(linalg.sqrtm(cov + 0.1 * np.trace(cov) / 6 * np.eye(6)))
    np.testing.assert_allclose(zca_matrix(torch.from_numpy(cov), 0.1), expected, atol=1e-10)


def test_each_trial_comes_out_white():
    torch.manual_seed(0)
    white = zca((torch.randn(3, 5, 5) @ torch.randn(3, 5, 200)).double(), 0)
    identity = torch.eye(5, dtype=torch.float64).expand(3, 5, 5)
    torch.testing.assert_close(white @ white.mT / 200, identity, atol=1e-6, rtol=0)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_does_not_matter_even_at_a_low_rank(unit):
    torch.manual_seed(0)
    x = torch.randn(4, 8, 50)
    x -= x.mean(1, keepdim=True)
    x[0] = 0
    torch.testing.assert_close(zca(unit * x, 0.1), zca(x, 0.1), atol=1e-4, rtol=0)
    assert not zca(x, 0.1)[0].any()
