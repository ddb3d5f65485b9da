"""Each reason for which a file cannot be read has its own message."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pytest

from errpnet.data import signals
from errpnet.data.refusals import translate_read_errors
from errpnet.messages import ErrpnetError
from tests.data import makers
from tests.data import writers as w
from tests.data.writers import read

WRITERS = {
    "BrainVision": makers.brainvision,
    "Neuroscan": lambda: makers.neuroscan(kind=2),
    "BCI2000": makers.bci2000,
    "Curry": makers.curry,
    "EGI": lambda: makers.egi_binary("a.raw", w.microvolts()[None], {"DIN1": w.marker_line()}),
    "Persyst": makers.persyst,
    "NEDF": makers.nedf,
}


def refusal(path):
    with pytest.raises(ErrpnetError) as caught:
        read(path)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.edf", b"version https://git-lfs.github.com/spec/v1\noid sha256:4d", "git lfs pull"),
        ("a.fif", b"../../.git/annex/objects/Xk/9z/MD5E-s1--a.fif", "datalad get"),
        ("a.edf", b"PK\3\4" + bytes(400), "ZIP archive"),
        ("a.edf.gz", gzip.compress(b"0       ", mtime=0), "Unpack it"),
        ("a.cnt", b"\xffBIOSEMI" + bytes(400), "Give it the ending .bdf"),
        ("a.cnt", b":Base help.hlp\r\n", "neither Neuroscan's nor ANT's"),
        ("a.eeg", b"Version 3.0" + bytes(2000), "Neuroscan's epochs"),
        ("a.eeg", bytes(range(200)), "header beside it: a.vhdr"),
        ("a.cdt", bytes(400), "needs a.cdt.dpa or a.cdt.dpo"),
        ("a.vhdr", b"Some notes", "no BrainVision header"),
        ("a.nedf", b"<nedf/>\0", "not laid out as its reader expects"),
        ("a.mff", b"Some notes", "is a folder"),
    ],
)
def test_a_whole_file_of_another_kind_is_not_called_damaged(name, content, words):
    Path(name).write_bytes(content)
    message = refusal(name)
    assert name in message and words in message and "damaged" not in message


def test_parts_that_are_missing_or_not_fetched():
    Path("a.mff").mkdir()
    assert "a.mff needs signal1.bin" in refusal("a.mff")
    path = makers.brainvision()
    Path("a.eeg").write_text("version https://git-lfs.github.com/spec/v1\n" + 80 * "0")
    assert "a.eeg is a pointer of Git LFS" in refusal(path)
    makers.curry("b.dat")
    Path("b.dap").unlink()
    assert "b.dat needs b.dap" in refusal("b.dat")
    Path("a.edf").symlink_to("absent")
    assert "link to a file that is not there" in refusal("a.edf")


def test_a_variant_is_named():
    path = makers.curry(DataGuid="{2912E8D8-F5C8-4E25-A8E7-A1385967DA09}")
    assert "compressed samples, which errpnet does not read" in refusal(path)


def test_a_missing_package_is_named_with_its_extra(monkeypatch):
    Path("a.cnt").write_bytes(b"RIFF\4\0\0\0CNT ")
    monkeypatch.setitem(sys.modules, "antio", None)
    assert refusal("a.cnt").endswith("Install it with: pip install 'errpnet[ant]'")
    monkeypatch.setitem(sys.modules, "defusedxml", None)
    assert refusal(makers.nedf()).endswith("Install it with: pip install defusedxml")


@pytest.mark.parametrize(("error", "damaged"), [(EOFError(), True), (KeyError("rate"), False)])
def test_damage_needs_evidence(error, damaged):
    with pytest.raises(ErrpnetError) as caught, translate_read_errors(Path("a.xyz")):
        raise error
    assert ("damaged" in str(caught.value)) == damaged


@pytest.mark.parametrize("maker", ["Neuroscan", "Curry", "EGI", "NEDF"])
def test_half_a_file_is_truncated(maker):
    path = WRITERS[maker]()
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert f"{path} is truncated" in refusal(path)


def test_a_file_that_goes_away_after_it_was_opened(monkeypatch):
    monkeypatch.setattr(signals, "PIECE_VALUES", 1000)
    for path, samples in [(makers.brainvision(), "a.eeg"), (makers.nicolet(), "a.data")]:
        recording = read(path)
        Path(samples).unlink()
        with pytest.raises(ErrpnetError, match=samples):
            np.asarray(recording.signals)


def test_keys_without_effect_get_a_note():
    path = w.export(w.raw(), "a_raw.fif")
    with w.noting() as notes:
        read(path, time="response_time", sfreq=500, encoding="cp1251")
    assert "No effect on this kind of file: data.time, data.sfreq, data.encoding." in notes()
    Path("a_events.csv").write_text("onset,value\n0.78125,1\n")
    w.frame().drop(columns="time").to_csv("b.csv", index=False)
    with w.noting() as notes:
        read(path, encoding="cp1251")
        read("b.csv", sfreq=128, tmin=-0.2)
    assert (
        notes().count("No effect") == 1
        and "b.csv: No effect on this kind of file: data.tmin." in notes()
    )


@pytest.mark.slow
@pytest.mark.parametrize("maker", WRITERS)
def test_changed_bytes_give_a_result_or_a_message(maker):
    path, rng = WRITERS[maker](), np.random.default_rng(0)
    files = {file: file.read_bytes() for file in sorted(Path().glob("a.*"))}
    outcomes = set()
    for _ in range(8):
        for file, whole in files.items():
            changed = np.frombuffer(whole, np.uint8).copy()
            changed[rng.integers(min(len(whole), 1000), size=3)] = rng.integers(256, size=3)
            file.write_bytes(changed.tobytes())
            try:
                outcomes.add(np.asarray(read(path).signals).ndim)
            except ErrpnetError as error:
                assert "a." in str(error)  # noqa: PT017
            file.write_bytes(whole)
    assert outcomes == {3}
