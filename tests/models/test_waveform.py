import numpy as np
import pytest
import torch
from scipy import signal

from errpnet.messages import ErrpnetError, collect_notes
from errpnet.models.base import InputSpec
from errpnet.models.classical.waveform import Scale, Waveform
from tests.helpers import CHANNELS

SPEC = InputSpec(CHANNELS, 200.0, -0.1, 160)
FEATURES = {
    "channels": ["FCz", "Cz"],
    "reference": "average",
    "band": [1, 10],
    "rate": 64,
    "span": [0.15, 0.6],
}


def test_is_scipys_filter_on_the_mirrored_window_then_sampled():
    x = np.random.default_rng(0).standard_normal((3, 8, 160))
    picked = (x - x.mean(1, keepdims=True))[:, [2, 5]]
    mirrored = np.pad(picked, [(0, 0), (0, 0), (1600, 1600)], "symmetric")
    sos = signal.butter(2, [1, 10], "bandpass", fs=200, output="sos")
    filtered = signal.sosfiltfilt(sos, mirrored)[..., 1600:-1600].reshape(6, 160)
    wanted, times = np.arange(0.15, 0.6, 1 / 64), -0.1 + np.arange(160) / 200
    expected = np.reshape([np.interp(wanted, times, row) for row in filtered], (3, -1))
    found = Waveform(SPEC, FEATURES)(torch.tensor(x).float())
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_says_how_it_adapts_to_a_short_window_and_two_channels():
    with collect_notes() as notes:
        waveform = Waveform(InputSpec(("FCz", "Cz"), 200.0, 0.0, 80), FEATURES)
    assert waveform.size == 2 * 16
    assert "no common average" in notes.lines()[0]
    assert "0.15 to 0.4 s" in notes.lines()[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channels": ["Oz"]}, "needs the channels Oz"),
        ({"band": [1, 100]}, "below 100 Hz"),
        ({"band": 10}, r"\[from, to\]"),
        ({"span": [0.8, 1]}, "the window is -0.1 to 0.7 s"),
        ({"span": [0.5, 0.2]}, r"model.features.span\[1\]=0.2 cannot be used"),
        ({"reference": "mastoids"}, "reference=mastoids .* average or null"),
        ({"rate": 0}, "model.features.rate=0 cannot be used. Set it to a number of 1 or more"),
        ({"rat": 64}, "model.features.rat is not a setting. There are: channels"),
    ],
)
def test_refuses_features_that_the_trials_lack(change, message):
    with pytest.raises(ErrpnetError, match=message):
        Waveform(SPEC, FEATURES | change)


@pytest.mark.parametrize(
    ("channels", "count"), [("cz", 1), (("Cz", "FCz"), 2), ([], 8), (None, 8), (False, 8)]
)
def test_channels_are_one_name_or_several_or_all(channels, count):
    assert len(Waveform(SPEC, FEATURES | {"channels": channels}).spatial) == count


def test_scale_does_not_blow_up_a_flat_feature():
    x = torch.tensor([[0.0, 5.0], [2.0, 5.0], [4.0, 5.0]])
    scale = Scale(2)
    scale.fit(x)
    assert scale(torch.tensor([4.0, 7.0])).tolist() == [1, 1]
