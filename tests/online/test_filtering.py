import numpy as np
import pytest

from errpnet.online.filtering import StreamFilter
from errpnet.preprocess.filters import CausalFilter, design_filter
from errpnet.preprocess.settings import Preprocessing


@pytest.mark.parametrize(
    ("sfreq", "filters"),
    [
        (128, {}),
        (100, {"lowpass": 20}),
        (250, {"highpass": 1, "lowpass": 10}),
        (1000 / 3, {"highpass": 1}),
        (5000, {"highpass": 0.1, "lowpass": 40, "notch": [50], "filter_order": 8}),
    ],
)
def test_short_and_long_chunks_give_what_scipy_does(sfreq, filters):
    rng = np.random.default_rng(0)
    settings = Preprocessing(0, 1, resample=128, **filters)
    x = 1e-5 * rng.standard_normal((3, 20_000)) + [[0.05], [0], [-0.3]]
    stream = StreamFilter(design_filter(settings, sfreq), sfreq / 128, 7)
    pieces = np.split(x, np.cumsum(rng.integers(1, 80, 400)), axis=1)
    found = np.hstack([stream.push(piece) for piece in pieces])
    np.testing.assert_allclose(found, CausalFilter(settings, sfreq, 7).push(x), 0, 1e-9)
