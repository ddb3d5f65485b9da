import os
import sys
from pathlib import Path

import pytest
import torch

from errpnet import config, plugins
from errpnet.cli import main

torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each test has its own working folder and cache, and wandb never goes online."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ERRPNET_CACHE", str(tmp_path / ".cache"))
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("WANDB_SILENT", "true")
    for name in ("WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / ".wandb"))


@pytest.fixture(autouse=True)
def _own_plugins(monkeypatch):
    """A test's plugins go with it. All have the network ``linear``."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    plugins.register_module("linear")(linear)
    yield
    for registry in (plugins.MODULES, plugins.FORMATS, plugins.DATASETS, plugins.METRICS):
        registry.clear()
    for kind in [kind for kind, cls in plugins.DECODERS.items() if not plugins.is_built_in(cls)]:
        del plugins.DECODERS[kind]
    plugins.CONF_FOLDERS.clear()
    plugins._loaded.clear()
    config._entry.cache_clear()


def linear(n_channels, n_times, sfreq):
    return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(n_channels * n_times, 2))


_DATA = os.environ.get("ERRPNET_TEST_DATA") and Path(os.environ["ERRPNET_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def real_data():
    """The folder of real EEG that ERRPNET_TEST_DATA names."""
    if not _DATA or not _DATA.is_dir():
        pytest.skip("ERRPNET_TEST_DATA does not name a folder of real EEG")
    return _DATA


@pytest.fixture
def cli(capsys):
    """Run a command in this process, check its exit status, and give all that it printed."""

    def run(*words, status=0):
        capsys.readouterr()
        found = main([str(word) for word in words])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run
