"""Continuous signals with known errors, and checkpoints trained on them."""

import mne
import numpy as np
from scipy import signal

import errpnet
from tests.helpers import CHANNELS

RULE = {"threshold": 0.9, "count": 3}
_PATTERN = np.array([0.7, 0.6, 1.0, 0.6, 0.1, 0.8, 0.1, -0.3])


def continuous(seconds=30, sfreq=128.0, seed=0, erp=40e-6):
    """Noise with offsets of millivolts, blinks and an EOG channel.

    A trial lasts 2 s from its ``start``. After 0.75 s comes a ``correct`` event, or in every third
    trial an ``error`` with a frontal ERP.
    """
    rng = np.random.default_rng(seed)
    times = np.arange(round(seconds * sfreq)) / sfreq
    noise = signal.lfilter([1], [1, -0.6], rng.standard_normal((len(CHANNELS) + 1, len(times))))
    x = 5e-6 * (noise + 0.5 * noise[0]) + rng.uniform(-5e-3, 5e-3, (len(noise), 1))

    def bump(centre, width):
        return np.exp(-0.5 * ((times - centre) / width) ** 2)

    starts = np.arange(2, seconds - 2, 2.0)
    errors = np.arange(len(starts)) % 3 == 1
    for onset in starts[errors] + 0.75:
        x[:-1] += erp * _PATTERN[:, None] * (bump(onset + 0.4, 0.04) - bump(onset + 0.28, 0.03))
    for blink in rng.uniform(0, seconds, int(seconds / 6)):
        x += 1e-6 * np.array([15, 8, 8, 8, 3, 3, 3, 1, 150])[:, None] * bump(blink, 0.08)
    info = mne.create_info([*CHANNELS, "EOG"], sfreq, ["eeg"] * len(CHANNELS) + ["eog"])
    names = [*["start"] * len(starts), *np.where(errors, "error", "correct")]
    marks = mne.Annotations(np.append(starts, starts + 0.75), 0, names)
    return mne.io.RawArray(x, info, verbose="error").set_annotations(marks)


def onsets(raw, name):
    return raw.annotations.onset[raw.annotations.description == name]


def save(raw, path):
    raw.save(path, fmt="double", verbose="error")
    return path


def trained(model="toeplitz_lda", sfreq=128.0, **preprocess):
    """An ordinary causal checkpoint, with no tuned rule."""
    trials = errpnet.load_trials(
        continuous(120, sfreq, seed=100),
        error="error",
        correct="correct",
        preprocess={"name": "corbin_2019", **preprocess},
        model=model,
    )
    return errpnet.fit(trials, model)


def feed(detector, x, cuts=(), stamps=None):
    """Push ``x`` in the pieces between ``cuts``. Gives the windows and detections as ``(n, 3)``."""
    windows, detections = [], []
    for piece in np.split(np.arange(x.shape[1]), cuts):
        detections += detector.push(x[:, piece], None if stamps is None else stamps[piece])
        windows += detector.windows
    return np.reshape(windows, (-1, 3)), np.reshape(detections, (-1, 3))
