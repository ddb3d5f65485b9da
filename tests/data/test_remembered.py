"""New data is locked to the time zero that a checkpoint was trained with."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import errpnet
from errpnet.messages import ErrpnetError, collect_notes
from tests.data import lab_logs as lab
from tests.data.lab_logs import CORRECT, RATE, RESPONSES, STIMULI, WAITS, WORDS, N, record, write

pytestmark = pytest.mark.slow


def trained(error=0, correct=1, **settings):
    data = {"path": "S01_raw.fif", **settings}
    trials = errpnet.load_trials(data, error=error, correct=correct, preprocess={"causal": True})
    errpnet.fit(trials, "dummy").save("a.ckpt")
    return errpnet.load_checkpoint("a.ckpt")


def predicted(checkpoint, data, **events):
    """The samples and labels of the trials, and the notes."""
    with collect_notes(hold=True) as notes:
        rows = errpnet.predict(checkpoint, data, **events)
    labels = rows["label"].astype(float).fillna(-1)
    return np.round(RATE * rows["onset"]).tolist(), labels.tolist(), "\n".join(notes.lines())


@pytest.mark.parametrize("at", [1, None])
def test_a_log_labels_new_data_that_has_one_and_other_data_is_scored_without(at):
    others = [(RESPONSES, "0")] if at else []
    record((STIMULI, "1"), *others)
    write("S01.csv", corr=CORRECT)
    checkpoint = trained(markers="corr", at=at, delay="100ms")
    moved = (STIMULI + 10).tolist()
    samples, labels, notes = predicted(checkpoint, "S01_raw.fif")
    assert (samples, labels) == (moved, (1 - CORRECT).tolist())
    assert "As when the checkpoint was trained: data.markers=corr" in notes
    assert predicted(checkpoint, "S01_raw.fif", events=1)[:2] == (samples, labels)

    new = lab.raw((STIMULI, "1"), (RESPONSES, "0"))  # these codes are no labels
    for data in (new, lab.save(new, "S02_raw.fif")):
        samples, labels, notes = predicted(checkpoint, data)
        assert (samples, labels) == (moved, [-1] * N)
        assert "scored without a label" in notes


def test_what_is_given_comes_before_the_checkpoint():
    record((STIMULI, "feedback"))
    write("S01.csv", corr=CORRECT)
    checkpoint = trained(markers="corr", at="feedback", delay=0.1)
    data = {"path": record((RESPONSES, WORDS), path="S02_raw.fif"), "delay": 0}
    with pytest.raises(ErrpnetError, match="no event 'feedback' to lock to"):
        predicted(checkpoint, data)
    named = predicted(checkpoint, data, error="error", correct="correct")
    assert named[:2] == (RESPONSES.tolist(), (1 - CORRECT).tolist())
    unlabelled = RESPONSES.tolist(), [-1] * N
    assert predicted(checkpoint, data, events=["error", "correct"])[:2] == unlabelled
    assert predicted(checkpoint, data | {"at": ["error", "correct"]})[:2] == unlabelled


def test_data_without_the_column_of_delays_is_refused():
    record((STIMULI, WORDS))
    write("S01.csv", rt=WAITS / RATE)
    checkpoint = trained("error", "correct", delay="rt")
    assert predicted(checkpoint, "S01_raw.fif")[0] == RESPONSES.tolist()
    with pytest.raises(ErrpnetError, match="by which the checkpoint's trials were moved"):
        predicted(checkpoint, lab.raw((STIMULI, WORDS)))
    with pytest.raises(ErrpnetError, match="Time zero is rt after each event"):
        errpnet.Detector(checkpoint, ["Fz", "Cz", "Pz"], RATE, events="error")


def test_a_checkpoints_mask_is_no_obstacle_to_events_that_are_words():
    record((STIMULI, 257 + CORRECT))
    checkpoint = trained(1, 2, mask=255)
    assert predicted(checkpoint, "S01_raw.fif")[1] == (1 - CORRECT).tolist()
    assert len(predicted(checkpoint, lab.raw((STIMULI, "x")), events="x")[0]) == N


def test_a_detector_masks_delays_and_chains_the_markers_that_it_is_told():
    record((STIMULI, 1 + CORRECT))
    checkpoint = trained(1, 2, mask=255, delay=0.1)
    events = ["11-then-22", "12-then-21"]
    detector = errpnet.Detector(checkpoint, ["Fz", "Cz", "Pz"], RATE, events=events)
    markers = {
        10: 11,
        10.2: 256,
        10.5: 256 + 22,
        10.7: 22,
        12: 11,
        14: 12,
        14.5: 22,
        16: 12,
        17: 21,
    }
    for time, code in markers.items():
        detector.mark(code, time)
    detector.push(lab.raw().get_data()[:, : 20 * RATE])
    assert [window.onset for window in detector.windows] == pytest.approx([10.6, 17.1])


def test_a_checkpoint_of_format_1_takes_events_as_they_are():
    stored = Path(__file__).parents[1] / "released" / "format1" / "checkpoints" / "dummy.ckpt"
    checkpoint = errpnet.load_checkpoint(stored)
    assert (checkpoint.labelling, checkpoint.preprocessing.marked) == ({}, "keep")
    checkpoint.save("again.ckpt")
    assert (torch.load(stored)["format_version"], torch.load("again.ckpt")["format_version"]) == (
        1,
        2,
    )


def test_a_detector_is_trained_on_sequences_and_replayed_with_their_delay(cli):
    side = np.resize([1, 2, 2], N)
    record((STIMULI, 10 + side), (RESPONSES, 20 + np.where(CORRECT, side, 3 - side)))
    errors = "[11-then-22,12-then-21]"
    settings = ["model=dummy", "online=default", "preprocess.causal=true", "cv.shuffle=false"]
    settings += ["cv.folds=4", "trainer.workers=1", "report=false", "checkpoint_dir=c"]
    cli("train", "data.path=S01_raw.fif", f"data.error={errors}", "data.delay=0.1", *settings)
    detect = ["detect", "checkpoint=c/S01.ckpt", "data.path=S01_raw.fif"]
    assert "10 errors" in cli(*detect, "out=sliding")
    assert "data.delay=0.1" in cli(*detect, f"data.events={errors}", "out=events")
    onsets = pd.read_csv("events/posteriors.csv")["onset"]
    expected = RESPONSES[CORRECT == 0] / RATE + 0.1
    np.testing.assert_allclose(onsets, expected[-len(onsets) :], atol=1e-6)
    assert len(onsets) >= 9
