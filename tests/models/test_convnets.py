import mne
import numpy as np
import pytest
import torch
from sklearn.metrics import recall_score
from torch import nn

import errpnet
from errpnet import ErrpnetError
from errpnet.models.base import InputSpec, build_decoder
from errpnet.models.layers import Crop
from tests.helpers import make_trials

BIOSEMI = tuple(mne.channels.make_standard_montage("biosemi64").ch_names)


@pytest.mark.slow
def test_the_papers_network_is_its_plain_layers():
    ours = build_decoder(errpnet.build_model("convnet_paper"), InputSpec(BIOSEMI, 512, -0.1, 563))
    plain = nn.Sequential(
        *(nn.Conv2d(1, 128, 20), nn.ELU(), nn.MaxPool2d(5, 2)),
        *(nn.Conv2d(128, 64, 10), nn.ELU(), nn.MaxPool2d(2, 2)),
        *(nn.Flatten(), nn.Linear(2304, 2)),
    )
    for theirs, mine in zip(plain.parameters(), ours.parameters(), strict=True):
        assert theirs.shape == mine.shape
        theirs.data = mine.data
    x = torch.randn(2, 64, 64, generator=torch.Generator().manual_seed(0), requires_grad=True)
    torch.testing.assert_close(ours.layers(x), plain(x[:, None]), atol=1e-5, rtol=0)

    ours.double(), plain.double()  # or rounding would choose between two nearly equal maxima
    torch.testing.assert_close(
        torch.autograd.grad(ours.layers(x.double()).square().sum(), [x, *ours.parameters()]),
        torch.autograd.grad(plain(x.double()[:, None]).square().sum(), [x, *plain.parameters()]),
    )


def test_the_papers_network_points_to_convnet_on_a_small_montage():
    with pytest.raises(ErrpnetError, match="44 channels or more.*model=convnet"):
        build_decoder(errpnet.build_model("convnet_paper"), InputSpec(BIOSEMI[:43], 512, 0, 563))


@pytest.mark.parametrize(
    ("mode", "jitter", "training", "test"),
    [
        ("random", None, range(9), 4),
        ("random", 1, range(3, 6), 4),
        ("centre", None, [4], 4),
        ("none", None, [0], 0),
    ],
)
def test_where_crops_start(mode, jitter, training, test):
    crop = Crop({"mode": mode, "size": 12, "jitter": jitter, "test_crops": 3}, (2, 20), 0.5)
    x = torch.arange(20.0).expand(300, 2, 20)

    def start(crops):
        assert crops.shape[1:] == (2, 20 if mode == "none" else 12)
        return crops[:, 0, 0]

    assert crop.train()(x, start).unique().tolist() == list(training)
    assert crop.eval()(x, start).unique().tolist() == [test]


@pytest.mark.slow
@pytest.mark.parametrize(("error_rate", "balance"), [(0.05, "batches"), (0.2, "loss")])
def test_both_classes_are_learned_when_errors_are_rare(error_rate, balance):
    model = errpnet.build_model("convnet", training={"steps": 100, "balance": balance})
    checkpoint, later = (
        errpnet.fit(make_trials(200, error_rate=error_rate), model),
        make_trials(seed=1),
    )
    assert recall_score(later.y, checkpoint.p_error(later) > 0.5, average=None).min() > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("whitening", ["train", "trial", "none"])
def test_the_seed_alone_decides_the_result(whitening):
    model = errpnet.build_model("convnet", whitening=whitening, training={"steps": 5})
    trials, state = make_trials(30), torch.get_rng_state()
    first, again, other = (errpnet.fit(trials, model, seed=s).p_error(trials) for s in (0, 0, 1))

    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert torch.equal(state, torch.get_rng_state())
