"""``errpnet train experiment=corbin_2019_online``."""

import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest

import errpnet
from errpnet.config import compose
from errpnet.data.catalog import open_dataset
from errpnet.evaluation.continuous.blocks import read_blocks
from errpnet.evaluation.continuous.cross_validation import OnlineStudy
from errpnet.evaluation.continuous.settings import OnlineSettings
from errpnet.evaluation.continuous.tuning import block_posteriors
from errpnet.execution.resources import TrainerSettings
from errpnet.preprocess.prepare import Request
from errpnet.preprocess.settings import Preprocessing
from errpnet.training.splits import CVSettings
from errpnet.workflows.online_training import train_online
from tests.helpers import SMALL
from tests.online.signals import continuous, feed, save

ONLINE = ("experiment=corbin_2019_online", "trainer.workers=1")


def studied(raw, *words):
    """The blocks, the study and the checkpoint of one recording, without a report."""
    home = Path(f"study{len(list(Path().glob('study*')))}")
    home.mkdir()
    path = save(raw, home / "a_raw.fif")
    data = ["data=files", f"data.path={path}", "data.error=error", "cv.folds=3"]
    config = compose("train", [*ONLINE, *data, *words])
    online, protocol = OnlineSettings.parse(config["online"]), CVSettings(**config["cv"])
    request = Request(Preprocessing.from_config(config["preprocess"]), ("error",), ())
    blocked, _ = read_blocks(open_dataset(config["data"]), request, online, protocol, 0)
    study = OnlineStudy(
        config["model"], online, protocol, TrainerSettings.choose(**config["trainer"]), 0, home
    )
    study.add("a", blocked)
    return blocked, study, study.run(study.units[0], lambda _: None)


def test_a_long_recording_is_cut_into_blocks_and_each_is_scored(run, checkpoint):
    results = errpnet.load_run(run)
    mean = results.metrics["mean"]
    assert (mean["n_errors"], mean["n_hits"]) == (19, 19) and mean["n_false_alarms"] <= 1
    assert mean["minutes"] == pytest.approx(2, abs=0.05)
    spans = results.predictions.groupby("fold")["onset"].agg(["min", "max"]).to_numpy()
    np.testing.assert_allclose(spans, [[0, 30], [30, 60], [60, 90], [90, 120]], atol=1.5)
    assert pd.read_csv(run / "detections.csv")["hit"].sum() == 19
    (rule,) = results.metrics["rules"]
    assert all(checkpoint.detector[key] == rule[key] for key in ("threshold", "count"))
    assert not list(run.glob(".*"))
    for title in ("Posterior around the onset", "Threshold and count", "Hits against false alarms"):
        assert title in (run / "report.html").read_text(encoding="utf-8")


def test_what_is_validated_is_what_runs_live():
    raw = continuous(40, 250.0, erp=10e-6)
    raw[2, 5000:5100] = np.nan
    blocked, _, checkpoint = studied(raw, "preprocess.cleaning.eog_regression=true")
    p = np.concatenate(
        [block_posteriors(b, blocked.windows, [checkpoint])[0] for b in blocked.blocks]
    )
    onsets = np.concatenate([block.matcher.onsets for block in blocked.blocks])
    windows, _ = feed(errpnet.Detector(checkpoint, raw.ch_names, 250), raw.get_data(), [777])
    np.testing.assert_allclose(windows[:, 2], onsets[~np.isnan(p)], atol=1e-9)
    np.testing.assert_allclose(windows[:, 1], p[~np.isnan(p)], atol=1e-3)


def test_no_training_window_shares_a_sample_with_a_held_out_block():
    blocked, study, _ = studied(continuous(60), "online.background=200")
    trials, windows = blocked.trials, blocked.windows
    anchors = np.round(trials.meta["onset"].to_numpy() * windows.sfreq)
    for split in study.units[0].splits:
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
    first, second = (studied(signal)[1].block_scores for signal in (raw, other))
    assert first[2].rule == second[2].rule
    assert not np.array_equal(first[2].tally, second[2].tally)
    assert [part.rule for part in first[:2]] != [part.rule for part in second[:2]]


def test_events_without_an_erp_are_not_found():
    _, study, _ = studied(continuous(240, erp=0), "model=windowed_means")
    assert abs(study.results().metrics["mean"]["mcc"]) < 0.15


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
@pytest.mark.usefixtures("no_report")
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
@pytest.mark.usefixtures("no_report")
def test_simulated_runs_with_trial_marks(cli, cv, names):
    words = [
        *SMALL,
        "data.n_trials=15",
        "data.erp=60",
        f"cv={cv}",
        "online.start=start",
        "model=toeplitz_lda",
    ]
    printed = cli("train", ONLINE[0], *words, "out=run", "checkpoint_dir=models")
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
        ("resume=true", "resume does not apply"),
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
def test_what_cannot_work_is_refused_before_any_fit(word, message):
    config = compose("train", [ONLINE[0], *SMALL, "data.n_subjects=1", word, "out=run"])
    with pytest.raises(errpnet.ErrpnetError, match=message):
        train_online(config)
    assert not Path("run").exists() and not Path("checkpoints").exists()


@pytest.mark.usefixtures("no_report")
def test_wandb_gets_a_detectors_scores(cli, monkeypatch):
    wandb = mock.MagicMock()
    monkeypatch.setitem(sys.modules, "wandb", wandb)
    words = [*SMALL, "data.n_subjects=1", "cv=cross_session", "logger=wandb", "out=run"]
    assert "wandb could not" not in cli("train", ONLINE[0], *words)
    logged = wandb.init.return_value.log.call_args.args[0]
    assert logged["hit_rate"] == errpnet.load_run("run").metrics["mean"]["hit_rate"]
    wandb.init.return_value.finish.assert_called_once_with(exit_code=0)


@pytest.mark.usefixtures("no_report")
def test_visual_targets_are_found_in_real_eeg(cli, real_data):
    path = real_data / "eeglab" / "eeglab_data.set"
    data = ["data=files", f"data.path={path}", "data.error=square", "model=toeplitz_lda"]
    cli("train", *ONLINE, *data, "cv.folds=5", "online.false_alarms=3", "out=run")
    mean = errpnet.load_run("run").metrics["mean"]
    assert mean["hit_rate"] > 0.65 and mean["false_alarms_per_minute"] < 4.5
    checkpoint = "checkpoint=checkpoints/run/eeglab_data.ckpt"
    assert "these scores flatter" in cli("detect", checkpoint, f"data.path={path}")
