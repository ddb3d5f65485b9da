"""The ``trainer`` settings: which device, at what precision, and how many fits at once."""

import importlib.util
import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from errpnet.messages import ErrpnetError, check_choice, check_number, settings_from
from errpnet.models.base import FitContext

_PRECISIONS = {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}
_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def pick_device(name: str, key: str = "trainer.device") -> torch.device:
    """The device for ``auto``, ``cpu``, ``cuda`` or ``cuda:N``.

    For ``mps`` it is the CPU: Apple's GPUs lack float64 and eigendecompositions, so only gradient
    stages go there.
    """
    if name == "mps":
        if not torch.backends.mps.is_available():
            raise ErrpnetError(f"{key}=mps asks for Apple's GPU, and there is none. Set {key}=cpu.")
        return torch.device("cpu")
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    kind, _, index = str(name).replace("gpu", "cuda").partition(":")
    check_choice(key, kind, ["auto", "cpu", "cuda", "mps"])
    if kind == "cuda" and (index or "0") not in map(str, range(torch.cuda.device_count())):
        raise ErrpnetError(
            f"{key}={name} asks for a GPU, and torch finds {torch.cuda.device_count()}. "
            f"Set {key}=cpu."
        )
    return torch.device(kind, int(index)) if kind == "cuda" and index else torch.device(kind)


@dataclass(frozen=True)
class SlurmSettings:
    """The ``slurm`` keys of ``conf/trainer/slurm.yaml``, which explains them."""

    jobs: int
    partition: str | None
    account: str | None
    minutes: int
    memory_gb: float | None
    gpus: int
    options: dict[str, Any]
    executor: str

    def __post_init__(self) -> None:
        check_number("trainer.slurm.jobs", self.jobs, 1, whole=True)
        check_number("trainer.slurm.minutes", self.minutes, 1, whole=True)
        check_number("trainer.slurm.memory_gb", self.memory_gb, 0.1, optional=True)
        check_number("trainer.slurm.gpus", self.gpus, 0, whole=True)
        check_choice("trainer.slurm.executor", self.executor, ["slurm", "local"])
        if importlib.util.find_spec("submitit") is None:
            raise ErrpnetError("trainer=slurm needs submitit. Run: pip install 'errpnet[slurm]'")


@dataclass(frozen=True)
class TrainerSettings:
    """The keys of ``conf/trainer/default.yaml``, with ``auto`` settled.

    ``device`` is this process's. Under Slurm that is the CPU, whatever GPUs the jobs ask for.
    """

    device: torch.device
    precision: str
    workers: int
    threads: int
    devices: int = 1
    mps: bool = False
    slurm: SlurmSettings | None = None

    @classmethod
    def choose(
        cls,
        device: str,
        precision: str | int,
        workers: int | str,
        threads: int,
        devices: int = 1,
        slurm: dict[str, Any] | None = None,
    ) -> "TrainerSettings":
        if slurm is not None and not isinstance(slurm, dict):
            raise ErrpnetError(f"trainer.slurm={slurm} cannot be used. Set trainer=slurm.")
        cluster = None if slurm is None else settings_from(SlurmSettings, slurm, "trainer.slurm")
        if cluster is not None and device not in ("cpu", "auto"):
            raise ErrpnetError(
                f"trainer.device={device} does not apply under Slurm. Set trainer.slurm.gpus."
            )
        chosen = pick_device(device if cluster is None else "cpu")
        gpus = torch.cuda.device_count() * (chosen.type == "cuda") if not cluster else cluster.gpus
        precision = _PRECISIONS.get(str(precision), str(precision))
        check_choice(
            "trainer.precision", precision, ["32-true", "bf16-mixed", *["16-mixed"] * bool(gpus)]
        )
        check_number("trainer.threads", threads, 1, whole=True)
        most = 1 if device == "mps" else gpus or math.inf
        check_number("trainer.devices", devices, 1, most, whole=True)
        if workers == "auto":
            alone = gpus or device == "mps" or devices > 1 or cluster
            workers = 1 if alone else max(_cores() // threads, 1)
        check_number("trainer.workers", workers, 1, whole=True)
        if devices > 1 and workers != 1:
            raise ErrpnetError(
                "trainer.devices and trainer.workers both fill the machine. Set one."
            )
        return cls(chosen, precision, int(workers), threads, devices, device == "mps", cluster)

    @property
    def fit_device(self) -> torch.device:
        """Where the fits run, be that here or on a cluster's nodes."""
        return torch.device("cuda") if self.slurm and self.slurm.gpus else self.device

    def context(self, seed: int, progress: Callable[[float], None] | None = None) -> FitContext:
        """The context of one fit."""
        return FitContext(
            seed, self.device, self.precision, progress=progress, devices=self.devices, mps=self.mps
        )


def _cores() -> int:
    """The cores that this process may use: under Slurm or in a container, fewer than there are."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):  # the quota is "max" where there is none
        quota, period = map(int, _CPU_QUOTA.read_text().split())
        return min(cores or 1, math.ceil(quota / period))
    return cores or 1
