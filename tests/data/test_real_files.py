"""Files that other people's equipment and programs wrote."""

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from errpnet import api
from errpnet.data.events import event_key
from errpnet.data.files import sources
from errpnet.data.reader import read_file
from tests.data.writers import noting

pytestmark = pytest.mark.slow


def counts(found):
    return pd.concat([one.events for one in found])["event"].value_counts().to_dict()


def mean_auc(results):
    folds = results.predictions.groupby("fold")
    return np.mean([roc_auc_score(fold["label"], fold["p_error"]) for _, fold in folds])


def test_ner2015(real_data):
    found = sources(real_data / "ner2015")
    assert (len(found), len({source.subject for source in found})) == (40, 8)
    recordings = [source.load() for source in found]
    assert counts(recordings) == {"bad": 740, "good": 1446}
    assert {(len(r.eeg), r.eog, *r.ignored) for r in recordings} == {
        (56, ("EOG",), "FeedBackEvent")
    }
    epochs = mne.read_epochs(real_data / "ner2015" / found[0].name, verbose="error")
    np.testing.assert_array_equal(recordings[0].pick(["FCz"]), epochs.get_data(["FCz"]))


def test_eeglab(real_data):
    (source,) = sources(real_data / "eeglab")
    recording = source.load()
    assert (recording.signals.shape, recording.sfreq) == ((1, 32, 30504), 128)
    assert (recording.eog, counts([recording])) == (("EOG1", "EOG2"), {"square": 80, "rt": 74})


def test_muse_needs_only_its_path_and_events(real_data):
    with noting() as notes:
        trials = api.load_trials(real_data / "muse-p300", error=2, correct=1)
    assert (trials.channels, trials.sfreq) == (("TP9", "AF7", "AF8", "TP10"), 256)
    assert (len(trials), trials.y.sum()) == (1161, 185)
    assert "Gaps" not in notes()
    results = api.cross_validate(trials, "windowed_means", {"folds": 3})
    assert mean_auc(results) > 0.65


def test_a_labs_own_matlab_struct(real_data):
    path = real_data / "single-channel-errp"
    trials = api.load_trials(path, error="idx_error", correct="idx_correct")
    assert (trials.x.shape[:2], trials.y.sum(), trials.sfreq) == ((300, 1), 56, 256)
    with noting() as notes:
        results = api.cross_validate(trials, "windowed_means")
    assert mean_auc(results) == pytest.approx(0.79, abs=0.02)
    assert "Leak" not in notes()


@pytest.mark.parametrize(
    "name",
    [
        "bv_export_bv_txt_bin_multi_16bit.vhdr",
        "bv_export_bv_txt_bin_multi.set",
        "bv_export_edf+.edf",
    ],
)
def test_copies_of_one_recording_agree(real_data, name):
    exact = read_file(real_data / "formats" / "bv_export_bv_txt_bin_vector_32bit.vhdr")
    copy = read_file(real_data / "formats" / name)
    assert (copy.channels, copy.eog, copy.sfreq) == (exact.channels, exact.eog, exact.sfreq)
    # The EDF export lacks the last sample, and fills its last record with the one before.
    ours, theirs = copy.signals[0, :, :4721], exact.signals[0, :, :4721]
    step = np.abs(theirs).max() / 2**15 if "16bit" in name else 1e-10
    if name.endswith(".edf"):  # its steps are up to 0.39 µV, and lie half a step off zero
        step = 2 * 0.39e-6
    np.testing.assert_allclose(ours, theirs, atol=step, rtol=0)
    assert copy.events["sample"].tolist() == exact.events["sample"].tolist()
    assert [*map(event_key, copy.events["event"])] == [*map(event_key, exact.events["event"])]


def test_biosemi(real_data):
    recording = read_file(real_data / "formats" / "Newtest17-256.bdf")
    assert (recording.signals.shape, counts([recording])) == (
        (1, 16, 15360),
        {"1": 40},
    )


def test_xdf_whose_samples_came_in_packets(real_data):
    recording = read_file(real_data / "formats" / "test.xdf")
    assert (recording.signals.shape, recording.sfreq) == ((1, 8, 9520), 1000)
