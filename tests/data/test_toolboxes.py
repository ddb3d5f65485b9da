"""The structs of BBCI, BNCI Horizon, SPM and g.tec, and g.Recorder's files."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from errpnet.data.endings import is_recording
from errpnet.data.events import matches
from errpnet.messages import ErrpnetError
from tests.data import matlab_writers as m
from tests.data import writers as w
from tests.data.matlab_writers import TIMES, Structs
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, assert_cut, read

FLAGS = np.array([CODES == 1, CODES == 2], float)
CLASSES = ["correct", "error"]
NUMBERED = ("Ch1", "Ch2", "Ch3", "Ch4")


def errors(recording):
    return recording.events["sample"][matches(recording.events, ["error"])].tolist()


@pytest.mark.parametrize(
    "mrk",
    [
        {"time": 1000 * (SAMPLES + 1) / RATE, "y": FLAGS, "event": {"desc": CODES[:, None]}},
        {"pos": 4.0 * (SAMPLES + 1), "fs": 4.0 * RATE, "y": FLAGS, "toe": CODES},
        {"pos": SAMPLES + 1, "y": CODES},
    ],
)
def test_bbci_continuous(mrk):
    cnt = {"x": w.microvolts().T, "fs": RATE, "clab": list(NAMES)}
    recording = read(m.save("a.mat", cnt=cnt, mrk=mrk | {"className": CLASSES}))
    assert_clean(recording)
    assert errors(recording) == SAMPLES[CODES == 2].tolist()


def test_bbci_competitions_count_tenths_of_a_microvolt():
    cnt = (10 * w.microvolts().T).round().astype(np.int16)
    about = {"fs": RATE, "clab": list(NAMES)}
    assert_clean(
        read(m.save("a.mat", cnt=cnt, nfo=about, mrk={"pos": SAMPLES + 1, "y": CODES})), 0.051
    )


def test_bbci_epochs():
    epo = {"x": w.cut().T, "fs": RATE, "clab": list(NAMES), "t": 1000 * TIMES}
    assert_cut(read(m.save("a.mat", epo=epo | {"y": FLAGS, "className": CLASSES})), "error")


def bnci_run(**changes):
    run = {"X": w.microvolts().T, "trial": SAMPLES + 1, "y": CODES, "fs": RATE, "classes": CLASSES}
    return run | changes


@pytest.mark.parametrize("version", ["6", "7.3"])
def test_bnci_runs_are_joined(version):
    assert_clean(read(m.save("a.mat", version, data=bnci_run())), names=NUMBERED)
    rest = bnci_run(X=w.microvolts().T[:500], trial=None, y=None)
    recording = read(m.save("a.mat", version, data=[rest, bnci_run(artifacts=np.eye(8)[3])]))
    assert recording.joins == (500,)
    assert errors(recording) == (500 + SAMPLES[CODES == 2]).tolist()
    assert recording.marked["start"].tolist() == [500 + SAMPLES[3]]


def test_bnci_runs_with_a_header():
    eeg = w.write_bnci("a.mat", runs=2)
    recording = read("a.mat")
    np.testing.assert_allclose(1e6 * recording.signals[0], np.hstack([run.T for run in eeg]))
    assert (recording.joins, recording.channels[0]) == ((1024,), "Fp1")
    assert recording.events["sample"][matches(recording.events, ["6"])].tolist() == [100, 1124]


def spm(x, trials, **changes):
    x.astype("<f4").T.tofile("a.dat")
    return {
        "type": "single",
        "Nsamples": x.shape[1],
        "Fsample": RATE,
        "timeOnset": -0.125,
        "channels": Structs([{"label": name, "type": "EEG", "units": "uV"} for name in NAMES]),
        "trials": Structs(trials),
        "data": {"fname": "D:\\old\\name.dat", "dtype": 16, "be": 0, "offset": 0},
    } | changes


def test_spm():
    trials = [{"label": CLASSES[code - 1], "bad": index == 5} for index, code in enumerate(CODES)]
    epochs = spm(w.cut().transpose(1, 2, 0), trials)
    recording = read(m.save("a.mat", D=epochs))
    assert_cut(recording, "error")
    assert recording.marked["segment"].tolist() == [5]
    with pytest.raises(ErrpnetError, match="SPM's averages"):
        read(m.save("a.mat", D=epochs | {"type": "evoked"}))

    events = [
        {"type": "STATUS", "value": c, "time": s / RATE}
        for s, c in zip(SAMPLES, CODES, strict=True)
    ]
    events.append({"type": "artefact_jump", "value": "all", "time": 1.0, "duration": 0.5})
    whole = spm(w.microvolts(), [{"events": Structs(events)}], timeOnset=0, type="continuous")
    recording = read(m.save("a.mat", D=whole))
    assert_clean(recording)
    assert recording.marked[["start", "stop"]].to_numpy().tolist() == [[128, 192]]
    Path("a.dat").unlink()
    with pytest.raises(ErrpnetError, match="needs a.dat"):
        read("a.mat")


def test_the_struct_of_g_bsanalyze():
    about = {"samplingfrequency": RATE, "channelname": list(NAMES), "pretrigger": 16}
    attributes = {"attributename": ["ARTIFACT", *CLASSES], "attribute": np.r_[np.eye(8)[:1], FLAGS]}
    recording = read(m.save("a.mat", P_C_S=about | attributes | {"data": w.cut().swapaxes(1, 2)}))
    assert_cut(recording, "error")
    assert recording.marked["segment"].tolist() == [0]
    markers = {"marker": np.c_[SAMPLES + 1, 0 * CODES + 1, CODES], "markername": ["1", "2"]}
    assert_clean(read(m.save("a.mat", P_C_S=about | markers | {"data": w.microvolts().T[None]})))


def test_g_recorder():
    channels = "".join(
        f"<ChannelProperties><ChannelName>{n}</ChannelName></ChannelProperties>" for n in NAMES
    )
    inputs = "".join(f"<Input><ID>{code + 6}</ID><Name>{code}</Name></Input>" for code in (1, 2))
    task = (
        f'<?xml version="1.0" encoding="utf-16"?><Task><SamplingFrequency>{RATE}'
        f"</SamplingFrequency><ChannelProperties>{channels}</ChannelProperties></Task>"
    )
    with h5py.File("a.hdf5", "w") as file, h5py.File("weights.hdf5", "w") as other:
        other["layer"] = np.ones(3)
        file["RawData/Samples"] = w.microvolts().T.astype(np.float32)
        file["RawData/AcquisitionTaskDescription"] = [task.encode()]
        file["AsynchronData/AsynchronSignalTypes"] = [f"<Inputs>{inputs}</Inputs>".encode()]
        file["AsynchronData/Time"] = np.c_[SAMPLES + 1, SAMPLES + 9].reshape(-1, 1)
        file["AsynchronData/TypeID"] = np.repeat(CODES + 6, 2)[:, None]
        file["AsynchronData/Value"] = np.tile([1, 0], 8)[:, None]
    assert_clean(read("a.hdf5"))
    assert list(filter(is_recording, Path().iterdir())) == [Path("a.hdf5")]
    with pytest.raises(ErrpnetError, match="no recording of g.Recorder"):
        read("weights.hdf5")
