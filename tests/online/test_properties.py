"""What holds for any input, tried on examples that Hypothesis draws."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from errpnet import Detector
from errpnet.online.rule import fire
from tests.online.signals import continuous, feed

SEEDED = settings(derandomize=True, database=None, deadline=None)
SECONDS = 9


@SEEDED
@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=30)), st.integers(1, 12))
def test_fire_equals_a_plain_loop(above, pause):
    expected = np.zeros_like(above)
    for row, windows in enumerate(above):
        last = -pause
        for index in np.flatnonzero(windows):
            if index - last >= pause:
                expected[row, index] = True
                last = index
    np.testing.assert_array_equal(fire(above, pause), expected)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [None, "nan", "frozen", "jump", "gap"])
@settings(SEEDED, max_examples=8)
@example(sfreq=128, sizes=[1], count=2, combine="consecutive")
@given(
    sfreq=st.sampled_from([128, 250]),
    sizes=st.lists(st.integers(1, 9) | st.integers(0, 200), min_size=1, max_size=8),
    count=st.integers(1, 3),
    combine=st.sampled_from(["consecutive", "average"]),
)
def test_a_detector_ignores_the_chunking(checkpoint, sfreq, sizes, fault, count, combine):
    raw = continuous(SECONDS, sfreq)
    x, stamps = raw.get_data(), raw.times.copy()
    start, stop = 6 * sfreq, round(6.3 * sfreq)
    if fault == "nan":
        x[2, start:stop] = np.nan
    elif fault == "frozen":
        x[:, start:stop] = x[:, start, None]
    elif fault == "jump":
        x[:, start:] += 0.01
    elif fault == "gap":
        stamps[start:] += 0.5
    # The chunks span the detections of the error at 4.75 s, and the fault.
    cuts = 5 * sfreq + np.cumsum(np.resize(sizes, 2 * sfreq))

    def run(cuts):
        rule = {"threshold": 0.5, "count": count, "combine": combine, "refractory": 0.1}
        return feed(Detector(checkpoint, raw.ch_names, sfreq, **rule), x, cuts, stamps)

    for whole, chunked in zip(run([]), run(cuts[cuts < 8 * sfreq]), strict=True):
        assert len(whole)
        np.testing.assert_array_equal(chunked[:, ::2], whole[:, ::2])
        np.testing.assert_allclose(chunked[:, 1], whole[:, 1], atol=1e-4)
