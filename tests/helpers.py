"""Small synthetic inputs that tests share."""

import mne
import numpy as np
import pandas as pd

from errpnet.data.trials import Trials
from errpnet.preprocess.settings import Preprocessing

CHANNELS = ("Fz", "FC1", "FCz", "FC2", "C3", "Cz", "C4", "Pz")
# Overrides for a simulated data set that is prepared in about a second.
SMALL = (
    "data.n_subjects=2",
    "data.n_sessions=2",
    "data.n_runs=2",
    "data.n_trials=25",
    "data.channels=biosemi16",
    "data.sfreq=128",
    "data.erp=20",
    "trainer.workers=1",
)


def planted(
    n=120,
    channels=CHANNELS,
    sfreq=100.0,
    tmin=0.0,
    tmax=0.8,
    *,
    error_rate=0.3,
    erp=1.5,
    power=1.5,
    seed=0,
):
    """Correlated noise in volts. Errors add a frontal ERP and a 6 Hz burst of random phase."""
    rng = np.random.default_rng(seed)
    times = tmin + np.arange(round((tmax - tmin) * sfreq)) / sfreq
    mixing = np.eye(len(channels)) + np.random.default_rng(99).normal(
        0, 0.5 / np.sqrt(len(channels)), (len(channels),) * 2
    )
    x = mixing @ rng.standard_normal((n, len(channels), len(times)))
    y = (rng.permutation(n) < round(error_rate * n)).astype(np.int64)
    weights = {"FCz": 1.0, "Cz": 0.8, "Fz": 0.7, "FC1": 0.6, "FC2": 0.6}
    pattern = np.array([weights.get(name, 0.0) for name in channels])[:, None]

    def bump(centre, width):
        return np.exp(-0.5 * ((times - centre) / width) ** 2)

    phases = rng.uniform(0, 2 * np.pi, (n, 1, 1))
    burst = bump(0.4, 0.2) * np.sin(2 * np.pi * 6 * times + phases)
    x += y[:, None, None] * pattern * (erp * (bump(0.36, 0.05) - bump(0.24, 0.03)) + power * burst)
    return (1e-5 * x).astype(np.float32), y


def make_trials(n=120, channels=CHANNELS, sfreq=100.0, tmin=0.0, tmax=0.8, margin=0, **effects):
    """`planted` data as the trials of one subject and session."""
    x, y = planted(n, channels, sfreq, tmin - margin / sfreq, tmax + margin / sfreq, **effects)
    names = np.where(y == 1, "error", "correct")
    meta = pd.DataFrame(
        {"subject": "S01", "session": "1", "run": "1", "trial": np.arange(n), "onset": np.nan}
        | {"source": "planted", "event": names, "code": ""}
    )
    settings = Preprocessing(tmin, tmax, resample=sfreq, channels=[*channels], inputs=[*channels])
    return Trials(
        x, y, meta, tuple(channels), sfreq, tmin, margin, preprocessing=settings.to_config()
    )


def make_epochs(n=60, channels=CHANNELS, sfreq=100.0, tmin=-0.2, tmax=0.8, **effects):
    """`planted` data as MNE epochs with the events ``bad`` and ``good``."""
    x, y = planted(n, channels, sfreq, tmin, tmax, **effects)
    events = np.column_stack([200 * np.arange(1, n + 1), np.zeros(n, int), 2 - y])
    names = {name: code for name, code in (("bad", 1), ("good", 2)) if code in events[:, 2]}
    info = mne.create_info(list(channels), sfreq, "eeg")
    return mne.EpochsArray(x, info, events, tmin, names, verbose="error")


def make_raw(n=60, channels=CHANNELS, sfreq=100.0, **effects):
    """`planted` trials of 2 s end to end, each with an annotation ``bad`` or ``good`` at 0.5 s."""
    x, y = planted(n, channels, sfreq, -0.5, 1.5, **effects)
    raw = mne.io.RawArray(
        np.hstack(x), mne.create_info(list(channels), sfreq, "eeg"), verbose="error"
    )
    return raw.set_annotations(
        mne.Annotations(0.5 + 2 * np.arange(n), 0, np.where(y, "bad", "good"))
    )
