import itertools

import pytest
import torch
from torch.nn import functional as F

import errpnet
from errpnet.models.base import seeded
from errpnet.models.classical.dbn import Pretraining, fit_rbm
from tests.helpers import make_trials

CPU = torch.device("cpu")


def test_a_binary_rbm_learns_where_the_probability_lies():
    patterns = torch.tensor([[1.0, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]])
    with seeded(0, CPU):
        weight, hidden, visible = fit_rbm(
            patterns.repeat(32, 1), 4, Pretraining(passes=150, batch_size=16, lr=0.3), False
        )
    # Exact probabilities of all 64 states, from the free energy. Chance gives each 1/64.
    states = torch.tensor(list(itertools.product([0.0, 1.0], repeat=6)))
    mass = (states @ visible + F.softplus(states @ weight.T + hidden).sum(1)).softmax(0)
    assert mass[0b111000] + mass[0b000111] > 0.85
    assert min(mass[0b111000], mass[0b000111]) > 0.15


def test_a_gaussian_rbm_finds_two_clusters_without_labels():
    with seeded(0, CPU):
        side = torch.arange(200) % 2
        data = torch.randn(200, 8) + torch.outer(2.0 * side - 1, torch.ones(8))
        weight, hidden, visible = fit_rbm(
            data, 1, Pretraining(passes=60, batch_size=20, lr=0.05), True
        )
    # With one hidden unit the model is a mixture of two normals, at b and at b + w.
    centres = torch.stack([visible, visible + weight[0]])
    centres = centres[centres[:, 0].argsort()]
    assert (centres - torch.tensor([[-1.0], [1.0]])).abs().max() < 0.35
    active = (data @ weight[0] + hidden > 0).long()
    assert abs((active == side).float().mean() - 0.5) > 0.48


def test_pretraining_starts_both_layers_and_reads_no_label():
    trials, shuffled = make_trials(40), make_trials(40)
    shuffled.y[:] = shuffled.y[::-1].copy()
    config = errpnet.build_model("dbn", training={"steps": 0}, pretraining={"passes": 3})
    still = config | {"pretraining": config["pretraining"] | {"lr": 0}}
    real, blind, unmoved = (
        errpnet.fit(*given).decoder.layers
        for given in ((trials, config), (shuffled, config), (trials, still))
    )
    assert [layer.out_features for layer in real] == [20, 100]
    for layer, same, start in zip(real, blind, unmoved, strict=True):
        assert torch.equal(layer.weight, same.weight)
        assert not torch.equal(layer.weight, start.weight)


def test_diverged_pretraining_names_its_rate():
    with pytest.raises(errpnet.ErrpnetError, match="Lower model.pretraining.lr"):
        errpnet.fit(make_trials(40), {"name": "dbn", "pretraining": {"lr": 1e6}})


def test_a_pretraining_setting_out_of_range_is_named():
    with pytest.raises(errpnet.ErrpnetError, match="pretraining.batch_size=0 .* of 1 or more"):
        errpnet.fit(make_trials(40), {"name": "dbn", "pretraining": {"batch_size": 0}})
