"""What the affine-invariant geometry promises, for any size, mixing matrix and unit."""

import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from errpnet.kernels import riemann_distance, riemann_mean, to_tangent
from tests.kernels.matrices import assert_near, covariances, rotation

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=20)


@st.composite
def covariances_and_mixing(draw):
    """Covariances, and an invertible matrix with a condition number up to 100, in any unit."""
    n = draw(st.integers(1, 8))
    seed = draw(st.integers(0, 10_000))
    cov = covariances(draw(st.integers(2, 10)), n, seed)
    gains = draw(st.lists(st.floats(0.1, 10), min_size=n, max_size=n))
    unit = 10.0 ** draw(st.integers(-7, 4))
    return cov, unit * rotation(n, seed + 1) * cov.new_tensor(gains) @ rotation(n, seed + 2)


@seeded
@given(covariances_and_mixing())
def test_distances_are_affine_invariant(drawn):
    cov, mixing = drawn
    mixed = mixing @ cov @ mixing.mT
    expected = riemann_distance(cov[1:], cov[0])
    assert_near(riemann_distance(mixed[1:], mixed[0]), expected, 1e-7)
    assert_near(to_tangent(mixed[1:], mixed[0]).norm(dim=-1), expected, 1e-7)


@seeded
@given(covariances_and_mixing())
def test_distances_are_symmetric_and_unchanged_by_inversion(drawn):
    cov, _ = drawn
    expected = riemann_distance(cov[1:], cov[0])
    assert_near(riemann_distance(cov[0], cov[1:]), expected, 1e-7)
    assert_near(riemann_distance(cov[1:].inverse(), cov[0].inverse()), expected, 1e-7)


@seeded
@given(covariances_and_mixing())
def test_the_mean_is_congruence_equivariant(drawn):
    cov, mixing = drawn
    unmixing = torch.linalg.inv(mixing)
    mean_of_mixed = riemann_mean(mixing @ cov @ mixing.mT)
    assert_near(unmixing @ mean_of_mixed @ unmixing.mT, riemann_mean(cov), 1e-6)
