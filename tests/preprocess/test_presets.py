"""Cleaning through the commands: the papers' presets, the report, and ``predict``."""

import html
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import errpnet
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.settings import Preprocessing
from tests.helpers import make_epochs
from tests.preprocess.signals import simulated

pytestmark = pytest.mark.slow

QUICK = ("model=windowed_means", "cv.folds=2", "trainer.workers=1", "out=run", "checkpoint_dir=ck")
STEPS = {
    "mayor_torres_2018": ["asr", "bad_channels", "reference", "ica"],
    "tang_2021": ["ica"],
    "mousavi_2019": ["bad_channels", "reference", "ica"],
    "corbin_2019": ["eog_regression"],
    "omedes": ["eog_regression"],
}
ADAPTED = {
    "mayor_torres_2018": "Resampled up from 200 to 512 Hz",
    "tang_2021": "No notch at 100 Hz",
    "mousavi_2019": "The window of 0.05 to 0.95 s cannot be honoured",
    "corbin_2019": "The window of 0.2 to 0.81 s cannot be honoured",
    "omedes": "The window of 0 to 0.8 s cannot be honoured",
}


@pytest.mark.parametrize("preset", STEPS)
def test_each_papers_chain_runs_on_real_epochs_and_says_what_it_adapted(real_data, preset, caplog):
    path = real_data / "ner2015" / "S02_Sess04-epo.fif"
    some = "Fp1 Fp2 F7 F3 Fz F4 F8 FCz C3 Cz C4 P3 Pz P4 O1 O2".split()  # noqa: SIM905

    epochs = mne.read_epochs(path, verbose="error").pick([*some, "EOG"])
    trials = errpnet.load_trials(epochs, error="bad", correct="good", preprocess=preset)
    cleaning, cleaned = Cleaning.fit(Preprocessing.of(trials).cleaning, trials, 0)
    assert [step.name for step in cleaning.steps] == STEPS[preset]
    assert cleaned.x[:, 0].std() < 0.8 * Cleaning.reference_only(trials).apply(trials).x[:, 0].std()
    assert ADAPTED[preset] in caplog.text


def report():
    return html.unescape(Path("run/report.html").read_text(encoding="utf-8"))


def test_the_report_says_what_was_cleaned_and_predict_repeats_it(cli):
    recording, _ = simulated(channels="biosemi16", flat_channels=("C3",))
    info = mne.create_info(list(recording.channels), 128, ["eeg"] * 16 + ["eog"] * 2)
    raw = mne.io.RawArray(recording.signals[0], info, verbose="error")
    events = recording.events
    raw.set_annotations(mne.Annotations(events["sample"] / 128, 0, events["event"].tolist()))
    raw.save("S01_raw.fif", verbose="error")
    steps = ("bad_channels=true", "eog_regression=true", "ica=muscle", "reject=70", "fit_on=all")
    data = ("data=files", "data.path=S01_raw.fif", "data.error=error", "data.correct=correct")
    cleaning = [f"preprocess.cleaning.{step}" for step in steps]
    cli("train", *QUICK, *data, "preprocess.reference=average", *cleaning)
    for text in (
        "Cleaning was fitted without labels on all trials",
        "Channel C3",
        "flat in 100% of the trials",
        "Eye signals VEOG, HEOG",
        "left out of training for spanning over 70 µV",
    ):
        assert text in report()
    assert Path("run/figures/cleaning_1.svg").is_file()
    assert len(pd.read_csv("run/predictions.csv")) == 80

    # Neither what the interpolated channel holds nor the channels' order can matter.
    expected = errpnet.predict("ck/S01.ckpt", raw)["p_error"]
    raw.apply_function(lambda x: 1e-4 * np.sin(np.arange(len(x))), "C3", verbose="error")
    raw.reorder_channels(raw.ch_names[::-1]).save("new_raw.fif", verbose="error")
    cli("predict", "checkpoint=ck/S01.ckpt", "data.path=new_raw.fif", "out=new")
    assert expected.std() > 0.05
    assert_allclose(pd.read_csv("new/predictions.csv")["p_error"], expected, atol=1e-4)

    raw.drop_channels("VEOG").save("blind_raw.fif", verbose="error")
    printed = cli("predict", "checkpoint=ck/S01.ckpt", "data.path=blind_raw.fif", status=1)
    assert "needs the eye channels VEOG, HEOG" in printed


@pytest.mark.parametrize("wanted", ["false", "true"])
def test_the_report_has_no_section_without_cleaning_and_names_a_step_not_run(cli, wanted):
    make_epochs().save("S01-epo.fif", verbose="error")
    data = ("data=files", "data.path=S01-epo.fif", "data.error=bad", "data.correct=good")
    regression = f"preprocess.cleaning.eog_regression={wanted}"
    cli("train", *QUICK, *data, "transfer.align=euclidean", regression)
    for text in (">Cleaning</h2>", "<td>not run</td>", "on its training trials alone"):
        assert (text in report()) == (wanted == "true")
    assert not list(Path("run/figures").glob("cleaning*"))
