from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from errpnet.data.channels import channel_positions
from errpnet.preprocess.artifacts.bad_channels import (
    find_bad_channels,
    interpolation_matrix,
    spline_matrix,
)
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.preprocess.scalp import scalp_directions
from tests.helpers import make_trials
from tests.preprocess.signals import noise, prepare, rms, simulated, simulated_trials

PLANTED = {"flat_channels": ("C3",), "noisy_channels": ("P4", "FC6")}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_planted_channels_are_the_ones_found(seed):
    found = find_bad_channels(simulated_trials(seed=seed, **PLANTED), seed)
    assert set(found) == {"C3", "P4", "FC6"}
    assert found["C3"] == "flat in 100% of the trials"


@pytest.mark.slow
def test_blinks_make_no_channel_bad():
    assert find_bad_channels(simulated_trials(), 0) == {}


def test_mains_and_a_channel_unlike_its_neighbours_are_told_apart():
    trials = simulated_trials()
    x, (humming, loose) = trials.x.copy(), map(trials.channels.index, ("P3", "CP2"))
    x[:, humming] += 2e-5 * np.sin(2 * np.pi * 50 * trials.times)
    x[:, loose] = x[::-1, loose]  # EEG of the right size and spectrum, from other moments
    found = find_bad_channels(replace(trials, x=x), 0)
    assert set(found) == {"P3", "CP2"}
    assert "line noise" in found["P3"] and "what the others predict" in found["CP2"]


def test_a_channel_that_is_bad_on_one_day_is_bad(caplog):
    trials = make_trials(90)
    trials.meta["session"] = np.repeat(["1", "2", "3"], 30)
    trials.x[30:60, 0] *= 20
    found = find_bad_channels(trials, 0)
    assert list(found) == ["Fz"] and found["Fz"].endswith("in session 2")
    assert "needs 24 channels with positions" in caplog.text


def test_nothing_is_interpolated_from_a_minority(caplog):
    trials = make_trials()
    trials.x[:, :5] = 0
    assert find_bad_channels(trials, 0) == {}
    assert "over half of them look bad" in caplog.text


@pytest.mark.parametrize("method", ["nearest", "spline"])
def test_interpolation_restores_the_channel(method):
    trials = simulated_trials()
    matrix, row = interpolation_matrix(trials, ["Cz"], method), trials.channels.index("Cz")
    assert matrix[row, row] == 0
    assert_array_equal(np.delete(matrix, row, 0), np.delete(np.eye(32), row, 0))
    assert rms(matrix[row] @ trials.x - trials.x[:, row]) < 0.5 * rms(trials.x[:, row])
    if method == "nearest":
        assert {trials.channels[k] for k in matrix[row].nonzero()[0]} == {
            "FC1",
            "FC2",
            "CP1",
            "CP2",
        }


def test_splines_are_mnes():
    names = simulated_trials().channels
    raw = mne.io.RawArray(noise(32, 5), mne.create_info(list(names), 100, "eeg"), verbose="error")
    places = dict(zip(names, channel_positions(names), strict=True))
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    raw.info["bads"], directions = list(names[-2:]), scalp_directions(names)
    found = spline_matrix(directions[:-2], directions[-2:]) @ raw.get_data()[:-2]
    raw.interpolate_bads(origin=(0, 0.015, 0.045), verbose="error")
    assert_allclose(found, raw.get_data()[-2:], atol=1e-10)


def test_a_channel_without_a_place_becomes_the_mean(caplog):
    matrix = interpolation_matrix(make_trials(channels=tuple("abcde")), ["b"], "spline")
    assert_allclose(matrix[1], [0.25, 0, 0.25, 0.25, 0.25])
    assert "No position to interpolate at" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["average", "laplacian", ["T7", "T8"]])
def test_the_reference_waits_so_that_a_bad_channel_does_not_spread(reference):
    config, settings = {"bad_channels": True}, {"preset": "default", "reference": reference}
    damaged = prepare(simulated(**PLANTED)[0], cleaning=config, **settings)
    plain = prepare(simulated(**PLANTED)[0], **settings)
    assert_allclose(Cleaning.reference_only(damaged).apply(damaged).x, plain.x, atol=1e-9)
    sound = prepare(simulated()[0], **settings)
    cleaned = Cleaning.fit(CleaningSettings.parse(config), damaged, 0)[1]
    assert rms(cleaned.x - sound.x) < 0.2 * rms(plain.x - sound.x)
