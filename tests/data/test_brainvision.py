"""BrainVision files as Recorder, Analyzer and other programs write them."""

from pathlib import Path

import mne
import numpy as np
import pytest

from errpnet import api
from errpnet.data import signals
from errpnet.data.files import sources
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.makers import STIMULI, brainvision, counts
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, assert_cut, read

X = w.microvolts()
HUNDREDTHS = [f"{name},,0.01,µV" for name in NAMES]


def segments(zero="Time 0,,{},1,0", more=(), **common):
    markers = list(more)
    for number, code in enumerate(CODES):
        markers += [
            f"New Segment,,{80 * number + 1},1,0",
            f"Stimulus,S{code:3},{80 * number + 17},1,0",
        ]
        markers += [zero.format(80 * number + 17)] * bool(zero)
    samples = np.hstack(list(w.cut())).T.astype("<f4").tobytes()
    return brainvision(samples=samples, markers=markers, SegmentationType="MARKERBASED", **common)


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
@pytest.mark.parametrize(
    ("form", "dtype"),
    [("INT_16", "<i2"), ("INT_32", "<i4"), ("INT_16\nUseBigEndianOrder=YES", ">i2")],
)
def test_binary_samples_in_pieces(orientation, form, dtype, monkeypatch):
    monkeypatch.setattr(signals, "PIECE_VALUES", 1000)
    stored = counts() if orientation == "VECTORIZED" else counts().T
    more = f"[Binary Infos]\nBinaryFormat={form}"
    samples = stored.astype(dtype).tobytes()
    recording = read(
        brainvision("a.vhdr", samples, STIMULI, HUNDREDTHS, more, DataOrientation=orientation)
    )
    assert isinstance(recording.signals, signals.OnDisk)
    assert_clean(recording)
    np.testing.assert_allclose(1e6 * recording.signals[0, [3, 1], 333:777], X[[3, 1], 333:777])


@pytest.mark.parametrize("mark", [".", ","])
def test_text_by_sample_and_by_channel(mark):
    def text(rows):
        return "\r\n".join(" ".join(map(str, row)) for row in rows).replace(".", mark).encode()

    form = "[ASCII Infos]\nDecimalSymbol={}\nSkipLines={}\nSkipColumns={}"
    by_sample = text([NAMES, *X.T])
    assert_clean(
        read(brainvision(samples=by_sample, more=form.format(mark, 1, 0), DataFormat="ASCII"))
    )
    by_channel = text([f"EEG {name}", *row] for name, row in zip(NAMES, X, strict=True))
    settings = {"DataFormat": "ASCII", "DataOrientation": "VECTORIZED", "DataPoints": X.shape[1]}
    assert_clean(read(brainvision(samples=by_channel, more=form.format(mark, 0, 1), **settings)))


def test_samples_names_positions_and_markers_are_those_of_mne():
    channels = ["Fz,,0.5,mV", r"left\1 front,REF,,", "Cz,,2,µV", "Pad,,1,N"]
    places = "[Coordinates]\nCh1=1,45,90\nCh2=88,-60,-51\nCh3=1,0,0\nCh4=0,0,0"
    markers = ["New Segment,,1,1,0", *STIMULI, "Response,R128,50,1,0", r"Comment,a\1 b,60,0,0"]
    more = f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n{places}\n[Comment]\nCh1=nonsense"
    path = brainvision(markers=markers, channels=channels, more=more)
    ours, theirs = read(path), mne.io.read_raw_brainvision(path, verbose="error")
    assert (ours.channels, ours.ignored) == (tuple(theirs.ch_names[:3]), {"Pad": "other"})
    np.testing.assert_allclose(
        ours.signals[0] / theirs.get_data()[:3].std(),
        theirs.get_data()[:3] / theirs.get_data()[:3].std(),
    )
    np.testing.assert_allclose(
        [*ours.positions.values()], [c["loc"][:3] for c in theirs.info["chs"][:3]], atol=1e-9
    )
    assert ours.events["event"].tolist() == list(theirs.annotations.description)
    np.testing.assert_allclose(ours.events["sample"] / RATE, theirs.annotations.onset, atol=1e-6)


@pytest.mark.parametrize(
    ("encoding", "setting"), [("cp1252", None), ("utf-8-sig", None), ("cp1251", "cp1251")]
)
def test_code_pages(encoding, setting):
    word = "ошибка" if setting else "Fehlergröße"
    path = brainvision(markers=[*STIMULI, f"Comment,{word},9,1,0"], encoding=encoding)
    with w.noting() as notes:
        recording = read(path, encoding=setting)
    assert_clean(recording)
    assert (recording.events["event"][0], recording.unit, notes()) == (f"Comment/{word}", "µV", "")


def test_other_endings_and_letter_case():
    unnamed = np.vstack([X, X[0]]).T.astype("<f4").tobytes()
    assert_clean(read(brainvision("a.ahdr", unnamed, MarkerFile="a.amrk")))
    brainvision("b.vhdr", DataFile="b.seg")
    assert_clean(read("b.seg"))
    for file in list(Path().glob("b.*")):
        file.rename(file.name.upper())
    assert_clean(sources("B.VHDR")[0].load())


@pytest.mark.parametrize("zero", ["Time 0,,{},1,0", ""])
@pytest.mark.parametrize("length", [{"SegmentDataPoints": 80}, {}])
def test_segments_are_epochs(zero, length):
    assert_cut(read(segments(zero, ["Response,R  1,60,1,0"], **length)))


def test_what_follows_time_zero_in_a_segment_can_be_its_class():
    responses = [f"Response,R  {3 - code},{80 * n + 50},1,0" for n, code in enumerate(CODES)]
    assert_cut(read(segments(more=responses), markers="followed_by"), "R 1")


def test_a_class_of_segments_may_be_called_bad():
    path = segments()
    Path("a.vmrk").write_text(Path("a.vmrk").read_text().replace("S  2", "bad"))
    assert_cut(read(path), "bad")
    assert read(path).marked.empty


def test_a_bad_interval_marks_its_segments():
    recording = read(segments(more=["Bad Interval,Bad Min-Max,231,20,0"], SegmentDataPoints=80))
    assert recording.marked[["segment", "start", "stop"]].to_numpy().tolist() == [
        [2, 70, 80],
        [3, 0, 10],
    ]


def test_segments_of_fixed_time_keep_their_events_where_they_are():
    bounds = [
        f"{kind},,{at + 1},1,0" for at in range(0, 1280, 256) for kind in ("New Segment", "Time 0")
    ]
    recording = read(
        brainvision(markers=bounds + STIMULI, SegmentationType="FIXTIME", SegmentDataPoints=256)
    )
    assert_clean(recording)
    assert recording.joins == (256, 512, 768, 1024)


@pytest.mark.parametrize(
    ("common", "message"),
    [({"Averaged": "YES"}, "holds averages"), ({"DataType": "FREQUENCYDOMAIN"}, "does not read")],
)
def test_what_is_not_single_trials_is_refused(common, message):
    with pytest.raises(ErrpnetError, match=message) as caught:
        read(segments(**common))
    assert "damaged" not in str(caught.value)


def test_pauses_and_dc_corrections_are_joins():
    more = [
        "New Segment,,1,1,0,20200517090000000000",
        "New Segment,,501,1,0",
        "DC Correction,,901,1,0",
    ]
    recording = read(brainvision(markers=more + STIMULI))
    assert_clean(recording)
    assert (recording.joins, len(recording.events)) == ((500, 900), len(CODES))


@pytest.mark.parametrize(
    ("interval", "lost"), [("250,20,0", [1]), ("250,20,2", [1]), ("250,20,5", []), ("1,1280,2", [])]
)
def test_bad_intervals_cost_their_trials_unless_they_are_about_a_channel(interval, lost):
    channels = [f"{name},,1,µV" for name in (*NAMES, "ECG")]
    samples = np.vstack([X, X[0]]).T.astype("<f4").tobytes()
    path = brainvision(
        "a.vhdr", samples, [*STIMULI, f"Bad Interval,Userdefined,{interval}"], channels
    )
    with w.noting() as notes:
        trials = api.load_trials(path, error=2, correct=1, preprocess={"tmax": 0.5})
    assert trials.meta["trial"].tolist() == [n for n in range(len(CODES)) if n not in lost]
    assert ("Marked as bad in the file: Cz" in notes()) == ("1280" in interval)


def test_what_a_crash_leaves():
    samples = X.T.astype("<f4").tobytes() + bytes(5)
    with w.noting() as notes:
        recording = read(
            brainvision(samples=samples, markers=[*STIMULI, "Stimulus,S  2,1400,1,0", "Stimu"])
        )
    assert_clean(recording)
    for words in ("middle of a sample", "1 marker after the last sample", "markers Mk10"):
        assert words in notes()


def test_without_markers_a_table_can_give_the_events():
    path = brainvision()
    Path("a_events.csv").write_text(
        "sample,value\n" + "".join(map("{},{}\n".format, SAMPLES, CODES))
    )
    Path("a.vmrk").write_text("")
    assert_clean(read(path))
    Path("a.vmrk").unlink()
    with w.noting() as notes:
        assert_clean(read(path))
    assert "needs a.vmrk" in notes()
