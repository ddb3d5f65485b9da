import re
import shlex
from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np
import pytest

from errpnet import plugins
from errpnet.config import compose
from errpnet.values import as_names
from tests.data import lab_logs as lab
from tests.data import writers as w
from tests.helpers import make_epochs

pytestmark = pytest.mark.slow


def command_in(printed):
    return shlex.split(printed.splitlines()[-1])[1:]


def test_it_shows_what_is_there_and_a_command_that_runs(cli):
    folder = Path("my data (März), 2")
    for seed, name in enumerate(["S01_Sess1", "S01_Sess2", "S02_Sess1"]):
        epochs = make_epochs(n=20, seed=seed).rename_channels({"Pz": "VEOG"})
        epochs.set_eeg_reference(epochs.ch_names[:7], verbose="error")
        w.export(epochs, folder / f"{name}-epo.fif")
    printed = cli("inspect", f"data.path={folder}")
    assert "2 subjects, 3 sessions, 3 recordings" in printed
    assert re.search(r"S02_Sess1-epo.fif +S02 +Sess1 +1 +7 +6 +100 Hz +20 epochs, -0.2 to", printed)
    assert "Unit: V" in printed and "Eye channels (1): VEOG" in printed
    assert re.search(r"bad +1 +18 +3 +error", printed)
    assert "GUESS" not in printed
    extra = ["model=dummy", "cv.folds=2", "trainer.workers=1"]
    assert "60 trials with 18 errors" in cli(*command_in(printed), *extra)


@pytest.mark.parametrize(
    ("correct", "error", "guessed"),
    [
        ("no_error", "error", False),
        ("Correct", "Incorrect", False),
        ("1", "2", True),
        ("Stimulus/S  1", "Stimulus/S 02", True),
        ("true", 'a "b", [c] ${d}\'s', True),
    ],
)
def test_the_command_names_the_classes_and_says_when_it_guesses(cli, correct, error, guessed):
    labels = np.where(w.CODES == 2, error, correct)
    w.frame().assign(marker=marker_column(labels)).to_csv("a.csv", index=False)
    printed = cli("inspect", "data.path=a.csv", "data.unit=uV")
    data = compose("train", command_in(printed)[1:])["data"]
    assert (as_names(data["error"]), as_names(data["correct"])) == ((error,), (correct,))
    assert (data["unit"], "GUESS" in printed) == ("uV", guessed)


def marker_column(labels):
    column = np.full(10 * w.RATE, "", object)
    column[w.SAMPLES] = labels
    return column


def test_classes_that_are_set_are_kept_and_a_wrong_one_is_named(cli):
    w.export(w.raw(), "a.fif")
    printed = cli("inspect", "data.path=a.fif", "data.error=1", "data.correct=2")
    assert printed.endswith("data.path=a.fif data.error=1 data.correct=2\n")
    assert "No recording has the event 9" in cli("inspect", "data.path=a.fif", "data.error=9")


def test_a_damaged_file_does_not_hide_the_others(cli):
    w.export(w.raw(labels=["\x1b[2Jred"] * 8), "d/S1.fif")
    Path("d/S2.edf").write_bytes(b"0" * 100)
    printed = cli("inspect", "data.path=d", status=1)
    assert "S1.fif" in printed and "S2.edf is truncated" in printed
    assert "\x1b[2J" not in printed and "errpnet train" not in printed


def test_a_recording_without_events(cli):
    printed = cli("inspect", f"data.path={w.export(w.raw(labels=None), 'a.fif')}")
    assert "a.fif: No events" in printed and "needs two kinds of event" in printed


def test_a_warning_is_shown_once_below_the_tables(cli):
    w.export(w.raw(["Fz", "Cz", "Pz", "ECG"]), "a.fif")
    printed = cli("inspect", "data.path=a.fif")
    assert printed.count("Not EEG") == 1 and "Warnings:\n  - a.fif: Not EEG" in printed


def test_the_command_names_the_plugin_that_reads_the_data(cli, monkeypatch):
    monkeypatch.setattr(plugins, "_loaded", {})
    Path("my lab.py").write_text(
        "from errpnet import plugins\n"
        "from tests.data.writers import raw\n"
        "plugins.register_format('.lab')(lambda path: raw())\n"
    )
    Path("a.lab").write_text("x")
    with patch.dict(plugins.FORMATS):
        words = command_in(cli("inspect", "plugins=[my lab.py]", "data.path=a.lab"))
        assert compose("train", words[1:])["plugins"] == ["my lab.py"]


def proposed(cli, *words):
    """All that inspect printed, and the settings of its command."""
    printed = cli("inspect", "data.path=.", *words)
    return printed, set(command_in(printed)[3:])


def test_it_shows_a_log_and_proposes_its_column(cli):
    lab.record((lab.STIMULI - 30, "cue"), (np.r_[lab.STIMULI[:-1], lab.LENGTH - 9], "feedback"))
    lab.psychopy("S01_flanker.csv", clocks=False)
    printed, settings = proposed(cli)
    assert "Columns of S01_flanker.csv (43 rows): " in printed
    assert "key_resp.corr: 0 (10), 1 (30)" in printed and "trials.thisN:" not in printed
    assert re.search(rf"S01 +1 +39 +{(1 - lab.CORRECT[:-1]).sum()} +1\b", printed)
    assert settings == {
        "data.markers=key_resp.corr",
        "data.at=feedback",
        "data.error=0",
        "data.correct=1",
    }


def test_it_proposes_sequences_where_responses_follow_their_stimuli(cli):
    side = np.random.default_rng(0).integers(1, 3, lab.N)
    hand = np.where(lab.CORRECT, 3 - side, side)
    lab.record((lab.STIMULI - 40, 5), (lab.STIMULI, 10 + side), (lab.RESPONSES, 20 + hand))
    assert proposed(cli)[1] == {
        "data.error=[11-then-21,12-then-22]",
        "data.correct=[11-then-22,12-then-21]",
    }


def test_it_completes_the_sequences_of_one_class(cli):
    side = np.random.default_rng(0).integers(1, 3, lab.N)
    lab.record(
        (lab.STIMULI, 10 + side), (lab.RESPONSES, 20 + np.where(lab.CORRECT, side, 3 - side))
    )
    settings = proposed(cli, "data.error=[11-then-22,12-then-21]")[1]
    assert "data.correct=[11-then-21,12-then-22]" in settings


def test_it_finds_the_column_of_a_named_log_and_the_codes_that_it_labels(cli):
    stimuli = np.resize([11, 12, 13], lab.N)
    lab.record((lab.STIMULI, stimuli), (lab.RESPONSES[:25], 30), ([5], 99))
    lab.write("answers/S01.csv", correct=lab.CORRECT)
    settings = proposed(cli, "data.log=answers")[1]
    assert {"data.markers=correct", "data.at=[11,12,13]", "data.error=0"} < settings


def test_it_proposes_a_mask_and_takes_no_cue_for_a_class(cli):
    lab.record((lab.STIMULI, 9), (lab.RESPONSES, 2 - lab.CORRECT + 256 * (lab.WAITS > 60)))
    assert proposed(cli)[1] == {"data.error=2", "data.correct=1", "data.mask=255"}


def test_its_command_suits_short_epochs_nan_samples_and_few_errors(cli):
    for session in (1, 2):
        epochs = make_epochs(n=8, tmin=-0.6, tmax=0.0, seed=session)
        x = epochs.get_data()
        x[epochs.events[:, 2].argmax(), 0, 30] = np.nan
        spoilt = mne.EpochsArray(
            x, epochs.info, epochs.events, -0.6, epochs.event_id, verbose=False
        )
        w.export(spoilt, f"S01_ses{session}-epo.fif")
    printed, settings = proposed(cli)
    assert {"cv=within_subject", "preprocess.missing=drop", "preprocess.tmin=-0.6"} < settings
    assert "14 trials with 4 errors" in cli(
        *command_in(printed), "model=dummy", "trainer.workers=1"
    )


def test_no_command_is_proposed_for_too_few_errors(cli):
    lab.record((lab.STIMULI[:9], ["error"] * 2 + ["correct"] * 7))
    printed = cli("inspect", "data.path=.")
    assert "2 errors and 7 correct trials, and folds need 3" in printed
    assert "errpnet train" not in printed
