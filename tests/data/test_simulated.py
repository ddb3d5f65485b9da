"""The simulator plants what it says it does."""

import numpy as np
import pytest
from scipy import signal

import errpnet
from errpnet.config import group_config
from errpnet.data.datasets.simulated import Simulation

SMALL = {"channels": "biosemi32", "sfreq": 128, "n_subjects": 1, "n_sessions": 1, "n_runs": 1}


def simulation(**changes):
    settings = group_config("data", "simulated", SMALL | changes)
    fields = Simulation.model_fields
    return Simulation(**{key: settings[key] for key in fields})


@pytest.mark.slow
def test_a_run_depends_on_its_seed_subject_day_and_number_alone():
    first = simulation().run(0, 0, 0)[0].signals
    np.testing.assert_array_equal(simulation(n_subjects=5).run(0, 0, 0)[0].signals, first)
    others = [
        simulation(seed=1).run(0, 0, 0),
        *(simulation().run(*key) for key in np.eye(3, dtype=int)),
    ]
    for recording, _ in others:
        assert not np.array_equal(recording.signals[..., :100], first[..., :100])


@pytest.mark.slow
def test_the_errp_is_fronto_central_with_a_trough_and_then_a_peak():
    data = {"name": "simulated", **SMALL, "n_trials": 200, "erp": 20, "blinks": 0}
    trials = errpnet.load_trials(data)
    difference = trials.x[trials.y == 1].mean(0) - trials.x[trials.y == 0].mean(0)
    channel, peak = np.unravel_index(difference.argmax(), difference.shape)

    assert trials.simulated and trials.y.sum() == 40
    assert trials.channels[channel] in ("Fz", "Cz", "FC1", "FC2")
    assert peak / trials.sfreq == pytest.approx(0.34, abs=0.06)
    assert difference[channel, :peak].argmin() / trials.sfreq == pytest.approx(0.26, abs=0.06)
    assert not {"VEOG", "HEOG"} & set(trials.channels)


@pytest.mark.slow
def test_the_background_is_pink_with_occipital_alpha_and_frontal_blinks():
    recording, truth = simulation(n_trials=100).run(0, 0, 0)
    hertz, power = signal.welch(recording.signals[0], recording.sfreq, nperseg=256)
    cz, oz = (power[recording.channels.index(name)] for name in ("Cz", "Oz"))
    fitted = (hertz > 15) & (hertz < 45)

    assert -1.5 < np.polyfit(np.log(hertz[fitted]), np.log(cz[fitted]), 1)[0] < -0.7
    assert 8 <= hertz[hertz > 6][oz[hertz > 6].argmax()] <= 12.5
    assert recording.channels[truth.patterns["blink"].argmax()] in ("Fp1", "Fp2")
    assert 90e-6 < truth.activity["blink"].max() < 400e-6
