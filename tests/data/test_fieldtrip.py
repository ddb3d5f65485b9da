"""FieldTrip's structs."""

import warnings
from itertools import permutations

import mne
import numpy as np
import pytest

from errpnet.data.formats import arrays
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError
from tests.data import matlab_objects as o
from tests.data import matlab_writers as m
from tests.data import writers as w
from tests.data.matlab_writers import TIMES
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, assert_cut, noting, read

TRL = np.c_[SAMPLES - 15, SAMPLES + 64, 0 * CODES - 16, CODES].astype(float)


def contents(data, **options):
    return arrays.read(m.save("a.mat", data=data), "a.mat", Options(**options))


@pytest.mark.parametrize("version", m.VERSIONS)
def test_epochs_and_continuous_data_under_any_name(version):
    with noting() as notes:
        assert_cut(read(m.save("a.mat", version, cleaned=m.fieldtrip())))
        assert_cut(read(m.save("a.mat", version, **m.fieldtrip(fsample=None))))
        assert_clean(read(m.save("a.mat", version, study={"raw": m.fieldtrip_raw()})))
    assert not notes()


@pytest.mark.parametrize("version", ["6", "7.3"])
@pytest.mark.parametrize(("trials", "channels"), [(4, 4), (1, 4), (8, 1), (1, 1)])
def test_axes_are_those_of_the_definition(version, trials, channels):
    x = w.cut()[:trials, :channels]
    data = {"label": list(NAMES[:channels]), "trial": list(x), "time": [TIMES] * trials}
    recording = read(m.save("a.mat", version, data=data | {"trialinfo": CODES[:trials, None]}))
    np.testing.assert_allclose(1e6 * recording.signals, x)
    assert (recording.channels, recording.tmin) == (NAMES[:channels], -0.125)
    assert recording.events["event"].tolist() == [str(code) for code in CODES[:trials]]


@pytest.mark.parametrize("order", list(permutations(range(3)))[:3])
def test_trials_that_an_average_kept(order):
    dimord = "_".join(np.array(["rpt", "chan", "time"])[list(order)])
    data = m.fieldtrip(trial=w.cut().transpose(order), time=TIMES, dimord=dimord, fsample=None)
    assert_cut(read(m.save("a.mat", data=data | {"avg": w.cut().mean(0)})))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trial": None, "avg": w.cut()[0], "dimord": "chan_time"}, "averages.*keeptrials"),
        ({"trial": None, "freq": np.arange(9.0), "dimord": "rpt_chan_freq"}, "spectra"),
        ({"topolabel": list(NAMES), "unmixing": np.eye(4)}, "components"),
        ({"trialinfo": np.ones((9, 2))}, "9 rows for 8 trials"),
        ({"label": list(NAMES[:3])}, "trial 1 has no row for each of its 3 labels"),
        ({"time": [TIMES[:9]] * 8}, "time has no entry for each sample"),
    ],
)
def test_what_holds_no_trials_is_refused_as_what_it_is(changes, words):
    with pytest.raises(ErrpnetError, match=words) as raised:
        read(m.save("a.mat", data=m.fieldtrip(**changes)))
    assert "damaged" not in str(raised.value)


def test_several_structs_are_chosen_from_or_joined():
    def of_class(code):
        x = w.cut()[code == CODES]
        return m.fieldtrip(trial=list(x), time=[TIMES] * len(x), trialinfo=None, sampleinfo=None)

    average = m.fieldtrip(trial=None, avg=w.cut()[0], dimord="chan_time")
    assert_cut(read(m.save("a.mat", erp=average, data=m.fieldtrip())))
    m.save("a.mat", wrong=of_class(2), right=of_class(1), erp=average)
    with pytest.raises(ErrpnetError, match=r"recordings: wrong, right\..*signals=wrong\+right"):
        read("a.mat")
    assert len(read("a.mat", signals="right").signals) == 5
    both = read("a.mat", signals="wrong+right")
    assert both.events["event"].tolist() == ["wrong"] * 3 + ["right"] * 5
    np.testing.assert_allclose(1e6 * both.signals[:3], w.cut()[CODES == 2])


def test_columns_of_trialinfo():
    data = m.fieldtrip(trialinfo=np.c_[np.arange(8), CODES[::-1], CODES].astype(float))
    with noting() as notes:
        events = read(m.save("a.mat", data=data)).events
    assert events["event"].tolist() == [str(code) for code in CODES[::-1]]
    assert "set data.markers=trialinfo3" in notes()
    assert_cut(read("a.mat", markers="trialinfo3"))


def test_a_session_without_errors_goes_by_the_same_column():
    events = contents(m.fieldtrip(trialinfo=np.c_[np.ones(8), CODES])).events["trialinfo"]
    assert set(events["event"]) == {"1"}


@pytest.mark.parametrize("version", ["6", "7.3"])
def test_trialinfo_as_a_table(version):
    outcome = o.categorical(["good", "bad"], CODES)
    table = o.table(outcome=outcome, hand=o.strings("LLRRLLRR"), rt=np.arange(8.0)[:, None])
    recording = read(o.save("a.mat", version, data=m.fieldtrip(trialinfo=table)))
    assert_cut(recording, "bad")
    assert recording.events["hand"].tolist() == list("LLRRLLRR")
    assert recording.events["rt"].tolist() == list(range(8))


def test_classes_from_the_definition_from_the_events_or_from_another_variable():
    history = {"previous": [{"trl": TRL}]}
    assert_cut(read(m.save("a.mat", data=m.fieldtrip(trialinfo=None, cfg=history))))
    history = {"previous": m.fieldtrip_raw()["cfg"]}
    assert_cut(read(m.save("a.mat", data=m.fieldtrip(trialinfo=None, cfg=history))))
    m.save("a.mat", data=m.fieldtrip(trialinfo=CODES[::-1, None]), outcome=CODES)
    assert_cut(read("a.mat", markers="outcome"))


def test_rejected_trials_are_found_in_the_definition():
    kept = [0, 2, 3, 7]
    data = m.fieldtrip(trial=list(w.cut()[kept]), time=[TIMES] * 4, trialinfo=CODES[kept, None])
    history = {"trl": TRL[kept], "previous": {"trl": TRL}}
    found = contents(data | {"sampleinfo": TRL[kept, :2], "cfg": history})
    assert (found.selection.tolist(), found.n_selected_from) == (kept, 8)


def test_artifacts_are_marked_where_they_touch_a_trial():
    marks = {
        "eog": {"artifact": np.array([[SAMPLES[1] + 1.0, SAMPLES[1] + 10], [1, 5]])},
        "summary": {"artifact": np.array([TRL[4, :2], TRL[5, :2] + 50])},
    }
    x = w.cut()
    x[6, :, 30:40] = np.nan
    marked = contents(m.fieldtrip(trial=list(x), cfg={"previous": {"artfctdef": marks}})).marked
    assert marked.to_numpy().tolist() == [
        [1, 16, 26, "eog"],
        [4, 0, 80, "summary"],
        [6, 0, 80, "NaN"],
    ]


def test_trials_that_differ_a_little_are_cut_alike():
    x, times = list(w.cut()), [TIMES] * 8
    x[2] = w.microvolts()[:, SAMPLES[2] - 18 : SAMPLES[2] + 65]
    times[2] = np.arange(-18, 65) / RATE
    with noting() as notes:
        assert_cut(read(m.save("a.mat", data=m.fieldtrip(trial=x, time=times, sampleinfo=None))))
    assert "cut to those that all have" in notes()


def test_trials_that_differ_much_are_pieces_with_their_events_at_time_zero():
    spans = [slice(0, 80), slice(10, 30), slice(40, 80), slice(4, 70)]
    x = [trial[:, span] for trial, span in zip(w.cut(), spans, strict=False)]
    data = m.fieldtrip(trial=x, time=[TIMES[s] for s in spans], trialinfo=CODES[:4, None])
    recording = read(m.save("a.mat", data=data))
    assert recording.joins == (80, 100, 140)
    assert recording.events["event"].tolist() == ["1", "2", "1"]
    at_zero = recording.signals[0][:, recording.events["sample"]]
    np.testing.assert_allclose(1e6 * at_zero, w.microvolts()[:, SAMPLES[[0, 1, 3]]])


def test_events_follow_continuous_data_from_which_a_stretch_was_cut():
    spans = [np.arange(50, 300), np.arange(500, 1280)]
    data = m.fieldtrip_raw(
        trial=[w.microvolts()[:, span] for span in spans],
        time=[span / RATE for span in spans],
        sampleinfo=np.array([[51.0, 300], [501, 1280]]),
    )
    recording = read(m.save("a.mat", data=data))
    assert recording.joins == (250,)
    at_events = recording.signals[0][:, recording.events["sample"]]
    np.testing.assert_allclose(1e6 * at_events, w.microvolts()[:, np.delete(SAMPLES, 2)])


@pytest.mark.parametrize("sampleinfo", [None, np.array([1.0, 640]), np.array([1.0, 1280])])
def test_events_follow_resampling(sampleinfo):
    history = {"origfs": float(RATE), "previous": m.fieldtrip_raw()["cfg"]}
    halved = {"trial": [w.microvolts()[:, ::2]], "time": [np.arange(640) / 64], "fsample": 64.0}
    found = contents(m.fieldtrip_raw(**halved, cfg=history, sampleinfo=sampleinfo))
    assert found.events["events"]["sample"].tolist() == (SAMPLES // 2).tolist()


def test_events_saved_beside_the_data_with_a_new_segment():
    event = m.fieldtrip_raw()["cfg"]["event"]
    event.rows.append({"type": "New Segment", "sample": 601.0})
    recording = read(m.save("a.mat", data=m.fieldtrip_raw(cfg=None), event=event))
    assert_clean(recording)
    assert (recording.joins, len(recording.events)) == ((600,), 8)


def test_the_header_gives_types_and_units_by_name():
    labels = ["Cz", "A77", "X1", "MEG0111"]
    header = {
        "label": ["gone", *labels[::-1]],
        "chantype": ["trigger", "unknown", "eog", "meggrad", "eeg"],
        "chanunit": ["V", "T", "uV", "T", "mV"],
    }
    x = w.cut() * np.array([1e-3, 1, 1, 1])[:, None]
    recording = read(m.save("a.mat", data=m.fieldtrip(label=labels, trial=list(x), hdr=header)))
    assert (recording.eeg, recording.eog, recording.unit) == (("Cz",), ("X1",), "mV")
    np.testing.assert_allclose(1e6 * recording.signals, w.cut()[:, [0, 2]])


def test_positions_are_used_where_their_axes_are_known():
    places = {
        "label": list(NAMES[::-1]),
        "chanpos": np.array([[-9.0, 0, 0], [0, 9, 0], [0, 0, 9], [9, 0, 0]]),
    }
    assert not contents(m.fieldtrip(elec=places)).positions
    found = contents(m.fieldtrip(elec=places | {"coordsys": "ctf"})).positions
    np.testing.assert_allclose([found["Fz"], found["T7"]], [[0, 0.09, 0], [-0.09, 0, 0]])


def test_a_labs_own_struct_with_a_label_for_each_trial_is_not_fieldtrips():
    words = np.where(CODES == 2, "bad", "good").tolist()
    own = {"trial": list(w.cut()), "time": TIMES, "label": words}
    assert_cut(read(m.save("a.mat", data=own)), "bad")


@pytest.mark.parametrize("name", ["epochs_v7", "epochs_v73", "raw_v7"])
def test_real_files_are_read_as_mne_reads_them(real_data, name):
    path = real_data / "devices" / f"fieldtrip_{name}.mat"
    reader = mne.io.read_raw_fieldtrip if "raw" in name else mne.read_epochs_fieldtrip
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        theirs = reader(path, None)
    ours = arrays.read(path, name, Options())
    assert (ours.names, ours.sfreq) == (theirs.ch_names, theirs.info["sfreq"])
    np.testing.assert_allclose(np.squeeze(ours.signals), theirs.get_data())
    if "epochs" in name:
        assert ours.tmin == pytest.approx(theirs.tmin)
    if "v73" in name:
        assert (
            ours.events["trialinfo"]["event"].astype(int).tolist() == theirs.events[:, 2].tolist()
        )
