import pytest
import torch
from threadpoolctl import threadpool_info

from errpnet.config import group_config
from errpnet.execution.resources import TrainerSettings
from errpnet.messages import ErrpnetError
from errpnet.processes import limited_threads


def choose(name="cpu", **settings):
    return TrainerSettings.parse(group_config("trainer", name, settings))


def test_workers_times_threads_fill_the_cores_that_may_be_used(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    assert [choose(threads=threads).n_workers for threads in (1, 3, 32)] == [16, 5, 1]
    assert choose(devices=2).n_workers == 1


def test_threads_are_limited_and_given_back():
    with limited_threads(2):
        with limited_threads(1):
            assert {pool["num_threads"] for pool in threadpool_info()} == {1}
        assert torch.get_num_threads() == 2
    assert torch.get_num_threads() == 1


def test_the_machine_that_submits_to_slurm_needs_no_gpu():
    pytest.importorskip("submitit")
    chosen = choose("slurm", precision=16, devices=2, slurm={"gpus": 2})
    assert (chosen.local_device.type, chosen.fit_device.type, chosen.n_workers) == (
        "cpu",
        "cuda",
        1,
    )


def test_with_mps_all_but_the_gradient_stage_stays_on_the_cpu(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    context = choose(device="mps").context(0)
    assert (context.device.type, context.mps) == ("cpu", True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("cpu", {"device": "cuda:99"}, "asks for a GPU"),
        ("cpu", {"device": "tpu"}, "trainer.device=tpu is not known"),
        ("cpu", {"precision": 16}, "32-true, bf16-mixed"),
        ("cpu", {"workers": 0}, "trainer.workers=0"),
        ("cpu", {"workers": 2, "devices": 2}, "Set one"),
        ("cpu", {"slurm": True}, "set trainer=slurm"),
        ("cpu", {"lightning.devices": 2}, "Use trainer.devices"),
        ("cpu", {"lightning.max_epoch": 2}, "trainer.lightning cannot be used.*max_epoch"),
        ("slurm", {"slurm.jobs": 0}, "trainer.slurm.jobs=0"),
    ],
)
def test_settings_that_cannot_work_are_refused(name, settings, message):
    with pytest.raises(ErrpnetError, match=message):
        choose(name, **settings)
