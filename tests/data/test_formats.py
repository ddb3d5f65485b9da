"""Every format gives the recording that was written."""

import gzip
import warnings
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

from errpnet.data.events import matches
from errpnet.data.files import sources
from errpnet.data.units import volts_per
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, assert_cut, read

DIGITAL = (100 * w.microvolts()).round().astype(int)


def with_channel(data, name, kind, values):
    info = mne.create_info([name], RATE, kind)
    extra = mne.io.RawArray(np.array([values], float), info, verbose="error")
    return data.add_channels([extra], force_update_info=True)


def epochs():
    info, events = mne.create_info(list(NAMES), RATE, "eeg"), np.c_[SAMPLES, 0 * CODES, CODES]
    names = {"good": 1, "bad": 2}
    return mne.EpochsArray(1e-6 * w.cut(), info, events, -0.125, names, verbose="error")


@pytest.mark.parametrize("name", ["a_raw.fif", "a.fif.gz", "a.edf", "a.vhdr", "a.set"])
def test_continuous_files_with_annotations(name):
    labels = [f"Stimulus/S  {code}" for code in CODES] if name == "a.vhdr" else CODES
    assert_clean(read(w.export(w.raw(labels=labels), name)), 0.01)


def test_gdf():
    assert_clean(read(w.write_gdf("a.gdf")))


@pytest.mark.parametrize("name", ["a-epo.fif", "a.fif", "a.set"])
def test_epochs(name):
    assert_cut(read(w.export(epochs(), name)), "bad")


def test_epochs_go_by_a_column_of_their_metadata():
    data = epochs()
    data.metadata = pd.DataFrame({"wrong": (CODES == 2).astype(float)})
    assert_cut(read(w.export(data, "a-epo.fif"), markers="wrong"), "1")


def test_a_fif_file_that_starts_late():
    data = w.raw(labels=None)
    late = mne.io.RawArray(data.get_data(), data.info, first_samp=777, verbose="error")
    assert_clean(read(w.export(late.copy().set_annotations(w.raw().annotations), "a_raw.fif")))
    mne.write_events("b-eve.fif", np.c_[SAMPLES + 777, 0 * CODES, CODES])
    assert_clean(read(w.export(late, "b_raw.fif")))


@pytest.mark.slow
def test_a_split_fif_file_is_one_recording():
    long = mne.concatenate_raws([w.raw(labels=None) for _ in range(100)], verbose="error")
    assert len(long.save("a_raw.fif", split_size="2MB", verbose="error")) > 1
    (source,) = sources(".")
    assert source.load().signals.shape[-1] == long.n_times


@pytest.mark.parametrize(
    ("name", "kind", "scale"),
    [("STI 014", "stim", 1), ("Trigger", "eeg", 1e-6), ("Marker", "eog", 1), ("X5", "eeg", 1)],
)
def test_events_from_a_channel_however_it_is_typed(name, kind, scale):
    held = np.convolve(w.marker_line(), np.ones(5))[: 10 * RATE]
    recording = read(w.export(with_channel(w.raw(labels=None), name, kind, scale * held), "a.fif"))
    assert_clean(recording)
    assert recording.ignored == {name: "marker"}


def test_an_event_in_both_a_channel_and_the_annotations_counts_once():
    assert_clean(read(w.export(with_channel(w.raw(), "STI", "stim", w.marker_line()), "a.fif")))


def test_places_that_use_one_code_for_different_events_are_told_apart():
    data = with_channel(w.raw(), "Trigger", "stim", np.roll(w.marker_line(), 30))
    path = w.export(data, "a.fif")
    events = read(path).events
    assert not matches(events, ["2"]).any()
    assert events["sample"][matches(events, ["Trigger:2"])].tolist() == [*SAMPLES[CODES == 2] + 30]
    assert_clean(read(path, markers="annotations"))


@pytest.mark.parametrize("high", [0x1C0000, 0x9CFF00 - 2**24])
def test_the_high_bits_of_a_bdf_status_channel_are_masked(high):
    status = w.marker_line() + high + 0x10000 * (np.arange(10 * RATE) < 500)
    recording = read(w.write_edf("a.bdf", np.vstack([DIGITAL, status]), [*NAMES, "Status"]))
    assert_clean(recording, 0.05)
    assert len(recording.events) == len(CODES)


@pytest.mark.parametrize(("unit", "step"), [("uV", 0.01), ("µV", 0.01), ("mV", 1e-5), ("", 0.01)])
def test_plain_edf_in_any_unit(unit, step):
    digital = np.vstack([DIGITAL, w.marker_line()])
    assert_clean(read(w.write_edf("a.edf", digital, [*NAMES, "Status"], unit=unit, step=step)), 0.1)


def test_discontinuous_edf_keeps_its_events_on_their_samples():
    shift = 3 * (SAMPLES >= 5 * RATE)
    notes = list(zip(SAMPLES / RATE + shift, CODES, strict=True))
    starts = [0, 1, 2, 3, 4, 8, 9, 10, 11, 12]
    recording = read(w.write_edf("a.edf", DIGITAL, NAMES, starts=starts, notes=notes))
    assert recording.events["sample"].tolist() == [*SAMPLES + RATE * shift]
    assert np.isnan(recording.signals[0, :, 5 * RATE : 8 * RATE]).all()
    at_events = 1e6 * recording.signals[0][:, recording.events["sample"]]
    np.testing.assert_allclose(at_events, w.microvolts()[:, SAMPLES], atol=1e-6)


def test_brainvision_by_its_data_file_and_after_renaming():
    w.export(w.raw(labels=[f"Stimulus/S  {code}" for code in CODES]), "a.vhdr")
    assert_clean(sources("a.eeg")[0].load(), 0.01)
    for file in list(Path().glob("a.*")):
        file.rename(file.with_stem("b"))
    assert_clean(read("b.vhdr"), 0.01)


def test_xdf_plain_and_compressed():
    path = w.write_xdf("a.xdf", streams=("Gaze", "EEG"))
    assert_clean(read(path))
    Path("b.xdfz").write_bytes(gzip.compress(path.read_bytes()))
    assert_clean(read("b.xdfz"))


def test_xdf_with_lost_samples():
    recording = read(w.write_xdf("a.xdf", keep=np.r_[:300, 340 : 10 * RATE]))
    assert np.flatnonzero(np.isnan(recording.signals[0, 0])).tolist() == [*range(300, 340)]
    assert recording.events["sample"].tolist() == SAMPLES.tolist()


def test_xdf_with_two_streams_of_eeg_asks_which():
    path = w.write_xdf("a.xdf", streams=("EEG", "EEG"))
    with pytest.raises(ErrpnetError, match="EEG2, EEG3. Set data.signals"):
        read(path)
    assert_clean(read(path, signals="EEG3"))


def test_bids_gives_identity_types_and_events():
    for subject, session in [("01", "pre"), ("01", "post"), ("anna", "pre")]:
        data = with_channel(
            w.raw(labels=np.where(CODES == 2, "bad", "ok")), "X1", "eog", 0 * DIGITAL[0]
        )
        where = mne_bids.BIDSPath(subject, session, "errp", root="study", datatype="eeg")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            settings = {"allow_preload": True, "format": "BrainVision", "verbose": "error"}
            mne_bids.write_raw_bids(data, where, event_id={"ok": 1, "bad": 2}, **settings)
    w.export(w.raw(), "study/derivatives/sub-01_task-errp_eeg.fif")
    found = sources("study")
    assert {(s.subject, s.session) for s in found} == {
        ("01", "pre"),
        ("01", "post"),
        ("anna", "pre"),
    }
    recording = found[0].load()
    assert (recording.eeg, recording.eog) == (NAMES, ("X1",))
    np.testing.assert_allclose(1e6 * recording.pick(NAMES)[0], w.microvolts(), atol=0.01)
    assert recording.events["sample"].tolist() == SAMPLES.tolist()
    for name in ("bad", "2"):
        assert matches(recording.events, [name]).tolist() == (CODES == 2).tolist()


@pytest.mark.parametrize(
    ("name", "columns", "separator"),
    [
        ("a_events.tsv", {"onset": SAMPLES / RATE, "duration": 0, "trial_type": CODES}, "\t"),
        ("a_events.tsv", {"Onset": SAMPLES / RATE, "Trial Type": CODES, "value": 7}, "\t"),
        ("a.events.csv", {"onset (ms)": 1000 * SAMPLES / RATE, "event": CODES}, ","),
        ("events.csv", {"sample": SAMPLES[::-1], "value": 1.0 * CODES[::-1]}, ";"),
        ("a-events.txt", {"latency": SAMPLES + 1, "type": [f"S  {c}" for c in CODES]}, "\t"),
    ],
)
def test_events_from_a_table_beside_the_file(name, columns, separator):
    w.export(w.raw(labels=3 - CODES), "a_raw.fif")
    pd.DataFrame(columns).to_csv(name, sep=separator, index=False)
    (source,) = sources(".")
    assert_clean(source.load())


def test_an_event_without_a_time_is_named():
    path = w.export(w.raw(labels=None), "a_raw.fif")
    Path("a_events.tsv").write_text("onset\ttrial_type\n1.5\tbad\nn/a\tbad\n2.5\tgood\n")
    with w.noting() as notes:
        assert read(path).events["sample"].tolist() == [192, 320]
    assert "no time: the events in line 3" in notes()


def test_onsets_in_an_unstated_unit_are_refused():
    path = w.export(w.raw(labels=None), "a_raw.fif")
    pd.DataFrame({"onset": SAMPLES, "event": CODES}).to_csv("a_events.csv", index=False)
    with pytest.raises(ErrpnetError, match="outside the recording's 10 s"):
        read(path)


def test_the_fingerprint_follows_content_and_settings_but_not_the_folder():
    def of(folder, **options):
        return sources(folder, **options)[0].fingerprint()

    for folder in ("one", "two"):
        w.export(w.raw(), f"{folder}/a.vhdr")
    assert of("one") == of("two") != of("two", unit="mV")
    Path("two/a_events.tsv").write_text("onset\tvalue\n1\t1\n")
    assert of("one") != of("two")
    before = of("one")
    Path("one/a.eeg").write_bytes(Path("one/a.eeg").read_bytes()[::-1])
    assert of("one") != before


def test_a_unit_is_known_by_its_symbol_name_or_power_of_ten():
    assert {volts_per(unit) for unit in ("uV", "µV", "μv", " Microvolts", "-6", -6)} == {1e-6}
    assert [volts_per(unit) for unit in ("V", "0", "mV", "nanovolt")] == [1, 1, 1e-3, 1e-9]
    assert {volts_per(unit) for unit in ("", "counts", "-5", None)} == {None}
