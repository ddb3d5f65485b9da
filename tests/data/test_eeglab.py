"""EEGLAB's and ERPLAB's data sets."""

import pickle
import warnings
from pathlib import Path

import mne
import numpy as np
import pytest

from errpnet.data.events import matches
from errpnet.data.formats import eeglab
from errpnet.data.options import Options
from errpnet.data.signals import OnDisk
from errpnet.messages import ErrpnetError
from tests.data import matlab_writers as m
from tests.data import writers as w
from tests.data.matlab_writers import Structs
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, assert_cut, noting, read

pytestmark = pytest.mark.slow

WORDS = np.where(CODES == 2, "error", "correct").tolist()


def contents(eeg):
    return eeglab.read(m.save("a.set", EEG=eeg), "a.set", Options())


def names(held):
    return contents(m.eeglab_epochs(held)).events["events"]["event"].tolist()


def by_mne(reader, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return reader(*arguments, verbose="error")


@pytest.mark.parametrize("version", m.VERSIONS)
@pytest.mark.parametrize("name", ["a.set", "a.mat"])
def test_a_struct_or_its_fields_in_any_version(version, name):
    assert_clean(read(m.save(name, version, EEG=m.eeglab())))
    assert_clean(read(m.save(name, version, **m.eeglab())))
    assert_cut(read(m.save(name, version, EEG=m.eeglab_epochs([[(c, 0)] for c in CODES]))))


def test_a_workspace_with_several_data_sets():
    both = Structs([m.eeglab(2 * w.microvolts()), m.eeglab()])
    assert_clean(read(m.save("a.mat", ALLEEG=both, EEG=m.eeglab())))
    with pytest.raises(ErrpnetError, match="several recordings: ALLEEG.1, ALLEEG.2"):
        read(m.save("a.mat", ALLEEG=both))
    assert_clean(read("a.mat", signals="ALLEEG.2"))


def test_keys_that_name_the_fields_of_a_struct_still_serve():
    m.save("a.mat", EEG=m.eeglab())
    assert_clean(read("a.mat", signals="EEG.data", markers="event.type", onsets="event.latency"))
    assert_cut(read(m.save("a.mat", EEG=m.eeglab(w.cut()), y=CODES)))


@pytest.mark.parametrize("epoched", [False, True])
@pytest.mark.parametrize(
    ("named", "file"),
    [("a.fdt", "a.fdt"), ("old.fdt", "a.fdt"), ("C:\\eeg\\b.fdt", "B.FDT"), ("a.dat", "a.dat")],
)
def test_samples_in_a_file_beside_it(named, file, epoched):
    eeg = m.eeglab_epochs([[(c, 0)] for c in CODES]) if epoched else m.eeglab()
    matrix = eeg["data"].reshape(len(NAMES), -1, order="F")
    (matrix if file.endswith(".dat") else matrix.T).tofile(file)
    path = m.save("a.set", EEG=eeg | {"data": named})
    (assert_cut if epoched else assert_clean)(read(path))
    assert eeglab.parts(path) == [Path(file)]


def test_a_renamed_pair_does_not_take_the_samples_of_the_file_that_it_names():
    w.microvolts().T.astype("<f4").tofile("a.fdt")
    (2 * w.microvolts().T).astype("<f4").tofile("other.fdt")
    with noting() as notes:
        assert_clean(read(m.save("a.set", EEG=m.eeglab(data="other.fdt"))))
    assert "It names other.fdt" in notes()


def test_samples_of_another_size_do_not_belong_to_it():
    np.zeros(w.cut().size + 320, "<f4").tofile("a.fdt")
    with pytest.raises(ErrpnetError, match="do not belong together"):
        read(m.save("a.set", EEG=m.eeglab(w.cut(), data="a.fdt")))


@pytest.mark.parametrize("where", ["a.fdt", "6", "7.3"])
def test_a_long_recording_stays_on_disk(where):
    x = np.arange(2**22, dtype=np.float32).reshape(4, -1)
    x.T.tofile("a.fdt")
    eeg = m.eeglab(x) | ({"data": where} if where == "a.fdt" else {})
    found = eeglab.read(m.save("a.set", where, EEG=eeg), "a.set", Options())
    signals = pickle.loads(pickle.dumps(found.signals))
    assert isinstance(signals, OnDisk)
    np.testing.assert_allclose(1e6 * signals[0, [3, 1], 7000:7050], x[[3, 1], 7000:7050])


def test_latencies_and_positions_are_those_of_mne():
    rng = np.random.default_rng(0)
    latencies = np.sort(np.r_[rng.uniform(1, 1280, 40), np.arange(100, 140) + 0.5])
    places = [dict(zip("XYZ", rng.normal(0, 5, 3), strict=True), labels=n) for n in NAMES]
    places[2] |= dict.fromkeys("XYZ")
    event = Structs([{"type": "a", "latency": latency} for latency in latencies])
    found = contents(m.eeglab(srate=250.0, event=event, chanlocs=Structs(places)))
    raw = by_mne(mne.io.read_raw_eeglab, "a.set")
    expected = mne.events_from_annotations(raw, verbose="error")[0][:, 0]
    assert found.events["annotations"]["sample"].tolist() == expected.tolist()
    assert list(found.positions) == ["Fz", "Cz", "Pz"]
    np.testing.assert_allclose(
        list(found.positions.values()), [raw.info["chs"][row]["loc"][:3] for row in (0, 1, 3)]
    )


def test_a_nose_along_y_is_turned_to_the_front():
    places = Structs([{"labels": n, "X": 0.0, "Y": 85.0, "Z": 0.0} for n in NAMES])
    found = contents(m.eeglab(chanlocs=places, chaninfo={"nosedir": "+Y"}))
    np.testing.assert_allclose(found.positions["Fz"], [0, 0.085, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "latency", "joins"),
    [
        ("boundary", 200.5, [200]),
        ("boundary", 201.5, [201]),
        ("Boundary", 201.0, [200]),
        (-99.0, 201.5, [201]),
        ("-99", 201.5, [201]),
        ("boundary", 1.5, [1]),
        ("boundary", 0.5, []),
        ("boundary", -0.25, []),
        ("boundary", 1.0, []),
        ("boundary", 1280.5, []),
    ],
)
def test_a_boundary_is_a_join_and_no_event(kind, latency, joins):
    event = m.events({"type": kind, "latency": latency, "duration": 5000.0})
    with noting() as notes:
        recording = read(m.save("a.set", EEG=m.eeglab(event=event)))
    assert_clean(recording)
    assert (list(recording.joins), len(recording.events), len(recording.marked)) == (joins, 8, 0)
    assert not notes()


def test_a_stretch_that_was_marked_in_mne():
    event = m.events({"type": "BAD_blink", "latency": 301.0, "duration": 40.0})
    assert contents(m.eeglab(event=event)).marked.to_numpy().tolist() == [
        [0, 300, 340, "BAD_blink"]
    ]


@pytest.mark.parametrize("version", ["6", "7.3"])
def test_every_scalar_field_is_a_column(version):
    event = m.events(
        type=[1.0, "2", 1, " 1", 2.0, "1", "2", 1.0],
        accuracy=[1.0, 0.0, None, 1.0, 0.0, 1.0, 0.0, 1.0],
        hand=["left", None, *"RRRRRR"],
        gaze=[np.ones(2)] * 8,
    )
    recording = read(m.save("a.set", version, EEG=m.eeglab(event=event)))
    assert_clean(recording)
    np.testing.assert_array_equal(recording.events["accuracy"], [1, 0, np.nan, 1, 0, 1, 0, 1])
    assert recording.events["hand"].fillna("").tolist() == ["left", "", *"RRRRRR"]
    assert "gaze" not in recording.events


@pytest.mark.parametrize("version", ["6", "7.3"])
@pytest.mark.parametrize("count", [0, 1])
def test_one_channel_with_one_event_or_none(version, count):
    eeg = m.eeglab(w.microvolts()[:1], event=Structs(m.events().rows[:count]))
    recording = read(m.save("a.set", version, EEG=eeg))
    assert (recording.channels, recording.events["sample"].tolist()) == (("Fz",), [100][:count])


def test_events_without_a_time_get_a_note():
    event = m.events({"type": "1", "latency": None}, {"type": "2", "latency": 5000.0})
    with noting() as notes:
        assert_clean(read(m.save("a.set", EEG=m.eeglab(event=event))))
    assert "no time within the recording: 2 events" in notes()


def test_channels_that_are_typed_unnamed_or_miscounted():
    def found(rows):
        recording = read(m.save("a.set", EEG=m.eeglab(chanlocs=Structs(rows))))
        return recording.eeg, recording.eog

    labels = [{"labels": name} for name in NAMES]
    typed = [{"labels": "a", "type": "VEOG"}, {"labels": "b", "type": "ECG"}]
    assert found([*typed, {"labels": "c", "type": "EXT"}, {}]) == (("c", "EEG 003"), ("a",))
    assert found([{"labels": "Nz", "type": "FID"}, *labels]) == (NAMES, ())
    with noting() as notes:
        assert found(labels[:3]) == found([]) == (("EEG 000", "EEG 001", "EEG 002", "EEG 003"), ())
    assert "3 entries for 4 channels" in notes()


def test_epochs_go_by_time_zero_where_that_tells_them_apart():
    held = [[("cue", -10), (word, 0), ("rt", 20), ("error", 60)] for word in WORDS]
    assert names(held) == WORDS


@pytest.mark.parametrize(
    ("own", "period"), [(2, 50), (-2, 50), (14, 28), (15, 200), (30, 45), (-14, 60), (40, 54)]
)
def test_epochs_go_by_their_own_outcome_and_never_by_a_neighbours(own, period):
    stream = [
        (kind, period * i + lag) for i, o in enumerate(WORDS) for kind, lag in [("fb", 0), (o, own)]
    ]
    if (own, period) == (30, 45):  # the previous outcome is nearer, but few epochs hold it
        stream = [(kind, at + 20 * (at // period // 2 + at // period // 3)) for kind, at in stream]
    zeros = [at for kind, at in stream if kind == "fb"]
    held = [[(kind, at - zero) for kind, at in stream if -16 <= at - zero < 64] for zero in zeros]
    assert names(held) == [f"fb/{word}" if own > 0 else f"{word}/fb" for word in WORDS]


def test_an_epoch_keeps_all_events_of_its_trial_and_may_have_none():
    held = [[("go", 0), ("left", 20), (word, 30)] for word in WORDS[:2]]
    held += [[("go", 0), ("go", 40), ("left", 50), ("error", 60)], []]
    assert names(held) == ["go/left/correct", "go/left/error", "go/none", "unknown"]


def test_an_outcome_that_is_at_time_zero_in_some_epochs_and_just_after_it_in_others():
    held = [[("fb", 0), (word, index % 2)] for index, word in enumerate(WORDS)]
    assert names(held) == [f"fb/{word}" for word in WORDS]
    assert names([[("fb", 0)], [("fb", 0), ("error", 0)]]) == ["fb/none", "fb/error"]


def test_an_outcome_that_may_be_either_trials_gets_a_note():
    with noting() as notes:
        names([[("done", -15), ("go", 0), ("done", 20)]] * 8)
    assert "hold done both before and after time zero" in notes()


def test_an_epochs_fields_come_from_time_zero_or_else_from_its_trial():
    held = [
        [
            ("stim", 0, {"side": i}),
            ("resp", 20, {"side": 9, "wrong": code - 1}),
            ("stim", 50),
            ("resp", 60, {"wrong": 7}),
        ]
        for i, code in enumerate(CODES)
    ]
    held[3].pop(1)
    events = contents(m.eeglab_epochs(held)).events["events"]
    assert events["side"].tolist() == list(range(8))
    np.testing.assert_array_equal(events["wrong"], [0, 1, 0, np.nan, 1, 0, 1, 0])


def test_epochs_can_be_locked_to_another_event_of_their_trials():
    held = [[("stim", 0), ("resp", 20 + i, {"wrong": c - 1})] for i, c in enumerate(CODES)]
    held[0].pop()
    events = read(m.save("a.set", EEG=m.eeglab_epochs(held)), at="resp", markers="wrong").events
    assert events["sample"].tolist() == list(range(37, 44))
    assert matches(events, ["1"]).tolist() == (CODES[1:] == 2).tolist()


def test_a_field_gives_the_classes_of_continuous_data():
    eeg = m.eeglab(event=m.events(type=["resp"] * 8, accuracy=CODES))
    assert_clean(read(m.save("a.set", EEG=eeg), markers="accuracy"))


def test_epochs_whose_events_are_only_in_the_list_of_epochs():
    epoch = Structs([{"eventtype": [c, "rt"], "eventlatency": [0.0, 250.0]} for c in CODES])
    assert_cut(read(m.save("a.set", EEG=m.eeglab(w.cut(), epoch=epoch))))


def test_dropped_epochs_and_earlier_events_are_found_among_the_original_events():
    recorded = [kind for side in [1, 2, 2, 1, 1] for kind in (f"1{side}", f"2{side}")]
    held = [[(recorded[row], 0, {"urevent": row + 1.0})] for row in (1, 5, 7)]
    found = contents(m.eeglab_epochs(held, urevent=Structs([{"type": t} for t in recorded])))
    assert (found.selection.tolist(), found.n_selected_from) == ([0, 2, 3], 5)
    assert found.events["events"]["preceded_by"].tolist() == ["11", "12", "11"]
    events = read("a.set", markers=["preceded_by", "type"]).events
    assert events["event"].tolist() == ["11/21", "12/22", "11/21"]
    assert contents(m.eeglab_epochs(held, urevent=Structs([{"type": "21"}] * 3))).selection is None


def test_rejected_epochs_and_those_with_a_boundary_are_marked():
    held = [[(code, 0)] for code in CODES]
    held[6].append(("boundary", 30.5))
    held[7].append(("boundary", -16.5))
    flags = np.eye(8)
    reject = {"rejmanual": flags[1], "rejthresh": flags[3], "icarejkurt": flags[4][:5]}
    reject |= {"rejjp": np.ones(9), "rejmanualE": np.ones((4, 8)), "gcompreject": np.ones(8)}
    with noting() as notes:
        recording = read(m.save("a.set", EEG=m.eeglab_epochs(held, reject=reject)))
    assert_cut(recording)
    assert recording.marked.to_numpy().tolist() == [
        [1, 0, 80, "rejmanual"],
        [3, 0, 80, "rejthresh"],
        [4, 0, 80, "icarejkurt"],
        [6, 0, 80, "boundary"],
    ]
    assert "rejjp is not used: it has 9 flags for 8 epochs" in notes()


def event_list(flags):
    rows = [
        {"code": 110.0 + code, "codelabel": '""', "spoint": sample + 1.0, "flag": flag}
        | {"bini": np.array([code, 3.0]), "bepoch": index + 1.0}
        for index, (sample, code, flag) in enumerate(zip(SAMPLES, CODES, flags, strict=True))
    ]
    bins = [{"description": text} for text in ("Right", "Wrong", "All")]
    return {"eventinfo": Structs(rows), "bdf": Structs(bins)}


def test_erplab_epochs_have_their_codes_bins_and_flags():
    kept = [0, 1, 3, 4, 6]
    held = [[(f"B{CODES[i]},3(Press)", 0, {"item": i + 1.0, "bepoch": i + 1.0})] for i in kept]
    found = contents(m.eeglab_epochs(held, EVENTLIST=event_list([0, 256, 1, 5, 0, 0, 0, 0])))
    events = found.events["events"]
    assert matches(events, ["112"]).tolist() == (CODES[kept] == 2).tolist()
    assert events.loc[1, ["bini", "bindescr"]].tolist() == ["2/3", "Wrong/All"]
    assert "codelabel" not in events
    assert found.marked["segment"].tolist() == [2]
    assert (found.selection.tolist(), found.n_selected_from) == (kept, 8)


def test_erplabs_list_describes_continuous_events_only_where_their_times_agree():
    listed = event_list([0, 0, 1, 0, 0, 0, 0, 0])
    found = contents(m.eeglab(EVENTLIST=listed))
    assert found.events["annotations"]["bini"].tolist() == [f"{code}/3" for code in CODES]
    assert found.marked["start"].tolist() == [SAMPLES[2]]
    moved = m.eeglab(EVENTLIST=listed, event=m.events(latency=SAMPLES - 50.0))
    assert "bini" not in contents(moved).events["annotations"]


@pytest.mark.parametrize("name", ["a.mat", "a.erp"])
def test_averages_are_refused_as_such(name):
    m.save(name, ERP={"bindata": w.cut().T, "nbin": 8.0, "srate": float(RATE)})
    with pytest.raises(ErrpnetError, match="ERPLAB's averages.*Use the .set file"):
        read(name)


@pytest.mark.parametrize("change", [{"srate": None}, {"data": None}, {"xmin": "soon"}])
def test_a_whole_file_with_a_wrong_field_is_not_called_damaged(change):
    with pytest.raises(ErrpnetError, match=f"but its {next(iter(change))} ") as raised:
        read(m.save("a.set", EEG=m.eeglab(w.cut()) | change))
    assert "damaged" not in str(raised.value)


def test_eeglabs_sample_epochs(real_data):
    path = real_data / "devices" / "eeglab_data_epochs_ica.set"
    recording, epochs = read(path), by_mne(mne.read_epochs_eeglab, path)
    np.testing.assert_allclose(recording.signals, epochs.get_data())
    assert recording.tmin == epochs.tmin
    assert recording.events["event"].value_counts().to_dict() == {"square/rt": 74, "square/none": 6}
    assert recording.events["position"].value_counts().to_dict() == {1: 40, 2: 40}
