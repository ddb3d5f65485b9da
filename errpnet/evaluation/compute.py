"""The ``trainer`` settings: which device, at what precision, and how many fits at once."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from errpnet.messages import ErrpnetError, check_choice, check_number
from errpnet.models.base import FitContext

_PRECISIONS = {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}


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
class Compute:
    """The keys of ``conf/trainer/default.yaml``, with ``auto`` settled."""

    device: torch.device
    precision: str
    workers: int
    threads: int
    devices: int = 1
    mps: bool = False
    slurm: dict[str, Any] | None = None

    @classmethod
    def choose(
        cls,
        device: str,
        precision: str | int,
        workers: int | str,
        threads: int,
        devices: int = 1,
        slurm: dict[str, Any] | None = None,
    ) -> "Compute":
        # Under Slurm the GPU is on the node, and need not be on the machine that submits.
        chosen = torch.device("cuda") if slurm and slurm.get("gpus") else pick_device(device)
        precision = _PRECISIONS.get(str(precision), str(precision))
        allowed = ["32-true", "bf16-mixed", *["16-mixed"] * (chosen.type == "cuda")]
        check_choice("trainer.precision", precision, allowed)
        check_number("trainer.threads", threads, 1, whole=True)
        most = torch.cuda.device_count() if chosen.type == "cuda" and not slurm else math.inf
        check_number("trainer.devices", devices, 1, 1 if device == "mps" else most, whole=True)
        alone = chosen.type != "cpu" or device == "mps" or devices > 1
        if workers == "auto":
            workers = 1 if alone or slurm else max(_cores() // threads, 1)
        if devices > 1 and workers != 1:
            raise ErrpnetError(
                "trainer.devices and trainer.workers both fill the machine. Set one."
            )
        check_number("trainer.workers", workers, 1, whole=True)
        return cls(chosen, precision, int(workers), threads, devices, device == "mps", slurm)

    def context(self, seed: int, progress: Callable[[float], None] | None = None) -> FitContext:
        """The context of one fit."""
        return FitContext(
            seed, self.device, self.precision, progress=progress, devices=self.devices, mps=self.mps
        )


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Hold torch and NumPy to a number of threads, so that side-by-side fits do not compete."""
    before = torch.get_num_threads()
    with threadpool_limits(threads):
        torch.set_num_threads(threads)
        try:
            yield
        finally:
            torch.set_num_threads(before)


def _cores() -> int:
    """The cores that this process may use, which under Slurm are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
