import pytest
import torch
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_logeuclid, mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from torch.autograd import gradcheck

from errpnet.kernels.geometry import riemann_distance, to_tangent
from errpnet.kernels.means import (
    distances_to_mean,
    log_euclidean_mean,
    riemann_mean,
    tangent_at_mean,
)
from errpnet.kernels.spd import expm
from tests.kernels.matrices import (
    assert_near,
    both_dtypes,
    covariances,
    mixing,
    normal,
    rotation,
    some_seeds,
    symmetric,
)

COV = 1e-10 * covariances(20)
MEAN = torch.from_numpy(mean_riemann(COV.numpy(), tol=1e-11))
TOLERANCE = {torch.float32: 1e-3, torch.float64: 1e-7}


def error(found, expected):
    """What ``tolerance`` bounds: the root mean square of the log eigenvalue ratios."""
    return riemann_distance(found.double(), expected) / len(expected) ** 0.5


@both_dtypes
def test_means_match_pyriemann(dtype):
    mean = riemann_mean(COV.to(dtype))
    assert mean.dtype == dtype
    assert error(mean, MEAN) < TOLERANCE[dtype]
    assert_near(log_euclidean_mean(COV.to(dtype)), mean_logeuclid(COV.numpy()))


@both_dtypes
def test_vectors_at_the_mean_match_pyriemann(dtype):
    mean, vectors = tangent_at_mean(COV.to(dtype))
    assert error(mean, MEAN) < TOLERANCE[dtype]
    assert_near(vectors, tangent_space(COV.numpy(), MEAN.numpy()), TOLERANCE[dtype])


@pytest.mark.parametrize("tolerance", [5e-3, 1e-7])
def test_distances_from_the_search_are_those_to_the_mean_that_it_gives(tolerance):
    mean, distances = distances_to_mean(COV, tolerance)
    assert error(mean, MEAN) < tolerance
    assert_near(distances, riemann_distance(COV, mean), tolerance / 10)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-9])
@pytest.mark.parametrize("spread", [0.1, 1, 2])
def test_the_tolerance_holds_however_far_apart_the_matrices_are(spread, tolerance):
    cov = expm(spread * symmetric(normal(15, 8, 8)))
    # The cost's curvature is at least 1, so its gradient bounds the distance to its minimum.
    gradient = to_tangent(cov, riemann_mean(cov, tolerance)).mean(0)
    assert gradient.norm() / 8**0.5 < 3 * tolerance


def test_means_that_have_a_closed_form():
    assert_near(riemann_mean(COV[:1]), COV[0], 1e-7)
    assert_near(riemann_mean(COV[:2]), geodesic_riemann(*COV[:2].numpy(), 0.5), 1e-7)
    logs = 3 * normal(9, 5)
    assert_near(riemann_mean(logs.exp().diag_embed()), logs.mean(0).exp().diag(), 1e-7)


@some_seeds
def test_invariances(seed):
    cov, mix = covariances(seed=seed), 1e-6 * mixing(6, seed)
    mean = riemann_mean(cov)
    assert_near(riemann_mean(mix @ cov @ mix.mT), mix @ mean @ mix.mT, 1e-6)
    assert_near(riemann_mean(cov.inverse()), mean.inverse(), 1e-6)
    assert_near(riemann_mean(cov[normal(12, seed=seed).argsort()]), mean, 1e-6)
    assert_near(riemann_mean(torch.stack([cov, 5 * cov])), torch.stack([mean, 5 * mean]), 1e-6)


@both_dtypes
def test_one_huge_artifact_does_not_stop_the_search(dtype):
    cov, blink = COV.clone(), normal(6, 1)
    cov[0] += 1e-7 * blink @ blink.mT
    expected = torch.from_numpy(mean_riemann(cov.numpy(), tol=1e-9, maxiter=500))
    assert error(riemann_mean(cov.to(dtype)), expected) < TOLERANCE[dtype]


@both_dtypes
@some_seeds
def test_singular_matrices_are_averaged_in_the_subspace_that_they_span(seed, dtype):
    basis = rotation(9, seed)[:, :6]
    cov, tolerance = (basis @ COV @ basis.mT).to(dtype), 2 * TOLERANCE[dtype]
    assert_near(riemann_mean(cov), basis @ MEAN @ basis.mT, tolerance)
    assert_near(log_euclidean_mean(cov), basis @ log_euclidean_mean(COV) @ basis.mT)
    vectors, inside = tangent_at_mean(cov)[1], to_tangent(COV, MEAN)
    assert_near(vectors @ vectors.mT, inside @ inside.mT, tolerance)


@both_dtypes
def test_a_flat_trial_leaves_the_mean_finite(dtype):
    cov = COV.to(dtype).clone()
    cov[3] = 0
    assert all(part.isfinite().all() for part in tangent_at_mean(cov))
    assert not riemann_mean(torch.zeros_like(cov)).any()


@pytest.mark.parametrize("spherical", [False, True])
@pytest.mark.parametrize("mean", [log_euclidean_mean, lambda cov: riemann_mean(cov, 1e-13)])
def test_gradcheck(mean, spherical):
    cov = torch.eye(3).double().repeat(4, 1, 1) if spherical else covariances(4, 3)
    assert gradcheck(lambda cov: mean(symmetric(cov)), cov.requires_grad_(), fast_mode=True)
