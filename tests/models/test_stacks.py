"""Networks that train as one stack, against the plain path: torch's layers, a Trainer each."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn import functional as F

import errpnet
from errpnet.models import pending, stack
from errpnet.models.base import FitContext
from errpnet.models.pending import Pending
from errpnet.models.stack_layers import DropoutMasks, elu
from errpnet.training.fitter import Fitter
from tests.helpers import make_trials

CPU = torch.device("cpu")
PLAIN = {"trainer_arguments": {"enable_progress_bar": False}}
# SGD passes a gradient's size on to the weights, where Adam would hide a wrong factor.
SGD = {"steps": 6, "optimizer": "sgd", "lr": 0.05}
CONVNET = {"dropout": 0, "crop": {"mode": "centre"}, "training": SGD}
EEGNET = {"options": {"drop_prob": 0}, "training": SGD}


@pytest.fixture(scope="module")
def trials():
    return make_trials(60, erp=3)


def fitter_of(trials, name, **settings):
    return Fitter(trials, errpnet.build_model(name, **settings), CPU)


def rows_of(fold):
    return np.flatnonzero(np.arange(60) % (3 + fold) != 0)  # each has another number of trials


def begun(fitter, fold, y=None, **context):
    y = fitter.trials.y if y is None else y
    return fitter.begin(rows_of(fold), y, FitContext(fold, **context)).then(lambda fit: fit[0])


def changed(settings, **changes):
    nested = {k: settings[k] | v for k, v in changes.items() if isinstance(settings.get(k), dict)}
    return settings | changes | nested


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("convnet", CONVNET),
        ("convnet", changed(CONVNET, kernels=[4, 2], filters=[5, 7], teacher=0, crop_size=0.9)),
        ("convnet", changed(CONVNET, kernels=[1, 4], whitening="trial", crop={"mode": "none"})),
        ("convnet", changed(CONVNET, training={"balance": "loss", "background": 0})),
        ("convnet", changed(CONVNET, training={"optimizer": "adamw", "lr": 3e-3, "mixup": 0})),
        ("eegnet", EEGNET),
        ("eegnet", changed(EEGNET, training={"mixup": 1.0, "batch_size": 7})),
        ("eegnet", changed(EEGNET, options={"kernel_length": 9, "D": 3, "F2": 5})),
        ("eegnet", changed(EEGNET, rate=15, options={"kernel_length": 4, "pool2_kernel_size": 2})),
    ],
)
def test_a_stack_learns_the_plain_paths_weights_statistics_and_losses(trials, name, settings):
    fitter = fitter_of(trials, name, **settings)
    curves = {(fold, path): [] for fold in range(3) for path in ("stacked", "plain")}

    def follow(*key):
        return lambda kind, point: curves[key].append(point["train/loss"])

    fits = Pending.all(begun(fitter, fold, on_curve=follow(fold, "stacked")) for fold in range(3))
    assert len(fits.stages) == 3
    for fold, stacked in enumerate(fits.result()):
        plain = begun(fitter, fold, on_curve=follow(fold, "plain"), **PLAIN)
        assert not plain.stages
        expected = plain.result().state_dict()
        torch.testing.assert_close(stacked.state_dict(), expected, atol=2e-5, rtol=1e-3)
        assert curves[fold, "stacked"] == pytest.approx(curves[fold, "plain"], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["convnet", "eegnet", "fusion"])
def test_a_fit_depends_on_nothing_else_in_its_stack(trials, name):
    few = {"training": {"steps": 25, "batch_size": 13}}  # which leaves values over a whole vector
    fitter = fitter_of(trials, name, **({"members": {"network": few}} if name == "fusion" else few))
    alone = begun(fitter, 1).result()
    for others, y in ([(0, 2), trials.y], [(0, 2), 1 - trials.y], [(4, 0, 2, 3), trials.y[::-1]]):
        fits = [begun(fitter, fold, y.copy()) for fold in others]
        fits.insert(1, begun(fitter, 1))
        among_others = Pending.all(fits).result()[1]
        torch.testing.assert_close(among_others.state_dict(), alone.state_dict())


def test_each_trial_gets_a_crop_of_its_own_from_anywhere(trials):
    settings = {"dropout": 0, "crop_size": 0.6, "training": {"steps": 8, "batch_size": 24}}
    stages = Pending.all(begun(fitter_of(trials, "convnet", **settings), k) for k in (0, 1)).stages
    both = stages[0].stack(stages)
    network, batches = stages[1].network.train(), stages[1].batches
    n_times = batches.trials.inputs.shape[2]
    starts = both._crops[:, 1, 0] % (n_times - 2)
    assert (starts.min(), starts.max()) == (0, n_times - network.crop.shape[1])
    crops = next(iter(batches)).inputs.unfold(2, network.crop.shape[1], 1)
    expected = network.layers(crops[torch.arange(24), :, starts[0]])
    torch.testing.assert_close(both(0)[1].mT, expected, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize(("name", "key"), [("convnet", "dropout"), ("eegnet", "options.drop_prob")])
def test_dropout_acts_in_both_stages(trials, name, key):
    stages = begun(fitter_of(trials, name, **{key: 0.4}), 0).stages
    one = stages[0].stack(stages)
    for masks in one._masks:
        before = one(0)
        assert (masks.draw() == 0).float().mean() == pytest.approx(0.4, abs=0.07)
        masks._values = torch.ones_like(masks._values)
        assert not torch.allclose(one(0), before)
    torch.testing.assert_close(one(0), one(0))


def test_masks_keep_the_mean_and_have_nothing_to_do_with_each_other():
    masks = DropoutMasks(0.25, (40, 500), torch.ones(1), layer=0)
    drawn = torch.stack([masks.draw().flatten() for _ in range(8)])
    assert drawn.unique().tolist() == pytest.approx([0, 4 / 3])
    assert drawn.mean() == pytest.approx(1, abs=0.01)
    assert (drawn.corrcoef() - torch.eye(8)).abs().max() < 0.03


def test_elu_is_torchs():
    x = torch.cat([torch.linspace(-120, 120, 41), torch.linspace(-2, 2, 40)]).double()
    mask = torch.arange(81).double() % 3
    torch.testing.assert_close(elu(x, mask), F.elu(x) * mask)
    assert torch.autograd.gradcheck(lambda x: elu(x, mask), (x + 0.01).requires_grad_())
    assert elu(torch.tensor([torch.nan])).isnan()


def test_a_subclass_takes_the_plain_path_since_it_may_change_any_step(trials):
    usual = fitter_of(trials, "convnet")._unfitted
    settings = {key: value for key, value in usual.config.items() if key not in ("name", "kind")}
    mine = type("Mine", (type(usual),), {"__module__": __name__})(usual.spec, **settings)
    assert mine._stack_in(FitContext()) is None


@pytest.mark.parametrize(
    ("name", "settings", "context"),
    [
        ("convnet", {"training": {"validation": 0.2}}, {}),
        ("convnet", {}, {"precision": "bf16-mixed"}),
        ("convnet", {}, {"callbacks": (object(),)}),
        ("convnet", {}, {"devices": 2}),
        ("eegnet", {"options": {"pool_mode": "max"}}, {}),
        ("eegnet", {"options": {"activation": "torch.nn.ReLU"}}, {}),
        ("eegnet", {"options": {"final_layer_with_constraint": True}}, {}),
    ],
)
def test_what_a_stack_does_not_compute_takes_the_plain_path(trials, name, settings, context):
    usual, other = (fitter_of(trials, name, **given)._unfitted for given in ({}, settings))
    assert usual._stack_in(FitContext())
    assert other._stack_in(replace(FitContext(), **context)) is None


@pytest.mark.parametrize(("room", "sizes"), [(None, [13, 13]), (5, [4, 4, 5, 4, 4, 5])])
def test_stacks_keep_within_their_size_and_memory(trials, monkeypatch, room, sizes):
    fitter = fitter_of(trials, "convnet", teacher=0, training={"steps": 2})
    stages = Pending.all(begun(fitter, 0) for _ in range(26)).stages
    trained = []
    monkeypatch.setattr(stack.GradientStage, "train", lambda _, group: trained.append(len(group)))
    if room:
        monkeypatch.setattr(pending, "STACK_BYTES", room * stages[0].nbytes)
    pending.train_together(stages)
    assert trained == sizes
    whole = stages[0].stack(stages[:3])
    held = sum(part.nbytes for part in vars(whole).values() if torch.is_tensor(part))
    assert 0.7 < held / (3 * stages[0].nbytes) <= 1


def test_elu_rounds_a_value_alike_wherever_it_lies():
    x = -torch.rand(640, generator=torch.Generator().manual_seed(0))
    assert torch.equal(torch.cat([elu(part) for part in x.split(5)]), elu(x))
