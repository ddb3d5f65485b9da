"""However a run is spread out or cut short, its predictions are the same."""

import errno
import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import torch

import errpnet
from errpnet.cli import main
from errpnet.execution import local
from errpnet.execution.journal import Journal
from errpnet.execution.runner import Runner
from errpnet.workflows import folders
from errpnet.workflows.tracking import Tracker
from tests.workflows.runs import NETWORK, predictions, write_subjects

pytestmark = pytest.mark.slow

forks = pytest.mark.skipif(
    sys.platform != "linux" or torch.cuda.is_available(), reason="needs forked processes"
)


def count_fits(monkeypatch, stop_at=None):
    """The keys of the fits that ran here. After ``stop_at`` of them comes one Ctrl-C."""
    keys, run, stops = [], Runner.run, [stop_at]

    def counted(self, tasks, watcher):
        if len(keys) in stops:
            stops.clear()
            raise KeyboardInterrupt
        outcomes = run(self, tasks, watcher)
        keys.extend(task.key for task in tasks)
        return outcomes

    monkeypatch.setattr(Runner, "run", counted)
    return keys


def test_serial_parallel_and_resumed_runs_agree(cli, monkeypatch):
    words = "train", *write_subjects(), *NETWORK
    monkeypatch.setenv("ERRPNET_CACHE_GB", "0")
    cli(*words, "out=serial")
    cli(*words, "out=parallel", "trainer.workers=2")
    notes = [errpnet.load_run(run).metrics["notes"] for run in ("serial", "parallel")]
    assert notes[0] == notes[1] != []
    monkeypatch.setattr(local, "STACK_SIZE", 3)  # so that each run stacks its fits in another way
    fits = count_fits(monkeypatch, stop_at=5)
    assert "5 of 8 fits are kept" in cli(*words, "out=cut", status=130)
    assert "Add resume=true" in cli(*words, "out=cut", status=1)
    cli(*words, "out=cut", "resume=true")
    assert "already finished" in cli(*words, "out=cut", "resume=true")

    assert len(fits) == len(set(fits)) == 8
    for other in ("parallel", "cut"):
        pd.testing.assert_frame_equal(predictions(other), predictions("serial"), atol=1e-6)
        assert sorted(os.listdir(other)) == sorted(os.listdir("serial"))  # noqa: PTH208
        for name in ("S01.ckpt", "S02.ckpt"):
            saved = (Path("checkpoints") / run / name for run in (other, "serial"))
            torch.testing.assert_close(*(torch.load(file)["state_dict"] for file in saved))


@forks
def test_a_killed_run_leaves_no_worker_and_resumes(cli, monkeypatch):
    words = "train", *write_subjects(), *NETWORK
    with monkeypatch.context() as patch:  # the run stands still after its first fit, to be killed
        patch.setattr(Tracker, "finished", lambda *arguments: signal.pause())
        command = [*words, "out=cut", "trainer.workers=2"]
        process = multiprocessing.get_context("fork").Process(target=main, args=[command])
        process.start()
    try:
        while not Journal(Path("cut")).recorded():
            assert process.is_alive()
            time.sleep(0.01)
        workers = psutil.Process(process.pid).children(recursive=True)
    finally:
        process.kill()
        process.join()
    assert len(workers) >= 2
    assert not any(map(outlives_a_minute, workers))
    assert not Path("cut/metrics.json").exists()

    cli(*words, "out=cut", "resume=true")
    cli(*words, "out=whole")
    pd.testing.assert_frame_equal(predictions("cut"), predictions("whole"), atol=1e-6)
    assert not list(Path("cut").glob(".*"))


def outlives_a_minute(process):
    for _ in range(600):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
        time.sleep(0.1)
    process.kill()
    return True


def test_resume_refuses_other_settings_or_data_but_not_moved_data(cli, monkeypatch):
    words = "train", *write_subjects(), "model=windowed_means", "out=run"
    fits = count_fits(monkeypatch, stop_at=5)
    cli(*words, status=130)
    words += ("resume=true",)
    assert "started with model.window=0.05" in cli(*words, "model.window=0.1", status=1)
    assert "started with cv.folds=3" in cli(*words, "cv.folds=4", status=1)
    write_subjects(1, seed=7)
    assert "The trials of S01 have changed" in cli(*words, status=1)
    assert len(fits) == 5

    write_subjects(folder="moved")
    Path("checkpoints/run/S01.ckpt").unlink()
    Path(f"run/unfinished/fit-{fits[0]}.json").write_text("{")
    cli(*words, "data.path=moved")
    assert fits[5:7] == [fits[0], "0-final"]
    assert len(fits) == 10
    assert "The trials of S01 have changed" in cli(*words, status=1)


def test_a_full_disk_loses_no_finished_fold(cli, monkeypatch):
    words = "train", *write_subjects(1), "model=windowed_means", "out=run"
    fits, fsync = count_fits(monkeypatch), os.fsync

    def full_until_the_scratch_goes(descriptor):
        if len(fits) == 2 and list(Path("run").glob(".scratch-*")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_until_the_scratch_goes)
        printed = cli(*words, status=1)
    assert "No space left" in printed
    assert "2 of 4 fits are kept" in printed
    cli(*words, "resume=true")
    assert len(fits) == 4
    assert len(predictions("run")) == 45


def test_a_run_that_kept_nothing_frees_its_folder(cli, monkeypatch):
    words = "train", *write_subjects(1), "model=dummy", "out=run", "checkpoint_dir=saved"
    count_fits(monkeypatch, stop_at=0)
    cli(*words, status=130)
    cli(*words, "seed=1")
    assert errpnet.load_run("run").config["seed"] == 1


def test_two_commands_do_not_share_a_folder(cli, monkeypatch):
    monkeypatch.setattr(folders, "_PATIENCE", 0)
    Path("run").mkdir()
    with folders.scratch_folder(Path("run")) as scratch:
        printed = cli("train", *write_subjects(1), "out=run", "resume=true", status=1)
        assert "Another errpnet is at work in run" in printed
        assert scratch.is_dir()


@forks
def test_a_killed_worker_is_an_error_and_not_a_hang(cli, monkeypatch):
    monkeypatch.setattr(Runner, "run", lambda *arguments: signal.raise_signal(signal.SIGKILL))
    printed = cli("train", *write_subjects(1), "model=dummy", "trainer.workers=2", status=1)
    assert "Lower trainer.workers" in printed


@forks
def test_ddp_scores_each_trial_once_and_one_process_writes(cli, monkeypatch):
    data = [word for word in write_subjects() if word != "cv.folds=3"]
    fsync = os.fsync

    def note_writer(descriptor):
        Path(f"writer-{os.getpid()}").touch()
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", note_writer)
    cli("train", *data, *NETWORK, "cv=cross_subject", "trainer.devices=2", "out=run")
    table = predictions("run")
    assert len(table) == len(table.drop_duplicates(["subject", "trial"])) == 90
    assert [file.name for file in Path().glob("writer-*")] == [f"writer-{os.getpid()}"]
    assert (errpnet.load_run("run").curves["loss"] > 0).all()


def test_submitit_jobs_give_the_serial_predictions(cli):
    pytest.importorskip("submitit")
    words = "train", *write_subjects(), "model=windowed_means"
    cli(*words, "out=serial")
    local = "trainer=slurm", "trainer.slurm.executor=local", "trainer.slurm.jobs=2"
    cli(*words, *local, "out=array")
    np.testing.assert_allclose(*(predictions(run)["p_error"] for run in ("array", "serial")), 1e-5)
    assert len(list(Path("array/slurm").glob("*_result.pkl"))) == 2
    assert len(list(Path("checkpoints/array").iterdir())) == 2
