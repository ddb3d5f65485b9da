"""``errpnet detect stream=NAME`` on real LSL streams, which loopback.cfg keeps to this computer."""

import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import errpnet
from errpnet.online import live, lsl, markers
from tests.online.signals import onsets, save

pytestmark = pytest.mark.slow

EPOCH = 1000.0  # the timestamp of a recording's first sample


@pytest.fixture(autouse=True)
def _confined(monkeypatch):
    assert Path(os.environ["LSLAPICFG"]).samefile(Path(__file__).with_name("loopback.cfg"))
    pytest.importorskip("mne_lsl")
    monkeypatch.setattr(lsl, "_SEARCH", 0.5)


@pytest.fixture
def name():
    return f"amp-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def told(monkeypatch):
    """Wait for a note about a stream."""
    notes = []
    for module in (live, lsl):
        monkeypatch.setattr(module, "notify", lambda text, *_, **__: notes.append(text))
    return lambda words: until(lambda: any(words in note for note in notes))


@pytest.fixture
def detect(cli, checkpoint_file, name):
    """The recordings come faster than real time, so nothing counts as too old."""

    def run(*words, status=0):
        fixed = [f"checkpoint={checkpoint_file}", f"stream={name}", "out=live", "max_lag=1000"]
        return cli("detect", *fixed, *words, status=status)

    return run


def amplifier(name, channels, sfreq=128.0, unit="microvolts", dtype="float64", named=True):
    info = lsl.library().StreamInfo(name, "EEG", len(channels), sfreq, dtype, "")
    if named:
        info.set_channel_names(list(channels))
    if unit:
        info.set_channel_units(unit)
    return lsl.library().StreamOutlet(info)


def send(outlet, raw, start=0, stop=30, rows=slice(None)):
    """Some seconds of a recording in microvolts, once the stream has a reader."""
    assert outlet.wait_for_consumers(60)
    x, stamps = 1e6 * raw.get_data()[rows].T, EPOCH + raw.times
    for low in range(128 * start, 128 * stop, 32):
        outlet.push_chunk(np.ascontiguousarray(x[low : low + 32]), stamps[low : low + 32])


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def scored_up_to(second):
    path = Path("live/posteriors.csv")
    rows = path.read_text().split("\n")[1:-1] if path.exists() else []
    return bool(rows) and float(rows[-1].split(",")[0]) > EPOCH + second - 0.05


@contextmanager
def beside(source):
    """Run a source in a thread. It gets an event that is set when the block has ended."""
    ended = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(source, ended)
        try:
            yield future
        finally:
            ended.set()
        future.result()


def reader_of(name):
    inlet = lsl.library().StreamInlet(lsl.find(f"{name}-errpnet", "stream", 60), recover=False)
    inlet.open_stream(60)
    return inlet


def read(inlet, count):
    samples = [inlet.pull_sample(60) for _ in range(count)]
    return pd.DataFrame(
        [(decision, float(p), stamp) for (decision, p), stamp in samples],
        columns=["decision", "probability", "time"],
    )


@pytest.mark.usefixtures("no_report")
def test_a_stream_gives_the_detections_of_the_replay(cli, detect, checkpoint_file, raw, name):
    path = save(raw, Path("a_raw.fif"))
    cli("detect", f"checkpoint={checkpoint_file}", f"data.path={path}", "out=replay")

    def source(ended):
        outlet, reader = amplifier(name, raw.ch_names[::-1]), reader_of(name)
        send(outlet, raw, 0, 24, slice(None, None, -1))
        published = read(reader, 4)
        send(outlet, raw, 24, 30, slice(None, None, -1))
        ended.wait()
        return published

    with beside(source) as published:
        printed = detect("duration=30")
    assert "Nothing is detected" not in printed and printed.count("Error at") == 4
    for file in ("posteriors.csv", "detections.csv"):
        found, expected = pd.read_csv(f"live/{file}"), pd.read_csv(f"replay/{file}")
        np.testing.assert_allclose(found["probability"], expected["probability"], rtol=1e-3)
        # LSL's estimate of the offset between two clocks is never quite 0.
        np.testing.assert_allclose(found["time"] - EPOCH, expected["time"], atol=0.015)
    sent = published.result()
    assert set(sent["decision"]) == {"error"}
    np.testing.assert_allclose(sent[["time", "probability"]], found[["time", "probability"]])


def test_marker_mode_answers_each_marker(detect, checkpoint, raw, name):
    expected = errpnet.predict(checkpoint, raw, error="error", correct="correct")

    def source(ended):
        outlet = amplifier(name, raw.ch_names)
        task = amplifier(f"{name}-task", ["event"], 0.0, None, "string")
        reader = reader_of(name)
        assert task.wait_for_consumers(60)
        for mark in raw.annotations:
            task.push_sample([mark["description"]], EPOCH + mark["onset"])
        send(outlet, raw, 0, 29)
        published = read(reader, len(expected))
        send(outlet, raw, 29, 30)
        ended.wait()
        return published

    with beside(source) as published:
        detect(f"markers={name}-task", "data.events=[error,correct]", "duration=30")
    sent = published.result()
    assert ((sent["decision"] == "error") == expected["label"].astype(bool)).all()
    np.testing.assert_allclose(sent["probability"], expected["p_error"], atol=0.05)
    found = pd.read_csv("live/detections.csv")
    np.testing.assert_allclose(found["onset"] - EPOCH, onsets(raw, "error"), atol=0.015)


def test_a_stream_that_is_late_stalls_and_comes_back(detect, raw, name, told, monkeypatch):
    monkeypatch.setattr(live, "_STALL", 0.3)

    def source(ended):
        told("Waiting up to 30 s for the LSL stream")
        outlet = amplifier(name, raw.ch_names)
        send(outlet, raw, 0, 7)
        until(lambda: scored_up_to(7))
        told("has stalled")
        send(outlet, raw, 8, 13)
        told("flows again")
        until(lambda: scored_up_to(13))
        del outlet
        outlet = amplifier(name, raw.ch_names[::-1])
        told("is lost")
        send(outlet, raw, 14, 30, slice(None, None, -1))
        ended.wait()

    with beside(source):
        printed = detect("duration=28")
    assert "1 s of signal is missing" in printed and printed.count("Reading") == 2
    found = pd.read_csv("live/detections.csv")
    np.testing.assert_allclose(found["onset"] - EPOCH, onsets(raw, "error"), atol=0.1)


def test_markers_that_are_lost_are_taken_up_again(detect, raw, name, told, monkeypatch):
    monkeypatch.setattr(markers, "_CHECK", 0.2)

    def source(ended):
        outlet = amplifier(name, raw.ch_names)
        task = amplifier(f"{name}-task", ["event"], 0.0, None, "string")
        assert outlet.wait_for_consumers(60)
        del task
        task, back = None, pool.submit(told, "are back")
        lost = pool.submit(told, "are lost")
        for second in range(25):
            send(outlet, raw, second, second + 1)
            if lost.done() and task is None:
                task = amplifier(f"{name}-task", ["event"], 0.0, None, "string")
            wait([back], 1.0)
        task.push_sample(["feedback"], EPOCH + 26.75)
        time.sleep(0.5)
        send(outlet, raw, 25, 30)
        ended.wait()

    with ThreadPoolExecutor(2) as pool, beside(source):
        detect(f"markers={name}-task", "data.events=feedback", "duration=30")
    (onset,) = pd.read_csv("live/posteriors.csv")["onset"]
    assert onset == pytest.approx(EPOCH + 26.75, abs=0.015)


def test_a_stream_that_stays_silent_ends_detection(detect, raw, name, monkeypatch):
    monkeypatch.setattr(live, "_STALL", 0.3)
    outlet = amplifier(name, raw.ch_names, unit=None)
    with beside(lambda _: send(outlet, raw, 0, 7)):
        printed = detect("timeout=3")
    assert "still silent" in printed and "read as microvolts" in printed
    assert len(pd.read_csv("live/detections.csv")) == 1


def test_a_source_that_crashes_ends_detection(detect, raw, name):
    program = f"""
from mne_lsl.lsl import StreamInfo, StreamOutlet
info = StreamInfo({name!r}, "EEG", 9, 128, "float64", "")
info.set_channel_names({raw.ch_names!r})
outlet = StreamOutlet(info)
print(flush=True)
input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as source:
        source.stdout.readline()

        def crash_at_first_word(_):
            source.kill()

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("errpnet.cli.detect.say", crash_at_first_word)
            printed = detect("timeout=3")
    assert "The stream is lost" in printed and "has not returned" in printed


def test_ctrl_c_keeps_every_detection_so_far(detect, raw, name, monkeypatch):
    published, push = [], lsl.Outlet.push

    def push_and_interrupt(self, error, probability, stamp):
        push(self, error, probability, stamp)
        published.append(stamp)
        if len(published) == 2:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(lsl.Outlet, "push", push_and_interrupt)
    outlet = amplifier(name, raw.ch_names)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with beside(lambda _: send(outlet, raw, 0, 14)):
            printed = detect()
    finally:
        signal.signal(signal.SIGINT, before)
    assert "2 detections" in printed and "detection ends" not in printed
    np.testing.assert_allclose(pd.read_csv("live/detections.csv")["time"], published)


def test_the_player_of_mne_lsl_stands_in_for_an_amplifier(detect, raw, name):
    from mne_lsl.player import PlayerLSL

    with PlayerLSL(raw.copy(), chunk_size=8, name=name, annotations=True):
        printed = detect(f"markers={name}-annotations", "data.events=[error,correct]", "duration=5")
    assert "9 channels, 128 Hz" in printed and "microvolts" not in printed
    steps = np.diff(pd.read_csv("live/posteriors.csv")["onset"], prepend=np.nan)
    assert len(steps) and not (steps < 1.9).any()


def test_an_absent_stream_is_named_with_those_that_are_there(detect, raw, name):
    outlet = amplifier(f"0{name}", raw.ch_names)
    printed = detect("timeout=2", status=1)
    assert f"No LSL stream called {name}" in printed and outlet.name in printed
    assert not Path("live").exists()


@pytest.mark.parametrize(
    ("stream", "message"),
    [
        ({"channels": ["Fz", "Cz"]}, "lacks the channels FC1"),
        ({"sfreq": 10.0}, "runs at 10 Hz"),
        ({"sfreq": 0.0}, "no regular rate"),
        ({"named": False, "unit": None}, "does not name each"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused(detect, raw, name, stream, message):
    outlet = amplifier(name, **{"channels": raw.ch_names} | stream)
    printed = detect(status=1)
    assert message in printed and outlet.name in printed


def test_a_stream_in_another_unit_than_it_declares_is_refused(detect, raw, name):
    outlet = amplifier(name, raw.ch_names, unit="volts")
    with beside(lambda _: send(outlet, raw, 0, 3)):
        assert "another unit. Set data.unit" in detect(status=1)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("data.path=a.fif", "a recording or a stream"),
        ("data.markers=task", "data.markers is for recordings"),
        ("data.events=feedback", "Set markers"),
        ("markers=task start=[]", "No event of task would be used"),
    ],
)
def test_settings_that_would_do_nothing_are_refused(detect, word, message):
    assert message in detect(*word.split(), status=1)


def test_without_the_extra_it_says_how_to_install_it(detect, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_lsl", None)
    assert "errpnet[lsl]" in detect(status=1)
