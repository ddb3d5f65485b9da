"""Workers are counted by memory too, and what cannot fit is refused before it starts."""

import os
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import errpnet
from errpnet import memory
from errpnet.execution.pool import ordered_map
from errpnet.messages import ErrpnetError
from errpnet.training import fitter
from tests.execution.test_resources import choose
from tests.preprocess.signals import NAMES, continuous, noise, prepare


@pytest.fixture
def machine(monkeypatch):
    """Gives the machine 16 cores, no swap and so many bytes, of which this process holds none."""

    def with_memory(total, available=None):
        sizes = SimpleNamespace(total=total, available=available or total)
        monkeypatch.setattr("joblib.cpu_count", lambda: 16)
        monkeypatch.setattr(psutil, "virtual_memory", lambda: sizes)
        monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(total=0))
        monkeypatch.setattr(memory, "in_use", lambda: 0)

    return with_memory


def trials():
    return errpnet.Trials.from_arrays(noise(100, 4, 250), np.arange(100) % 2, 250)  # 400 kB


def test_auto_takes_as_many_workers_as_have_room(machine, monkeypatch):
    monkeypatch.setattr(memory, "_limit", lambda: float("inf"))
    machine(64e9, available=32e9)
    assert [choose().workers_for(size) for size in (1e6, 3e9, 1e11)] in ([16, 5, 1], [16, 4, 1])
    assert choose(workers=7).workers_for(1e11) == 7


@pytest.mark.parametrize(
    ("own", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_jobs_limit_counts(machine, monkeypatch, tmp_path, own, file):
    machine(64e9)
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("2000000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(f"1:cpu:/\n{own}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.capacity() == memory.available() == 2e9


def test_trials_that_cannot_fit_are_refused_before_the_signal_is_read(machine):
    recording = continuous(noise(len(NAMES), 20_000), 1000)
    machine(40_000)
    with pytest.raises(ErrpnetError, match="3 trials of a.fif needs .* preprocess.resample=256"):
        prepare(recording)
    assert len(prepare(recording, resample=256)) == 3
    with pytest.raises(ErrpnetError, match="Joining the trials of 4 recordings"):
        prepare(*[recording] * 9, resample=256)


@pytest.mark.slow
def test_a_fit_that_cannot_fit_is_refused_by_its_models_needs(machine, monkeypatch):
    monkeypatch.setattr(fitter, "_SMALL", 0)
    machine(300_000)
    cv = {"name": "within_subject", "folds": 2}
    with pytest.raises(ErrpnetError, match="A fit to the trials of 1 needs at least"):
        errpnet.cross_validate(trials(), {"name": "module", "architecture": "linear"}, cv)
    results = errpnet.cross_validate(trials(), "windowed_means", cv, trainer={"workers": "auto"})
    assert any("Fits run 1 at a time" in note for note in results.metrics["notes"])


def test_too_many_workers_are_refused(machine):
    machine(3e6)
    with pytest.raises(ErrpnetError, match="4 fits at a time need .* trainer.workers=auto"):
        errpnet.cross_validate(trials(), "windowed_means", trainer={"workers": 4})


def test_large_subjects_are_read_one_at_a_time(machine):
    machine(8e9)
    read = ordered_map(lambda item: (item, os.getpid()), range(4), choose(), lambda _: 3e9)
    assert list(read) == [(item, os.getpid()) for item in range(4)]
