"""Inputs that are not EEG, and names that are no places on the scalp."""

import mne
import numpy as np
import pytest

from errpnet import api
from errpnet.analysis.layout import scalp_layout
from errpnet.data import assembly, signals
from errpnet.data.assembly import recording_from_mne
from errpnet.data.channels import channel_positions, eeg_among, sockets_among, standard_names
from errpnet.data.inputs import kind_by_name
from errpnet.data.trials import Trials
from errpnet.preprocess.scalp import scalp_directions, textbook_directions
from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, SAMPLES

NOT_EEG = {
    "BioSemi": "GSR1|Erg1|Ergo-Right|Resp|Plet|Temp|Ana3|2-Erg2",
    "Brain Products": "x_dir|ACC_Z|Aux1|GSR_MR|Photo Sensor|Audio|PulseOx",
    "Neuroscan and ANT": "EKG|EMG|HL 1|BP 2|BIP24|AUX3",
    "EGI": "Body Position|SpO2-Pulse|Resp. Effort Chest",
    "g.tec": "Accelerometer X|Gyroscope Y|Battery Level|Counter|Validation Indicator",
    "Nihon Kohden": "POL E|POL X1|POL $A1|POL DC03|POL EtCO2|POL CO2Wave|SaO2 X9|X12/BP1",
    "Emotiv": "INTERPOLATED|RAW_CQ|EEG.RawCq|CQ_AF3|EQ.OVERALL|MOT.Q0|PM.Stress|FwClockTime"
    "|MarkerIndex|MarkerType|OR_TIME_STAMP_s|FE.HorizontalEyesDirection",
    "OpenBCI and Muse": "Not Used|Other.1|Accel Channel 0|HeadBandOn|HSI_TP9|PPG_IR|Optics3",
    "Neuroelectrics, CGX and DSI": "X|aZ|EXT|ACC21|Packet Counter|ADC_Status|CM|EEG X3-Pz",
    "clinics": "IBI|BURSTS|SUPPR|PULSE RATE|OSAT|PR|Airflow|Thor|ABDO|Snore|Chin1|L Leg|DC4-DC",
    "eye trackers": "L-GAZE-X|left_eye_pupil",
}
CLINICAL = ["C3", "T3", "T5", "T4", "T6", "T1", "T2", "A1", "A2", "Cz"]


def banks(letters, size=32):
    return [f"{letter}{number}" for letter in letters for number in range(1, size + 1)]


def raw_of(names):
    x = np.random.default_rng(0).normal(0, 2e-5, (len(names), 10 * RATE))
    raw = mne.io.RawArray(x, mne.create_info(names, RATE, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(SAMPLES / RATE, 0, CODES.astype(str)))


def trials_of(path, **preprocess):
    return api.load_trials(path, error=2, correct=1, preprocess={"tmax": 0.6} | preprocess)


@pytest.mark.parametrize("maker", NOT_EEG)
def test_other_inputs_are_set_aside(maker):
    others = NOT_EEG[maker].split("|")
    recording = recording_from_mne(raw_of([*NAMES, *others]), "a")
    assert (recording.channels, recording.ignored) == (NAMES, dict.fromkeys(others, "other"))


def test_eye_and_marker_inputs():
    eyes = ["IO", "LHE", "EEG LUC-REF", "1-EXG3", "ExG 1", "POL PG1"]
    assert recording_from_mne(raw_of([*NAMES, *eyes]), "a").eog == tuple(eyes)
    markers = ["MarkerValueInt", "MARKER_HARDWARE", "Event Id", "event_type", "stim_onset", "DIN4"]
    assert set(map(kind_by_name, markers)) == {"marker"}


@pytest.mark.parametrize("name", ["Sync", "Diode", "Pulse", "DC03", "MarkerIndex"])
def test_a_spare_input_may_carry_the_only_triggers_but_a_count_does_not(name):
    raw = raw_of([*NAMES, name]).set_annotations(None)
    raw.apply_function(lambda x: np.convolve(w.marker_line(), np.ones(4))[: len(x)], name)
    expected = [] if name == "MarkerIndex" else SAMPLES.tolist()
    assert recording_from_mne(raw, "a").events["sample"].tolist() == expected


def test_no_electrode_of_any_cap_is_set_aside():
    caps = [
        m for m in mne.channels.get_builtin_montages() if not m.startswith(("artinis", "stand"))
    ]
    names = {name for cap in caps for name in mne.channels.make_standard_montage(cap).ch_names}
    names |= {
        "CB1",
        "VREF",
        "Vertex Reference",
        "1Z",
        "3LB",
        "RE2",
        "LL14",
        "Lm",
        "Nose",
        "LEFT_EAR",
    }
    names |= {"EEG Fp1-F7", "POL FCz", "EEG SP1-REF", "left temporal", "Channel 7", "1-A1"}
    assert names - set(eeg_among([*names])) == set()


@pytest.mark.parametrize(
    "names",
    [
        banks("X", 8),
        [*banks("X", 40), "Cz"],
        ["E-1", "E-2", "Cz"],
        ["BIP1", "BIP2"],
        ["EXG 0", "EXG 1", "load"],
    ],
)
def test_spare_inputs_are_the_eeg_where_there_is_no_cap(names):
    assert recording_from_mne(raw_of(names), "a").eeg == tuple(names)


@pytest.mark.parametrize(
    ("names", "placed"),
    [
        (banks("AB"), []),
        ([*banks("ABCDEFGH"), "M1", "M2"], []),
        (["Cz", *banks("ABCD")[1:]], ["Cz"]),
        (["A1", "B5", "C3", "D7"], []),
        (banks("A", 4), []),
        (banks("T", 8), []),
        ([*banks("E", 60), "C3", "F4", "Fz"], ["C3", "F4", "Fz"]),
        (["Fz", "Cz", "C3", "C4", "Pz", *banks("A", 8)], ["Fz", "Cz", "C3", "C4", "Pz"]),
        (["F3", "C3", "O1", "M1", "E1", "E2"], ["F3", "C3", "O1", "M1"]),
        (banks("C", 6), banks("C", 6)),
        (CLINICAL, ["C3", "T7", "P7", "T8", "P8", "A1", "A2", "Cz"]),
    ],
)
def test_only_electrodes_have_places(names, placed):
    trials = Trials.from_arrays(np.zeros((2, len(names), 9)), [0, 1], RATE, channels=names)
    for found in (recording_from_mne(raw_of(names), "a"), trials):
        xyz = channel_positions(found.channels, found.positions)
        assert [
            n for n, at in zip(found.channels, xyz, strict=True) if np.isfinite(at[0])
        ] == placed


def test_sockets_that_are_picked_stay_without_places():
    path = w.export(raw_of(banks("ABC", 12)), "a_raw.fif")
    picked = trials_of(path, channels=banks("C", 6), reference="laplacian")
    np.testing.assert_array_equal(
        picked.x, trials_of(path, channels=banks("C", 6), reference="average").x
    )
    for locate in (channel_positions, scalp_directions, textbook_directions, scalp_layout):
        assert np.isnan(np.asarray(locate(picked.channels, picked.positions))).all()


def test_sockets_keep_the_positions_that_the_file_gives():
    raw = raw_of(banks("ABCD")).set_montage("biosemi128", verbose="error")
    positions = recording_from_mne(raw, "a").positions
    picked = banks("C", 6)
    np.testing.assert_allclose(channel_positions(picked, positions), [positions[n] for n in picked])
    assert (scalp_layout(picked, positions)["x"] > 0).all()  # BioSemi has them all on the right


def test_t3_is_respelt_only_as_an_electrode():
    assert not sockets_among(CLINICAL)
    assert standard_names(banks("T", 16)) == banks("T", 16)
    sockets = w.export(raw_of(banks("T", 8)), "a_raw.fif")
    picked = trials_of(sockets, channels=["T3"], reference=None)
    assert picked.channels == ("T3",)
    np.testing.assert_array_equal(picked.x, trials_of(sockets, reference=None).x[:, [2]])
    cap = w.export(w.raw(), "b_raw.fif")
    assert trials_of(cap, channels=["t3", "T7"]).channels == ("T7",)
    assert "T7" not in trials_of(cap, exclude=["T3"]).channels


@pytest.mark.slow
@pytest.mark.parametrize("piece", [signals.PIECE_VALUES, 3000])
def test_a_checkpoint_from_before_these_rules_scores_as_it_did(piece, monkeypatch):
    monkeypatch.setattr(signals, "PIECE_VALUES", piece)
    path = w.export(raw_of([*banks("ABC", 8), *banks("T", 6), "Plet", "IO"]), "a_raw.fif")
    with monkeypatch.context() as earlier:
        earlier.setattr(assembly, "kind_by_name", lambda name: None)
        earlier.setattr("errpnet.data.channels.sockets_among", lambda names: set())
        trials = trials_of(path, reference="laplacian")
        checkpoint = api.fit(trials, "windowed_means")
        then = api.predict(checkpoint, path, error=2, correct=1)["p_error"]
    assert {"P8", "Plet", "IO"} <= set(trials.channels)
    path = path.rename("uncached_raw.fif")
    with w.noting() as notes:
        now = api.predict(checkpoint, path, error=2, correct=1)["p_error"]
    np.testing.assert_allclose(now, then, rtol=1e-5)
    assert "took Plet, IO for EEG" in notes()
