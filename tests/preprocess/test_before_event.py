import mne
import numpy as np
import pytest

from errpnet.arguments import dataset_of
from errpnet.config import group_config
from errpnet.preprocess.before_event import EDGES
from errpnet.preprocess.prepare import prepare_dataset
from errpnet.preprocess.settings import PreprocessSettings

SETTINGS = PreprocessSettings.parse(group_config("preprocess", "default"))
ONSETS = [0.3, 5.0, 9.0, 13.0, 17.0, 19.9]


@pytest.fixture
def raw():
    x = 1e-5 * np.random.default_rng(0).normal(size=(2, 4000)) + 0.01
    x[:, 2650] = np.nan  # in the window of the event at 13 s
    raw = mne.io.RawArray(x, mne.create_info(["Fz", "Cz"], 200, "eeg"), verbose="error")
    marks = mne.Annotations(ONSETS, 0, ["wrong", "right"] * 3) + mne.Annotations(
        9.2, 0.1, "BAD_jaw"
    )
    return raw.set_annotations(marks)


@pytest.mark.parametrize("pieces", [False, True])
def test_the_bins_are_means_of_the_signal_as_recorded(raw, pieces, monkeypatch):
    if pieces:
        bounds = [(low, min(low + 450, 4000)) for low in range(0, 4000, 450)]
        monkeypatch.setattr("errpnet.preprocess.fixed.piece_bounds", lambda *_: bounds)
    prepared = prepare_dataset(dataset_of(raw, "wrong", "right"), SETTINGS)

    assert prepared.left_out == {"marked": 1, "missing": 1, "outside": 1}
    for onset, found in zip([0.3, 5.0, 17.0], prepared.before, strict=True):
        edges = np.round(200 * (onset + EDGES)).astype(int)
        recorded = edges[:-1] >= 0
        x = raw.get_data()[:, edges[:-1][recorded][0] : edges[-1]]
        bins = np.split(x, np.diff(edges)[recorded].cumsum()[:-1], axis=1)
        expected = np.column_stack([part.mean(1) - x.mean(1) for part in bins])
        np.testing.assert_allclose(found[:, recorded], expected, atol=1e-11)
        assert np.isnan(found[:, ~recorded]).all()


def test_the_cache_keeps_them(raw, monkeypatch):
    raw.save("S01_raw.fif", verbose="error")
    first = prepare_dataset(dataset_of("S01_raw.fif", "wrong", "right"), SETTINGS)
    monkeypatch.setattr("errpnet.preprocess.prepare._prepare", None)
    again = prepare_dataset(dataset_of("S01_raw.fif", "wrong", "right"), SETTINGS)

    np.testing.assert_array_equal(again.before, first.before)
    assert again.left_out == first.left_out != {}
