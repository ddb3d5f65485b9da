"""The ``trainer`` settings: which device, at what precision, and how many fits at once."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from threadpoolctl import threadpool_limits

from errpnet.messages import ErrpnetError, check_choice, check_number

_PRECISIONS = {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}


def pick_device(name: str, key: str = "trainer.device") -> torch.device:
    """The device for ``auto``, ``cpu``, ``cuda`` or ``cuda:N``."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    kind, _, index = str(name).replace("gpu", "cuda").partition(":")
    check_choice(key, kind, ["auto", "cpu", "cuda"])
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

    @classmethod
    def choose(
        cls, device: str, precision: str | int, workers: int | str, threads: int
    ) -> "Compute":
        chosen = pick_device(device)
        precision = _PRECISIONS.get(str(precision), str(precision))
        allowed = ["32-true", "bf16-mixed", *["16-mixed"] * (chosen.type == "cuda")]
        check_choice("trainer.precision", precision, allowed)
        check_number("trainer.threads", threads, 1, whole=True)
        if workers == "auto":
            workers = max(_cores() // threads, 1) if chosen.type == "cpu" else 1
        check_number("trainer.workers", workers, 1, whole=True)
        return cls(chosen, precision, int(workers), threads)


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
