"""Mutated structs and bytes give a recording or an ErrpnetError, with no catch-all to help."""

import copy
import random
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from errpnet.data.assembly import make_recording
from errpnet.data.formats import arrays
from errpnet.data.formats.matfile import open_matlab
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError, collect_notes
from tests.data import matlab_objects as o
from tests.data import matlab_writers as m
from tests.data import test_eeglab, test_fieldtrip, test_toolboxes
from tests.data import writers as w
from tests.data.matlab_writers import TIMES, Structs
from tests.data.writers import CODES, NAMES, RATE, SAMPLES

ODD_VALUES = [
    *(None, "", "x", "boundary", 0.0, -1.0, 1.5, 3.0, 1e18, 1e300, 1e-300, np.nan, np.inf, True),
    *([], ["a", 1.0], [[1.0], ["b"]], {"a": 1.0}, Structs([{"a": 1.0}, {"a": "b"}])),
    *(
        np.arange(8.0),
        np.full(8, np.nan),
        np.ones((8, 3)),
        np.ones((2, 2, 2, 2)),
        np.uint8([255, 0]),
    ),
]
OPTIONS = [
    *[{}] * 6,
    *({"markers": name} for name in ("y", "type", "trial", "label", "trialinfo")),
    *({"signals": name} for name in ("data", "X", "data+data")),
    *({"at": "rt"}, {"onsets": "pos"}, {"tmin": -0.1, "sfreq": 100}, {"delay": "y"}, {"mask": 1}),
]


def whole_files():
    places = Structs([{"labels": n, "type": "EEG", "X": 1.0, "Y": 0.0, "Z": 0.5} for n in NAMES])
    listed = test_eeglab.event_list([1, 0, 0, 0, 0, 0, 0, 0])
    held = [
        [("go", 0, {"urevent": i + 1.0, "item": i + 1.0, "bepoch": i + 1.0}), ("rt", 20)]
        for i in range(8)
    ]
    epochs = {"urevent": m.events(), "reject": {"rejmanual": np.eye(8)[0]}, "EVENTLIST": listed}
    marks = {"eog": {"artifact": np.array([[90.0, 120]])}}
    history = m.fieldtrip_raw()["cfg"] | {"trl": test_fieldtrip.TRL, "artfctdef": marks}
    sensors = {
        "hdr": {"label": list(NAMES), "chantype": ["eeg"] * 4, "chanunit": ["uV"] * 4},
        "elec": {"label": list(NAMES), "chanpos": np.ones((4, 3)), "coordsys": "ctf"},
    }
    bbci = {"fs": RATE, "clab": list(NAMES)}
    classes = {"y": test_toolboxes.FLAGS, "className": ["a", "b"], "toe": CODES}
    gtec = {"samplingfrequency": RATE, "channelname": list(NAMES), "pretrigger": 16}
    gtec |= {"attributename": ["a", "b"], "attribute": test_toolboxes.FLAGS}
    spm_events = Structs([{"type": "a", "value": 1.0, "time": 0.1, "duration": 0.1}] * 2)
    return [
        {"EEG": m.eeglab(chanlocs=places, event=m.events(duration=CODES), EVENTLIST=listed)},
        {"EEG": m.eeglab(data="a.dat")},
        {"EEG": m.eeglab_epochs(held, **epochs)},
        {"EEG": m.eeglab(w.cut(), epoch=Structs([{"eventtype": "a", "eventlatency": 0.0}] * 8))},
        {"data": m.fieldtrip(cfg={"previous": history}, **sensors)},
        {"data": m.fieldtrip(cfg=history, trialinfo=None)},
        {"data": m.fieldtrip(trial=w.cut(), time=TIMES, dimord="rpt_chan_time")},
        {"data": m.fieldtrip_raw(cfg={"origfs": 128.0, "previous": history})},
        {"cnt": bbci | {"x": w.microvolts().T}, "mrk": classes | {"pos": SAMPLES, "fs": RATE}},
        {"epo": bbci | classes | {"x": w.cut().T, "t": 1000 * TIMES}},
        {"data": [test_toolboxes.bnci_run(), test_toolboxes.bnci_run(artifacts=CODES - 1)]},
        {"D": test_toolboxes.spm(w.microvolts(), [{"events": spm_events}])},
        {"D": test_toolboxes.spm(w.microvolts(), [{"label": "a", "bad": 0}] * 8, Nsamples=80)},
        {"P_C_S": gtec | {"data": w.cut().swapaxes(1, 2)}},
        {"X": w.cut(), "y": CODES, "times": TIMES, "channels": list(NAMES)},
        {"eeg": {"X": w.cut()[:, 0], "t": TIMES, "tmin": -0.1, "idx_error": np.array([2, 5])}},
        {"X": w.microvolts().T, "fs": RATE, "pos": SAMPLES, "y": CODES, "trig": w.marker_line()},
    ]


def mutated(value, rng):
    """A copy with one value, at any depth, left out, replaced or reshaped."""
    value = copy.copy(value)
    if isinstance(value, Structs) and value.rows and rng.random() < 0.9:
        rows, index = list(value.rows), rng.randrange(len(value.rows))
        row = mutated(rows[index], rng)
        rows[index : index + 1] = [row] if isinstance(row, dict) else []
        return Structs(rows)
    if isinstance(value, dict | list) and value and rng.random() < 0.9:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if rng.random() < 0.15:
            del value[key]
        else:
            value[key] = mutated(value[key], rng)
        return value
    if isinstance(value, np.ndarray) and rng.random() < 0.7:
        spoilt = value.astype(float)
        spoilt.flat[rng.randrange(value.size)] = rng.choice([np.nan, np.inf, -5, 1e18, 0.5])
        return rng.choice(
            [spoilt, spoilt, value.T, value[:1], value[..., :1], value[::-1], np.zeros_like(value)]
        )
    return rng.choice(ODD_VALUES)


def outcome(path, options):
    """The error's text, or None for a recording whose events and marks are in order."""
    try:
        with warnings.catch_warnings(), collect_notes(hold=True):
            warnings.simplefilter("ignore")
            recording = make_recording(arrays.read(path, path.name, options), path.name, options)
    except ErrpnetError as error:
        return str(error)
    assert recording.events["segment"].between(0, len(recording.signals) - 1).all()
    assert all(0 < join < recording.signals.shape[-1] for join in recording.joins)
    return None


def fuzz_struct(files, rng):
    variables = dict(rng.choice(files))
    for key in rng.choices(list(variables), k=rng.choice([1, 1, 2, 4])):
        variables[key] = mutated(variables[key], rng)
    path = m.save("a.mat", "7.3" if rng.random() < 0.05 else "6", **variables)
    error = outcome(path, Options(**rng.choice(OPTIONS)))
    assert error is None or "damaged" not in error or "claims" in error, error
    return error


def whole_bytes(versions):
    small = w.cut()[:, :, :8]
    table = o.table(y=o.categorical(["a", "b"], CODES), hand=o.strings("LLRRLLRR"))
    data = m.fieldtrip(trial=list(small), time=[TIMES[:8]] * 8, trialinfo=table)
    found = [o.save("a.mat", v, data=data).read_bytes() for v in versions if v != "7"]
    found += [
        m.save("a.mat", v, EEG=m.eeglab(w.microvolts()[:, :20])).read_bytes() for v in versions
    ]
    savemat("a.mat", {"X": small[0], "fs": RATE}, format="4")
    np.savez_compressed("a.npz", X=small, y=CODES, fs=RATE)
    np.savez("b.npz", X=small, y=CODES, fs=RATE)
    return found + [Path(name).read_bytes() for name in ("a.mat", "a.npz", "b.npz")]


def fuzz_bytes(files, rng):
    data = bytearray(whole := rng.choice(files))
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(len(data)) & rng.choice([-1, -4])
        new = rng.choice([b"\0", b"\1", b"\xff", b"\xff\xff\xff\x7f", rng.randbytes(1)])
        data[at : at + len(new)] = new
    path = Path("a.npz" if whole.startswith(b"PK") else "a.mat")
    path.write_bytes(data[: rng.randrange(1, len(data))] if rng.random() < 0.05 else data)
    return outcome(path, Options())


@pytest.mark.slow
def test_mutated_structs():
    files, rng = whole_files(), random.Random(0)
    assert [outcome(m.save("a.mat", **variables), Options()) for variables in files] == [None] * 17
    refused = sum(fuzz_struct(files, rng) is not None for _ in range(100))
    assert 10 < refused < 90


def test_mutated_bytes():
    files, rng = whole_bytes(["6", "7"]), random.Random(0)
    refused = sum(fuzz_bytes(files, rng) is not None for _ in range(100))
    assert 10 < refused < 90


def test_a_spoilt_store_of_objects_fares_as_a_missing_one():
    data = m.fieldtrip(trialinfo=o.table(y=o.categorical(["a", "b"], CODES)))
    path = o.save("a.mat", "7.3", data=data)
    with h5py.File(path, "r+") as file:
        del file["#subsystem#/MCOS"]
    missing = outcome(path, Options(markers="y"))
    with h5py.File(path, "r+") as file:
        file["#subsystem#/MCOS"] = np.dtype("f8")
    assert missing is not None
    assert outcome(path, Options(markers="y")) == missing


@pytest.mark.parametrize("version", m.VERSIONS)
def test_values_are_those_that_scipy_reads(version):
    arrays = {
        kind: np.arange(24).astype(kind).reshape(2, 3, 4) for kind in ("i1", "u2", "i8", "f4")
    }
    variables = arrays | {"text": "Fehler ä 誤", "letter": "e"}
    expected = loadmat(m.save("b.mat", **variables), squeeze_me=True)
    with open_matlab(m.save("a.mat", version, **variables)) as found:
        for key in variables:
            np.testing.assert_array_equal(found.get(key), expected[key])
