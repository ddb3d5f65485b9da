import numpy as np
import pytest
import torch
from pyriemann.estimation import ERPCovariances
from sklearn.covariance import empirical_covariance, ledoit_wolf, oas, shrunk_covariance
from torch.autograd import gradcheck

from errpnet.kernels.covariance import (
    ESTIMATORS,
    class_prototypes,
    pooled_shrinkage,
    prototype_covariance,
    spatial_covariance,
    temporal_covariance,
    unit_variance,
)
from tests.kernels.matrices import (
    assert_near,
    both_dtypes,
    covariances,
    normal,
    rotation,
    signals,
    some_seeds,
)


def schafer_strimmer(samples):
    """The definition, entry by entry: the summed variance of S over its distance from v I."""
    k, n = samples.shape
    centred = samples - samples.mean(0)
    products = centred[:, :, None] * centred[:, None, :]
    unbiased = products.sum(0) / (k - 1)
    variance = k / (k - 1) ** 3 * ((products - products.mean(0)) ** 2).sum(0)
    distance = (unbiased - np.trace(unbiased) / n * np.eye(n)) ** 2
    return shrunk_covariance(products.mean(0), min(variance.sum() / distance.sum(), 1))


ORACLES = {
    0.0: empirical_covariance,
    0.2: lambda samples: shrunk_covariance(empirical_covariance(samples), 0.2),
    "ledoit_wolf": lambda samples: ledoit_wolf(samples)[0],
    "oas": lambda samples: oas(samples)[0],
    "schafer_strimmer": schafer_strimmer,
}


@both_dtypes
@pytest.mark.parametrize("shrinkage", ORACLES)
def test_spatial_and_temporal_covariances_match_their_oracles(shrinkage, dtype):
    x, oracle = 1e-5 * (signals(3) + 2), ORACLES[shrinkage]
    spatial = spatial_covariance(x.to(dtype), shrinkage)
    assert spatial.dtype == dtype
    assert_near(spatial, np.stack([oracle(trial.T) for trial in x.numpy()]))
    temporal = temporal_covariance(x.to(dtype), shrinkage)
    assert_near(temporal, np.stack([oracle(trial) for trial in x.numpy()]))


@both_dtypes
@pytest.mark.parametrize(("ours", "theirs"), [(0.0, "scm"), ("oas", "oas"), ("ledoit_wolf", "lwf")])
def test_prototype_covariances_match_pyriemann(ours, theirs, dtype):
    x, y = signals(), torch.arange(12) % 3 // 2
    expected = ERPCovariances(estimator=theirs).fit_transform(x.numpy(), y.numpy())
    x = x.to(dtype)
    assert_near(prototype_covariance(x, class_prototypes(x, y), ours), expected)


def test_low_rank_prototypes_match_pyriemann_up_to_sign():
    x, y = signals(), torch.arange(12) % 2
    expected = ERPCovariances(svd=2).fit(x.numpy(), y.numpy()).P_
    assert_near(class_prototypes(x, y, 2).abs(), np.abs(expected))


@some_seeds
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_shrinkage_follows_unit_rotation_and_batch_shape(estimator, seed):
    x, orthogonal = signals(seed=seed), rotation(6, seed)
    cov = spatial_covariance(x, estimator)
    for unit in (1e-13, 1e6):  # from teslas to microvolts
        assert_near(spatial_covariance((unit * x).float(), estimator), unit**2 * cov)
    assert_near(spatial_covariance(orthogonal @ x, estimator), orthogonal @ cov @ orthogonal.mT)
    assert_near(spatial_covariance(x.view(3, 4, 6, 30), estimator), cov.view(3, 4, 6, 6))
    assert_near(spatial_covariance(x[5], estimator), cov[5])


@pytest.mark.parametrize("shrinkage", [0.01, *ESTIMATORS])
def test_shrinkage_restores_the_rank_that_a_reference_took(shrinkage):
    x = signals().float()
    values = torch.linalg.eigvalsh(spatial_covariance(x - x.mean(1, keepdim=True), shrinkage))
    assert (values[:, 0] > 1e-3 * values[:, -1]).all()


@pytest.mark.parametrize("shrinkage", [0.1, *ESTIMATORS])
def test_gradients_reach_trials_and_prototypes(shrinkage):
    inputs = signals(2, 3, 12).requires_grad_(), normal(2, 12, seed=5).requires_grad_()
    assert gradcheck(lambda x, p: prototype_covariance(x, p, shrinkage), inputs, fast_mode=True)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_flat_trial_has_a_covariance_of_zero(estimator):
    cov = spatial_covariance(torch.zeros(2, 3, 10), estimator)
    assert not cov.any()
    assert_near(unit_variance(cov), torch.eye(3).expand(2, 3, 3))


@both_dtypes
def test_pooled_shrinkage_is_its_definition_with_trials_as_observations(dtype):
    cov = covariances(20)
    mean = cov.mean(0)
    distance = (mean - mean.trace() / 6 * torch.eye(6)).square().sum()
    expected = cov.var(0).sum() / 20 / distance
    assert 0 < expected < 1
    cov = torch.stack([cov, 1e-12 * cov]).to(dtype)
    assert_near(pooled_shrinkage(cov.mean(1), torch.linalg.matrix_norm(cov)), expected.expand(2))


def test_an_unknown_estimator_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="shrinkage=lwf is not known.* ledoit_wolf, oas"):
        spatial_covariance(signals(), "lwf")
