from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.cross_decomposition import CCA
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

import errpnet
from errpnet.models.base import InputSpec, build_decoder
from errpnet.models.classical.cca_qda import cca_filters, fisher_selection, principal_axes
from tests.helpers import make_trials

MODEL = errpnet.build_model("cca_qda")
TRAIN, TEST = make_trials(120, sfreq=64.0), make_trials(80, sfreq=64.0, seed=1)


def scikit_learns_filters(x, y, count):
    means = np.stack([x[y == label].mean(0) for label in (0, 1)])
    joined = [np.hstack(part).T for part in (x, means[y])]
    return CCA(count, scale=False, tol=1e-14, max_iter=5000).fit(*joined).x_rotations_.T


def test_filters_are_those_of_cca_between_trials_and_their_class_means():
    x = 1e5 * TRAIN.x.astype(float)
    found = cca_filters(torch.tensor(x), torch.tensor(TRAIN.y)).numpy()
    for row, expected in zip(found, scikit_learns_filters(x, TRAIN.y, 4), strict=False):
        cosine = row @ expected / np.linalg.norm(row) / np.linalg.norm(expected)
        assert abs(cosine) == pytest.approx(1, abs=1e-6)


def test_the_one_projection_is_the_papers_chain_of_steps():
    x, new, y = 1e5 * TRAIN.x.astype(float), 1e5 * TEST.x.astype(float), TRAIN.y
    filters = scikit_learns_filters(x, y, 4)
    filters /= (filters @ np.hstack(x)).std(1, keepdims=True)
    a, b = ((filters @ part).reshape(len(part), -1) for part in (x, new))
    fisher = (a[y == 1].mean(0) - a[y == 0].mean(0)) ** 2
    fisher /= a[y == 1].var(0, ddof=1) + a[y == 0].var(0, ddof=1)
    kept = (fisher - fisher.mean()) / fisher.std() >= 0.8
    pca = PCA(0.75).fit(a[:, kept])
    lda = LinearDiscriminantAnalysis().fit(pca.transform(a[:, kept]), y)
    expected = lda.decision_function(pca.transform(b[:, kept]))

    decoder = errpnet.fit(TRAIN, MODEL | {"classifier": "lda"}).decoder
    found = decoder.log_odds(decoder.embed_all(torch.from_numpy(TEST.x)))
    assert decoder.projection.shape[1] == pca.n_components_
    assert np.corrcoef(found, expected)[0, 1] > 1 - 1e-8


def test_fisher_selection_finds_planted_features_and_always_keeps_some():
    generator = torch.Generator().manual_seed(0)
    x, y = torch.randn(400, 30, generator=generator), torch.arange(400) % 2
    x[:, [3, 7, 11, 20]] += 2 * y[:, None]
    x[:, 0] = 1
    assert sorted(fisher_selection(x, y, 0.8).tolist()) == [3, 7, 11, 20]
    assert len(fisher_selection(x, y, 100)) == 3
    assert len(fisher_selection(x, y, None)) == 30


@pytest.mark.parametrize("fraction", [0.3, 0.75, 0.99])
def test_principal_axes_are_scikit_learns(fraction):
    x = np.random.default_rng(0).standard_normal((50, 12)) * np.arange(1, 13)
    found = principal_axes(torch.tensor(x), fraction).numpy().T
    np.testing.assert_allclose(np.abs(found), np.abs(PCA(fraction).fit(x).components_), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "option",
    [
        {"classifier": "naive_bayes"},
        {"classifier": "svm"},
        {"spatial_filter": "car"},
        {"spatial_filter": "laplacian"},
    ],
)
def test_each_of_the_papers_alternatives_learns(option):
    assert roc_auc_score(TEST.y, errpnet.fit(TRAIN, MODEL | option).p_error(TEST)) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["car", "laplacian"])
def test_the_fixed_filters_ignore_the_reference(name):
    checkpoint = errpnet.fit(TRAIN, MODEL | {"spatial_filter": name})
    moved = replace(TEST, x=TEST.x - TEST.x[:, :1])
    np.testing.assert_allclose(checkpoint.p_error(moved), checkpoint.p_error(TEST), atol=1e-4)


@pytest.mark.parametrize(
    ("option", "channels", "n_times", "message"),
    [
        ({"spatial_filter": "car"}, ("Cz",), 50, "two channels or more"),
        ({"spatial_filter": "laplacian"}, ("a", "b", "c"), 50, "positions"),
        ({"rate": 2}, ("Cz",), 10, "holds no sample"),
        ({"classifier": "tree"}, ("Cz",), 50, "qda, lda, naive_bayes, svm"),
    ],
)
def test_says_what_it_needs(option, channels, n_times, message):
    with pytest.raises(errpnet.ErrpnetError, match=message):
        build_decoder(MODEL | option, InputSpec(channels, 100.0, 0.0, n_times))
