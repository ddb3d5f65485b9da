import numpy as np
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from errpnet.kernels.toeplitz import block_toeplitz, toeplitz_lda
from tests.helpers import planted


def test_blocks_are_tapered_means_over_equal_lags():
    times, channels = 5, 3
    cov = np.cov(np.random.default_rng(0).standard_normal((times * channels, 8)))
    blocks = cov.reshape(times, channels, times, channels)
    expected = np.empty_like(blocks)
    for s, t in np.ndindex(times, times):
        same = [blocks[a, :, b] for a, b in np.ndindex(times, times) if b - a == t - s]
        expected[s, :, t] = np.mean(same, axis=0) * (1 - abs(t - s) / times) ** 2

    pooled = block_toeplitz(torch.from_numpy(cov), times).numpy()

    np.testing.assert_allclose(pooled, expected.reshape(cov.shape), atol=1e-12)
    assert np.linalg.eigvalsh(pooled).min() > -1e-12


def test_needs_fewer_trials_than_a_shrinkage_lda_in_any_unit():
    (x, y), (later, truth) = planted(30, erp=0.5, power=0), planted(600, erp=0.5, power=0, seed=1)
    x, later = x[..., ::2], later[..., ::2]
    peer = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(x.reshape(30, -1), y)
    scores = []
    for unit in (1, 1e6):
        weight, bias = toeplitz_lda(torch.from_numpy(unit * x), torch.from_numpy(y), 1.0)
        scores.append((unit * later * weight.numpy()).sum((1, 2)) + float(bias))

    np.testing.assert_allclose(*scores, atol=1e-3)
    theirs = roc_auc_score(truth, peer.decision_function(later.reshape(600, -1)))
    assert roc_auc_score(truth, scores[0]) > theirs + 0.03
