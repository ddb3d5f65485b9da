"""Windows, baselines, recordings that differ, and settings that cannot be used."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from errpnet.messages import ErrpnetError
from tests.preprocess.signals import NAMES, continuous, epochs, noise, prepare, rms, waves

X = noise(len(NAMES), 2000)


@pytest.mark.parametrize(
    ("window", "baseline", "span"),
    [
        ((-0.2, 0.6), None, None),
        ((0.1, 0.6), "mean", (0.1, 0.59)),
        ((-0.1, 0.6), "before", (-0.1, -0.01)),
        ((0.0, 0.6), "before", (-0.2, -0.01)),
        ((0.1, 0.6), [-0.5, -0.3], (-0.5, -0.31)),
    ],
)
def test_window_and_baseline_are_mnes(window, baseline, span):
    raw = mne.io.RawArray(X, mne.create_info(list(NAMES), 100, "eeg"), verbose="error")
    events = np.array([[800, 0, 1], [1000, 0, 2], [1200, 0, 1]])
    expected = mne.Epochs(raw, events, None, -1, 1, span, preload=True, verbose="error")
    expected.crop(*window, include_tmax=False, verbose="error")
    trials = prepare(continuous(X, 100), tmin=window[0], tmax=window[1], baseline=baseline)
    assert_allclose(trials.x, expected.get_data(), atol=1e-11)
    assert_allclose(trials.times, expected.times, atol=1e-9)
    assert trials.y.tolist() == [1, 0, 1]


def test_a_window_is_cut_to_the_epochs_with_a_note(caplog):
    x = noise(4, len(NAMES), 71)
    trials = prepare(epochs(x, 100, -0.1), tmin=-0.2, tmax=1.0, baseline=[-0.5, 0])
    assert_allclose(trials.x, x - x[..., :10].mean(axis=-1, keepdims=True), atol=1e-11)
    assert "-0.2 to 1 s cannot be honoured: the epochs span -0.1 to 0.6 s" in caplog.text
    assert "baseline of -0.5 to 0 s is cut to -0.1 to 0 s" in caplog.text
    with pytest.raises(ErrpnetError, match="do not hold the window of 1 to 2 s"):
        prepare(epochs(x, 100, -0.1), tmin=1, tmax=2)


def test_without_signal_before_the_event_the_trials_mean_is_the_baseline(caplog):
    trials = prepare(epochs(noise(4, len(NAMES), 70) + 1e-4, 100, 0), baseline="before")
    assert abs(trials.x.mean(axis=-1)).max() < 1e-10
    assert "each trial's own mean is taken off" in caplog.text


def test_events_near_an_end_are_named_and_the_others_keep_their_numbers(caplog):
    first = continuous(X, 100, onsets=[0.1, 5, 19.8])
    trials = prepare(first, continuous(X, 100, name="b.fif"), tmin=-0.2)
    assert trials.meta["trial"].tolist() == [1, 3, 4, 5]
    assert "a.fif: Left out, as the window passes an end of the recording: its trials 0, 2" in (
        caplog.text
    )


def test_a_margin_is_recorded_signal_where_there_is_some_and_else_mirrored(caplog):
    trials = prepare(continuous(X, 100, onsets=[0.1, 5]), margin=0.3)
    assert (trials.margin, trials.n_times) == (30, 60)
    assert_allclose(trials.x[1], X[:, 470:590], atol=1e-11)
    assert_allclose(trials.x[0], np.hstack([X[:, 20:0:-1], X[:, :100]]), atol=1e-11)
    assert "mirrored" in caplog.text


def test_nan_in_epochs_is_refused_unless_dropping_is_asked_for():
    x = noise(4, len(NAMES), 70)
    x[2, 0, 30] = np.nan
    with pytest.raises(ErrpnetError, match=r"a-epo.fif has NaN .*preprocess.missing=drop"):
        prepare(epochs(x, 100, 0))
    assert prepare(epochs(x, 100, 0), missing="drop").meta["trial"].tolist() == [0, 1, 3]


def test_mixed_rates_meet_at_the_lowest(caplog):
    recordings = [continuous(waves(np.arange(20 * r) / r, 4, 9), r) for r in (250, 128, 512)]
    trials = prepare(*recordings)
    assert trials.sfreq == 128 and len(trials) == 9
    assert rms(trials.x - waves(trials.times, 4, 9)) < 2e-8
    assert "all are resampled to the lowest, 128 Hz" in caplog.text


def test_channels_are_matched_by_name_and_averaged_over_the_shared_ones(caplog):
    other = continuous(X[4::-1], 100, NAMES[4::-1], name="b.fif")
    trials = prepare(continuous(X, 100), other, reference="average")
    assert trials.channels == NAMES[:5]
    assert_allclose(trials.x[:3], trials.x[3:], atol=1e-11)
    assert "not every recording has them: Oz" in caplog.text
    with pytest.raises(ErrpnetError, match="no EEG channel in common"):
        prepare(continuous(X, 100), continuous(X, 100, "abcdef"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tmin": 1}, "tmin=1 is not below"),
        ({"tmax": 0.01}, "under two samples"),
        ({"highpass": 30, "lowpass": 10}, "highpass=30 is not below"),
        ({"highpass": 60}, "holds nothing above 50 Hz"),
        ({"resample": "fast"}, "resample=fast cannot be used"),
        ({"baseline": "first"}, "baseline=first is not known"),
        ({"channels": ["FCz"]}, "lacks the channels FCz. Set preprocess.channels"),
        ({"reference": "M1"}, "lacks the channels M1. Set preprocess.reference"),
        ({"exclude": list(NAMES)}, "leaves a.fif no channel"),
        ({"cleaning": "ica"}, "Turn on steps one by one"),
        ({"cleaning": {"ica": "heart"}}, "ica=heart is not known"),
        ({"cleaning": {"asr": -1}}, "asr=-1 cannot be used"),
        ({"cleaning": {"eog_derivations": "Fz-Cz"}}, "has no effect alone"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ErrpnetError, match=message):
        prepare(continuous(X, 100), **settings)
