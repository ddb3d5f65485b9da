"""Signal that stays in its file, against MNE's reading of the whole."""

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from errpnet.data import signals
from errpnet.data.assembly import recording_from_mne
from errpnet.data.from_mne import contents_of
from errpnet.data.options import Options
from errpnet.data.signals import OnDisk
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import NAMES, RATE, assert_clean, read

DIGITAL = (100 * w.microvolts()).round().astype(int)


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(signals, "PIECE_VALUES", 500)


@pytest.mark.parametrize(
    "index",
    [0, (0, 2), (0, [2, 0], slice(5, 9)), (slice(None), slice(1, 3), slice(-7, 99, 2)), (0, 1, -1)],
)
def test_indexing_is_numpys(index):
    x = np.arange(60.0).reshape(1, 3, 20)
    assert_array_equal(OnDisk(lambda rows, a, b: x[0, rows, a:b], 3, 20)[index], x[index])


@pytest.mark.parametrize("name", ["a.fif", "a.edf", "a.bdf", "a.vhdr", "a.gdf"])
def test_a_long_file_stays_on_disk(name):
    recording = read(w.write_gdf(name) if name == "a.gdf" else w.export(w.raw(), name))
    assert isinstance(recording.signals, OnDisk)
    assert_clean(recording, 0.01)


@pytest.mark.parametrize(("name", "top"), [("a.edf", 2**15), ("a.bdf", 2**23)])
def test_samples_are_mnes_over_the_whole_range(name, top):
    digital = np.random.default_rng(0).integers(-top, top, (4, 10 * RATE))
    digital[:, :2] = -top, top - 1
    path = w.write_edf(name, digital, NAMES, step=100 / top)
    expected = mne.io.read_raw(path, verbose="error").get_data([3, 1])
    assert_allclose(read(path).signals[0, [3, 1], :1001], expected[:, :1001], rtol=0, atol=1e-17)


@pytest.mark.parametrize(("name", "wrong"), [("a.edf", "a.bdf"), ("a.bdf", "a.edf")])
def test_the_header_outranks_the_ending(name, wrong):
    path = w.write_edf(name, np.vstack([DIGITAL, w.marker_line()]), [*NAMES, "Status"])
    assert_clean(read(path.rename(wrong)), 0.1)


def test_a_slower_channel_has_no_steps_between_pieces():
    t = np.arange(60 * RATE) / RATE
    eeg = edfio.EdfSignal(20 * np.sin(40 * t), RATE, label="Cz", physical_dimension="uV")
    slow = 100 * np.sin(2 * np.pi * t[::4] / 3)
    eye = edfio.EdfSignal(slow, RATE / 4, label="VEOG", physical_dimension="uV")
    edfio.Edf([eeg, eye]).write("a.edf")
    expected = mne.io.read_raw_edf("a.edf", preload=True, verbose="error").get_data()
    assert_allclose(np.asarray(read("a.edf").signals)[0], expected, atol=1e-6)


def test_an_edf_that_is_discontinuous_in_name_only_stays_on_disk():
    notes = list(zip(w.SAMPLES / RATE, w.CODES, strict=True))
    recording = read(w.write_edf("a.edf", DIGITAL, NAMES, starts=range(10), notes=notes))
    assert isinstance(recording.signals, OnDisk)
    assert_clean(recording, 0.1)


def test_an_unfinished_last_record_gets_a_note():
    path = w.write_edf("a.bdf", DIGITAL, NAMES)
    path.write_bytes(path.read_bytes()[:-100])
    with w.noting() as notes:
        assert read(path).signals.shape == (1, 4, 9 * RATE)
    assert "last record is unfinished" in notes()


def test_a_file_that_shrinks_after_it_was_opened():
    path = w.write_edf("a.bdf", DIGITAL, NAMES)
    recording = read(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ErrpnetError, match="a.bdf.*shorter"):
        np.asarray(recording.signals)


def test_biosemis_new_epoch_bit_is_a_join():
    status = w.marker_line()
    status[:RATE] += 0x10000
    status[5 * RATE : 6 * RATE] += 0x10000
    recording = read(w.write_edf("a.bdf", np.vstack([DIGITAL, status]), [*NAMES, "Status"]))
    assert recording.joins == (5 * RATE,)
    assert_clean(recording, 0.1)


def test_gdfs_codes_for_a_break_and_a_rejected_trial(monkeypatch):
    monkeypatch.setattr(w, "CODES", np.array([1, 2, 32766, 1, 1023, 1, 2, 1]))
    recording = read(w.write_gdf("a.gdf"))
    assert recording.joins == (w.SAMPLES[2],)
    assert recording.marked["start"].tolist() == [w.SAMPLES[4]]


def test_rare_markers_on_an_unnamed_channel_are_found_between_the_excerpts():
    x = np.random.default_rng(0).normal(0, 2e-5, (3, 400 * RATE))
    x[1:] = 0
    x[2, [700, 20_000, 30_500]] = 1, 2, 1
    data = mne.io.RawArray(x, mne.create_info(["a", "b", "c"], RATE, "eeg"), verbose="error")
    recording = recording_from_mne(data, "a")
    assert recording.channels == ("a", "b")
    assert recording.events["sample"].tolist() == [700, 20_000, 30_500]


def test_dropped_epochs_keep_their_numbers_among_their_own_kind():
    events = np.c_[w.SAMPLES, 0 * w.SAMPLES, w.CODES]
    epochs = mne.Epochs(w.raw(), events, {"a": 1}, 0, 0.3, None, preload=True, verbose="error")
    contents = contents_of(epochs.drop([1], verbose="error"), "a", Options())
    assert (contents.selection.tolist(), contents.n_selected_from) == ([0, 2, 3, 4], 5)
