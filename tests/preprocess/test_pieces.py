"""Long recordings are read and filtered in pieces, and give what they would give whole."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, signal

from errpnet.data import signals
from errpnet.data.signals import OnDisk
from errpnet.preprocess import zero_phase
from tests.preprocess.signals import NAMES, continuous, epochs, noise, prepare

pytestmark = pytest.mark.slow

RATE = 200
OFFSETS = 1e-2 * np.arange(len(NAMES))[:, None]
X = noise(len(NAMES), 120 * RATE) + OFFSETS
ONSETS = np.r_[0.05, 0.3 + 0.53 * np.arange(225), 119.35]


@pytest.fixture
def small_pieces(monkeypatch):
    def cut_into(samples):
        monkeypatch.setattr(signals, "PIECE_VALUES", samples * len(NAMES))
        monkeypatch.setattr(zero_phase, "_HELD_VALUES", 1)

    return cut_into


def on_disk(recording):
    x = recording.signals[0]
    return replace(recording, signals=OnDisk(lambda rows, a, b: x[rows, a:b], *x.shape))


@pytest.mark.parametrize("rate", [200, 50, 128, 256])
def test_pieces_give_what_scipy_gives_for_the_whole(small_pieces, rate):
    small_pieces(777)
    settings = {"highpass": 1, "lowpass": 12, "resample": rate}
    found = prepare(on_disk(continuous(X, RATE, onsets=ONSETS)), **settings).x
    sos = signal.butter(4, [1, 12], "bandpass", fs=RATE, output="sos")
    whole = signal.sosfiltfilt(sos, X, padlen=3 * RATE)
    spline = interpolate.make_interp_spline(np.arange(X.shape[1]) / RATE, whole, k=5, axis=-1)
    starts = np.round(np.round(ONSETS * RATE) / (RATE / rate))
    expected = spline((starts[:, None] + np.arange(round(0.6 * rate))) / rate).swapaxes(0, 1)
    assert_allclose(found, expected, rtol=0, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("size", [31, 1000])
@pytest.mark.parametrize(
    "settings",
    [
        {"highpass": 0.5, "notch": 50, "reference": "average", "baseline": [-0.04, 0]},
        {"lowpass": 30, "resample": 75, "margin": 0.4, "baseline": "mean"},
        {"highpass": 1, "causal": True, "resample": 64, "margin": 0.1},
        {"tmin": 0.2, "baseline": [-0.3, -0.1]},
    ],
)
def test_the_size_of_the_pieces_does_not_matter(small_pieces, size, settings):
    x = X[:, : 40 * RATE].copy()
    x[2, [1000, 3099, 3100, 5000, 5002]] = x[0, 6000:6300] = np.nan
    names = (*NAMES[:-1], "EOG")
    recording = continuous(x, RATE, names, ONSETS[:70], eog=("EOG",), joins=(2000, 4321))
    whole = prepare(recording, **settings)
    small_pieces(size)
    found = prepare(on_disk(recording), **settings)
    assert 55 < len(whole) < 66 and found.meta.equals(whole.meta)
    assert_allclose(found.x, whole.x, rtol=1e-6, atol=1e-11)
    assert_allclose(found.eog, whole.eog, rtol=1e-6, atol=1e-11)


def test_an_eye_channel_keeps_its_level_through_a_long_dropout(small_pieces):
    small_pieces(500)
    x = X.copy()
    x[-1, 1200:3000] = np.nan
    recording = continuous(x, RATE, (*NAMES[:-1], "EOG"), eog=("EOG",))
    assert_allclose(prepare(on_disk(recording)).eog, OFFSETS[-1, 0], atol=1e-4)


def test_epochs_in_batches(small_pieces):
    x = noise(9, len(NAMES), 150)
    x[4, 1, 140] = np.nan
    whole = prepare(epochs(x, RATE, -0.05), lowpass=20, resample=80)
    small_pieces(300)
    assert len(whole) == 9
    assert_allclose(prepare(epochs(x, RATE, -0.05), lowpass=20, resample=80).x, whole.x)


@pytest.mark.parametrize("resample", [None, 128])
def test_memory_does_not_grow_with_the_length(small_pieces, resample):
    small_pieces(2000)

    def peak(seconds):
        endless = OnDisk(lambda rows, a, b: X[rows, : b - a], len(NAMES), seconds * RATE)
        recording = replace(continuous(X, RATE), signals=endless)
        tracemalloc.start()
        try:
            prepare(recording, highpass=1, lowpass=30, resample=resample)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak(100)
    assert peak(1000) < 1.2 * short
