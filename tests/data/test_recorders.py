"""Tables as particular programs write them."""

import tracemalloc
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from errpnet.data.events import matches
from errpnet.data.formats import table, text
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, read

pytestmark = pytest.mark.slow

N = 10 * RATE
INDEX = np.arange(N)
TIME = INDEX / RATE
EXG = [f"EXG Channel {i}" for i in range(4)]
NOISE = np.random.default_rng(1).normal(0, 1, N).round(3)
OPENBCI = f"%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = {RATE}.0 Hz\n"


def saved(*columns, names=None, above="", name="a.csv", keep=INDEX, sep=","):
    frame = pd.DataFrame(dict(enumerate(columns))).iloc[keep]
    rows = frame.to_csv(index=False, header=names or False, sep=sep, lineterminator="\n")
    Path(name).write_text(above + rows)
    return name


def assert_signals(recording, names):
    assert (recording.channels, recording.sfreq) == (tuple(names), RATE)
    np.testing.assert_allclose(1e6 * recording.signals[0], w.microvolts(), atol=1e-6)


def events_of(recording):
    return recording.events["sample"].tolist(), recording.events["event"].tolist()


PLANTED = SAMPLES.tolist(), CODES.astype(str).tolist()
CLOCK = (pd.Timestamp("2024-03-01 12:00") + pd.to_timedelta(TIME, "s")).strftime("%H:%M:%S.%f")
IN_BURSTS = 1.7e9 + (INDEX // 60 + 1) * 60 / RATE + INDEX % 60 * 1e-5


@pytest.mark.parametrize("marker", ["Other", "Marker Channel"])
@pytest.mark.parametrize("keep", [INDEX, np.delete(INDEX, [50, 255, 256, 700])])
def test_openbci_gui_with_its_counter(marker, keep):
    names = ["Sample Index", *EXG, "Accel Channel 0", "Other", "Other", "Timestamp", marker]
    columns = (INDEX % 256, *w.microvolts(), NOISE, 192, NOISE, IN_BURSTS, w.marker_line(), CLOCK)
    names.append("Timestamp (Formatted)")
    recording = read(saved(*columns, names=names, above=OPENBCI, name="a.txt", keep=keep))
    assert (recording.channels, recording.sfreq) == (tuple(EXG), RATE)
    assert np.flatnonzero(np.isfinite(recording.signals[0, 0])).tolist() == keep.tolist()
    assert events_of(recording) == PLANTED


@pytest.mark.parametrize("times", [(), (CLOCK,), (CLOCK, (1e3 * IN_BURSTS).astype(int))])
@pytest.mark.parametrize("above", [OPENBCI, OPENBCI.replace("Number of channels = 4", "")])
def test_openbci_gui_without_a_header(times, above):
    path = saved(INDEX % 256, *w.microvolts(), NOISE, NOISE, 0, *times, above=above, name="a.txt")
    assert_signals(read(path), EXG)


def test_a_stated_rate_that_the_times_belie():
    with w.noting() as notes:
        above = "Sampling rate: 250 Hz\n"
        assert_signals(read(saved(TIME, *w.microvolts(), names=["t", *NAMES], above=above)), NAMES)
    assert "states 250 Hz, but its times give 128 Hz" in notes()


@pytest.mark.parametrize(
    ("counter", "noted"),
    [
        (np.where(INDEX == 300, 7, INDEX % 256), False),
        (np.r_[:500, :780], False),
        (np.r_[:300, :90, :400, :200, :290], False),
        (INDEX // 2 % 100, False),
        (2 * INDEX % 256, False),
        ((INDEX + 40 * (INDEX > 600)) % 256, True),
    ],
)
def test_a_counter_that_shows_no_loss_makes_no_gap(counter, noted):
    with w.noting() as notes:
        path = saved(TIME, counter, *w.microvolts(), names=["time", "Counter", *NAMES])
        assert_signals(read(path), NAMES)
    assert ("Counter skips, first in line 603" in notes()) == noted


@pytest.mark.parametrize("names", [None, [str(i) for i in range(15)]])
def test_brainflow(names):
    columns = (INDEX % 201, *w.microvolts(), *[NOISE] * 8, 1.7e9 + TIME, w.marker_line())
    with w.noting() as notes:
        recording = read(saved(*columns, names=names, sep="\t"))
    assert_signals(recording, EXG)
    assert events_of(recording) == PLANTED
    assert "as BrainFlow writes a Ganglion" in notes()


def test_emotiv_pro():
    marked = w.marker_line() > 0
    index = np.where(marked, marked.cumsum(), np.nan)
    value = np.where(marked, w.marker_line(), np.nan)
    index[SAMPLES[0] + 20], value[SAMPLES[0] + 20] = -1, CODES[0]
    names = ["Timestamp", "OriginalTimestamp", "EEG.Counter", "EEG.Interpolated"]
    names += [*(f"EEG.{name}" for name in NAMES), "EEG.RawCq", "MarkerIndex", "MarkerType"]
    names += ["MarkerValueInt", "EEG.MarkerHardware", "CQ.Fz", "POW.Fz.Theta", "MOT.Q0"]
    slow = np.where(INDEX % 4, np.nan, NOISE)
    columns = (
        1.7e9 + TIME,
        IN_BURSTS,
        INDEX % 128,
        0,
        *w.microvolts(),
        NOISE,
        index,
        index * 0 + 1,
    )
    above = "title:a, start timestamp:1700000000.0, sampling rate:eeg_128;mot_32, version:2.2\n"
    recording = read(saved(*columns, value, 0, 4, slow, slow, names=names, above=above))
    assert_signals(recording, NAMES)
    assert events_of(recording) == PLANTED


def test_emotiv_testbench():
    labels = f"COUNTER INTERPOLATED {' '.join(NAMES)} GYROX MARKER TIME_STAMP_s TIME_STAMP_ms"
    above = f"title:a, recorded:21.11.17 16.17.43, sampling:128, labels:{labels} , chan:10\n"
    columns = (INDEX % 129, 0, *w.microvolts(), NOISE, w.marker_line(), TIME // 1, TIME % 1 * 1e3)
    assert_clean(read(saved(*columns, above=above)))


def test_unicorn_recorder_has_a_counter_and_no_times():
    eeg = [f"EEG {i}" for i in range(1, 9)]
    names = [*eeg, "Gyroscope X", "Counter", "Validation Indicator", "DeltaTime", "Trigger"]
    columns = (*w.microvolts(), *-w.microvolts(), NOISE, 9000 + INDEX, 1, NOISE, w.marker_line())
    recording = read(saved(*columns, names=names, keep=np.delete(INDEX, np.r_[300:310])))
    assert (recording.channels, recording.sfreq) == (tuple(eeg), 250)
    assert events_of(recording) == PLANTED


def test_mind_monitor_gives_events_rows_of_their_own():
    lines = [f"TimeStamp,Delta_Fz,{','.join(f'RAW_{n}' for n in NAMES)},AUX_RIGHT,HSI_Fz,Elements"]
    for i, row in enumerate(w.microvolts().T):
        lines.append(f"2024-03-01 {CLOCK[i][:-3]},0.5,{','.join(map(str, row))},{NOISE[i]},1")
        if code := w.marker_line()[i]:
            lines.append(f"2024-03-01 {CLOCK[i][:-3]},,,,,,,,/Marker/{code}")
    Path("a.csv").write_text("\n".join(lines))
    assert_clean(read("a.csv"))


@pytest.mark.parametrize("header", ["", ",", ",Marker0"])
@pytest.mark.parametrize("late", [0, 12, 900])
def test_a_column_of_markers_that_starts_late(header, late):
    rows = w.frame().to_csv(index=False).splitlines()
    early = [row.rpartition(",")[0] for row in rows[: late + 1]]
    Path("a.csv").write_text("\n".join([early[0] + header, *early[1:], *rows[late + 1 :]]))
    recording = read("a.csv")
    assert_signals(recording, NAMES)
    assert events_of(recording) == tuple(np.array(v)[late <= SAMPLES].tolist() for v in PLANTED)


def test_a_decimal_comma_is_not_taken_for_a_column_of_markers():
    times = [f"{t:.4f}".replace(".", ",") for t in TIME]
    Path("a.csv").write_text("t,Fz\n" + "".join(map("{},{}\n".format, times, NOISE)))
    with pytest.raises(ErrpnetError, match="decimal commas"):
        read("a.csv")


def test_openvibe_dates_its_events():
    block = SAMPLES // 32 * 32
    ids, dates = (pd.Series(values, block).reindex(INDEX) for values in (CODES, SAMPLES / RATE))
    names = ["Time:128Hz", "Epoch", *NAMES, "Event Id", "Event Date", "Event Duration"]
    path = saved(TIME, INDEX // 32, *w.microvolts(), ids, dates, 0 * dates, names=names)
    assert events_of(read(path)) == PLANTED


@pytest.mark.parametrize("header", ["event_number", "Stimulus ID", "marker_time", "trigger_at"])
def test_a_column_that_counts_or_times_the_markers_has_no_events(header):
    marked = w.marker_line() > 0
    values = np.where(marked, TIME, 0) if header.endswith(("time", "at")) else marked.cumsum()
    columns = (values, TIME, *w.microvolts(), w.marker_line())
    recording = read(saved(*columns, names=[header, "time", *NAMES, "marker"]))
    assert_signals(recording, NAMES)
    assert events_of(recording) == PLANTED


@pytest.mark.parametrize("header", ["trial", "Trial Nr", "event_count"])
@pytest.mark.parametrize("classes", [("1", "2"), ("ok", "wrong"), ("0", "1")])
def test_a_held_label_is_split_by_the_trials(header, classes):
    trial = np.searchsorted(SAMPLES, INDEX, "right")
    labels = np.array(classes)[CODES - 1]
    columns = (TIME, *w.microvolts(), trial, np.r_[[""], labels][trial])
    with w.noting() as notes:
        recording = read(saved(*columns, names=["time", *NAMES, header, "label"]))
    assert events_of(recording) == (SAMPLES.tolist(), labels.tolist())
    assert "count as one" not in notes()


def test_a_column_is_masked():
    path = saved(TIME, *w.microvolts(), w.marker_line() | INDEX // 90 % 2 * 256, names=[*w.frame()])
    assert events_of(read(path, mask=255)) == PLANTED


def test_a_name_that_no_column_has_is_left_for_a_log():
    w.frame().to_csv("a.csv", index=False)
    assert list(table.read(Path("a.csv"), "a", Options(markers=["corr"])).events) == ["marker"]


def test_a_data_frame_of_mne():
    stim = mne.io.RawArray([w.marker_line()], mne.create_info(["STI 014"], RATE, "stim"), verbose=0)
    w.raw(labels=None).add_channels([stim]).to_data_frame().to_csv("a.csv")
    assert_clean(read("a.csv"))


@pytest.mark.parametrize(("sep", "time"), [("\t", "Time"), ("\t", ""), (" ", None), (";", None)])
def test_a_row_for_each_channel(sep, time):
    rows = {
        **({} if time is None else {time: 1e3 * TIME}),
        **dict(zip(NAMES, w.microvolts(), strict=True)),
    }
    lines = [sep.join([name, *map(str, values), ""]) for name, values in rows.items()]
    content = "\r\n".join(lines)
    Path("a.txt").write_text(content.replace(".", ",") if sep == ";" else content)
    assert_signals(read("a.txt", sfreq=RATE if time is None else None), NAMES)
    assert set(NAMES[:3]) <= set(text.peek_headers(Path("a.txt")))


def test_neuroelectrics():
    nanovolts = (1e3 * w.microvolts()).round().astype(int)
    stamps = (1.7e12 + 1e3 * TIME).astype(int)
    path = Path(saved(*nanovolts, 3, 9800, 1, w.marker_line(), stamps, name="a.easy", sep="\t"))
    with pytest.raises(ErrpnetError, match="no a.info that fits"):
        read(path)
    places = "".join(f"Channel {n}: {name}\n" for n, name in enumerate(NAMES, 1))
    Path("a.info").write_text(f"Number of EEG channels: 4\nEEG montage:\n{places}")
    assert_clean(read(path))


def test_blocks_of_a_table_agree_on_what_a_column_is(monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 5000)
    markers = w.marker_line().astype(str).astype(object)
    markers[1270] = "end"
    frame = w.frame().assign(marker=markers)
    frame.to_csv("a.csv", index=False, sep=";", decimal=",", lineterminator="\r\n")
    recording = read("a.csv")
    assert_clean(recording)
    assert recording.events["event"].tolist() == [*PLANTED[1], "end"]


def test_a_table_takes_little_more_than_twice_its_size(monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 2**17)
    row = ",".join(f"{value:.6f}" for value in 100 * NOISE[:64])
    Path("a.csv").write_text(",".join(f"E{i}" for i in range(64)) + f"\r\n{row}" * 8000)
    tracemalloc.start()
    try:
        text.read_table(Path("a.csv"))
        assert tracemalloc.get_traced_memory()[1] < 2.6 * Path("a.csv").stat().st_size
    finally:
        tracemalloc.stop()


def test_a_real_file_of_the_openbci_gui(real_data):
    path = real_data / "devices" / "openbci_gui_v6.txt"
    recording = read(path)
    written = pd.read_csv(path, comment="%").iloc[:, 1:9].to_numpy().T
    assert (recording.sfreq, len(recording.events)) == (250, 0)
    np.testing.assert_allclose(1e6 * recording.signals[0], written)


@pytest.mark.parametrize(("lag", "width"), [(0, 1), (-60, 140), (3, 140), (5, 1)])
def test_one_column_has_time_zero_and_another_the_class(lag, width):
    classes = CODES - (lag != 5)  # alone between zeros, only a code can be told from them
    outcome, wait = np.zeros(N, int), np.where(w.marker_line(), 0.25, np.nan)
    for sample, value in zip(SAMPLES + lag, classes, strict=True):
        outcome[sample : sample + width] = value
    columns = (TIME, *w.microvolts(), np.where(w.marker_line(), "feedback", ""), outcome, wait)
    path = saved(*columns, names=["time", *NAMES, "shown", "wrong", "wait"])
    recording = read(path, at="feedback", markers="wrong", delay="wait")
    assert recording.channels == NAMES
    for value in set(classes):
        found = recording.events["sample"][matches(recording.events, [str(value)])]
        assert found.tolist() == (SAMPLES[classes == value] + 32).tolist()


def test_unix_time_that_a_spreadsheet_rounded():
    names = ["Timestamp", *NAMES, "Marker"]
    above = OPENBCI.replace("\n", ",,,,,\n")
    with w.noting() as notes:
        columns = ("1.70001E+12", *w.microvolts(), w.marker_line())
        assert_clean(read(saved(*columns, names=names, above=above)))
    assert "too few digits" in notes()


def test_another_spelling_within_a_held_label_is_no_event():
    held = np.array(["", "ok", "ok."])[np.convolve(w.marker_line() > 0, [1, 1, 2, 1])[:N]]
    recording = read(saved(TIME, *w.microvolts(), held, names=[*w.frame()]))
    assert events_of(recording) == (SAMPLES.tolist(), ["ok"] * 8)
