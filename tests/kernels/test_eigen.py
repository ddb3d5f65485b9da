import numpy as np
import torch
from pyriemann.spatialfilters import CSP, Xdawn
from scipy import linalg
from torch.autograd import gradcheck
from torch.nn import functional as F

from errpnet.kernels.covariance import spatial_covariance
from errpnet.kernels.eigen import canonical_correlation, common_patterns, generalized_eigh, xdawn
from tests.kernels.matrices import (
    assert_near,
    both_dtypes,
    covariances,
    mixing,
    normal,
    rotation,
    signals,
    some_seeds,
    symmetric,
)

A, B = 1e-10 * covariances(2)


def cosines(ours, theirs):
    """Between each of our filters and each of theirs, whatever their signs and lengths."""
    return (F.normalize(ours.double()) @ F.normalize(torch.as_tensor(theirs)).mT).abs()


@both_dtypes
def test_the_generalised_problem_matches_scipy(dtype):
    values, vectors = generalized_eigh(A.to(dtype), B.to(dtype))
    expected = linalg.eigh(A, B)
    assert_near(values, expected[0][::-1].copy())
    assert_near(vectors.abs(), np.abs(expected[1][:, ::-1]))


@some_seeds
def test_values_do_not_change_with_the_mixing_or_the_batch(seed):
    a, b, mix = covariances(3, seed=seed), covariances(3, seed=seed + 9), 1e-6 * mixing(6, seed)
    values = generalized_eigh(mix @ a @ mix.mT, mix @ b @ mix.mT)[0]
    assert_near(values, torch.stack([generalized_eigh(*p)[0] for p in zip(a, b, strict=True)]))


@both_dtypes
def test_common_patterns_are_among_pyriemanns(dtype):
    theirs = CSP(nfilter=6).fit(np.stack([A, A, B, B]), [0, 0, 1, 1]).filters_
    ours = common_patterns(A.to(dtype), B.to(dtype), 2)
    assert_near(cosines(ours, theirs).amax(1), torch.ones(4), 1e-5)
    ratios = (ours.double() @ A @ ours.double().mT / (ours.double() @ B @ ours.double().mT)).diag()
    assert_near(ratios, linalg.eigvalsh(A, B)[[5, 4, 1, 0]], 1e-4)


@both_dtypes
def test_common_patterns_never_pick_a_direction_without_signal(dtype):
    basis = rotation(9)[:, :6]
    filters = common_patterns(*((basis @ c @ basis.mT).to(dtype) for c in (A, B)), 2)
    inside = common_patterns(A, B, 2) @ basis.mT
    assert_near(cosines(filters, inside).diag(), torch.ones(4), 1e-5)


def test_common_patterns_find_signal_where_one_class_is_stronger_everywhere():
    basis = rotation(9)[:, :6]
    filters = common_patterns(*(basis @ c @ basis.mT for c in (A + B, B)), 2)
    assert_near(cosines(filters, common_patterns(A + B, B, 2) @ basis.mT).diag(), torch.ones(4))


@both_dtypes
def test_xdawn_matches_pyriemann(dtype):
    x, y = signals(20), np.arange(20) % 2
    theirs = Xdawn(2, classes=[1]).fit(x.numpy(), y).filters_
    x = x.to(dtype)
    ours = xdawn(
        spatial_covariance(x[y == 1].mean(0)), spatial_covariance(x.transpose(0, 1).flatten(1)), 2
    )
    assert_near(cosines(ours, theirs).diag(), torch.ones(2), 1e-5)


@both_dtypes
def test_canonical_correlations_are_the_cosines_of_principal_angles(dtype):
    x = normal(4, 200)
    y = normal(3, 200, seed=1) + normal(3, 4, seed=2) @ x / 2
    x[3] = x[:3].mean(0)  # an interpolated channel
    expected = np.cos(linalg.subspace_angles(x[:3].T, y.T))[::-1].copy()
    x, y = (1e-5 * x).to(dtype), y.to(dtype)
    correlations, filters = canonical_correlation(x @ x.mT, x @ y.mT, y @ y.mT)
    assert_near(correlations[:3], expected)
    assert_near(filters[:3] @ x @ x.mT @ filters[:3].mT, torch.eye(3))


def test_gradcheck_where_the_second_matrix_is_the_identity():
    def squares(a, b):  # the vectors' signs are arbitrary
        return tuple(part.square() for part in generalized_eigh(symmetric(a), symmetric(b)))

    inputs = covariances(1, 3)[0].requires_grad_(), torch.eye(3).double().requires_grad_()
    assert gradcheck(squares, inputs)
