"""``errpnet detect data.path=FILE``."""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import errpnet
from errpnet.online.log import Log
from tests.helpers import make_epochs
from tests.online.signals import feed, onsets, save, trained

pytestmark = pytest.mark.slow


@pytest.fixture
def detect(cli, checkpoint_file, raw):
    def run(*words, signal=raw, checkpoint=checkpoint_file, status=0):
        path = save(signal, Path("new_raw.fif"))
        fixed = [f"checkpoint={checkpoint}", f"data.path={path}", "out=out"]
        return cli("detect", *fixed, *words, status=status)

    return run


def test_a_replay_is_written_and_scored(detect, checkpoint, raw):
    assert "Found 4 of 4 errors, with 0 false alarms" in detect()
    expected = feed(errpnet.Detector(checkpoint, raw.ch_names, 128), raw.get_data())
    for name, rows in zip(("posteriors", "detections"), expected, strict=True):
        table = pd.read_csv(f"out/{name}.csv")
        assert list(table) == ["time", "probability", "onset", "source"]
        np.testing.assert_allclose(table.iloc[:, :3], rows, rtol=1e-3)
    mean = json.loads(Path("out/metrics.json").read_text())["mean"]
    assert mean["mcc"] == 1
    assert mean["latency"] == pytest.approx(np.median(table["time"] - onsets(raw, "error")), 1e-5)
    assert len(list(Path("out/figures").glob("*.svg"))) == 3 and Path("out/report.html").exists()


def test_a_recording_without_events_is_not_scored(detect, raw):
    assert "4 detections" in detect(signal=raw.copy().set_annotations(None))
    assert not Path("out/metrics.json").exists()


@pytest.mark.usefixtures("no_report")
def test_the_scores_count_the_detections_that_were_written(detect):
    """Scoring applies the rule to the whole trace anew, so it could differ from the detector."""
    detect("threshold=1e-300", "count=2", "refractory=0.2", "start=start", "combine=average")
    mean = json.loads(Path("out/metrics.json").read_text())["mean"]
    assert mean["n_hits"] + mean["n_false_alarms"] == len(pd.read_csv("out/detections.csv")) > 8
    assert mean["n_trials"] == 13


def test_one_window_per_event(detect, checkpoint, raw):
    assert "4 detections in 13 windows" in detect("data.events=[error,correct]")
    expected = errpnet.predict(checkpoint, raw, error="error", correct="correct")["p_error"]
    np.testing.assert_allclose(pd.read_csv("out/posteriors.csv")["probability"], expected, 1e-3)


def test_ctrl_c_keeps_the_rows_so_far(detect, monkeypatch):
    add = Log.add

    def add_and_interrupt(self, *rows):
        add(self, *rows)
        if self.detections == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Log, "add", add_and_interrupt)
    detect(status=130)
    assert len(pd.read_csv("out/detections.csv")) == 2


def test_a_recording_shorter_than_a_window_gives_empty_files(detect, raw):
    short = mne.io.RawArray(raw.get_data()[:, :100], raw.info, verbose="error")
    assert "too short" in detect(signal=short)
    assert pd.read_csv("out/detections.csv").empty


def test_a_zero_phase_checkpoint_is_refused_with_the_mend(detect):
    trained(causal=False).save("offline.ckpt")
    printed = detect(checkpoint="offline.ckpt", status=1)
    assert "offline.ckpt" in printed and "preprocess.causal=true" in printed
    assert not Path("out").exists()


def test_epochs_are_refused(cli, checkpoint_file):
    make_epochs().save("a-epo.fif", verbose="error")
    printed = cli("detect", f"checkpoint={checkpoint_file}", "data.path=a-epo.fif", status=1)
    assert "holds epochs" in printed


@pytest.mark.parametrize(
    ("word", "message"),
    [("data.error=oops", "no event 'oops'"), ("duration=3", "duration is for a live stream")],
)
def test_wrong_settings_are_named(detect, word, message):
    assert message in detect(word, status=1)
