import numpy as np
import pytest
import torch
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space

from errpnet.kernels import expm, shrink, spatial_covariance, to_tangent, vectorize
from errpnet.kernels.class_means import _signal_basis, distances_to_class_means
from errpnet.kernels.covariance import unit_variance
from errpnet.kernels.means import riemann_mean
from errpnet.kernels.quasi_newton import quasi_newton_mean
from tests.kernels.matrices import both_dtypes, mixing, normal, signals, symmetric

N = 16


def scattered(count, samples, artifacts=0.0):
    """Sample covariances. Every seventh has a large artifact, always in the same direction."""
    x = signals(count, N, samples)
    x[::7] += artifacts * normal(N, 1) * normal(len(x[::7]), 1, samples, seed=1)
    return 1e-10 * shrink(spatial_covariance(x), 0.01)


@pytest.mark.parametrize(
    "cov",
    [scattered(70, 80), scattered(70, 8), scattered(260, 40, 5), scattered(1, 40).repeat(70, 1, 1)],
    ids=["close", "far", "artifacts", "equal"],
)
def test_mean_vectors_and_distances_match_pyriemann(cov):
    mean, logs, distances = quasi_newton_mean(cov.float(), 1e-3)
    mean, cov = mean.double().numpy(), cov.numpy()
    assert distance_riemann(mean, mean_riemann(cov, tol=1e-5)) / N**0.5 < 1e-3
    errors = np.linalg.norm(vectorize(torch.cat(logs)).numpy() - tangent_space(cov, mean), axis=1)
    assert np.median(errors) / N**0.5 < 2e-3
    np.testing.assert_allclose(distances, distance_riemann(cov, mean), atol=5e-3)


@pytest.mark.parametrize("count", [2, 15, 230])
@pytest.mark.parametrize("spread", [0.02, 0.3, 0.8])
def test_the_tolerance_holds_however_far_apart_the_matrices_are(spread, count):
    cov = mixing(N) @ expm(spread * symmetric(normal(count, N, N))) @ mixing(N).mT
    # The cost's curvature is at least 1, so its gradient bounds the distance to its minimum.
    gradient = to_tangent(cov, riemann_mean(cov.float()).double()).mean(0)
    assert gradient.norm() / N**0.5 < 1.5e-3


def narrow_band(count=60, n=30):
    """Temporal covariances of eight smooth time courses and a little noise, with their labels."""
    y = torch.arange(count) % 2
    courses = torch.cos(torch.arange(1, 9)[:, None] * torch.linspace(0, torch.pi, n)).double()
    x = normal(count, 20, 8) * (1 + y[:, None, None] * torch.arange(8) / 8) @ courses
    x = (x + 5e-3 * normal(count, 20, n, seed=1)) * (0.3 * normal(count, 1, 1, seed=2)).exp()
    return spatial_covariance(x.mT), y


@both_dtypes
def test_class_means_in_the_signals_subspace_match_pyriemann_in_the_whole_space(dtype):
    (cov, y), train = narrow_band(), torch.arange(60) < 44
    assert len(_signal_basis(unit_variance(cov).mean(0), 0.02, 5e-3)) == 8
    whiteners, distances = distances_to_class_means(cov.to(dtype), y, train, 0.02, 5e-3)
    shrunk = shrink(cov, 0.02).numpy()
    for label, whitener in enumerate(whiteners):
        mean = mean_riemann(shrunk[train & (y == label)], tol=1e-5)
        assert distance_riemann((whitener @ whitener).inverse().numpy(), mean) / 30**0.5 < 5e-3
        np.testing.assert_allclose(distances[:, label], distance_riemann(shrunk, mean), atol=5e-3)


def test_class_means_learn_nothing_from_the_other_matrices():
    (cov, y), train = narrow_band(), torch.arange(60) < 44
    whiteners, distances = distances_to_class_means(cov, y, train, 0.02, 5e-3)
    cov[44:], y[44:] = 100 * spatial_covariance(normal(16, 30, 40)), 1 - y[44:]
    again = distances_to_class_means(cov, y, train, 0.02, 5e-3)
    assert torch.equal(again[0], whiteners)
    torch.testing.assert_close(again[1][:44], distances[:44], rtol=1e-12, atol=0)
