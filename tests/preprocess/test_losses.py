"""Joins and marked stretches, from the annotations that tools write to the trials that remain."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import errpnet
from errpnet.data.assembly import recording_from_mne
from errpnet.data.events import mark_table
from errpnet.messages import ErrpnetError
from tests.preprocess.signals import NAMES, continuous, epochs, noise, prepare

RATE = 100
X = noise(len(NAMES), 60 * RATE)
ONSETS = 2 + 1.37 * np.arange(40)
LABELS = ["error", "correct"] * 20


def raw(*more, x=X, labels=LABELS):
    data = mne.io.RawArray(x, mne.create_info(list(NAMES), RATE, "eeg"), 500, verbose="error")
    onsets, durations, names = zip(*more, strict=True) if more else ((), (), ())
    notes = mne.Annotations([*ONSETS, *onsets], [0] * 40 + [*durations], [*labels, *names])
    return data.set_annotations(notes)


def load(data, error="error", correct="correct", **settings):
    return errpnet.load_trials(data, error=error, correct=correct, preprocess=settings)


@pytest.mark.parametrize("seed", range(4))
def test_marked_trials_are_those_that_mne_rejects(seed, caplog):
    rng = np.random.default_rng(seed)
    names = ["BAD_movement", "bad blink", "Bad Interval/", "BAD"]
    data = raw(*zip(rng.integers(5600, size=4) / RATE, [0.01, 0.5, 2, 4], names, strict=True))
    events, _ = mne.events_from_annotations(data, {"error": 1, "correct": 2}, verbose="error")
    kept = mne.Epochs(data, events, None, -0.2, 0.79, preload=True, verbose="error").selection
    assert load(data, baseline=[-0.2, 0]).meta["trial"].tolist() == kept.tolist()
    assert f"marked as bad: {40 - len(kept)} of 40 trials" in caplog.text
    assert len(load(data, marked="keep")) == 40


@pytest.mark.parametrize(
    ("name", "n"), [("Comment/BAD_eyes", 39), ("badge", 40), ("feedback/bad", 40), ("blink", 40)]
)
def test_which_names_are_marks(name, n):
    assert len(load(raw((ONSETS[3] + 0.2, 0, name)))) == n


def test_an_event_that_is_named_as_a_class_is_no_mark():
    data = raw((ONSETS[1], 0.1, "BAD_blink"), labels=["bad", "good"] * 20)
    assert load(data, "BAD", "good").y.tolist() == [1] + [1, 0] * 19


def test_a_table_of_events_has_marks_and_joins_too():
    raw().save("S01_raw.fif", verbose="error")
    rows = [(onset, 0, label) for onset, label in zip(ONSETS, LABELS, strict=True)]
    rows += [(ONSETS[3] + 0.2, 0.1, "BAD_blink"), (ONSETS[7] + 0.3, 0, "boundary")]
    table = pd.DataFrame(sorted(rows), columns=["onset", "duration", "trial_type"])
    table.to_csv("S01_events.csv", index=False)
    assert set(range(40)) - set(load("S01_raw.fif").meta["trial"]) == {3, 7}
    assert set(range(40)) - set(load("S01_raw.fif", marked="keep").meta["trial"]) == {7}


def test_a_rejected_epoch_goes_and_no_other():
    recording = epochs(noise(6, len(NAMES), 100), RATE, -0.2)
    recording = replace(recording, marked=mark_table(0, 100, ["rejected"] * 2, [1, 4]))
    assert prepare(recording, resample=50).meta["trial"].tolist() == [0, 2, 3, 5]


def test_marks_in_epochs_that_were_cut_without_rejection():
    data = raw((ONSETS[3] + 0.5, 0.1, "BAD_blink"), (ONSETS[5] - 0.25, 0.1, "BAD_blink"))
    events, names = mne.events_from_annotations(data, {"error": 1, "correct": 2}, verbose="error")
    cut = mne.Epochs(data, events, names, -0.3, 0.9, reject_by_annotation=False, verbose="error")
    assert set(range(40)) - set(load(cut).meta["trial"]) == {3}
    assert set(range(40)) - set(load(cut, baseline=[-0.2, 0]).meta["trial"]) == {3, 5}


def test_a_checkpoint_treats_marks_as_its_training_did(tmp_path):
    data = raw((ONSETS[3], 1, "BAD_movement"))
    for marked, n in (("drop", 39), ("keep", 40)):
        errpnet.fit(load(raw(), marked=marked), "windowed_means").save(tmp_path / "a.ckpt")
        assert len(errpnet.predict(tmp_path / "a.ckpt", data)) == n


@pytest.mark.slow
@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(
    ("name", "early"),
    [
        *[("boundary", 0.5), ("EDGE boundary", 0), ("BAD boundary", 0), ("New Segment/", 0)],
        *[("Comment/boundary", 0), ("DC Correction/", 0), ("BAD_ACQ_SKIP", 0), ("break cnt", 0)],
    ],
)
def test_nothing_crosses_a_join(name, early, causal, caplog):
    for join in round(ONSETS[20] * RATE) + np.array([40, 41]):
        stepped = X + 1e-2 * (np.arange(X.shape[1]) >= join)
        note = ((join - early) / RATE, 0, name)
        found, expected = (load(raw(note, x=x), causal=causal) for x in (stepped, X))
        assert found.meta["trial"].tolist() == [*range(20), *range(21, 40)]
        assert_allclose(found.x, expected.x, rtol=0, atol=1e-10)
    assert "crosses a pause or a cut" in caplog.text


def test_a_join_costs_no_sample():
    recording = continuous(X[:, :180], RATE, onsets=(0, 0.6, 1.2), joins=(60, 120))
    assert_allclose(np.hstack(list(prepare(recording).x)), X[:, :180], rtol=1e-6)
    assert np.flatnonzero(np.isnan(recording.piece(50, 120)[0])).tolist() == [9, 69]


def test_recordings_that_mne_joined():
    recording = recording_from_mne(mne.concatenate_raws([raw(), raw()], verbose="error"), "a")
    assert (recording.joins, len(recording.events), len(recording.marked)) == ((6000,), 80, 0)


def test_a_stretch_that_was_not_recorded_is_missing():
    data = raw((ONSETS[5] + 0.1, 1.5, "BAD_ACQ_SKIP"))
    assert set(range(40)) - set(load(data, marked="keep").meta["trial"]) == {5, 6}
    with pytest.raises(ErrpnetError, match="NaN samples in 2"):
        load(data, missing="refuse")
