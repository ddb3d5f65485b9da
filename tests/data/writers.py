"""One small recording, ways to write it, and comparing what is read back with it."""

import struct
import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
from scipy.io import savemat

from errpnet.data.events import matches
from errpnet.data.options import Options
from errpnet.data.reader import read_file
from errpnet.messages import collect_notes

NAMES = ("Fz", "Cz", "T7", "Pz")
RATE = 128
SAMPLES = np.arange(100, 1200, 140)
CODES = np.array([1, 2, 1, 1, 2, 1, 2, 1])


@cache
def microvolts():
    """10 s of noise ``(channels, samples)``, in steps of 0.01."""
    x = np.random.default_rng(0).normal(0, 20, (len(NAMES), 10 * RATE)).round(2)
    x.flags.writeable = False
    return x


def marker_line():
    line = np.zeros(10 * RATE, int)
    line[SAMPLES] = CODES
    return line


def raw(names=NAMES, labels=CODES):
    info = mne.create_info(list(names), RATE, "eeg")
    data = mne.io.RawArray(1e-6 * microvolts(), info, verbose="error")
    if labels is not None:
        data.set_annotations(mne.Annotations(SAMPLES / RATE, 0, [str(x) for x in labels]))
    return data


def frame():
    columns = {"time": np.arange(10 * RATE) / RATE, **dict(zip(NAMES, microvolts(), strict=True))}
    return pd.DataFrame(columns | {"marker": marker_line()})


def cut():
    """Trials ``(trials, channels, times)`` in microvolts, from -0.125 s."""
    return np.stack([microvolts()[:, sample - 16 : sample + 64] for sample in SAMPLES])


def read(path, **options):
    return read_file(Path(path), Options(**options))


@contextmanager
def noting():
    """Gives a function that returns all notes so far as one text."""
    with collect_notes() as notes:
        yield lambda: "\n".join(notes.lines())


def assert_clean(recording, tolerance=1e-4, names=NAMES):
    """It is the continuous recording, to within ``tolerance`` microvolts."""
    assert (recording.sfreq, recording.continuous) == (RATE, True)
    assert sorted(recording.channels) == sorted(names)
    np.testing.assert_allclose(1e6 * recording.pick(names)[0], microvolts(), atol=tolerance, rtol=0)
    for code in (1, 2):
        found = recording.events["sample"][matches(recording.events, [str(code)])]
        assert found.tolist() == SAMPLES[code == CODES].tolist()


def assert_cut(recording, error="2"):
    assert (recording.sfreq, recording.tmin) == (RATE, -0.125)
    np.testing.assert_allclose(1e6 * recording.signals, cut(), atol=1e-4)
    assert recording.events["sample"].tolist() == [16] * len(CODES)
    assert matches(recording.events, [error]).tolist() == (CODES == 2).tolist()


def export(data, name):
    """Write FIF, EDF, BrainVision or EEGLAB with MNE."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if ".fif" in path.name:
            data.save(path, verbose="error", overwrite=True)
        else:
            data.export(path, verbose="error", overwrite=True)
    return path


def write_edf(name, digital, labels, *, unit="uV", step=0.01, starts=None, notes=()):
    """EDF or BDF from whole numbers, in records of 1 s. ``starts`` makes it EDF+ with gaps."""
    path, bdf = Path(name), name.endswith(".bdf")
    top, n_records = 2**23 if bdf else 2**15, digital.shape[1] // RATE
    rows = [(label, "", unit, -top * step, (top - 1) * step, -top, top - 1) for label in labels]
    rows = [(*row[:3], *row[5:], *row[5:]) if row[0] == "Status" else row for row in rows]
    rows += [("EDF Annotations", "", "", -1, 1, -top, top - 1)] * (starts is not None)

    def field(value, width):
        return (f"{value:.7g}" if isinstance(value, float) else str(value))[:width].ljust(width)

    fixed = ["X", "X", "01.01.20", "00.00.00", 256 * (len(rows) + 1)]
    fixed += ["" if starts is None else "EDF+D", n_records, 1, len(rows)]
    text = "".join(map(field, fixed, (80, 80, 8, 8, 8, 44, 8, 8, 4)))
    for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        text += "".join(field((*row, "", RATE, "")[column], width) for row in rows)
    data = (b"\xffBIOSEMI" if bdf else b"0       ") + text.encode("latin1")
    for index in range(n_records):
        record = np.ascontiguousarray(digital[:, index * RATE : (index + 1) * RATE], "<i4")
        data += record.reshape(-1, 1).view(np.uint8)[:, : 3 if bdf else 2].tobytes()
        if starts is not None:
            within = [f"+{t}\x14{label}\x14\0" for t, label in notes if 0 <= t - starts[index] < 1]
            data += (
                "".join([f"+{starts[index]}\x14\x14\0", *within]).encode().ljust(2 * RATE, b"\0")
            )
    path.write_bytes(data)
    return path


def write_gdf(name):
    """GDF 2.20 of 16-bit samples, with a table of events."""
    n = len(NAMES)
    fixed = bytearray(256)
    fixed[:8] = b"GDF 2.20"
    struct.pack_into("<H", fixed, 184, n + 1)
    struct.pack_into("<qIIH", fixed, 236, 10, 1, 1, n)

    def each(form, *values):
        return struct.pack(f"<{form}", *values) * n

    header = b"".join(name.encode().ljust(16) for name in NAMES) + bytes(86 * n) + each("H", 4275)
    header += each("d", -327.68) + each("d", 327.67) + each("d", -32768) + each("d", 32767)
    header += bytes(80 * n) + each("I", RATE) + each("I", 3) + bytes(32 * n)
    records = (100 * microvolts()).round().astype("<i2").reshape(n, 10, RATE).swapaxes(0, 1)
    events = b"\1" + len(CODES).to_bytes(3, "little") + struct.pack("<f", RATE)
    events += (SAMPLES + 1).astype("<u4").tobytes() + CODES.astype("<u2").tobytes()
    Path(name).write_bytes(bytes(fixed) + header + records.tobytes() + events)
    return Path(name)


def write_xdf(name, stamps=None, keep=slice(None), streams=("EEG",), claimed=None):
    """XDF with a stream of markers and one of signal for each type in ``streams``."""
    stamps = 5000 + np.arange(10 * RATE) / RATE if stamps is None else stamps

    def chunk(tag, content):
        return b"\4" + struct.pack("<IH", len(content) + 2, tag) + content

    def stream(number, kind, form, count, rate, described, times, values):
        head = struct.pack("<I", number)
        info = (
            f"<info><name>{kind}{number}</name><type>{kind}</type><channel_count>{count}"
            f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>{form}"
            f"</channel_format><desc><channels>{described}</channels></desc></info>"
        )
        body = [b"\x08" + struct.pack("<d", t) + v for t, v in zip(times, values, strict=True)]
        samples = b"\4" + struct.pack("<I", claimed or len(body)) + b"".join(body)
        return chunk(2, head + info.encode()) + chunk(3, head + samples)

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    labels = "".join(f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in NAMES)
    values = [row.astype("<f4").tobytes() for row in microvolts().T[keep]]
    for number, kind in enumerate(streams, 2):
        data += stream(number, kind, "float32", len(NAMES), RATE, labels, stamps[keep], values)
    marks = [b"\1\1" + str(code).encode() for code in CODES]
    data += stream(1, "Markers", "string", 1, 0, "", 5000 + SAMPLES / RATE, marks)
    Path(name).write_bytes(data)
    return Path(name)


def write_mat73(name, struct_name, **fields):
    """A MATLAB v7.3 file that holds one struct of arrays of doubles."""
    with h5py.File(name, "w", userblock_size=512) as file:
        group = file.create_group(struct_name)
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        for key, value in fields.items():
            group[key] = np.atleast_2d(np.asarray(value, float)).T
            group[key].attrs["MATLAB_class"] = np.bytes_("double")
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return Path(name)


def write_bnci(name, runs=10, columns=64):
    """A day of BNCI 013-2015 in its published layout, with short runs. Gives each run's ``eeg``."""
    labels = np.array([*mne.channels.make_standard_montage("biosemi64").ch_names, "Status"], object)
    rng, cell = np.random.default_rng(0), np.empty((1, runs), object)
    eeg = rng.normal(0, 20, (runs, 1024, columns)) + rng.normal(0, 5000, columns)
    events = {"POS": np.c_[[11, 101, 201, 301, 401]], "TYP": np.c_[[5, 6, 4, 9, 10]]}
    header = {"Subject": 1, "Session": 1, "SampleRate": 512, "Label": labels, "EVENT": events}
    for run in range(runs):
        cell[0, run] = {"eeg": eeg[run], "header": header}
    savemat(name, {"run": cell})
    return eeg
