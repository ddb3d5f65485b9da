import warnings
from functools import cache

import mne
import pytest
import torch

import errpnet
from errpnet.models.base import InputSpec, build_decoder, seeded
from tests.helpers import CHANNELS, SMALL

pytestmark = pytest.mark.slow

SPEC = InputSpec(CHANNELS, 100.0, 0.0, 60)
config = cache(errpnet.build_model)


def test_another_architecture_takes_one_line(cli, tmp_path):
    one_line = ("model=braindecode", "model.architecture=EEGITNet")
    small = ("data.n_subjects=1", "cv=cross_session", "model.training.steps=3")
    cli("train", *one_line, *SMALL, *small, "out=run", "checkpoint_dir=saved")
    assert errpnet.load_run("run").predictions["p_error"].nunique() > 50
    [file] = (tmp_path / "saved").glob("*.ckpt")
    assert type(errpnet.load_checkpoint(file).decoder.net).__name__ == "EEGITNet"


def test_a_network_that_is_too_large_says_how_long_a_trial_it_needs():
    with (
        mne.use_log_level("error"),
        pytest.raises(errpnet.ErrpnetError, match=r"needs 76 samples \(0.475 s"),
    ):
        build_decoder(config("deep4"), InputSpec(CHANNELS, 160.0, 0.0, 75))
    assert build_decoder(config("deep4"), InputSpec(CHANNELS, 160.0, 0.0, 76)).net.n_times == 76


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"architecture": "EEGNetv9"}, "one of: .*EEGNet, "),
        ({"architecture": "REVE"}, "not a braindecode classifier that errpnet builds"),
        ({"options": {"n_times": 3}}, "come from the data"),
        ({"options": {"pool_mode": "median"}}, "cannot be built .* Change model.options"),
        ({"options": 3}, "pairs"),
    ],
)
def test_refuses_settings_that_braindecode_does_not_have(change, message):
    with pytest.raises(errpnet.ErrpnetError, match=message):
        build_decoder(config("eegnet") | change, SPEC)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel_length": 15, "depthwise_kernel_length": 7, "F1": 3, "D": 3, "F2": 5},
        {"batch_norm_momentum": None, "pool_mode": "max"},
        {"final_layer_with_constraint": True, "conv_spatial_max_norm": 0.1},
    ],
)
def test_the_folded_eegnet_is_braindecodes_in_values_gradients_and_statistics(options):
    model = config("eegnet") | {"options": config("eegnet")["options"] | options}
    found = []
    for folded in (True, False):
        with seeded(0, torch.device("cpu")), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            decoder = build_decoder(model, SPEC).double().train()
            for parameter in decoder.parameters():
                parameter.data += 0.1 * torch.randn_like(parameter)
            forward = decoder.logits if folded else decoder.net
            x = torch.randn(6, 8, 60, dtype=torch.float64) + 0.5
            trained = forward(x)
            trained.square().sum().backward()
            decoder.eval()
            gradients = [parameter.grad for parameter in decoder.parameters()]
            found.append([trained, forward(x), gradients, decoder.state_dict()])
    torch.testing.assert_close(*found)
