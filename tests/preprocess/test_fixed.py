"""Reference, filters and resampling, against MNE, SciPy and sines."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from errpnet.messages import ErrpnetError
from errpnet.preprocess.filters import CausalFilter
from errpnet.preprocess.reference import laplacian_matrix
from errpnet.preprocess.settings import Preprocessing
from tests.preprocess.signals import NAMES, continuous, epochs, noise, prepare, rms, waves

RATE = 200
X = noise(len(NAMES), 20 * RATE)
ONSETS = np.array([8, 10, 12])


def raw():
    return mne.io.RawArray(X.copy(), mne.create_info(list(NAMES), RATE, "eeg"), verbose="error")


def windows(x):
    return np.stack([x[:, RATE * onset : RATE * onset + 120] for onset in ONSETS])


def assert_same(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("reference", ["average", ["Cz"], ["C3", "C4"]])
def test_reference_is_mnes(reference):
    expected = raw().set_eeg_reference(reference, verbose="error").get_data()
    assert_same(prepare(continuous(X, RATE), reference=reference).x, windows(expected))


def test_channels_are_picked_after_the_reference_and_excluded_before_it():
    trials = prepare(continuous(X, RATE), reference="average", channels=["pz", "FZ"], exclude="oz")
    expected = raw().drop_channels("Oz").set_eeg_reference(verbose="error").get_data(["Pz", "Fz"])
    assert trials.channels == ("Pz", "Fz")
    assert_same(trials.x, windows(expected))


def test_eye_channels_stay_out_of_the_eeg_and_its_reference():
    trials = prepare(continuous(X, RATE, (*NAMES[:5], "EOG"), eog=("EOG",)), reference="average")
    assert_same(trials.x, windows(X[:5] - X[:5].mean(axis=0)))
    assert_same(trials.eog, windows(X[5:]))


def test_laplacian_takes_off_the_four_nearest_by_inverse_distance():
    places = {"a": (0, 0, 0), "b": (1, 0, 0), "c": (0, 1, 0), "d": (-2, 0, 0), "e": (0, -2, 0)}
    matrix = laplacian_matrix([*places, "far", "unplaced"], places | {"far": (9, 0, 0)})
    assert_allclose(matrix[0], [1, -1 / 3, -1 / 3, -1 / 6, -1 / 6, 0, 0])
    assert_array_equal(matrix[6], np.eye(7)[6])


def test_laplacian_without_positions_gives_way_to_the_average(caplog):
    trials = prepare(continuous(X, RATE, "abcdef"), reference="laplacian")
    assert_same(trials.x, windows(X - X.mean(axis=0)))
    assert "the average reference stands in" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(("low", "high", "order"), [(1, 40, 4), (1, None, 2), (None, 10, 6)])
def test_band_edges_are_mnes_butterworth(low, high, order, causal):
    design = {"order": order, "ftype": "butter", "output": "sos"}
    phase = "forward" if causal else "zero"
    expected = raw().filter(low, high, method="iir", iir_params=design, phase=phase, verbose=False)
    settings = {"highpass": low, "lowpass": high, "filter_order": order, "causal": causal}
    assert_same(prepare(continuous(X, RATE), **settings).x, windows(expected.get_data()))


def test_notch_is_scipys_and_takes_out_the_mains_alone():
    expected = signal.filtfilt(*signal.iirnotch(50, 30, fs=RATE), X)
    assert_same(prepare(continuous(X, RATE), notch=50).x, windows(expected))
    times = np.arange(X.shape[1]) / RATE
    trials = prepare(continuous(waves(times, 7, 50, 60), RATE), notch=[50, 60])
    assert rms(trials.x - windows(waves(times, 7))) < 1e-8


@pytest.mark.parametrize(("old", "new"), [(512, 64), (250, 100), (200, 256), (500.5, 128)])
def test_resampling_keeps_time_and_lets_nothing_alias(old, new):
    beyond = [0.9 * new] if old > 2 * new else []
    recording = continuous(waves(np.arange(round(20 * old)) / old, 3, 11, *beyond), old)
    trials = prepare(recording, resample=new)
    assert trials.x.shape[-1] == round(0.6 * new)
    assert_allclose(trials.meta["onset"], ONSETS, atol=0.5 / new)
    for x, onset in zip(trials.x, trials.meta["onset"], strict=True):
        assert rms(x - waves(onset + trials.times, 3, 11)) < 2e-8


def test_resampled_epochs_keep_their_event_on_a_sample():
    x = np.stack([waves(np.arange(-51, 250) / 250, 5)] * 2)
    trials = prepare(epochs(x, 250, -51 / 250), resample=64)
    assert rms(trials.x - waves(trials.times, 5)) < 2e-8


@pytest.mark.parametrize("causal", [True, False])
def test_only_a_causal_chain_is_blind_to_the_future(causal):
    later = X.copy()
    later[:, round(12.6 * RATE) :] += 1e-4
    a, b = (
        prepare(continuous(x, RATE), highpass=1, resample=64, causal=causal) for x in (X, later)
    )
    assert np.array_equal(a.x, b.x) == causal


def test_a_causal_filter_gives_the_same_however_the_input_is_cut():
    settings = Preprocessing(0, 1, highpass=1, lowpass=30, notch=[50], resample=64)
    stream = CausalFilter(settings, RATE)
    pieces = [stream.push(piece) for piece in np.split(X, [1, 1, 2, 9, 700], axis=1)]
    assert_allclose(np.hstack(pieces), CausalFilter(settings, RATE).push(X), atol=1e-18)


@pytest.mark.parametrize("causal", [True, False])
def test_an_electrodes_offset_leaves_no_transient(causal):
    a, b = (
        prepare(continuous(x, RATE, onsets=[0, 1]), highpass=1, causal=causal)
        for x in (X, X + 0.02)
    )
    assert_same(a.x, b.x)


@pytest.mark.parametrize("causal", [True, False])
def test_a_gap_costs_its_own_trial_and_does_not_spread(causal, caplog):
    gapped = X.copy()
    gapped[2, 2050:2100] = np.nan
    settings = {"highpass": 1, "lowpass": 40, "resample": 100, "causal": causal}
    trials = prepare(continuous(gapped, RATE), **settings)
    assert trials.meta["trial"].tolist() == [0, 2]
    assert "Left out for NaN samples or a gap: its trials 1" in caplog.text
    assert_same(trials.x[:1], prepare(continuous(X[:, :2050], RATE, onsets=[8]), **settings).x)
    assert_same(trials.x[1:], prepare(continuous(X[:, 2100:], RATE, onsets=[1.5]), **settings).x)


def test_a_gap_in_an_eye_channel_is_bridged():
    x = X + 0.02
    x[5, 2050:2100] = np.nan
    trials = prepare(continuous(x, RATE, (*NAMES[:5], "EOG"), eog=("EOG",)), highpass=1)
    assert len(trials) == 3 and abs(trials.eog).max() < 1e-4


def test_a_channel_of_nan_is_named():
    x = X.copy()
    x[1] = np.nan
    with pytest.raises(ErrpnetError, match=r"a.fif has only NaN .*exclude=\[Cz\]"):
        prepare(continuous(x, RATE))
    assert len(prepare(continuous(x, RATE), exclude="Cz")) == 3


def test_filters_that_a_recording_cannot_take_are_left_out_and_named(caplog):
    x = noise(4, len(NAMES), 64)
    trials = prepare(epochs(x, 64, -0.25), highpass=1, lowpass=40, notch=50)
    assert_same(trials.x, x[..., 16:54])
    for note in ("No 1 Hz high-pass", "No 40 Hz low-pass", "No notch at 50"):
        assert note in caplog.text
