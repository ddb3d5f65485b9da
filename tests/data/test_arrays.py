from itertools import permutations

import numpy as np
import pytest
from scipy.io import savemat

from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, assert_cut, read

TIMES = np.arange(-16, 64) / RATE
AXES = ("trials", "channels", "times")


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_axes_of_trials_follow_from_the_other_variables(order):
    np.savez("a.npz", X=w.cut().transpose(order), y=CODES, times=TIMES, ch_names=NAMES)
    recording = read("a.npz")
    assert_cut(recording)
    assert recording.channels == NAMES


@pytest.mark.parametrize(
    ("labels", "error"),
    [
        (CODES == 2, "True"),
        (CODES == 2, "1"),
        (CODES - 1.0, "1"),
        (np.where(CODES == 2, "e", "c"), "e"),
    ],
)
def test_labels_of_any_type(labels, error):
    np.savez("a.npz", data=w.cut(), labels=labels, fs=RATE, tmin=-0.125)
    assert_cut(read("a.npz"), error)


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
def test_a_matlab_struct_that_lists_its_trials_from_one(version):
    lists = {
        "idx_error": np.flatnonzero(CODES == 2) + 1,
        "idx_correct": np.flatnonzero(CODES == 1) + 1,
    }
    fields = {"data": w.cut(), "time": 1000 * TIMES, **lists}
    if version == "7.3":
        w.write_mat73("a.mat", "eeg", **fields)
    else:
        savemat("a.mat", {"eeg": fields}, do_compression=version == "7")
    assert_cut(read("a.mat"), "idx_error")


def test_keys_say_which_variable_is_what():
    content = {"a": w.cut().T, "b": 2 * w.cut().T, "c": CODES, "d": np.array(NAMES, object)}
    savemat("a.mat", {"lab": content})
    with pytest.raises(
        ErrpnetError, match=r"which variable is the EEG.*lab.a \(80×4×8\).*data.sig"
    ):
        read("a.mat")
    with pytest.raises(ErrpnetError, match="does not give its rate.*data.sfreq"):
        read("a.mat", signals="a", markers="c", channels="d")
    recording = read("a.mat", signals="lab.a", markers="c", channels="d", sfreq=RATE, tmin=-0.125)
    assert_cut(recording)
    assert recording.channels == NAMES


def test_axes_of_equal_length_are_asked_for():
    np.savez("a.npz", X=w.cut()[:4], y=CODES[:4], sfreq=RATE)
    with pytest.raises(ErrpnetError, match="Set data.axes"):
        read("a.npz")
    np.testing.assert_allclose(1e6 * read("a.npz", axes=AXES).signals, w.cut()[:4])


@pytest.mark.parametrize(
    "events",
    [
        {"markers": w.marker_line()},
        {"events": np.c_[SAMPLES, 0 * CODES, CODES]},
        {"onsets": SAMPLES, "labels": CODES},
        {"onsets": SAMPLES / RATE, "labels": CODES},
    ],
)
@pytest.mark.parametrize("flip", [False, True])
def test_continuous_arrays(events, flip):
    np.savez("a.npz", eeg=w.microvolts().T if flip else w.microvolts(), srate=RATE, **events)
    assert_clean(read("a.npz", channels=NAMES))


def test_matlab_counts_samples_from_one():
    savemat("a.mat", {"X": w.microvolts().T, "fs": RATE, "pos": SAMPLES + 1, "y": CODES})
    assert_clean(read("a.mat", channels=NAMES))


def test_a_pickled_array_is_not_opened():
    np.savez("a.npz", X=w.cut().astype(object))
    with pytest.raises(ErrpnetError, match="pickled, so not read"):
        read("a.npz")
