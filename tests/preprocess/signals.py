"""Recordings with known content, for the tests of preprocessing."""

from dataclasses import replace
from functools import cache

import numpy as np

from errpnet.config import group_config
from errpnet.data.dataset import Dataset, Source
from errpnet.data.datasets.simulated import Simulation
from errpnet.data.events import event_table
from errpnet.data.recording import Recording
from errpnet.preprocess.prepare import prepare_trials
from errpnet.preprocess.settings import PreprocessSettings

NAMES = ("Fz", "Cz", "Pz", "C3", "C4", "Oz")


def continuous(signals, sfreq, channels=NAMES, onsets=(8, 10, 12), name="a.fif", **more):
    """``(channels, samples)`` with an event at each onset, of which every other one is an error."""
    names = [("error", "correct")[index % 2] for index in range(len(onsets))]
    events = event_table(np.round(np.multiply(onsets, sfreq)), names)
    return Recording(name, signals[None], float(sfreq), tuple(channels), events, **more)


def epochs(signals, sfreq, tmin, channels=NAMES, name="a-epo.fif"):
    names = [("error", "correct")[index % 2] for index in range(len(signals))]
    events = event_table(round(-tmin * sfreq), names, segment=np.arange(len(signals)))
    return Recording(name, signals, float(sfreq), tuple(channels), events, tmin)


def noise(*shape, seed=0):
    return 1e-5 * np.random.default_rng(seed).standard_normal(shape)


def waves(times, *hertz):
    """Sines of 10 µV, with another phase on each of the channels NAMES."""
    phases = np.arange(len(NAMES))[:, None]
    return sum(1e-5 * np.sin(2 * np.pi * f * times + phases) for f in hertz)


def prepare(*recordings, preset="none", margin=0.0, **settings):
    """The trials of some recordings, as the runs of one session."""
    sources = [
        Source(one.name, "S01", "1", str(run), lambda one=one: one)
        for run, one in enumerate(recordings, 1)
    ]
    dataset = Dataset("test", tuple(sources), ("error",), ("correct",))
    settings = {"tmin": 0.0, "tmax": 0.6} | settings
    asked = PreprocessSettings.parse(group_config("preprocess", preset, settings))
    return prepare_trials(dataset, asked, margin)


@cache
def simulated(**changes):
    """One simulated run of 32 channels with many blinks, and what was planted in it."""
    settings = group_config("data", "simulated") | {"channels": "biosemi32", "sfreq": 128}
    settings |= {"n_trials": 80, "blinks": 20, "erp": 5.0} | changes
    for key in ("name", "error", "correct", "events", "subjects"):
        del settings[key]
    return Simulation(**settings).run(0, 0, 0)


def simulated_trials(cleaning=None, **changes):
    recording = simulated(**changes)[0]
    return prepare(recording, preset="default", tmin=-0.2, tmax=0.8, cleaning=cleaning)


def without_eyes(recording, truth):
    """The recording as it would be if the eyes had never moved."""
    signals = recording.signals.copy()
    for source in ("blink", "saccade"):
        signals[0, : len(recording.eeg)] -= np.outer(truth.patterns[source], truth.activity[source])
    return replace(recording, signals=signals)


def rms(x):
    return float(np.sqrt(np.mean(np.square(x, dtype=np.float64))))
