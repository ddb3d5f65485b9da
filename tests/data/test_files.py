"""Untidy channels, events, units and folders give the trials that tidy ones do."""

import shutil
import unicodedata
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from errpnet import api
from errpnet.data.channels import kind_by_name, standard_name
from errpnet.data.events import event_table, matches
from errpnet.data.files import sources
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, read
from tests.helpers import make_raw


def trials(path, **preprocess):
    return api.load_trials(str(path), error=2, correct=1, preprocess={"tmax": 0.6} | preprocess)


@pytest.fixture
def clean():
    return trials(w.export(w.raw(), "clean/a_raw.fif"))


def assert_same(found, clean):
    assert (found.channels, found.y.tolist()) == (clean.channels, clean.y.tolist())
    np.testing.assert_allclose(found.x, clean.x, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        ("FZ", "cz", "t7", "PZ"),
        ("EEG Fz-Ref", "EEG CZ-REF", "EEG T3-LE", "EEG Pz"),
        ("Fz..", "Cz..", "T7..", "Pz."),
        ("Fz", "Cz", "T3", "Pz"),
    ],
)
def test_channel_spellings(names, clean):
    assert_same(trials(w.export(w.raw(names), "a_raw.fif")), clean)


def test_only_names_of_other_signals_are_set_aside():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    names += ["A1", "E12", "EEG 001", "Ch3", "M2", "Fp1-F7", "T9"]
    assert not [name for name in names if kind_by_name(standard_name(name))]
    kinds = [kind_by_name(name) for name in ("HEOG_left", "EXG3", "STI 014", "ECG", "Right AUX")]
    assert kinds == ["eog", "eog", "marker", "other", "other"]


def test_files_with_other_orders_and_sets_share_their_common_channels(clean):
    w.export(w.raw(), "d/S1_run1_raw.fif")
    w.export(w.raw().pick(["Pz", "Cz", "Fz"]), "d/S1_run2_raw.fif")
    with w.noting() as notes:
        found = trials("d")
    assert found.channels == ("Fz", "Cz", "Pz")
    assert "T7" in notes()
    np.testing.assert_allclose(found.x, np.tile(clean.x[:, [0, 1, 3]], (2, 1, 1)), atol=1e-10)


def test_mixed_rates(clean):
    w.export(w.raw().resample(2 * RATE, verbose="error"), "d/S1_run1_raw.fif")
    w.export(w.raw(), "d/S1_run2_raw.fif")
    found = trials("d")
    assert (found.sfreq, found.y.tolist()) == (RATE, 2 * clean.y.tolist())
    assert np.corrcoef(found.x[: len(clean)].ravel(), clean.x.ravel())[0, 1] > 0.98
    np.testing.assert_allclose(found.x[len(clean) :], clean.x, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["S  {}", "Stimulus/S  {}", "{}.0", "s{}"])
def test_event_spellings(form, clean):
    assert_same(trials(w.export(w.raw(labels=map(form.format, CODES)), "a_raw.fif")), clean)
    assert matches(event_table([0, 0], ["1", "2"]), [form.format(2)]).tolist() == [False, True]


def test_events_that_only_look_alike_stay_apart():
    names = ["Response/R  1", "S 11", "no error", "error", "feedback/Error.", "ｅｒｒｏｒ"]
    events = event_table(np.arange(6), names)
    assert not matches(events, ["1"]).any()
    assert matches(events, ["error"]).tolist() == [False] * 3 + [True] * 3


def test_two_events_on_one_sample(clean):
    data = w.raw()
    data.annotations.append(SAMPLES[:3] / RATE, 0, ["photodiode", "7", str(CODES[2])])
    assert_same(trials(w.export(data, "a_raw.fif")), clean)


def test_an_event_too_near_the_end(clean):
    data = w.raw()
    data.annotations.append(9.9, 0, "2")
    with w.noting() as notes:
        assert_same(trials(w.export(data, "a_raw.fif")), clean)
    assert "passes an end of the recording: its trials 8" in notes()


def test_flat_and_clipped_channels_are_named_and_leave_the_others_alone(clean):
    data = w.raw().apply_function(lambda x: 0 * x, "T7")
    data.apply_function(lambda x: x.clip(-1e-5, 1e-5), "Pz")
    with w.noting() as notes:
        found = trials(w.export(data, "a_raw.fif"))
    assert "Flat channels: T7." in notes() and "Clipped channels: Pz." in notes()
    np.testing.assert_allclose(found.x[:, :2], clean.x[:, :2], atol=1e-10)
    assert np.isfinite(found.x).all()


@pytest.mark.slow
@pytest.mark.parametrize("lost_rows", [False, True])
def test_a_gap_or_nan_stretch_costs_only_its_trial(lost_rows):
    table, stretch = w.frame(), range(SAMPLES[3] + 20, SAMPLES[3] + 50)
    table.to_csv("clean.csv", index=False)
    table.loc[stretch, list(NAMES)] = np.nan
    (table.dropna() if lost_rows else table).to_csv("a.csv", index=False)
    others = [0, 1, 2, 4, 5, 6, 7]
    with w.noting() as notes:
        found = trials("a.csv", highpass=None)
    assert "NaN samples or a gap: its trials 3" in notes()
    assert found.meta["trial"].tolist() == others
    assert_same(found, trials("clean.csv", highpass=None)[others])


def test_awkward_paths_and_files_that_are_no_recordings(clean):
    folder = Path(unicodedata.normalize("NFD", "données (pilot), März"))
    w.export(w.raw(), folder / "sujet é, 1_raw.fif")
    for name in (".DS_Store", "._a_raw.fif", "~$log.csv", "__MACOSX/a.fif", ".git/a.edf"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(b"\0\5\26\7")
    (folder / "notes.txt").write_text("The cap was loose.")
    (folder / "behaviour.csv").write_text("trial,time,correct\n1,0.5,1\n2,0.4,0\n")
    assert_same(trials(unicodedata.normalize("NFC", folder.name)), clean)


def test_copies_of_a_file_are_named():
    first = w.export(w.raw(), "d/S1_raw.fif")
    shutil.copy(first, "d/S2_raw.fif")
    w.export(w.raw(labels=3 - CODES), "d/S3_raw.fif")
    with w.noting() as notes:
        sources("d")
    assert "Leak: S1_raw.fif, S2_raw.fif are copies" in notes()


@pytest.mark.parametrize("scale", [1, 1e3, 1e6, 1e-6])
def test_a_wrong_unit_in_a_header_is_mended_with_a_note(scale):
    path = w.export(w.raw().apply_function(lambda x: scale * x), "a_raw.fif")
    with w.noting() as notes:
        assert_clean(read(path))
    assert ("The file says V" in notes()) == (scale != 1)


def test_an_offset_and_hum_do_not_hide_the_unit():
    table = w.frame()
    extra = 30_000 + 500 * np.sin(2 * np.pi * 50 * table["time"].to_numpy())
    table[list(NAMES)] = (w.microvolts() + extra).T / 1000
    table.to_csv("a.csv", index=False)
    assert read("a.csv").unit.startswith("mV")


def test_the_unit_that_is_set_wins():
    w.frame().to_csv("a.csv", index=False)
    with w.noting() as notes:
        np.testing.assert_allclose(read("a.csv", unit="mV").signals[0], 1e-3 * w.microvolts())
    assert "Check the unit" in notes()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["windowed_means", "tangent_space"])
def test_scores_and_checkpoints_do_not_depend_on_the_unit(model):
    data, classes = make_raw(n=40), {"error": "bad", "correct": "good"}
    marker = np.full(data.n_times, "", object)
    marker[(100 * data.annotations.onset).round().astype(int)] = [*data.annotations.description]
    scores, predictions, checkpoint = [], [], None
    for unit, scale in {"V": 1, "mV": 1e3, "uV": 1e6}.items():
        Path(unit).mkdir()
        table = pd.DataFrame(scale * data.get_data().T, columns=data.ch_names)
        table.assign(time=data.times, marker=marker).to_csv(f"{unit}/S1.csv", index=False)
        found = api.load_trials(unit, **classes)
        results = api.cross_validate(found, model, {"folds": 2})
        scores.append(results.predictions["p_error"])
        checkpoint = checkpoint or api.fit(found, model)
        predictions.append(api.predict(checkpoint, unit, **classes)["p_error"])
    assert predictions[0].std() > 0.1
    for values in (scores, predictions):
        np.testing.assert_allclose(values[1:], [values[0]] * 2, atol=1e-4)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (None, "Set data.path"),
        ("absent", "absent does not exist"),
        ("empty", "empty holds no recording"),
        ("a.docx", "no format that errpnet reads"),
    ],
)
def test_paths_without_recordings(path, message):
    Path("empty").mkdir()
    Path("a.docx").write_text("words")
    with pytest.raises(ErrpnetError, match=message):
        sources(path)[0].load()


def test_a_channel_of_nan_is_named_and_can_be_excluded(clean):
    path = w.export(w.raw().apply_function(lambda x: x * np.nan, "Pz"), "a_raw.fif")
    with w.noting() as notes:
        np.testing.assert_allclose(trials(path, exclude=["Pz"]).x, clean.x[:, :3], atol=1e-10)
    assert "Mostly NaN: Pz." in notes()


@pytest.mark.slow
def test_names_from_files_stay_text_in_the_report_and_the_table(cli):
    formula, tag = "=SUM(A1)", "<img src=x onerror=f()>"
    data = make_raw(n=20).rename_channels({"Pz": tag})
    data.annotations.rename({"bad": formula})
    w.export(data, f"d/@{tag}.fif")
    settings = [
        "data.path=d",
        f"data.error={formula}",
        "data.correct=good",
        "data.pattern={subject}",
    ]
    cli("train", *settings, "model=windowed_means", "cv.folds=2", "trainer.workers=1", "out=run")
    report = Path("run/report.html").read_text()
    assert "&lt;img src=x" in report and tag not in report
    table = pd.read_csv("run/predictions.csv")
    assert (set(table["event"]), set(table["subject"])) == ({f"'{formula}", "good"}, {f"'@{tag}"})


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_faint_eeg_is_the_same_in_volts_and_microvolts(scale):
    table = w.frame()
    table[list(NAMES)] *= 0.02 * scale
    table.to_csv("a.csv", index=False)
    np.testing.assert_allclose(read("a.csv").signals[0], 2e-8 * w.microvolts(), atol=1e-15)
