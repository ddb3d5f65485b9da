"""What users stored with the first release opens, and gives the scores that it gave then."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import errpnet
from errpnet.config import group_config, options
from errpnet.data import head
from errpnet.data.datasets import simulated
from errpnet.evaluation.plan import digest_of
from tests.released.inputs import NEW, OLD, RUN, new_recording, overrides

STORED = Path(__file__).parent / "format1"
EXPECTED = json.loads((STORED / "expected.json").read_text())
# MNE fits these to the simulator's head by a search, which ends elsewhere on another processor.
BERG_PARAMETERS = {
    "mu": np.array([0.9448359874179917, 0.6677604222170581, -0.29131729347978164]),
    "lambda": np.array([0.414714197195374, 2.071801714804225, -0.030850449368638705]),
}


@pytest.fixture(autouse=True)
def _head_of_the_stored_files(monkeypatch):
    for name, values in BERG_PARAMETERS.items():
        monkeypatch.setitem(head._sphere(), name, values)
    simulated._head.cache_clear()
    yield
    simulated._head.cache_clear()


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5)


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", EXPECTED["checkpoints"])
def test_a_checkpoint_gives_its_scores(name):
    table = errpnet.predict(STORED / "checkpoints" / f"{name}.ckpt", NEW)
    assert_same(table["p_error"], EXPECTED["checkpoints"][name]["p_error"])
    assert table["decision"].tolist() == EXPECTED["checkpoints"][name]["decision"]


@pytest.mark.slow
def test_the_checkpoints_hold_every_released_kind_and_cleaning_step():
    contents = [torch.load(file) for file in (STORED / "checkpoints").iterdir()]
    released = set(options("model")) & set(EXPECTED["checkpoints"])
    kinds = {group_config("model", name)["kind"] for name in released} | {"tuned", "transferred"}
    assert len(kinds) == 23
    assert {content["model"]["kind"] for content in contents} == kinds
    steps = {step["name"] for content in contents for step in content["cleaning"]}
    assert steps == {"bad_channels", "asr", "reference", "eog_regression", "ica", "reject"} | {
        "alignment"
    }


def test_another_activation_would_not_pass(monkeypatch):
    monkeypatch.setattr(torch.nn, "ELU", torch.nn.ReLU)
    with pytest.raises(AssertionError):
        test_a_checkpoint_gives_its_scores("convnet")


def test_a_detector_gives_its_posteriors_and_detections():
    recording = new_recording()
    detector = errpnet.Detector(STORED / "detector.ckpt", recording.channels, recording.sfreq)
    detections = detector.push(recording.signals[0])
    assert len(detections) > 0
    assert_same(detections, EXPECTED["detector"]["detections"])
    assert_same([w.probability for w in detector.windows], EXPECTED["detector"]["posteriors"])


def test_a_run_folder_opens_whole():
    run = errpnet.load_run(STORED / "run")
    assert run.metrics["mean"]["auc"] == EXPECTED["run"]
    assert (len(run.predictions), len(run.table("folds")), len(run.curves)) == (60, 3, 30)
    assert run.config["model"]["filters"] == [4, 4]
    detector = errpnet.load_run(STORED / "detector-run")
    assert detector.metrics["mean"]["n_hits"] == 18


@pytest.mark.slow
def test_a_run_folder_compares_with_a_new_run():
    new = errpnet.cross_validate(errpnet.load_trials(OLD), "windowed_means", {"folds": 3})
    scores = errpnet.compare([STORED / "run", new]).scores.set_index("run")
    assert scores.loc["convnet", "auc"] == EXPECTED["run"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "unfinished-run"])
def test_a_run_resumes(name, cli):
    shutil.copytree(STORED / name, name)
    # A run knows its trials to the last bit, and that depends on the processor.
    then = errpnet.load_run(STORED / "run").metrics["trials_sha256"]["S01"]
    now = digest_of(errpnet.load_trials(OLD, model="convnet"))
    for file in Path(name).rglob("*.json"):
        file.write_text(file.read_text().replace(then, now))
    words = *overrides(OLD), *RUN, "cv.folds=3", "trainer.workers=1"
    cli("train", *words, f"out={name}", "resume=true")
    found, whole = (errpnet.load_run(folder).predictions for folder in (name, STORED / "run"))
    kept = found["fold"] < (2 if name == "unfinished-run" else 3)  # the third is trained anew
    pd.testing.assert_frame_equal(found[kept], whole[kept])
    outputs = ["p_error", "decision"]
    pd.testing.assert_frame_equal(found.drop(columns=outputs), whole.drop(columns=outputs))
    assert found["p_error"].between(0.2, 0.8).all()


def test_the_hash_by_which_a_run_knows_its_trials_stays():
    expected = "3ea057639973119d92bd6d4c4e1c908e2b5946a6f11ae297f2ab44c2c76388e5"
    assert digest_of(unpickled("trials")) == expected


def test_a_pickled_classifier_gives_its_scores():
    scores = unpickled("classifier").predict_proba(errpnet.load_trials(NEW).x)[:, 1]
    assert_same(scores, EXPECTED["pickles"]["classifier"])


@pytest.mark.slow
def test_pickled_trials_results_and_checkpoints_open():
    checkpoint, trials = unpickled("checkpoint"), unpickled("trials")
    assert isinstance(checkpoint, errpnet.Checkpoint)
    assert_same(checkpoint.p_error(trials), EXPECTED["pickles"]["checkpoint"])
    checkpoint.save("again.ckpt")
    assert_same(errpnet.predict("again.ckpt", NEW)["p_error"], EXPECTED["pickles"]["checkpoint"])
    assert len(errpnet.cross_validate(trials, "dummy", {"folds": 2}).predictions) == len(trials)
    assert unpickled("results").table()["auc"].tolist() == [EXPECTED["pickles"]["results"]]


def test_the_simulator_keeps_its_signal():
    microvolts = 1e6 * new_recording().signals[0, :, ::200]
    np.testing.assert_allclose(microvolts, 1e6 * np.array(EXPECTED["simulator"]), atol=1e-3)
