"""The makers' own formats give what was written, and what MNE or the maker's reader finds."""

import gc
import shutil
import tempfile
from pathlib import Path

import mne
import numpy as np
import pytest

from errpnet.data import signals
from errpnet.data.endings import is_recording
from errpnet.data.files import sources
from errpnet.messages import ErrpnetError
from tests.data import makers
from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, assert_cut, read

pytestmark = pytest.mark.slow

X = w.microvolts()
SOCKETS = ("E1", "E2", "E3", "E4")


@pytest.fixture
def in_pieces(monkeypatch):
    """Even these small files stay on disk, and are read in pieces of an odd size."""
    monkeypatch.setattr(signals, "PIECE_VALUES", 1111)


def assert_as_in(raw, recording):
    theirs = raw.get_data(picks=range(len(recording.channels)), verbose="error")
    assert recording.sfreq == raw.info["sfreq"]
    np.testing.assert_allclose(np.asarray(recording.signals)[0], theirs, rtol=1e-6, atol=1e-12)
    assert recording.events["event"].tolist() == list(raw.annotations.description)
    assert recording.events["sample"].tolist() == [
        *np.round(raw.annotations.onset * recording.sfreq)
    ]


@pytest.mark.parametrize("claimed", [0, 1280, -732])
@pytest.mark.parametrize(("width", "step"), [(2, 0.01), (4, 0.01), (4, 1e-6), (4, 1), (2, 1)])
def test_neuroscan_of_either_width(width, step, claimed):
    path = makers.neuroscan(width=width, step=step, claimed=claimed, kind=2)
    assert_clean(read(path), step)
    assert_as_in(
        mne.io.read_raw_cnt(path, data_format=f"int{8 * width}", verbose="error"), read(path)
    )


@pytest.mark.usefixtures("in_pieces")
@pytest.mark.parametrize(
    "settings", [{"run": 40}, {"kind": 3, "width": 4}, {"width": 4, "claimed": 2560}]
)
def test_neuroscan_in_blocks_with_events_by_sample_or_miscounted(settings):
    assert_clean(read(makers.neuroscan("A.CNT", **settings)))


def test_neuroscan_responses_pauses_and_rejected_blocks():
    more = [
        (50, 0, 0, 0x04),
        (60, 0, 3, 0),
        (300, 0, 0, 0xC0),
        (420, 0, 0, 0xD0),
        (699, 0, 0, 0xE0),
    ]
    path = makers.neuroscan(events=[*makers.NEUROSCAN_EVENTS, *more, (1200, 0, 0, 0xC0)], kind=2)
    recording = read(path)
    assert_clean(recording)
    assert recording.events["event"][:2].tolist() == ["KeyPad Response 4", "Keyboard Response 3"]
    assert recording.marked[["start", "stop"]].to_numpy().tolist() == [[300, 421], [1200, 1281]]
    assert recording.joins == (700,)
    by_accuracy = read(path, markers="accuracy", at=[1, 2]).events
    assert by_accuracy["sample"][by_accuracy["event"] == "0"].tolist() == [*SAMPLES[CODES == 2]]


@pytest.mark.usefixtures("in_pieces")
@pytest.mark.parametrize(
    ("form", "gain"), [("int16", "0.01"), ("int32", "1e-5mV"), ("float32", "0.01muV")]
)
def test_bci2000_with_gains_offsets_and_names(form, gain):
    path = makers.bci2000(form=form, gain=gain, names="{ a b c d } Fz Cz T7 EEG%20Pz")
    assert_clean(read(path))
    assert read(path).unit == "µV"


def test_bci2000_states_are_events_or_their_columns():
    def held(samples, values, length=9):
        line = np.zeros(10 * RATE, int)
        for sample, value in zip(samples, values, strict=True):
            line[sample : sample + length] = value
        return line

    codes = held(SAMPLES, [300, 7, 3, 3, 1, 1, 2, 2], 140)  # with no rest between them
    states = {
        "StimulusType": held(SAMPLES[[0, 2]], [1, 1]),
        "ResultCode": held(SAMPLES + 30, CODES),
    }
    path = makers.bci2000(names="0", StimulusCode=codes, **states)
    with w.noting() as notes:
        recording = read(path)
    assert recording.channels == ("EEG1", "EEG2", "EEG3", "EEG4")
    assert recording.events["event"].tolist() == ["300", "7", "3", "1", "2"]
    assert "can name: StimulusType, ResultCode" in notes()
    assert read(path, markers="StimulusType").events["event"].tolist() == list("10100")
    results = read(path, markers="resultcode").events
    assert (results["sample"].tolist(), results["event"].tolist()) == (
        [*SAMPLES + 30],
        [*map(str, CODES)],
    )


@pytest.mark.usefixtures("in_pieces")
@pytest.mark.parametrize("name", ["a.cdt", "a.dat", "A.CDT"])
def test_curry(name):
    assert_clean(read(makers.curry(name)))


def test_curry_as_its_makers_reader_finds_it():
    curryreader = pytest.importorskip("curryreader")
    lists = makers.curry_list("IMPEDANCE_VALUES", ["1 1 1 1"]) + makers.curry_list(
        "EPOCH_INFORMATION", []
    )
    path = makers.curry(more=lists)
    theirs, ours = curryreader.read(str(path), plotdata=0, verbosity=1), read(path)
    assert ours.channels == tuple(theirs["labels"])
    np.testing.assert_allclose(1e6 * ours.signals[0], theirs["data"].T, rtol=1e-6)
    np.testing.assert_array_equal(
        ours.events[["sample", "event"]].astype(int), theirs["events"][:, :2]
    )


def test_curry_leaves_out_a_reference_that_is_not_stored_and_a_late_trigger_channel():
    order = makers.curry_list("CHAN_IN_FILE", [2, 0, 1, 3, 4]) + makers.curry_list(
        "CHAN_IN_FILE_OTHERS", [5]
    )
    places = makers.curry_list("SENSORS", ["0 0 90", "1 1 1", "0 -60 60", "80 0 0", "0 60 60"])
    x = np.vstack([X, np.roll(w.marker_line(), 5)])
    path = makers.curry("a.cdt", x, ["Cz", "Ref", "Fz", "T7", "Pz"], ["Trigger"], order + places)
    recording = read(path)
    assert_clean(recording)
    assert (recording.positions["T7"], recording.positions["Fz"]) == (
        (-0.08, 0, 0),
        (0, 0.06, 0.06),
    )
    assert read(path, markers="Trigger").events["sample"].tolist() == [*SAMPLES + 5]


def test_curry_epochs_and_averages():
    def write(averaged):
        rows = [f"{averaged} 1 {code} {int(n != 3)} 1 0 0" for n, code in enumerate(CODES)]
        settings = {"NumSamples": 80, "NumTrials": 8, "TriggerOffsetUsec": -125000}
        more = makers.curry_list("EPOCH_INFORMATION", rows)
        return makers.curry(x=np.hstack(list(w.cut())), more=more, events=False, **settings)

    recording = read(write(1))
    assert_cut(recording)
    assert recording.marked["segment"].tolist() == [3]
    with pytest.raises(ErrpnetError, match="holds averages"):
        read(write(40))


def test_egi_binary_as_in_mne():
    lines = {f"DIN{code}": w.marker_line() == code for code in (1, 2)}
    path = makers.egi_binary("a.raw", X[None], lines | {"sync": w.marker_line()})
    assert_as_in(mne.io.read_raw_egi(path, exclude=[], verbose="error"), read(path))


@pytest.mark.usefixtures("in_pieces")
def test_egi_binary_of_whole_numbers_with_long_events_and_a_pause():
    lines = {f"{c}   ": np.convolve(w.marker_line() == c, np.ones(120))[:1280] for c in (1, 2)}
    pieces = {"epoc": np.isin(np.arange(1280), [0, 500])}
    recording = read(makers.egi_binary("a.raw", X[None], lines | pieces, ">i2"))
    assert_clean(recording, 0.01, SOCKETS)
    assert recording.joins == (500,)


def test_egi_binary_segments():
    categories = np.where(CODES == 2, "wrong", "right").tolist()
    path = makers.egi_binary("a.raw", w.cut(), {"resp": np.arange(80) == 16}, categories=categories)
    assert_cut(read(path), "wrong")


@pytest.mark.usefixtures("in_pieces")
def test_mff_with_a_pause_and_what_a_mac_leaves_in_it(capsys):
    x = np.random.default_rng(0).normal(0, 20, (33, 750))
    events = [(0.4, "stm+"), (0.6, "sync"), (1.2, "resp"), (3.0, "stm+"), (6.2, "resp")]
    path = makers.mff("a.mff", [(None, x[:, :250]), (None, x[:, 250:500]), (4, x[:, 500:])], events)
    theirs = mne.io.read_raw_egi(path, verbose="error")
    (path / "._signal1.bin").write_bytes(b"\0\5\26\7")
    capsys.readouterr()
    with w.noting() as notes:
        recording = read(path.rename("A.MFF"))
    assert recording.channels == tuple(theirs.ch_names[:33])
    np.testing.assert_allclose(1e6 * np.asarray(recording.signals)[0], x, rtol=1e-6)
    assert recording.events[["sample", "event"]].to_numpy().tolist() == [
        [100, "stm+"],
        [150, "sync"],
        [300, "resp"],
        [550, "resp"],
    ]
    assert (recording.joins, capsys.readouterr().out) == ((500,), "")
    assert "1 event while nothing was recorded" in notes()


def test_mff_keys_of_events_are_columns():
    path = makers.mff("a.mff", [(None, np.resize(X, (33, 500)))], [(0.4, "resp"), (1.2, "resp")])
    first, second, rest = (path / "Events.xml").read_text().split("</event>")
    keys = '<keys><key><keyCode>eval</keyCode><data dataType="bool">{}</data></key></keys></event>'
    (path / "Events.xml").write_text(first + keys.format(1) + second + keys.format(0) + rest)
    assert read(path, markers="eval").events["event"].tolist() == ["1", "0"]


def test_mff_segments_and_averages():
    def write(name, **more):
        def segment(number, status):
            times = np.array([0, 400_000, 100_000, 100_000]) + 400_000 * number
            keys = ("beginTime", "endTime", "evtBegin", "evtEnd")
            return dict(zip(keys, times, strict=True), status=status, **more)

        categories = {
            "right": [segment(0, "good"), segment(2, "bad")],
            "wrong": [segment(1, "good")],
        }
        return makers.mff(name, list(zip([None, 0, 0], x, strict=True)), categories=categories)

    x = np.random.default_rng(0).normal(0, 20, (3, 33, 100))
    recording = read(write("a.mff"))
    np.testing.assert_allclose(1e6 * recording.signals, x, rtol=1e-6)
    assert (recording.tmin, recording.marked["segment"].tolist()) == (-0.1, [2])
    assert recording.events["event"].tolist() == ["right", "wrong", "right"]
    with pytest.raises(ErrpnetError, match="holds averages"):
        read(write("b.mff", keys={"#seg": {"type": "long", "data": 40}}))


@pytest.mark.usefixtures("in_pieces")
@pytest.mark.parametrize("endings", [(".EEG", ".LOG"), (".eeg", ".log")])
def test_nihon_kohden_keeps_its_midline_and_the_bounds_of_its_blocks(endings):
    recording = read(makers.nihon_kohden(endings=endings))
    assert (recording.channels, recording.ignored, recording.joins) == (
        NAMES,
        {"X1": "other"},
        (640,),
    )
    np.testing.assert_allclose(1e6 * np.asarray(recording.signals)[0], X, atol=0.05)
    assert recording.events[["sample", "event"]].to_numpy().tolist() == [[3 * RATE, "wrong"]]


def test_persyst_as_in_mne_and_with_a_pause():
    path = makers.persyst()
    assert_as_in(mne.io.read_raw_persyst(path, verbose="error"), read(path))
    recording = read(makers.persyst(more="[SampleTimes]\n0=100\n256=102\n512=190.5\n"))
    assert_clean(recording)
    assert recording.joins == (512,)


@pytest.mark.usefixtures("in_pieces")
def test_nicolet_in_upper_case_leaves_no_links_behind(monkeypatch):
    Path("links").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("links").absolute()))
    recording = read(makers.nicolet("A.DATA", "A.HEAD"))
    gc.collect(0)
    np.testing.assert_allclose(1e6 * np.asarray(recording.signals)[0], X, atol=1e-9)
    del recording
    gc.collect()
    assert not list(Path("links").iterdir())


@pytest.mark.usefixtures("in_pieces")
def test_nedf_from_any_sample():
    recording = read(makers.nedf())
    assert recording.events["sample"].tolist() == SAMPLES.tolist()
    for start, stop in [(0, 1278), (3, 8), (1276, 1278)]:
        np.testing.assert_allclose(
            1e6 * recording.signals[0, :, start:stop], X[:, start:stop], atol=0.03
        )


@pytest.mark.usefixtures("in_pieces")
def test_ant_without_a_patient_and_with_triggers_beside_it():
    pyeep = pytest.importorskip("antio.libeep.pyeep")
    channels = pyeep.create_channel_info()
    for name in (*NAMES, "BIP1"):
        pyeep.add_channel(channels, name, "CPz", "uV")
    file = pyeep.write_cnt("a.cnt", RATE, channels, 0)
    pyeep.add_samples(file, np.vstack([X, X[0]]).T.ravel().tolist(), 5)
    pyeep.close(file)
    lines = [
        f"{at / RATE} {1275 + 12 * at} {code}" for at, code in zip(SAMPLES, CODES, strict=True)
    ]
    Path("a.trg").write_text("\n".join([f"{1 / RATE} 12", *lines, ""]))
    assert_clean(read("a.cnt"), 0.01)


def test_mef():
    session = pytest.importorskip("pymef.mef_session").MefSession
    file = session(str(Path("a.mefd").absolute()), "", read_metadata=False, new_session=True)
    about = {"sampling_frequency": RATE, "units_conversion_factor": 0.01, "start_sample": 0}
    about["units_description"] = b"uV"
    for name, x in zip(NAMES, makers.counts().astype(np.int32), strict=True):
        times = 10**15, 10**15 + 10**7
        file.write_mef_ts_segment_metadata(
            name, 0, "", "", *times, about, {"recording_time_offset": 0}
        )
        file.write_mef_ts_segment_data(name, 0, "", "", RATE, x)
    (source,) = sources(".")
    np.testing.assert_allclose(1e6 * source.load().pick(NAMES)[0], X, atol=1e-9)


@pytest.mark.parametrize("ending", [".fif", ".edf", ".set", ".gdf", ".xdf", ".nedf"])
def test_endings_in_upper_case(ending):
    write = {".gdf": w.write_gdf, ".xdf": w.write_xdf, ".nedf": makers.nedf}.get(ending)
    path = write(f"a{ending}") if write else w.export(w.raw(), f"a{ending}")
    path.rename(path.name.upper())
    (source,) = sources(".")
    assert source.load().events["sample"].tolist() == SAMPLES.tolist()


def test_a_copy_as_text_counts_only_where_it_is_alone():
    rows = np.c_[1000 * X.T, w.marker_line(), 1.7e12 + 1000 * np.arange(10 * RATE) / RATE]
    np.savetxt("a.easy", rows, "%.0f", "\t")
    places = "".join(f"Channel {n}: {name}\n" for n, name in enumerate(NAMES, 1))
    Path("a.info").write_text(f"Number of EEG channels: 4\n{places}")
    assert_clean(sources(".")[0].load())
    makers.nedf()
    assert [source.name for source in sources(".")] == ["a.nedf"]


def test_eximia():
    stored = np.random.default_rng(0).normal(0, 200, (3000, 64)).astype("<i2")
    stored[:, :3] = 0
    stored.tofile("a.nxe")
    with w.noting() as notes:
        recording = read("a.nxe")
    assert (len(recording.eeg), recording.eog, recording.sfreq) == (60, ("EOG",), 1450)
    np.testing.assert_allclose(
        1e6 * recording.pick(["Fp1"])[0, 0], 0.0763 * stored[:, 4], rtol=1e-3
    )
    assert "The file says" not in notes()


def test_a_folder_gives_each_recording_once_and_none_of_their_parts():
    made = [
        makers.brainvision("S1.vhdr", DataFile="S1.dat"),
        makers.neuroscan("S2.cnt"),
        makers.bci2000("S3.dat"),
        makers.curry("S4.dat"),
        makers.curry("S5.cdt", x=-X),
        makers.egi_binary("S6.raw", X[None], {}),
        makers.nihon_kohden("S7"),
        makers.persyst("S8.lay"),
        makers.nicolet("S9.data", "S9.head"),
    ]
    Path("stimuli.dat").write_text("1 2 3")
    Path("photo.raw").write_bytes(bytes(range(200)))
    assert sorted(filter(is_recording, Path().iterdir())) == made
    assert [source.name for source in sources(".")] == [path.name for path in made]
    for part in ("S4.rs3", "S5.cdt.ceo", "S7.LOG", "S8.dat"):
        assert sources(part)[0].load().channels == NAMES


@pytest.mark.parametrize(
    ("write", "part"),
    [(makers.curry, "a.cdt.ceo"), (makers.persyst, "a.dat"), (makers.nihon_kohden, "a.LOG")],
)
def test_the_fingerprint_follows_side_files(write, part):
    (source,) = sources(write())
    before = source.fingerprint()
    Path(part).write_bytes(Path(part).read_bytes() + b"\n")
    assert source.fingerprint() != before


@pytest.mark.parametrize(
    ("name", "oracle", "settings"),
    [
        ("ant.cnt", "ant", {}),
        ("neuroscan.cnt", "cnt", {"data_format": "int16"}),
        ("curry8.cdt", "curry", {}),
        ("egi.mff", "egi", {"exclude": [], "events_as_annotations": True}),
        ("../formats/bv_export_bv_txt_bin_multi_16bit.vhdr", "brainvision", {}),
        ("../formats/bv_export_bv_txt_bin_vector_32bit.vhdr", "brainvision", {}),
    ],
)
def test_real_files_as_in_mne(real_data, name, oracle, settings):
    path = real_data / "devices" / name
    raw = getattr(mne.io, f"read_raw_{oracle}")(path, verbose="error", **settings)
    recording = read(path)
    types = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    assert recording.channels == tuple(n for n, kind in types if kind in ("eeg", "misc"))
    assert_as_in(raw, recording)


def test_real_bci2000_as_in_mne_but_calibrated(real_data):
    path = real_data / "devices" / "bci2000.dat"
    raw, recording = mne.io.read_raw_bci2k(path, preload=True, verbose="error"), read(path)
    assert (recording.channels, recording.sfreq) == (tuple(raw.ch_names[:64]), 160)
    events = mne.find_events(raw, verbose="error")
    np.testing.assert_array_equal(
        recording.events[["sample", "event"]].astype(int), events[:, [0, 2]]
    )
    np.testing.assert_allclose(1e6 * recording.signals[0, 0], (raw.get_data()[0] - 43) * 0.01617)


def test_real_ant_in_upper_case_with_segments_and_cut_short(real_data):
    shutil.copyfile(real_data / "devices" / "ant.cnt", "A.CNT")
    Path("A.SEG").write_text("NumberSegments=\t3\n45533.6 0.25 3000\n45533.7 0.5 1216\n")
    assert read("A.CNT").joins == (4000, 7000)
    Path("A.CNT").write_bytes(Path("A.CNT").read_bytes()[:-2000])
    with pytest.raises(ErrpnetError, match="truncated"):
        read("A.CNT")
