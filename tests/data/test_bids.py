"""The side files of a BIDS folder, as people write them."""

import json
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest

from errpnet.data.formats import bids
from tests.data import makers
from tests.data import writers as w
from tests.data.writers import NAMES, assert_clean, read

STEM = "sub-01/eeg/sub-01_task-errp"
PLACES = {"Fz": (0, 60, 70), "Cz": (0, 0, 95), "T7": (-85, 0, 0), "Pz": (0, -60, 70)}  # mm


def recording(names=NAMES, stem=STEM, kind="eeg"):
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    Path("dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.8.0"}')
    return makers.brainvision(f"{stem}_{kind}.vhdr", channels=[f"{n},,1,µV" for n in names])


def table(name, *lines):
    Path(name).write_text("".join(line.replace(" ", "\t") + "\n" for line in lines))


@pytest.mark.parametrize(
    "lines",
    [
        ["name type units", "Pz EEG uV", "T7 EEG uV", "Cz EEG uV", "Fz EEG uV"],
        ["Type Name", "eeg FZ", "eeg cz", "eeg T3", "eeg PZ", "ECG heart"],
        ["name type", "Cz EEG", "", "Fz n/a"],
        ["name,type", "Fz,EEG"],
        ["\ufeffname", "Fz", "Fz"],
        [],
    ],
)
def test_channels_are_matched_by_name(lines):
    path = recording()
    table(f"{STEM}_channels.tsv", *lines)
    Path("participants.tsv").write_bytes(b"\xff\xfe\0broken")
    table("sub-01/sub-01_scans.tsv", "filename acq_time", "eeg/other.vhdr yesterday")
    Path(f"{STEM}_eeg.json").write_text("{")
    found = read(path)
    assert found.channels == NAMES
    assert_clean(found)


def test_types_and_status_go_to_the_right_channels():
    path = recording(["Fz", "up", "Cz", "pad"])
    rows = ["pad MISC good", "Cz EEG bad", "UP VEOG n/a", "Fz EEG good"]
    table(f"{STEM}_channels.tsv", "name type status", *rows)
    with w.noting() as notes:
        found = read(path)
    assert (found.eeg, found.eog, found.ignored) == (("Fz", "Cz"), ("up",), {"pad": "other"})
    assert "Marked as bad in the file: Cz." in notes()


def test_the_most_specific_table_applies():
    stem = f"{STEM}_run-1"
    path = recording(stem=stem)
    for name, reference in [
        ("task-errp", "Fz"),
        (STEM, "Cz"),
        (stem, "T7"),
        (f"{STEM}_run-2", "Pz"),
    ]:
        table(f"{name}_channels.tsv", "name type", f"{reference} REF")
        table(f"{name}_events.tsv", "onset value", "1 1")
    for name, reference in [(stem, "T7"), (STEM, "Cz"), ("task-errp", "Fz")]:
        assert read(path).ignored == {reference: "other"}
        assert bids.events_of(path, Path.cwd()) == Path(f"{name}_events.tsv").absolute()
        Path(f"{name}_channels.tsv").unlink()
        Path(f"{name}_events.tsv").unlink()


def test_a_table_may_name_sockets_but_not_rename_electrodes():
    path = recording(["A1", "A2", "A3", "A4"])
    table(f"{STEM}_channels.tsv", "name type", *(f"{name} EEG" for name in NAMES))
    with w.noting() as notes:
        assert_clean(read(path))
    assert "Named by their place" in notes()
    assert read(recording(["O1", "O2", "C3", "C4"])).channels == ("O1", "O2", "C3", "C4")


@pytest.mark.parametrize(("system", "unit"), [("CapTrak", "mm"), ("EEGLAB", "cm"), ("CTF", "n/a")])
def test_positions_agree_with_mne_bids(system, unit):
    path = recording()
    rows = {n: (x, y, z) if system == "CapTrak" else (y, -x, z) for n, (x, y, z) in PLACES.items()}
    scale = {"mm": 1, "cm": 10, "n/a": 1000}[unit]
    lines = [f"{name} {x / scale} {y / scale} {z / scale}" for name, (x, y, z) in rows.items()]
    table("sub-01/eeg/sub-01_electrodes.tsv", "name x y z", *lines[::-1], "GND n/a n/a n/a")
    frame = {"EEGCoordinateSystem": system, "EEGCoordinateUnits": unit}
    Path("sub-01/eeg/sub-01_coordsystem.json").write_text(json.dumps(frame))
    ours = [read(path).positions[name] for name in NAMES]
    np.testing.assert_allclose(ours, np.array([*PLACES.values()]) / 1000)
    where = mne_bids.BIDSPath("01", task="errp", root=".", datatype="eeg")
    with mne.use_log_level("error"):
        theirs = mne_bids.read_raw_bids(where, verbose="error").info["chs"]
    np.testing.assert_allclose(ours, [channel["loc"][:3] for channel in theirs], atol=1e-7)


def test_a_broken_coordinate_system_costs_only_the_positions():
    path = recording()
    table("sub-01/eeg/sub-01_electrodes.tsv", "name x y z", "Fz 0 60 70")
    Path("sub-01/eeg/sub-01_coordsystem.json").write_text("{'EEGCoordinateSystem'")
    with w.noting() as notes:
        assert read(path).positions == {}
    assert "not valid JSON" in notes()


def test_intracranial_channels_are_decoded_only_without_scalp_eeg():
    stem = "sub-01/ieeg/sub-01_task-errp"
    path = recording(["G1", "G2", "G3", "G4"], stem, "ieeg")
    table(f"{stem}_channels.tsv", "name type", "G1 ECOG", "G2 SEEG", "G3 MISC", "G4 ECOG")
    with w.noting() as notes:
        assert read(path).channels == ("G1", "G2", "G4")
    assert "intracranial" in notes()
    table(f"{stem}_channels.tsv", "name type", "G1 ECOG", "G2 SEEG", "G3 EEG", "G4 EEG")
    assert read(path).channels == ("G3", "G4")
