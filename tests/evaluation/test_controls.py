import json
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from errpnet.evaluation.controls.doubts import doubts
from errpnet.evaluation.controls.inputs import control_inputs, frontmost
from tests.helpers import make_trials

pytestmark = pytest.mark.slow

RATE, N = 100, 160
NAMES = ["Fp1", "Fp2", "Fz", "FCz", "Cz", "Pz", "C3", "C4", "EOG"]
BRAIN = np.array([0, 0, 0.5, 1, 0.8, 0.3, 0.3, 0.3, 0])
BLINK = np.array([0.8, 0.8, 0.4, 0.25, 0.15, 0.05, 0.1, 0.1, 1])
TIMES = np.arange(-1, 1.5, 1 / RATE)
WORDS = {
    "eyes": "frontmost electrodes alone rival",
    "without_eyes": "once the eyes are regressed out",
    "before": "before the event rivals",
    "order": "number and session alone rival",
}


def bump(at, width):
    return np.exp(-0.5 * ((TIMES - at) / width) ** 2)


def trials_with(confound, size=12):
    """Noise in microvolts, where errors have a response, or else differ by a confound alone."""
    rng = np.random.default_rng(0)
    chance = np.linspace(-0.2, 0.9, N) if confound == "order" else 0.3
    y = rng.random(N) < chance
    x = 3 * signal.lfilter([1], [1, -0.8], rng.normal(size=(N, len(NAMES), len(TIMES))))
    blinks = y if confound == "eyes" else rng.random(N) < 0.3
    x[blinks] += 120 * BLINK[:, None] * bump(0.4, 0.06)
    if confound == "before":
        x[y] += size * BRAIN[:, None] * bump(-0.3, 0.06)
    if confound in (None, "before"):
        x[y] += size * BRAIN[:, None] * bump(0.3, 0.08)
    return x, y


def write_raw(x, y, names=NAMES):
    types = ["eog" if name == "EOG" else "eeg" for name in names]
    raw = mne.io.RawArray(1e-6 * np.hstack(x), mne.create_info(names, RATE, types), verbose="error")
    raw.set_annotations(mne.Annotations(1 + 2.5 * np.arange(N), 0, np.where(y, "wrong", "right")))
    raw.save("S01_raw.fif", verbose="error")
    return "S01_raw.fif"


def write_epochs(x, y, tmin):
    """With the whole epoch's mean taken off, as a baseline."""
    x = x[..., tmin - 1e-9 <= TIMES]
    events = np.column_stack([300 * np.arange(1, N + 1), np.zeros(N, int), 1 + y])
    info = mne.create_info(NAMES, RATE, ["eeg"] * 8 + ["eog"])
    x = 1e-6 * (x - x.mean(-1, keepdims=True))
    epochs = mne.EpochsArray(x, info, events, tmin, {"right": 1, "wrong": 2}, verbose="error")
    epochs.save("S01-epo.fif", verbose="error")
    return "S01-epo.fif"


@pytest.fixture
def train(cli):
    def run(file, *more):
        data = f"data.path={file}", "data.error=wrong", "data.correct=right"
        quick = "model=windowed_means", "cv.folds=4", "trainer.workers=1", "report=false"
        printed = cli("train", *data, *quick, "out=run", *more)
        table = pd.read_csv("run/controls.csv").set_index("control")
        return table, " ".join(printed.split())

    return run


@pytest.mark.parametrize("confound", [None, "eyes", "before", "order"])
def test_each_control_finds_its_own_confound_and_no_other(train, confound):
    table, printed = train(write_raw(*trials_with(confound)))

    for control in ("eyes", "before", "order"):
        if control == confound:
            assert table.loc[control, "auc"] > 0.8
        else:
            assert table.loc[control, "auc_low"] < 0.5 < table.loc[control, "auc_high"]
    if confound == "eyes":
        assert table.loc["eeg", "auc"] > 0.95 and table.loc["without_eyes", "auc"] < 0.65
    elif confound != "order":
        assert table.loc["without_eyes", "auc"] > 0.9
    expected = {"eyes": ["eyes", "without_eyes"], None: []}.get(confound, [confound])
    assert [control for control, words in WORDS.items() if words in printed] == expected


def test_the_plain_eeg_scores_as_window_means_do_on_the_same_folds(train, tmp_path):
    table, _ = train(write_raw(*trials_with(None, size=3)), "cv.shuffle=false")
    subject = json.loads((tmp_path / "run" / "metrics.json").read_text())["subjects"][0]

    assert 0.6 < subject["auc"] < 0.95
    assert table.loc["eeg", "auc"] == pytest.approx(subject["auc"], abs=2e-3)
    interval = table.loc["eeg", ["auc_low", "auc_high"]].tolist()
    assert interval == pytest.approx(subject["intervals"]["auc"], abs=5e-3)


@pytest.mark.parametrize("kind", ["continuous", "epochs"])
def test_filters_and_baselines_do_not_carry_a_huge_response_before_the_event(train, kind):
    x, y = trials_with(None, size=200)
    file = write_raw(x, y) if kind == "continuous" else write_epochs(x, y, -0.5)
    table, _ = train(file, "preprocess.highpass=2", "preprocess.tmin=-0.3")
    assert table.loc["before", "auc_low"] < 0.5 and table.loc["eeg", "auc"] == 1


def test_a_control_that_cannot_be_run_says_why(train):
    file = write_epochs(*trials_with(None), tmin=-0.05)
    epochs = mne.read_epochs(file, verbose="error").drop_channels(["EOG", "Fp1", "Fp2"])
    epochs.save(file, overwrite=True, verbose="error")

    table, printed = train(file)

    assert table["auc"].isna().tolist() == [False, True, True, True, False]
    assert "under 0.1 s before the event" in table.loc["before", "note"]
    assert "no electrode near the eyes" in table.loc["eyes", "note"]
    assert all(note in printed for note in table.loc[table["auc"].isna(), "note"])


def test_frontal_electrodes_stand_in_for_a_missing_eye_channel(train):
    x, y = trials_with("eyes")
    table, _ = train(write_raw(x[:, :-1], y, NAMES[:-1]))
    assert table.loc["eyes", "auc"] > 0.95 and table.loc["without_eyes", "auc"] < 0.65
    assert "regressed on Fp1, Fp2" in table.loc["without_eyes", "note"]


def test_controls_can_be_turned_off(train, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"controls\.csv"):
        train(write_raw(*trials_with(None)), "controls=false")
    assert "controls" not in json.loads((tmp_path / "run" / "metrics.json").read_text())


def test_the_eye_regression_learns_nothing_from_test_trials():
    x = (1e-6 * trials_with("eyes")[0][..., 100:180]).astype(np.float32)
    trials = replace(make_trials(N), x=x[:, :-1], channels=tuple(NAMES[:-1]), eog_channels=("EOG",))
    changed = x[:, -1:].copy()
    changed[100:] *= -3
    first, second = (
        control_inputs(replace(trials, eog=eog), None)["without_eyes"].features(np.arange(100))
        for eog in (x[:, -1:], changed)
    )
    np.testing.assert_array_equal(first[:100], second[:100])
    assert not np.allclose(first[100:], second[100:], atol=1e-7)


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        ("Fp1 Fpz Fp2 AF3 Fz Cz", "Fp1 Fpz Fp2"),
        ("TP9 AF7 AF8 TP10", "AF7 AF8"),
        ("AF3 F7 F3 T7 O1 AF4", "AF3 AF4"),
        ("Fz C3 Cz C4 Pz", ""),
        ("1 2 3", ""),
    ],
)
def test_the_frontmost_electrodes_are_on_the_forehead(channels, expected):
    trials = replace(make_trials(4), channels=tuple(channels.split()))
    assert [trials.channels[row] for row in frontmost(trials)] == expected.split()


@pytest.mark.parametrize(("n_subjects", "warned"), [(2, True), (95, False)])
def test_one_lucky_subject_among_many_raises_no_doubt(n_subjects, warned):
    names = [f"S{index}" for index in range(n_subjects)]
    rows = [
        {"subject": name, "control": control, "auc": auc, "auc_low": auc - 0.14, "auc_high": 0.9}
        for name in names
        for control, auc in (("eeg", 0.7), ("order", 0.7 if name == "S0" else 0.5))
    ]
    means = [{"control": c, "auc": 0.5, "low": 0.4, "high": 0.6} for c in ("eeg", "order")]
    found = doubts(rows, means, {"subjects": [{"subject": name, "auc": 0.72} for name in names]})
    assert ["for S0 (AUC 0.70 against 0.72)" in sentence for sentence in found] == [True] * warned


def test_the_report_and_the_methods_have_the_controls(train, tmp_path):
    train(write_raw(*trials_with("eyes")), "report=true", "preprocess.tmax=1.6")
    page, methods = (
        (tmp_path / "run" / name).read_text() for name in ("report.html", "methods.md")
    )

    first_screen, details = page.split("Is it the brain?", 1)
    assert WORDS["eyes"] in first_screen and WORDS["eyes"] in details
    assert (tmp_path / "run" / "figures" / "controls.pdf").read_bytes().startswith(b"%PDF")
    table = pd.read_csv(tmp_path / "run" / "tables" / "controls.csv").set_index("Control")
    assert table.loc["eyes", "ROC AUC"] > 0.95
    assert "the signal before the event as it was read" in methods
    assert "1 trial" in methods  # the last, whose window passes the recording's end
