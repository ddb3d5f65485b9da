import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import errpnet
from errpnet.cli import train as command
from errpnet.config import compose, options
from errpnet.search import parse_space
from tests.workflows.runs import write_subjects

pytestmark = pytest.mark.slow

SEARCH = "model=windowed_means", "sweep=optuna", "model.window=tag(log,interval(0.02,0.4))"


def watch_jobs(monkeypatch, faults=None):
    """Make the jobs of some numbers raise, and give the list of those that were started."""
    started, run = [], command.train

    def train(config, data, progress):
        started.append(int(Path(config.out).name.partition("_")[0]))
        if started[-1] in (faults or {}):
            raise faults.pop(started[-1])
        return run(config, data, progress)

    monkeypatch.setattr(command, "train", train)
    return started


def test_a_grid_scores_each_subject_by_the_job_that_was_best_on_the_others(cli):
    data = write_subjects(3)
    printed = cli(
        "train",
        "-m",
        *data,
        "model=windowed_means",
        "model.window=0.05,0.2,0.4",
        "out=g",
        "report=true",
    )

    table = pd.read_csv("g/sweep.csv")
    assert table["model.window"].tolist() == [0.05, 0.2, 0.4]
    runs = [errpnet.load_run(Path("g") / folder) for folder in table["folder"]]
    assert [run.config["model"]["window"] for run in runs] == [0.05, 0.2, 0.4]
    auc = np.array([run.table()["auc"] for run in runs])
    np.testing.assert_allclose(table["auc"], auc.mean(1))
    held_out = np.mean([auc[np.delete(auc, s, 1).mean(1).argmax(), s] for s in range(3)])
    assert f"Unbiased: ROC AUC {held_out:.3f}" in printed
    assert f"optimistically biased: ROC AUC {auc.mean(1).max():.3f}" in printed
    assert f"Unbiased: ROC AUC {held_out:.3f}" in Path("g/report.html").read_text()
    assert {file.stem for file in Path("g/figures").iterdir()} == {"jobs", "settings"}
    assert len(list(Path("checkpoints/g").glob("*/*.ckpt"))) == 9


def test_failed_jobs_lose_no_other_and_are_tried_again(cli, monkeypatch):
    words = "train", "-m", *write_subjects(1), "model=windowed_means", "out=g"
    words += ("model.window=0.1,-1,0.2,0.3",)
    watch_jobs(monkeypatch, {1: ZeroDivisionError("no good")})
    printed = cli(*words, status=1)

    table = pd.read_csv("g/sweep.csv")
    assert table["auc"].notna().tolist() == [False, False, True, True]
    assert "ZeroDivisionError: no good" in table["error"][0]
    assert "model.window=-1" in table["error"][1]
    assert "raise faults" in Path("g/1_model.window=0.1.error.txt").read_text()
    assert "2 of 4 jobs failed" in printed
    assert "No figure here is unbiased" in printed

    assert "holds a sweep" in cli(*words, status=1)
    assert "1 of 4 jobs failed" in cli(*words, "resume=true", status=1)
    assert pd.read_csv("g/sweep.csv")["auc"].notna().tolist() == [True, False, True, True]
    assert not list(Path("g").glob("*.txt"))


def test_an_interrupted_search_resumes_to_the_same_table(cli, monkeypatch):
    words = "train", "-m", *write_subjects(2), *SEARCH, "sweep.trials=4"
    printed = cli(*words, "out=whole")
    assert "Only the first 2 jobs" in printed
    summary = json.loads(Path("whole/sweep.json").read_text())
    assert {pick["job"] for pick in summary["held_out"]["subjects"]} <= {1, 2}
    assert "tuning" not in errpnet.load_run(Path("whole") / summary["jobs"][0]["folder"]).metrics

    watch_jobs(monkeypatch, {4: KeyboardInterrupt()})
    cli(*words, "out=cut", status=130)
    assert len(pd.read_csv("cut/sweep.csv")) == 3
    written = {file: file.stat().st_mtime_ns for file in Path("cut").glob("*/predictions.csv")}
    assert "started with seed=0" in cli(*words, "out=cut", "resume=true", "seed=1", status=1)
    write_subjects(2, seed=5)
    assert "trials of S01, S02 have changed" in cli(*words, "out=cut", "resume=true", status=1)
    write_subjects(2)
    cli(*words, "out=cut", "resume=true")
    assert Path("cut/sweep.csv").read_text() == Path("whole/sweep.csv").read_text()
    assert written == {file: file.stat().st_mtime_ns for file in written}


def test_models_that_pool_subjects_are_not_called_unbiased(cli):
    data = [word for word in write_subjects(2) if word != "cv.folds=3"]
    printed = cli("train", "-m", *data, "cv=cross_subject", "model=dummy,windowed_means")
    assert "Nearly unbiased" in printed
    assert "Unbiased" not in printed


def test_without_m_a_sweep_tunes_within_the_folds(cli):
    data = write_subjects(1)
    cli("train", *data, "model=windowed_means", "sweep=optuna", "model.window=0.1,0.2", "out=run")
    tuning = errpnet.load_run("run").metrics["tuning"]
    assert [row["fold"] for row in tuning] == [0, 1, 2]
    assert {row["chosen"].get("model.window") for row in tuning} <= {None, 0.1, 0.2}
    assert len(errpnet.predict("checkpoints/run/S01.ckpt", "eeg")) == 45


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-m", "model=dummy,dumy"], "There is no model=dumy"),
        (["-m", "model.dropuot=0.1,0.2"], "Did you mean model.dropout"),
        (["-m", "model.dropout=interval(0,1)"], "add sweep=optuna"),
        (["-m", "sweep=optuna"], "nothing to search"),
        (["-m", "sweep=convnet", "sweep.trials=0"], "sweep.trials=0 cannot be used"),
        (["-m", "sweep=optuna", "model.dropout=tag(log,interval(0,1))"], "start above zero"),
        (["-m", "metric=auc,mcc"], "share metric"),
        (["-m", "seed=0,1", "resume=true"], "Set out to its folder"),
        (["-m", "seed=range(0,0)"], "has no values"),
        (["seed=0,1"], "Add -m"),
    ],
)
def test_a_sweep_that_cannot_work_starts_no_job(cli, words, message):
    assert message in cli("train", *words, status=1)
    assert not Path("runs").exists()


@pytest.mark.parametrize("name", sorted(set(options("sweep")) - {"optuna"}))
def test_ready_spaces_name_settings_of_their_model(name):
    config = compose("train", [f"sweep={name}"])
    assert config["model"]["name"] == name
    space = parse_space(config["sweep"]["space"])
    ends = [f"{key}={d.choices[-1] if d.choices else d.high}" for key, d in space.items()]
    changed = compose("train", [f"sweep={name}", *ends])
    assert changed["model"] != config["model"]
    assert changed["sweep"]["space"] == {}
