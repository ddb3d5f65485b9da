from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from errpnet.messages import ErrpnetError
from errpnet.preprocess.artifacts.eog import derivation_matrix, fit_regression
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.cleaning_settings import CleaningSettings
from tests.helpers import make_trials
from tests.preprocess.signals import prepare, rms, simulated, simulated_trials, without_eyes

ON = {"eog_regression": True}


def test_the_planted_eye_sources_are_removed():
    trials = simulated_trials()
    still = prepare(without_eyes(*simulated()), preset="default", tmin=-0.2, tmax=0.8)
    cleaned = Cleaning.fit(CleaningSettings.parse(ON), trials, 0)[1]
    assert rms(cleaned.x - still.x) < 0.25 * rms(trials.x - still.x)


def test_where_the_eyes_move_throughout_the_weights_are_mnes():
    trials = simulated_trials(blinks=0)
    info = mne.create_info(
        [*trials.channels, *trials.eog_channels], 128, ["eeg"] * 32 + ["eog"] * 2
    )
    epochs = mne.EpochsArray(np.hstack([trials.x, trials.eog]), info, verbose="error")
    with mne.use_log_level("error"):
        expected = mne.preprocessing.EOGRegression().fit(epochs.set_eeg_reference([])).coef_
    assert_allclose(
        fit_regression(trials, [], calibration=True)[0]["patterns"], expected, atol=1e-5
    )


def test_derivations():
    names = ("Fp1", "EOG-L", "EOG-R", "EOG")
    found = derivation_matrix(["eog-l - EOG-R", "EOG-L+EOG-R-Fp1", "EOG"], names)
    assert_allclose(found, [[0, 1, -1, 0], [-1, 0.5, 0.5, 0], [0, 0, 0, 1]])
    for text in ("Fp2", "Fp1*2", "Fp1-Fp1", ""):
        with pytest.raises(ErrpnetError, match="Write each as a sum or difference"):
            derivation_matrix([text], names)


def test_frontal_channels_can_stand_in_for_eye_channels():
    trials = replace(simulated_trials(), eog=None, eog_channels=())
    cleaning, _ = Cleaning.fit(
        CleaningSettings.parse(ON | {"eog_derivations": ["Fp1+Fp2", "F7-F8"]}), trials, 0
    )
    blink = simulated()[1].patterns["blink"].astype(np.float32)[None, :, None]
    assert cleaning.eog_channels == ()
    assert rms(cleaning.clean(blink, None)) < 0.1 * rms(blink)


@pytest.mark.slow
def test_a_calibration_recording_replaces_the_trials():
    recording, truth = simulated()
    info = mne.create_info(list(recording.channels), 128, ["eeg"] * 32 + ["eog"] * 2)
    raw = mne.io.RawArray(recording.signals[0], info, verbose="error")
    raw.save("eyes_S01_raw.fif", verbose="error")
    raw.drop_channels("HEOG").save("short_raw.fif", verbose="error")
    quiet, trials = simulated_trials(blinks=0), simulated_trials()

    cleaning, _ = Cleaning.fit(
        CleaningSettings.parse(ON | {"eog_calibration_path": "eyes_{subject}_raw.fif"}), quiet, 0
    )
    still = prepare(without_eyes(recording, truth), preset="default", tmin=-0.2, tmax=0.8)
    assert rms(cleaning.apply(trials).x - still.x) < 0.25 * rms(trials.x - still.x)
    with pytest.raises(ErrpnetError, match="short_raw.fif lacks the channels HEOG"):
        Cleaning.fit(
            CleaningSettings.parse(ON | {"eog_calibration_path": "short_raw.fif"}), quiet, 0
        )
    with pytest.raises(ErrpnetError, match="eog_calibration_path"):
        Cleaning.fit(CleaningSettings.parse(ON | {"eog_calibration_path": "absent.fif"}), quiet, 0)


def test_nothing_to_regress_is_a_note(caplog):
    assert fit_regression(make_trials(), []) is None
    assert "there is no eye channel" in caplog.text
    assert fit_regression(simulated_trials(blinks=0), []) is None
    assert "no blink or eye movement" in caplog.text
