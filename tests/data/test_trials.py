"""Trials that are made from arrays, and given to torch."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import errpnet
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError
from errpnet.preprocess.settings import Preprocessing
from tests.data.writers import noting
from tests.helpers import make_epochs

X = 1e-5 * np.random.default_rng(0).standard_normal((6, 2, 50))
Y = np.array([1, 0, 0, 1, 0, 0])


def test_arrays_get_the_metadata_of_trials_from_files():
    subjects = pd.Series([7, 7, 8, 7, 7, 8], index=range(10, 16))
    with noting() as notes:
        trials = Trials.from_arrays(
            X, Y == 1, 100, tmin=-0.1, channels=["fcz", "T3"], subject=subjects, session=[*"aaabba"]
        )
    assert notes() == ""
    assert (trials.x.dtype, trials.y.dtype, trials.channels) == ("f4", "i8", ("FCz", "T7"))
    assert trials.y.tolist() == Y.tolist() and np.allclose(trials.x, X, atol=0)
    assert trials.meta["subject"].tolist() == [*"778778"]
    assert trials.meta["trial"].tolist() == [0, 1, 0, 0, 1, 1]
    assert trials.meta["event"].tolist() == ["error", "correct", "correct"] * 2
    loaded = errpnet.load_trials(make_epochs(), error="bad", correct="good")
    assert trials.meta.dtypes.to_dict() == loaded.meta.dtypes.to_dict()
    assert Preprocessing(**trials.preprocessing).window() == (-10, 50)


def test_a_model_of_arrays_scores_the_same_epochs_as_a_recording():
    epochs = make_epochs()
    y = epochs.events[:, 2] == epochs.event_id["bad"]
    trials = Trials.from_arrays(epochs.get_data(), y, 100, tmin=-0.2, channels=epochs.ch_names)
    checkpoint = errpnet.fit(trials, "windowed_means")
    checkpoint.save("arrays.ckpt")
    table = errpnet.predict("arrays.ckpt", epochs, error="bad", correct="good")
    np.testing.assert_allclose(table["p_error"], checkpoint.p_error(trials), atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": X[0]}, r"not this ndarray of float64 in the shape \(2, 50\)"),
        ({"x": [X[0], X[1, :1]]}, r"\(trials, channels, times\), not this list\."),
        ({"x": np.where(Y[:, None, None], np.nan, X)}, "NaN or infinite samples in trials 0, 3"),
        ({"y": Y[:5]}, "one label for each of the 6 trials"),
        ({"y": Y + 1}, r"y holds 2\. Give 1"),
        ({"y": [*"ab"] * 3}, "y holds 'a', 'b'"),
        ({"y": [0, 1, np.nan, pd.NA, 1, 0]}, "y holds nan, <NA>"),
        ({"channels": ["Cz"]}, "channels has 1 names, and x has 2"),
        ({"channels": ["T7", "t3"]}, "Two channels are called T7"),
        ({"sfreq": 0}, "sfreq=0 cannot be used"),
        ({"subject": [1, 2]}, "subject has the shape .* each of the 6 trials"),
        ({"run": [1, 1, 1, 2, 2, None]}, "run has missing values"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(changes, message):
    with pytest.raises(ErrpnetError, match=message):
        Trials.from_arrays(**{"x": X, "y": Y, "sfreq": 100} | changes)


def test_microvolts_get_a_note():
    with noting() as notes:
        Trials.from_arrays(1e6 * X, Y, 100)
    assert "multiply it by 1e-6" in notes()


def test_a_data_loader_gives_batches_of_signals_and_labels():
    trials = Trials.from_arrays(X, Y, 100)
    backwards = replace(trials, x=X[::-1], y=Y[::-1].astype("i1"))
    x, y = next(iter(torch.utils.data.DataLoader(backwards.to_dataset(), batch_size=4)))
    assert (x.dtype, y.dtype, y.tolist()) == (torch.float32, torch.int64, [0, 0, 1, 0])
    np.testing.assert_array_equal(x, trials.x[::-1][:4])
