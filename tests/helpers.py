"""Small synthetic inputs that tests share."""

import mne
import numpy as np
import pandas as pd
from hypothesis import settings

from errpnet.data.trials import Trials
from errpnet.preprocess.settings import Preprocessing
from errpnet.testing import CHANNELS, planted

# Property tests try the same examples in every run, and keep no files.
SEEDED = settings(derandomize=True, database=None, deadline=None)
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


def make_trials(n=120, channels=CHANNELS, sfreq=100.0, tmin=0.0, tmax=0.8, margin=0, **effects):
    """`planted` data as the trials of one subject and session."""
    x, y = planted(n, channels, sfreq, tmin - margin / sfreq, tmax + margin / sfreq, **effects)
    names = np.where(y == 1, "error", "correct")
    meta = pd.DataFrame(
        {"subject": "S01", "session": "1", "run": "1", "trial": np.arange(n), "onset": np.nan}
        | {"source": "planted", "event": names, "code": ""}
    )
    steps = Preprocessing(tmin, tmax, resample=sfreq, channels=[*channels], inputs=[*channels])
    return Trials(x, y, meta, tuple(channels), sfreq, tmin, margin, preprocessing=steps.to_config())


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
