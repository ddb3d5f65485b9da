"""``experiment=corbin_2019`` and ``experiment=mayor_torres_2018``."""

import errpnet
from tests.helpers import SMALL

ONE_SESSION = (*SMALL, "data.n_subjects=1", "data.n_sessions=1", "out=run", "checkpoint_dir=saved")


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
