"""Files that are cut short, too large, or claim more than they hold."""

import io
import os
import struct
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from errpnet.data import limits
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, read


def write(name):
    if name.endswith(".bdf"):
        w.write_edf(name, (100 * w.microvolts()).astype(int), NAMES)
    elif name.endswith((".gdf", ".xdf")):
        (w.write_gdf if name.endswith(".gdf") else w.write_xdf)(name)
    elif name.endswith(".npz"):
        np.savez(name, X=w.cut(), y=CODES, fs=RATE)
    elif name.endswith(".mat"):
        (w.write_mat73 if "73" in name else lambda n, _, **v: savemat(n, v))(
            name, "eeg", X=w.cut(), y=CODES, fs=RATE
        )
    else:
        w.export(w.raw(), name)
    return Path(name)


def patched(name, offset, data):
    with write(name).open("r+b") as file:
        file.seek(offset)
        file.write(data)
    return name


def edited(name, old, new):
    path = write(name)
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    return name


def eeglab(**changes):
    fields = {k: v for k, v in loadmat(write("a.set")).items() if not k.startswith("__")}
    fields["data"].astype("<f4").T.tofile("a.fdt")
    savemat("a.set", fields | {"data": "a.fdt"} | changes)
    return "a.set"


def npz(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue() + bytes(800))
    return "a.npz"


def hollow_matlab():
    with h5py.File(write("a73.mat"), "r+") as file:
        file.create_dataset("eeg/more", (10**4, 10**5), "f8", chunks=True)
    return "a73.mat"


def wide_table():
    Path("a.csv").write_text(
        "\n".join([",".join(f"c{i}" for i in range(5000)), "1," * 5000, "2," * 5000])
    )
    return "a.csv"


NAMES_OF_FILES = ["a.fif", "a.edf", "a.bdf", "a.gdf", "a.set", "a.xdf", "a.npz", "a.mat", "a73.mat"]


@pytest.mark.parametrize("name", [*NAMES_OF_FILES, "a.vhdr"])
def test_a_file_that_is_cut_short(name):
    path = write(name)
    part = path.with_suffix(".eeg") if name == "a.vhdr" else path
    whole = part.read_bytes()
    read(path)
    # BrainVision's header need not count the samples, so a small loss looks like a crash.
    for fraction in (0, 0.002, 0.03, 0.5, 0.8)[: 4 if name == "a.vhdr" else None]:
        part.write_bytes(whole[: int(fraction * len(whole))])
        with pytest.raises(ErrpnetError, match=rf"{part.name}.* (truncated|empty)"):
            read(path)


@pytest.mark.parametrize("name", [*NAMES_OF_FILES, "a.vhdr"])
def test_a_file_that_is_something_else(name):
    Path(name).write_text("<html>404 Not Found</html>\n" * 50)
    with pytest.raises(ErrpnetError, match=f"{name}.*damaged"):
        read(name)


LIARS = {
    "EDF records": lambda: patched("a.edf", 236, b"99999999"),
    "EDF channels": lambda: patched("a.edf", 252, b"9999"),
    "BDF samples in a record": lambda: patched("a.bdf", 256 + 216 * 4, b"99999999"),
    "GDF records": lambda: patched("a.gdf", 236, struct.pack("<q", 10**7)),
    "BrainVision channels": lambda: edited("a.vhdr", b"Channels=4", b"Channels=400000000"),
    "BrainVision samples": lambda: edited("a.vhdr", b"NumberOf", b"DataPoints=99999999\nNumberOf"),
    "EEGLAB samples": lambda: eeglab(pnts=1e8),
    "EEGLAB channels": lambda: eeglab(nbchan=1e5),
    "XDF samples": lambda: w.write_xdf("a.xdf", claimed=10**9),
    "FIF tag": lambda: patched("a.fif", 8, struct.pack(">i", 2**31 - 1)),
    "NumPy shape": lambda: npz((10**4, 10**4)),
    "NumPy shape past the limit": lambda: npz((10**6, 10**6)),
    "MATLAB element": lambda: patched("a.mat", 132, struct.pack("<I", 2**31)),
    "MATLAB v7.3 shape": hollow_matlab,
    "table columns": wide_table,
}


@pytest.mark.parametrize("lie", LIARS)
def test_a_header_that_claims_too_much_is_refused_before_allocating(lie):
    name = LIARS[lie]()
    with pytest.raises(ErrpnetError, match="claims|ends before"):
        read(name)  # imports its reader
    tracemalloc.start()
    try:
        with pytest.raises(ErrpnetError):
            read(name)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_file_past_the_limit_on_size_is_not_opened():
    Path("a.csv").touch()
    os.truncate("a.csv", limits.MAX_TEXT_BYTES + 10**8)  # sparse
    with pytest.raises(ErrpnetError, match="4.1 GB, and the limit for its format is 4 GB"):
        read("a.csv")
    Path("a.csv").unlink()


def test_an_absent_part_is_named():
    name = eeglab()
    w.assert_clean(read(name))
    write("a.vhdr")
    for header, part in ((name, "a.fdt"), ("a.vhdr", "a.eeg")):
        Path(part).unlink()
        with pytest.raises(ErrpnetError, match=f"needs {part}"):
            read(header)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_samples_whose_power_overflows_are_refused():
    np.savez("a.npz", X=1e300 * w.cut(), y=CODES, fs=RATE)
    with pytest.raises(ErrpnetError, match="a.npz holds samples that are too large"):
        read("a.npz")
