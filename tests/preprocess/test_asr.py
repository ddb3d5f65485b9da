from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from errpnet.preprocess.artifacts.asr import apply_asr, fit_asr
from tests.helpers import make_trials
from tests.preprocess.signals import rms, simulated_trials

HIT = [3, 40, 41]
GOOD = np.ones(16, dtype=bool)


@cache
def calibrated():
    """Clean trials, the same with a burst in some, and ASR as calibrated on the latter."""
    clean = simulated_trials(channels="biosemi16", blinks=0)
    x, rng = clean.x.copy(), np.random.default_rng(0)
    bump = np.exp(-0.5 * ((clean.times - 0.3) / 0.08) ** 2)
    x[HIT] += 5e-4 * rng.standard_normal((len(HIT), 16, 1)) * bump
    dirty = replace(clean, x=x)
    return clean, dirty, fit_asr(dirty, GOOD, 20)


@pytest.mark.slow
def test_bursts_go_and_other_trials_stay_exactly():
    clean, dirty, arrays = calibrated()
    repaired = apply_asr(arrays, dirty.x)
    assert np.flatnonzero((repaired != dirty.x).any(axis=(1, 2))).tolist() == HIT
    assert rms(repaired[HIT] - clean.x[HIT]) < 0.05 * rms(dirty.x[HIT] - clean.x[HIT])


@pytest.mark.slow
def test_a_trial_is_repaired_the_same_alone():
    _, dirty, arrays = calibrated()
    assert_array_equal(apply_asr(arrays, dirty.x[41:42])[0], apply_asr(arrays, dirty.x)[41])


@pytest.mark.slow
def test_the_repair_is_meegkits():
    from meegkit.asr import asr_process

    _, dirty, arrays = calibrated()
    basis, window = arrays["basis"], dirty.x[3:4, :, 32:96]
    state = {"M": basis * arrays["spread"] @ basis.T, "T": (basis * arrays["threshold"]).T}
    x = window[0].astype(np.float64)
    expected, _ = asr_process(x, x, state | {"R": None}, cov=x @ x.T / 64, method="euclid")
    unweighted = arrays | {"b": np.array([1.0, 0]), "a": np.array([1.0, 0])}
    assert rms(expected - x) > 1e-4
    assert_allclose(apply_asr(unweighted, window)[0], expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["unit", "offsets"])
def test_neither_the_unit_nor_unfiltered_offsets_matter(change):
    _, dirty, _ = calibrated()
    scale, offsets = (1e6, 0) if change == "unit" else (1, np.linspace(-2e-3, 2e-3, 16)[:, None])
    other = replace(dirty, x=(scale * dirty.x + offsets).astype(np.float32))
    if change == "offsets":
        other = replace(other, preprocessing={})
    repaired = apply_asr(fit_asr(other, GOOD, 20), other.x)
    assert np.flatnonzero((repaired != other.x).any(axis=(1, 2))).tolist() == HIT


def test_too_little_data_is_a_note(caplog):
    assert fit_asr(make_trials(5), GOOD[:8], 20) is None
    assert "No ASR" in caplog.text
