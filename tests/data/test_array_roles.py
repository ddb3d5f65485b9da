"""Plain arrays whose lengths agree by chance, and labels that come from elsewhere."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from errpnet.messages import ErrpnetError
from tests.data import matlab_objects as o
from tests.data import matlab_writers as m
from tests.data import writers as w
from tests.data.matlab_writers import TIMES
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, assert_cut, noting, read

NUMBERED = ("Ch1", "Ch2", "Ch3", "Ch4")


@pytest.mark.parametrize("names", [NAMES, ("E1", "E2", "E3", "E4")])
def test_labels_that_name_channels_are_not_the_trials(names):
    np.savez("a.npz", X=w.cut(), labels=names, y=CODES, times=TIMES)
    assert_cut(recording := read("a.npz"))
    assert recording.channels == names
    np.savez("a.npz", X=w.microvolts(), labels=names, fs=RATE, markers=w.marker_line())
    assert_clean(read("a.npz"), names=names)


def test_the_names_of_the_classes_do_not_count_the_trials():
    np.savez("a.npz", X=w.cut()[:, :2], classes=["good", "bad"], times=TIMES)
    with pytest.raises(ErrpnetError, match="Set data.axes"):
        read("a.npz")


def test_a_marker_per_sample_is_not_a_label_per_trial():
    np.savez("a.npz", X=w.microvolts().T, y=w.marker_line(), fs=RATE)
    assert_clean(read("a.npz"), names=NUMBERED)
    np.savez("a.npz", X=np.tile(w.microvolts().T, (3, 16)), y=np.tile(w.marker_line(), 3), fs=RATE)
    assert read("a.npz").signals.shape == (1, 64, 3840)


def test_many_trials_of_one_channel_are_not_continuous():
    x = np.random.default_rng(0).normal(0, 20, (3000, 64))
    np.savez("a.npz", X=x, y=np.arange(3000) < 600, fs=RATE, tmin=0)
    assert read("a.npz").signals.shape == (3000, 1, 64)


def test_as_many_events_as_channels():
    np.savez("a.npz", X=w.microvolts(), labels=CODES[:4], onsets=SAMPLES[:4], fs=RATE)
    recording = read("a.npz")
    assert (recording.continuous, recording.events["sample"].tolist()) == (True, [*SAMPLES[:4]])


def test_more_channels_than_samples_are_asked_about():
    smooth = np.random.default_rng(0).normal(0, 5, (8, 128, 100)).cumsum(axis=2)
    np.savez("a.npz", X=smooth, y=CODES, fs=RATE, tmin=0)
    with pytest.raises(ErrpnetError, match=r"Set data.axes.*\[trials,channels,times\]"):
        read("a.npz")
    np.savez(
        "a.npz",
        X=np.random.default_rng(0).normal(0, 5, (8, 100, 128)).cumsum(axis=2),
        y=CODES,
        fs=RATE,
    )
    assert read("a.npz").signals.shape == (8, 100, 128)


def test_labels_of_another_length_get_a_note():
    np.savez("a.npz", X=w.cut(), y=CODES[:7], times=TIMES, ch_names=NAMES)
    with noting() as notes:
        assert set(read("a.npz").events["event"]) == {"unknown"}
    assert "each of 8 trials: y (7)" in notes()


def test_a_mask_applies_to_a_marker_line():
    line = w.marker_line()
    line[SAMPLES[::2]] += 256
    np.savez("a.npz", X=w.microvolts(), ch_names=NAMES, trig=line, fs=RATE)
    assert_clean(read("a.npz", mask=255))


def test_markers_may_name_a_column_of_a_log():
    pd.DataFrame({"accuracy": CODES}).to_csv("a_events.csv", index=False)
    np.savez("a.npz", X=w.cut(), times=TIMES, ch_names=NAMES)
    assert_cut(read("a.npz", markers="accuracy"))
    np.savez("a.npz", X=w.microvolts(), fs=RATE, ch_names=NAMES, at=SAMPLES)
    assert_clean(read("a.npz", markers="accuracy", onsets="at"))


def test_several_variables_label_the_trials_and_one_moves_them():
    np.savez("a.npz", X=w.cut(), times=TIMES, y=CODES, hand=list("LLRRLLRR"), rt=CODES / 16)
    events = read("a.npz", markers=["hand", "y"], delay="rt").events
    assert events["event"][:3].tolist() == ["L/1", "L/2", "R/1"]
    assert events["sample"].tolist() == (16 + 8 * CODES).tolist()


def test_simulinks_first_row_is_the_time():
    y = np.vstack([np.arange(10 * RATE) / RATE, w.microvolts(), w.marker_line()])
    assert_clean(read(m.save("a.mat", y=y)), names=NUMBERED)


@pytest.mark.parametrize("version", ["6", "7.3"])
def test_matlabs_strings_and_tables(version):
    trials = o.table(condition=o.categorical(["good", "bad"], CODES))
    o.save("a.mat", version, X=w.cut(), t=TIMES, channels=o.strings(NAMES), trials=trials)
    assert_cut(recording := read("a.mat"), "bad")
    assert recording.channels == NAMES


@pytest.mark.parametrize(
    "text", ["# Created by Octave 9.2.0\n# name: X\n", "  1.0e+00 2.5e-01\n" * 9]
)
def test_text_under_matlabs_ending_is_not_called_damaged(text):
    Path("a.mat").write_text(text)
    with pytest.raises(ErrpnetError, match="is text.*Save it with the option -v7"):
        read("a.mat")
