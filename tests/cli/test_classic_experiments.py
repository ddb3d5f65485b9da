"""The papers' experiments, on less data and with smaller models."""

import pandas as pd
import pytest

import errpnet
from tests.helpers import SMALL
from tests.pages import ROOT, page_commands

pytestmark = pytest.mark.slow

ONE_SESSION = (*SMALL, "data.n_subjects=1", "data.n_sessions=1", "out=run", "checkpoint_dir=saved")
ONE_SESSION += ("report=false",)


def test_corbin_scores_39_samples_by_mcc_and_by_error_size_against_chance(cli):
    more = ("data.n_trials=60", "cv.folds=3", "cv.permutations=3", "breakdown=size")
    cli("train", "experiment=corbin_2019", *ONE_SESSION, *more)
    metrics = errpnet.load_run("run").metrics
    decoder = errpnet.load_checkpoint("saved/S01.ckpt").decoder
    assert (decoder.kind, decoder.spec.sfreq, decoder.spec.n_times) == ("cca_qda", 64, 39)
    assert metrics["headline"] == "mcc"
    assert metrics["mean"]["mcc"] > metrics["chance"][0]["mcc"]["percentile_97_5"]
    sizes = metrics["breakdown"]["values"]
    assert [entry["value"] for entry in sizes] == [0, 20, 40, 60]
    assert sum(entry["n_errors"] for entry in sizes) == metrics["mean"]["n_errors"]


def test_mayor_torres_gives_the_convnet_64_channels_of_563_samples(cli):
    data = ("data.channels=biosemi64", "data.sfreq=512", "data.n_runs=1", "cv.holdout=0.2")
    small = ("model.filters=[2,2]", "model.training.steps=1", "model.training.batch_size=2")
    experiment = ("experiment=mayor_torres_2018", "preprocess.cleaning=null")
    cli("train", *experiment, *ONE_SESSION, *data, *small, "crop.test_crops=1")
    decoder = errpnet.load_checkpoint("saved/S01.ckpt").decoder
    assert (decoder.kind, decoder.spec.n_times) == ("convnet_paper", 563)
    assert decoder.crop.shape == (64, 64)
    assert errpnet.load_run("run").metrics["headline"] == "recall_error"


def test_tang_scores_128_samples_by_accuracy_in_repeated_folds(cli):
    fewer = ("data.sfreq=256", "cv.folds=2", "cv.repeats=2")
    cli("train", "experiment=tang_2021", *ONE_SESSION, *fewer)
    results, checkpoint = errpnet.load_run("run"), errpnet.load_checkpoint("saved/S01.ckpt")
    spec = checkpoint.decoder.spec
    assert (checkpoint.decoder.kind, spec.sfreq, spec.n_times) == ("tangent_space", 256, 128)
    assert checkpoint.cleaning.steps
    assert results.predictions.groupby("repeat")["trial"].nunique().tolist() == [50, 50]
    assert results.metrics["headline"] == "accuracy" and results.metrics["mean"]["auc"] > 0.7
    assert results.config["experiment"] == "tang_2021"


def test_the_compare_command_of_tangs_page_corrects_no_test(cli):
    fewer = ("cv.folds=3", "cv.repeats=1", "preprocess.cleaning=null", "report=false")
    for out, model in (("tang", "toeplitz_lda"), ("tang_benchmark", "windowed_stats")):
        cli(
            "train",
            "experiment=tang_2021",
            f"model={model}",
            *SMALL,
            *fewer,
            "data.erp=5",
            f"out=runs/{out}",
        )
    (command,) = (w for w in page_commands(ROOT / "docs/papers/tang-2021.md") if w[0] == "compare")
    cli(*command, "out=compared")
    within, across = (pd.read_csv(f"compared/{name}.csv") for name in ("within", "across"))
    assert len(within) == 2 and within["p"].min() < 1
    assert within["p_adjusted"].equals(within["p"])
    assert across["p_adjusted"].equals(across["p_tang"])


def test_mousavi_scores_90_samples_by_accuracy_in_balanced_holdouts(cli):
    fewer = ("data.error_rate=0.4", "cv.repeats=2", "model.bands=[[2,5],[4,7]]")
    cli("train", "experiment=mousavi_2019", *ONE_SESSION, *fewer)
    results, checkpoint = errpnet.load_run("run"), errpnet.load_checkpoint("saved/S01.ckpt")
    spec = checkpoint.decoder.spec
    assert (checkpoint.decoder.kind, spec.sfreq, spec.n_times) == ("crest", 100, 90)
    assert checkpoint.cleaning.steps and checkpoint.decoder.config["keep_power"]
    assert results.config["preprocess"]["highpass"] is None
    assert results.predictions.groupby("repeat")["label"].mean().tolist() == [0.5, 0.5]
    assert results.metrics["headline"] == "accuracy" and results.metrics["mean"]["auc"] > 0.7
