"""The main job, through the real command."""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.metrics import roc_auc_score

import errpnet
from tests.helpers import SMALL, make_epochs

FILES = ("data.path=eeg", "data.error=bad", "data.correct=good", "trainer.workers=1")


@pytest.fixture
def eeg(tmp_path):
    (tmp_path / "eeg").mkdir()
    make_epochs().save("eeg/S01_Sess01-epo.fif")
    return tmp_path / "eeg"


@pytest.mark.slow
def test_a_run_leaves_scores_a_report_and_a_checkpoint_per_subject(cli):
    printed = cli("train", *SMALL, "model.training.steps=30", "cv.folds=2", "out=run")

    table = pd.read_csv("run/predictions.csv")
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert ",".join(table.columns[:7]) == "subject,session,trial,repeat,fold,label,p_error"
    assert len(table.drop_duplicates(["subject", "session", "trial"])) == len(table) == 200
    folds = table.groupby(["subject", "session", "fold"])
    aucs = [roc_auc_score(fold["label"], fold["p_error"]) for _, fold in folds]
    assert metrics["mean"]["auc"] == pytest.approx(np.mean(aucs)) and np.mean(aucs) > 0.7
    assert f"{np.mean(aucs):.3f}" in printed and "simulated" in printed

    config = yaml.safe_load(Path("run/config.yaml").read_text())
    assert config["seed"] == 0 and "torch" in config["versions"]
    assert metrics["format_version"] == config["format_version"] == 1
    report = Path("run/report.html").read_text()
    assert "This is simulated data" in report and "Training loss" in report
    assert "<script" not in report and 'src="http' not in report
    assert sorted(p.name for p in Path("checkpoints/run").iterdir()) == ["S01.ckpt", "S02.ckpt"]
    assert not list(Path("run").glob(".*"))
    assert errpnet.load_run("run").metrics["mean"]["auc"] == metrics["mean"]["auc"]


@pytest.mark.slow
def test_an_earlier_run_and_its_checkpoints_are_never_overwritten(cli, eeg):
    words = ("train", *FILES, "model=dummy", "cv.folds=2")
    cli(*words, "out=run", "checkpoint_dir=kept")
    before = {path: path.read_bytes() for path in Path().glob("[rk]*/*.*")}

    assert "never overwrites" in cli(*words, "out=run", status=1)
    assert "never overwrites" in cli(*words, "checkpoint_dir=kept", status=1)
    assert {path: path.read_bytes() for path in Path().glob("[rk]*/*.*")} == before


@pytest.mark.slow
def test_chance_levels_and_a_breakdown(cli, eeg):
    options = ("cv.folds=3", "cv.permutations=19", "breakdown=event", "out=run")
    printed = cli("train", *FILES, "model=windowed_means", *options)

    metrics = errpnet.load_run("run").metrics
    chance = metrics["chance"][0]["auc"]
    assert chance["mean"] == pytest.approx(0.5, abs=0.07) and chance["p"] == 1 / 20
    assert chance["mean"] < chance["percentile_97_5"] < metrics["mean"]["auc"]
    assert [row["n_trials"] for row in metrics["breakdown"]["values"]] == [18, 42]
    assert "97.5th percentile" in printed


def truncate(folder):
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:30_000])


def only_correct(folder):
    make_epochs(error_rate=0).save(folder / "S01_Sess01-epo.fif", overwrite=True)


def with_nan(folder):
    epochs = make_epochs()
    x = epochs.get_data()
    x[3, 2, 40] = np.nan
    spoiled = mne.EpochsArray(x, epochs.info, epochs.events, epochs.tmin, epochs.event_id)
    spoiled.save(folder / "S01_Sess01-epo.fif", overwrite=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "words", "expected"),
    [
        (None, ["data.path=absent"], ["absent", "data.path"]),
        (None, ["data.error=wrong"], ["S01_Sess01-epo.fif", "'wrong'", "bad (18)", "data.error"]),
        (truncate, [], ["S01_Sess01-epo.fif", "truncated"]),
        (only_correct, [], ["S01_Sess01-epo.fif", "'bad'"]),
        (with_nan, [], ["S01_Sess01-epo.fif", "NaN", "preprocess.missing"]),
        (None, ["crop.size=500"], ["longer than the epoch", "crop.size"]),
        (None, ["model=covnet"], ["model=covnet", "convnet"]),
        (None, ["cv.fold=3"], ["Did you mean cv.folds"]),
        (None, ["cv=cross_subject"], ["can make no fold"]),
        (None, ["breakdown=size"], ["No trial has a 'size'"]),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, eeg, spoil, words, expected):
    if spoil:
        spoil(eeg)
    printed = cli("train", *FILES, *words, "out=run", status=1)

    assert printed.count("Error: ") == 1 and "Traceback" not in printed
    assert all(part in printed for part in expected), printed
    assert not Path("run").exists() and not Path("checkpoints").exists()


@pytest.mark.slow
def test_window_means_reach_their_known_score_on_real_errps(real_data):
    trials = errpnet.load_trials(real_data / "ner2015", error="bad", correct="good")
    cv = {"name": "within_subject", "folds": 5, "shuffle": False}
    results = errpnet.cross_validate(trials, "windowed_means", cv)

    assert len(trials.channels) == 56 and not {"EOG", "FeedBackEvent"} & set(trials.channels)
    assert (len(results.predictions), results.predictions["label"].sum()) == (2186, 740)
    assert results.metrics["mean"]["auc"] == pytest.approx(0.813, abs=0.01)
    assert errpnet.cross_validate(trials, "toeplitz_lda", cv).metrics["mean"]["auc"] > 0.85
