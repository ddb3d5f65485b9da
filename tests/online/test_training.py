"""``errpnet train experiment=corbin_2019_online``."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest

import errpnet
from errpnet.config import compose, group_config
from errpnet.data.catalog import open_dataset
from errpnet.evaluation.config import TrainConfig
from errpnet.evaluation.continuous.blocks import read_blocks
from errpnet.evaluation.continuous.cross_validation import plan_detector
from errpnet.evaluation.continuous.tuning import block_posteriors
from errpnet.evaluation.plan import Folders
from errpnet.execution.local import run_locally
from errpnet.execution.runner import Runner, Watcher
from errpnet.preprocess.prepare import Request
from tests.helpers import SMALL
from tests.online.signals import continuous, feed, save

pytestmark = pytest.mark.slow

ONLINE = ("experiment=corbin_2019_online", "trainer.workers=1", "report=false")


def studied(raw, *words):
    """The blocks, the plan, the results, the blocks' scores and the checkpoint of one recording."""
    home = Path(f"study{len(list(Path().glob('study*')))}")
    home.mkdir()
    path = save(raw, home / "a_raw.fif")
    data = ["data=files", f"data.path={path}", "data.error=error", "cv.folds=3"]
    config = TrainConfig.read(compose("train", [*ONLINE, *data, *words]))
    request = Request(config.preprocess, ("error",), ())
    blocked, _ = read_blocks(open_dataset(config.data), request, config.online, config.cv, 0)
    plan = plan_detector([("a", blocked)], config, Folders(home, home, home), (("error",), ()))
    fits = run_locally(plan.tasks, config.trainer, Watcher())
    results, scores = plan.results({task.key: outcome for task, outcome in fits})
    checkpoint = errpnet.load_checkpoint(home / "a.ckpt")
    return SimpleNamespace(
        blocked=blocked, plan=plan, results=results, scores=scores, checkpoint=checkpoint
    )


def test_a_long_recording_is_cut_into_blocks_and_each_is_scored(run, checkpoint):
    results = errpnet.load_run(run)
    mean = results.metrics["mean"]
    assert (mean["n_errors"], mean["n_hits"]) == (19, 19) and mean["n_false_alarms"] <= 1
    assert mean["minutes"] == pytest.approx(2, abs=0.05)
    spans = results.predictions.groupby("fold")["onset"].agg(["min", "max"]).to_numpy()
    np.testing.assert_allclose(spans, [[2, 28], [30, 58], [60, 88], [90, 116]], atol=0.8)
    assert (mean["n_trials"], mean["n_stretches"]) == (58, 0)
    assert checkpoint.detector["start"] == ["start"]
    assert any("Trials start at the event 'start'" in note for note in results.metrics["notes"])
    assert pd.read_csv(run / "detections.csv")["hit"].sum() == 19
    (rule,) = results.metrics["rules"]
    assert all(checkpoint.detector[key] == rule[key] for key in ("threshold", "count"))
    assert not list(run.glob(".*"))
    for title in ("Posterior around the onset", "Threshold and count", "Hits against false alarms"):
        assert title in (run / "report.html").read_text(encoding="utf-8")


def test_the_preset_has_the_papers_thresholds_for_the_papers_model():
    def thresholds(*words):
        return compose("train", [*ONLINE, *words])["online"]["threshold"]

    assert thresholds() == pytest.approx(np.linspace(0.5, 0.99, 50))
    assert thresholds("model=fusion") == group_config("online", "default")["threshold"]


def test_a_trial_keeps_all_its_windows_in_one_block():
    study = studied(continuous(60), "online.dead_time=0")
    windows = study.blocked.windows
    for block in study.blocked.blocks[1:]:
        lag = block.matcher.onsets[0] + windows.start - block.matcher.true_events.starts[0]
        assert 0 <= lag < 1 / windows.rate


def test_what_is_validated_is_what_runs_live():
    raw = continuous(40, 250.0, erp=10e-6)
    raw[2, 5000:5100] = np.nan
    study = studied(raw, "preprocess.cleaning.eog_regression=true")
    blocked, checkpoint = study.blocked, study.checkpoint
    p = np.concatenate(
        [block_posteriors(b, blocked.windows, [checkpoint])[0] for b in blocked.blocks]
    )
    onsets = np.concatenate([block.matcher.onsets for block in blocked.blocks])
    windows, _ = feed(errpnet.Detector(checkpoint, raw.ch_names, 250), raw.get_data(), [777])
    np.testing.assert_allclose(windows[:, 2], onsets[~np.isnan(p)], atol=1e-9)
    np.testing.assert_allclose(windows[:, 1], p[~np.isnan(p)], atol=1e-3)


def test_no_training_window_shares_a_sample_with_a_held_out_block():
    study = studied(continuous(60), "online.background=200")
    blocked = study.blocked
    trials, windows = blocked.trials, blocked.windows
    anchors = np.round(trials.meta["onset"].to_numpy() * windows.sfreq)
    for split in study.plan.groups[0].splits:
        for train, held in split.fits():
            used = anchors[blocked.labels(train) >= 0]
            unseen = np.concatenate([blocked.blocks[i].anchors for i in held | split.test])
            assert np.abs(used[:, None] - unseen).min() >= windows.stop - windows.first
    errors = anchors[trials.y == 1]
    assert np.abs(anchors[trials.y == 0][:, None] - errors).min() > 0.3 * windows.sfreq


def test_a_blocks_own_signal_has_no_say_in_its_rule():
    raw = continuous(90, erp=8e-6)
    x = raw.get_data()
    x[:, 62 * 128 :] += 2e-5 * np.random.default_rng(0).standard_normal((9, 28 * 128))
    other = mne.io.RawArray(x, raw.info, verbose="error").set_annotations(raw.annotations)
    first, second = (studied(signal).scores for signal in (raw, other))
    assert first[2].rule == second[2].rule
    assert not np.array_equal(first[2].tally, second[2].tally)
    assert [part.rule for part in first[:2]] != [part.rule for part in second[:2]]


def test_events_without_an_erp_are_not_found():
    study = studied(continuous(240, erp=0), "model=windowed_means", "online.start=null")
    assert abs(study.results.metrics["mean"]["mcc"]) < 0.15


def test_a_budget_picks_among_the_rules_that_training_scored(checkpoint, raw):
    keys = ("threshold", "count", "hit_rate", "false_alarms_per_minute")
    trade = [dict(zip(keys, point, strict=True)) for point in [(0.9, 4, 0.5, 1), (0.7, 2, 0.8, 5)]]
    known = replace(checkpoint, detector=checkpoint.detector | {"trade": trade, "minutes": 2})

    def rule(budget):
        return errpnet.Detector(known, raw.ch_names, 128, false_alarms=budget).rule

    assert [(r.threshold, r.count) for r in map(rule, (5.4, 5.5))] == [(0.9, 4), (0.7, 2)]
    with pytest.raises(errpnet.ErrpnetError, match="Set false_alarms to 1.51 or more"):
        rule(0.5)


@pytest.mark.parametrize(
    "words",
    [
        ["model=convnet", "model.training.steps=25"],
        ["model=fusion", "model.members.network=null", "model.folds=2"],
        ["sweep=optuna", "model.classifier=qda,lda", "sweep.trials=1", "sweep.folds=2"],
    ],
)
def test_other_models_train_and_detect(cli, words):
    path = save(continuous(60, seed=1), Path("a_raw.fif"))
    data = ["data=files", f"data.path={path}", "data.error=error", "cv.folds=3"]
    cli("train", *ONLINE, *data, *words, "out=run", "checkpoint_dir=models")
    assert errpnet.load_run("run").metrics["mean"]["mcc"] > 0.6
    checkpoint, raw = errpnet.load_checkpoint(next(Path("models").iterdir())), continuous(12)
    assert ("chosen" in checkpoint.decoder.config) == words[0].startswith("sweep")
    _, found = feed(errpnet.Detector(checkpoint, raw.ch_names, 128), raw.get_data())
    assert np.abs(found[:, 2, None] - [4.75]).min() < 0.3


@pytest.mark.parametrize(("cv", "names"), [("cross_session", "S01 S02"), ("cross_subject", "all")])
def test_simulated_runs_with_trial_marks(cli, cv, names):
    words = [
        *SMALL,
        "data.n_trials=15",
        "data.erp=60",
        f"cv={cv}",
        "online.start=start",
        "model=toeplitz_lda",
    ]
    printed = cli("train", *ONLINE, *words, "out=run", "checkpoint_dir=models")
    results = errpnet.load_run("run")
    assert "simulated" in printed and len(results.predictions) == 2 * 2 * 2 * 15
    assert results.metrics["mean"]["hit_rate"] > 0.5
    paths = sorted(Path("models").iterdir())
    assert [path.stem for path in paths] == names.split()
    assert errpnet.load_checkpoint(paths[0]).detector["start"] == ["start"]


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("cost=2", "cost does not apply.*online.false_alarms"),
        ("breakdown=size", "breakdown does not apply"),
        ("transfer.others=true", "transfer does not apply"),
        ("transfer.align=riemann", "transfer does not apply"),
        ("cv=calibration", "Set cv=within_subject"),
        ("cv.shuffle=true", "cv.shuffle does not apply"),
        ("cv.folds=2", "3 or more"),
        ("metric=accuracy", "mcc, hit_rate, auc"),
        ("preprocess.causal=false", "Set preprocess.causal=true"),
        ("online.count=[]", "online.count is empty"),
        ("online.start=go", "no event 'go'"),
        ("data.error=oops", "no event 'oops'"),
        ("cv=cross_subject", "can make no fold"),
    ],
)
def test_what_cannot_work_is_refused_before_any_fit(cli, word, message):
    printed = cli("train", *ONLINE, *SMALL, "data.n_subjects=1", word, "out=run", status=1)
    assert re.search(message, printed)
    assert not Path("run").exists() and not Path("checkpoints").exists()


def test_an_interrupted_training_resumes_to_the_same_detector(cli, monkeypatch):
    path = save(continuous(60, seed=1), Path("a_raw.fif"))
    words = "train", *ONLINE, f"data.path={path}", "data.error=error", "cv.folds=3"
    cli(*words, "out=whole")
    fits, run = [], Runner.run

    def stop_once(self, tasks, watcher):
        fits.extend(task.key for task in tasks)
        if len(fits) == 4:
            raise KeyboardInterrupt
        return run(self, tasks, watcher)

    monkeypatch.setattr(Runner, "run", stop_once)
    assert "3 of 7 fits are kept" in cli(*words, "out=cut", status=130)
    assert "started with online.rate=32" in cli(
        *words, "out=cut", "resume=true", "online.rate=16", status=1
    )
    cli(*words, "out=cut", "resume=true")
    assert "already finished" in cli(*words, "out=cut", "resume=true")

    assert len(fits) == 8 and len(set(fits)) == 7
    whole, cut = errpnet.load_run("whole"), errpnet.load_run("cut")
    pd.testing.assert_frame_equal(cut.predictions, whole.predictions)
    pd.testing.assert_frame_equal(cut.detections, whole.detections)
    rules = [
        errpnet.load_checkpoint(f"checkpoints/{run}/a.ckpt").detector for run in ("whole", "cut")
    ]
    assert rules[0] == rules[1] and not Path("cut/unfinished").exists()


def test_python_trains_the_detector_that_the_command_does(run, checkpoint):
    results, detectors = errpnet.train_detector(
        run.parent / "train_raw.fif",
        "toeplitz_lda",
        {"folds": 4},
        error="error",
        preprocess={"name": "corbin_2019", "cleaning": {"eog_regression": False}},
        online={"start": "auto"},
    )
    assert (
        results.predictions["p_error"].tolist()
        == errpnet.load_run(run).predictions["p_error"].tolist()
    )
    assert [one.detector for one in detectors.values()] == [checkpoint.detector]
    assert not list(Path().glob("[!.]*"))


def test_wandb_gets_a_detectors_scores(cli, monkeypatch):
    wandb = mock.MagicMock()
    monkeypatch.setitem(sys.modules, "wandb", wandb)
    words = [*SMALL, "data.n_subjects=1", "cv=cross_session", "logger=wandb", "out=run"]
    assert "wandb could not" not in cli("train", *ONLINE, *words)
    logged = wandb.init.return_value.log.call_args.args[0]
    assert logged["hit_rate"] == errpnet.load_run("run").metrics["mean"]["hit_rate"]
    wandb.init.return_value.finish.assert_called_once_with(exit_code=0)


def test_visual_targets_are_found_in_real_eeg(cli, real_data):
    path = real_data / "eeglab" / "eeglab_data.set"
    data = ["data=files", f"data.path={path}", "data.error=square", "model=toeplitz_lda"]
    cli("train", *ONLINE, *data, "cv.folds=5", "online.false_alarms=3", "out=run")
    mean = errpnet.load_run("run").metrics["mean"]
    assert mean["hit_rate"] > 0.65 and mean["false_alarms_per_minute"] < 4.5
    checkpoint = "checkpoint=checkpoints/run/eeglab_data.ckpt"
    assert "trained on 80 of these 80" in cli("detect", checkpoint, f"data.path={path}")
