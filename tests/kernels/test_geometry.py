import numpy as np
import pytest
import torch
from pyriemann.geometry.distance import distance_logeuclid, distance_riemann
from pyriemann.geometry.tangentspace import tangent_space, untangent_space
from torch.autograd import gradcheck

from errpnet.kernels.geometry import (
    from_tangent,
    log_euclidean_distance,
    recentre,
    riemann_distance,
    to_tangent,
    unvectorize,
    vectorize,
    whitened_distances,
)
from errpnet.kernels.spd import invsqrtm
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

COV, REFERENCE = 1e-10 * covariances(), 1e-10 * covariances(1, seed=9)[0]


@both_dtypes
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (riemann_distance, distance_riemann),
        (log_euclidean_distance, distance_logeuclid),
        (to_tangent, tangent_space),
    ],
)
def test_values_match_pyriemann(ours, theirs, dtype):
    found = ours(COV.to(dtype), REFERENCE.to(dtype))
    assert found.dtype == dtype
    assert_near(found, theirs(COV.numpy(), REFERENCE.numpy()))


@both_dtypes
def test_the_inverse_map_matches_pyriemann_and_undoes_the_tangent_map(dtype):
    vectors, reference = 0.3 * normal(5, 21), REFERENCE.to(dtype)
    expected = untangent_space(vectors.numpy(), REFERENCE.numpy())
    assert_near(from_tangent(vectors.to(dtype), reference), expected)
    assert_near(from_tangent(to_tangent(COV.to(dtype), reference), reference), COV)


@both_dtypes
def test_distances_to_several_whiteners_match_pyriemann(dtype):
    references = 1e-10 * covariances(2, seed=3)
    expected = np.stack([distance_riemann(COV.numpy(), one) for one in references.numpy()], 1)
    assert_near(whitened_distances(COV.to(dtype), invsqrtm(references.to(dtype))), expected)


def test_each_matrix_may_have_its_own_reference():
    references = 1e-10 * covariances(seed=3)
    assert_near(
        riemann_distance(COV, references), distance_riemann(COV.numpy(), references.numpy())
    )
    assert_near(recentre(COV, COV), torch.eye(6).expand(12, 6, 6))


def test_vectorizing_keeps_norms_and_can_be_undone():
    a = symmetric(normal(2, 3, 5, 5))
    assert_near(vectorize(a).norm(dim=-1), torch.linalg.matrix_norm(a))
    assert_near(unvectorize(vectorize(a)), a)


@some_seeds
def test_invariances(seed):
    cov, reference = covariances(seed=seed), covariances(1, seed=seed + 50)[0]
    distances = riemann_distance(cov, reference)
    mix, orthogonal = 1e-6 * mixing(6, seed), 1e3 * rotation(6, seed)
    order = normal(12, seed=seed).argsort()

    assert_near(riemann_distance(mix @ cov @ mix.mT, mix @ reference @ mix.mT), distances)
    assert_near(riemann_distance(cov.inverse(), reference.inverse()), distances)
    assert_near(riemann_distance(reference.expand_as(cov), cov), distances)
    assert_near(riemann_distance(cov[order], reference), distances[order])
    assert_near(to_tangent(cov, reference).norm(dim=-1), distances)
    assert_near(to_tangent(1e-12 * cov, 1e-12 * reference), to_tangent(cov, reference))
    assert_near(
        log_euclidean_distance(
            orthogonal @ cov @ orthogonal.mT, orthogonal @ reference @ orthogonal.mT
        ),
        log_euclidean_distance(cov, reference),
    )


@both_dtypes
@some_seeds
def test_singular_matrices_are_compared_in_the_subspace_that_they_span(seed, dtype):
    basis = rotation(9, seed)[:, :6]
    cov, reference = ((basis @ c @ basis.mT).to(dtype) for c in (COV, REFERENCE))
    assert_near(riemann_distance(cov, reference), riemann_distance(COV, REFERENCE))
    assert_near(log_euclidean_distance(cov, reference), log_euclidean_distance(COV, REFERENCE))
    vectors, inside = to_tangent(cov, reference), to_tangent(COV, REFERENCE)
    assert_near(vectors @ vectors.mT, inside @ inside.mT)
    assert_near(from_tangent(vectors, reference), cov)


@pytest.mark.parametrize("spherical", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        recentre,
        riemann_distance,
        log_euclidean_distance,
        to_tangent,
        lambda a, b: from_tangent(vectorize(a), b),
    ],
)
def test_gradcheck(function, spherical):
    a, b = covariances(2, 3), covariances(1, 3, seed=1)[0]
    if spherical:  # all eigenvalues coincide
        a, b = 2 * torch.eye(3, dtype=a.dtype).repeat(2, 1, 1), torch.eye(3, dtype=a.dtype)
    inputs = a.requires_grad_(), b.requires_grad_()
    assert gradcheck(lambda a, b: function(symmetric(a), symmetric(b)), inputs, fast_mode=True)
