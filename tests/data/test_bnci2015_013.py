"""The reader on files built to the published layout, and the download from a server on loopback."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pytest

from errpnet import api
from errpnet.config import group_config
from errpnet.data.catalog import open_dataset
from errpnet.data.datasets import bnci2015_013
from errpnet.messages import ErrpnetError
from errpnet.storage import cache_dir
from tests.data.writers import write_bnci

NAME = "Subject01_s1.mat"


def opened(**settings):
    return open_dataset(group_config("data", "bnci2015_013", settings))


@pytest.mark.parametrize("columns", [64, 65])
def test_the_layout(columns):
    eeg = write_bnci("Subject03_s2.mat", columns=columns)
    found = opened(path=".").sources
    assert [(s.subject, s.session, s.run) for s in found] == [
        ("Subject03", "s2", str(run)) for run in range(1, 11)
    ]
    recording = found[9].load()
    assert (recording.sfreq, len(recording.channels), recording.channels[46]) == (512, 64, "FCz")
    np.testing.assert_allclose(recording.signals[0], 1e-6 * eeg[9][:, :64].T)
    assert recording.events["sample"].tolist() == [10, 100, 200, 300, 400]
    assert recording.events["event"].tolist() == ["correct", "error", "4", "error", "correct"]


def test_trials_are_numbered_through_a_day_and_other_codes_are_none():
    for name in (NAME, "Subject02_s1.mat"):
        write_bnci(name, runs=2)
    trials = api.load_trials({"name": "bnci2015_013", "path": ".", "subjects": 2})
    assert trials.meta["code"].tolist() == ["5", "6", "9", "10"] * 2
    assert trials.y.tolist() == [0, 1, 1, 0] * 2
    assert trials.meta["trial"].tolist() == [*range(8)]
    assert np.abs(trials.x).max() < 1e-3  # the electrodes' offsets are gone


def test_an_empty_folder_and_a_cut_file():
    with pytest.raises(ErrpnetError, match="no file like Subject01_s1.mat"):
        opened(path=".")
    write_bnci(NAME, runs=2)
    Path(NAME).write_bytes(Path(NAME).read_bytes()[:100_000])
    with pytest.raises(ErrpnetError, match=f"{NAME} is truncated"):
        opened(path=".").sources[0].load()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a file whose checksum stands in for the published one. Gives URL and requests."""
    (folder := tmp_path / "served").mkdir()
    write_bnci(folder / NAME, runs=2)
    checksum = hashlib.sha256((folder / NAME).read_bytes()).hexdigest()
    monkeypatch.setitem(bnci2015_013._SHA256, NAME, checksum)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as http:
        thread = threading.Thread(target=http.serve_forever, args=(0.01,))
        thread.start()
        yield f"http://127.0.0.1:{http.server_port}/", requests
        http.shutdown()
        thread.join()


def first_run(url, subject=1):
    bnci2015_013._downloaded.cache_clear()  # as in a new process
    return opened(url=url, subjects=subject).sources[0].load()


def test_a_file_is_downloaded_once_and_again_if_it_is_damaged(server, capsys):
    url, requests = server
    signals = first_run(url).signals
    assert "100%" in capsys.readouterr().err
    first_run(url)
    assert requests == [f"/{NAME}"]
    (cache_dir() / "bnci2015_013" / NAME).write_bytes(b"half a file")
    np.testing.assert_array_equal(first_run(url).signals, signals)
    assert len(requests) == 2


def test_a_wrong_checksum_leaves_nothing_in_the_cache(server):
    Path("served", NAME).write_bytes(b"something else")
    with pytest.raises(ErrpnetError, match="wrong checksum"):
        first_run(server[0])
    assert not list((cache_dir() / "bnci2015_013").iterdir())


def test_a_file_that_the_server_lacks(server):
    with pytest.raises(ErrpnetError, match="Subject02_s1.mat cannot be fetched.*not found"):
        first_run(server[0], 2)
