"""XDF files as recorders leave them, against what was written and against pyxdf."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from errpnet.data import signals
from errpnet.data.events import matches
from errpnet.data.formats import xdf
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, read
from tests.data.xdf_writer import BOUNDARY, START, TIMES, Stream, eeg, markers, write


def noted(path, **options):
    with w.noting() as notes:
        return read(path, **options), notes()


def assert_has_only(recording, kept):
    """It has these samples in their places, and NaN in the others."""
    expected = np.full((len(NAMES), kept[-1] + 1), np.nan)
    expected[:, kept] = w.microvolts()[:, kept]
    np.testing.assert_allclose(1e6 * np.asarray(recording.signals)[0], expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["<f4", "<f8", "<i2", "<i4"])
def test_samples_and_clocks_are_read_as_by_pyxdf(dtype):
    at = START + np.arange(0, 11, 2.0)
    drift = tuple(zip(at - 70, 70 + 1e-4 * (at - START), strict=True))
    path = write(
        eeg(values=w.microvolts().T.astype(dtype), stamps=TIMES - 70, clock=drift),
        markers(stamps=TIMES[SAMPLES] + 300, clock=((START + 300, -300), (START + 310, -300))),
    )
    contents = xdf.read(path, "a", Options())
    (expected, _), _ = pyxdf.load_xdf(path)
    np.testing.assert_allclose(1e6 * contents.signals[0].T, expected["time_series"], rtol=1e-7)
    np.testing.assert_allclose(contents.timeline.times, expected["time_stamps"], rtol=0, atol=1e-6)
    assert contents.events["task"]["sample"].tolist() == SAMPLES.tolist()


def test_a_long_recording_stays_on_disk(monkeypatch):
    monkeypatch.setattr(signals, "PIECE_VALUES", 400)
    kept = np.r_[:300, 340:700, 800:1280]
    recording = read(write(eeg(kept[:660]), markers(), eeg(kept[660:])))
    assert isinstance(recording.signals, signals.OnDisk)
    assert_has_only(recording, kept)


@pytest.mark.parametrize("packed", [False, True])
def test_a_file_that_ends_in_its_footer(packed):
    path = write(eeg(), markers())
    path.write_bytes(gzip.compress(path.read_bytes())[:-12] if packed else path.read_bytes()[:-20])
    recording, notes = noted(path)
    assert_clean(recording)
    assert "All that is whole is read: 10 s" in notes


@pytest.mark.parametrize("tail", [b"", bytes(4000)])
def test_a_file_that_ends_among_its_samples(tail):
    path = write(eeg(), markers())
    content = path.read_bytes()
    end = len(BOUNDARY.join(content.split(BOUNDARY)[:6])) + len(BOUNDARY)
    path.write_bytes(content[: end if tail else end + 500] + tail)
    recording, notes = noted(path)
    assert_has_only(recording, np.arange(768))
    assert "truncated" in notes


def test_reading_goes_on_after_a_damaged_stretch():
    path = write(eeg(), markers())
    pieces = path.read_bytes().split(BOUNDARY)
    pieces[3] = b"\xff" * 100 + pieces[3][100:]
    path.write_bytes(BOUNDARY.join(pieces))
    recording, notes = noted(path)
    assert_has_only(recording, np.r_[:384, 512:1280])
    assert recording.events["sample"].tolist() == np.delete(SAMPLES, 3).tolist()
    assert "cannot be read" in notes


@pytest.mark.parametrize("again", [800, 600, 590])
def test_a_stream_that_was_restarted(again):
    streams = (eeg(slice(again, None)), markers(), eeg(slice(600)), eeg(slice(0)))
    recording, notes = noted(write(*streams))
    assert_has_only(recording, np.r_[:600, max(again, 600) : 1280])
    assert recording.events["sample"].tolist() == SAMPLES.tolist()
    assert (recording.joins, "restarted" in notes) == ((max(again, 600),), True)


def test_two_amplifiers_of_one_name_can_be_told_apart():
    path = write(eeg(values=-w.microvolts().T), eeg(), markers())
    for wanted in (None, "amp"):
        with pytest.raises(ErrpnetError, match="amp:1, amp:2. Set data.signals"):
            read(path, signals=wanted)
    assert_clean(read(path, signals="amp:2"))


def test_another_sensor_is_not_taken_for_the_missing_eeg():
    with pytest.raises(ErrpnetError, match="streams head. Set data.signals"):
        read(write(eeg(slice(0)), eeg(name="head", kind="Accelerometer"), markers()))


def test_markers_on_another_clock():
    recording, notes = noted(write(eeg(stamps=TIMES + 1.6e9), markers()))
    assert "All 8 markers in the stream task lie outside the EEG's times" in notes
    assert not len(recording.events)
    assert "6 of the 8 markers" in noted(write(eeg(slice(300)), markers()))[1]


def test_a_reset_of_the_clock_that_the_recorder_measured():
    reset = np.where(TIMES < START + 5, 0, 4000)
    at = START + np.arange(0.1, 10, 0.5)
    clock = tuple((t, 0) if t < START + 5 else (t - 4000, 4000) for t in at)
    assert_clean(read(write(eeg(stamps=TIMES - reset, clock=clock), markers())))


@pytest.mark.parametrize(("markers_too", "n_placed"), [(True, 8), (False, 4)])
def test_a_reset_that_it_did_not(markers_too, n_placed):
    stamps = TIMES - np.where(TIMES < START + 5, 0, 4000)
    path = write(eeg(stamps=stamps), markers(stamps=(stamps if markers_too else TIMES)[SAMPLES]))
    recording, notes = noted(path)
    placed = recording.events["sample"][recording.events["sample"] < recording.signals.shape[-1]]
    at_events = 1e6 * recording.signals[0][:, placed]
    np.testing.assert_allclose(at_events, w.microvolts()[:, SAMPLES[:n_placed]])
    assert "clock was set back" in notes


def test_stamps_that_step_back_a_little_are_evened_out():
    recording, notes = noted(write(eeg(stamps=TIMES - 0.06 * (TIMES > START + 5)), markers()))
    assert_has_only(recording, np.arange(1280))
    assert np.abs(recording.events["sample"] - SAMPLES).max() <= 8
    assert "stray by up to" in notes


LINE = np.convolve(w.marker_line(), np.ones(5, "<i4"))[: 10 * RATE].astype("<i4")


@pytest.mark.parametrize(
    "stream",
    [
        markers(CODES.astype("<i4")),
        markers(CODES.astype("<f4"), kind=""),
        markers(rate=100),
        markers(LINE, rate=RATE, stamps=TIMES),
        markers(LINE + 128, stamps=TIMES),
        markers(LINE[::2], kind="Trigger", rate=RATE / 2, stamps=TIMES[::2]),
        markers(np.where(LINE, LINE.astype(str), ""), rate=RATE, stamps=TIMES),
        markers(np.c_[0 * LINE, LINE], rate=RATE, stamps=TIMES),
    ],
)
def test_streams_of_markers_of_every_kind(stream):
    gaze = Stream("eyes", "Gaze", 0, TIMES, w.microvolts().T[:, :2])
    recording = read(write(eeg(), gaze, stream, markers(name="idle", stamps=TIMES[:0])))
    assert_clean(recording)
    assert len(recording.events) == len(CODES)


def test_any_stream_can_be_named_as_the_markers():
    diode = Stream("diode", "Light", RATE, TIMES, 5.0 * (LINE[:, None] > 0))
    events = read(write(eeg(), markers(), diode), markers="diode").events
    assert (events["sample"].tolist(), set(events["event"])) == (SAMPLES.tolist(), {"5"})


def test_markers_of_several_channels_and_of_json_have_fields():
    words = np.where(CODES == 2, "error", "correct")
    pairs = markers(np.c_[["feedback"] * 8, words], channels=({"label": "a"}, {"label": "outcome"}))
    objects = [{"a": "feedback", "outcome": x, "trial": {"n": n}} for n, x in enumerate(words)]
    for stream in (pairs, markers([*map(json.dumps, objects)])):
        events = read(write(eeg(), stream)).events
        assert events["event"].tolist() == [f"feedback/{word}" for word in words]
        assert events["outcome"].tolist() == words.tolist()
    assert events["trial.n"].tolist() == [*range(8)]
    assert matches(events, [json.dumps(objects[0])]).tolist() == [True] + 7 * [False]


def test_channels_have_their_own_types_and_units():
    channels = [{"label": name, "type": "EEG", "unit": "uV"} for name in NAMES]
    channels[0]["unit"] = "millivolts"
    channels += [{"label": "B", "type": "Respiration"}, {"label": "Trig1", "unit": "uV"}]
    values = np.c_[w.microvolts().T / [1000, 1, 1, 1], w.microvolts()[0], LINE]
    assert_clean(read(write(eeg(values=values, channels=channels, rate=0))))


def test_a_real_file_is_read_as_by_pyxdf(real_data):
    path = Path(real_data, "formats", "test.xdf")
    (expected,), _ = pyxdf.load_xdf(path)
    assert (expected["time_series"] == xdf.read(path, "a", Options()).signals[0].T).all()
