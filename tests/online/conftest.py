import os
from pathlib import Path

import pytest

from errpnet.cli import main
from errpnet.training.checkpoint import Checkpoint
from tests.online.signals import continuous, save

# liblsl reads this once, when it is first used, which is after collection.
os.environ["LSLAPICFG"] = str(Path(__file__).resolve().with_name("loopback.cfg"))


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """The folder of a detector's training on ``train_raw.fif``, which lies beside it."""
    home = tmp_path_factory.mktemp("online")
    path = save(continuous(120, seed=100), home / "train_raw.fif")
    words = ["experiment=corbin_2019_online", "model=toeplitz_lda", "cv.folds=4", "data=files"]
    words += [f"data.path={path}", "data.error=error", "trainer.workers=1"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ERRPNET_CACHE", str(home / "cache"))
        assert main(["train", *words, f"out={home / 'run'}", f"checkpoint_dir={home}"]) == 0
    return home / "run"


@pytest.fixture(scope="session")
def checkpoint_file(run):
    (path,) = run.parent.glob("*.ckpt")
    return path


@pytest.fixture(scope="session")
def checkpoint(checkpoint_file):
    return Checkpoint.load(checkpoint_file)


@pytest.fixture(scope="session")
def raw():
    """Half a minute that no checkpoint has seen, with errors at 4.75, 10.75, 16.75 and 22.75 s."""
    return continuous()


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than the rest of a small run."""
    monkeypatch.setattr("errpnet.workflows.detection.detector_sections", lambda *_: [])
