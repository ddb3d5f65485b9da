"""Timing errpnet and a peer in turn, on the same data and cores."""

import os
import platform
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import psutil
import torch

from benchmarks.arithmetic import product_rate

ROUNDS = 3


class Skip(Exception):
    """The case cannot run on this machine. The message says why."""


@dataclass(frozen=True)
class Case:
    """Two ways to do the same piece of work, all of it.

    Attributes:
        ours, theirs: Do the work, and give a result.
        agree: Given both results, raises AssertionError if they differ, or says how close they are.
        operations: The arithmetic that the method needs for the work, counted by formula.
        dtype: The precision at whose rate the limit is taken.
        warm_up: Readies both sides, where a whole untimed round would take many minutes.
        cores: How many the work may use, if not all.
    """

    work: str
    peer: str
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    agree: Callable[[Any, Any], str]
    operations: float
    dtype: torch.dtype = torch.float32
    warm_up: Callable[[], Any] | None = None
    cores: int | None = None

    def limit(self, device: torch.device) -> float:
        """The seconds that the arithmetic takes at the rate of a matrix product on its cores."""
        units = (self.cores or cores()) if device.type == "cpu" else 1
        return self.operations / (units * product_rate(self.dtype, device))


@dataclass(frozen=True)
class Timing:
    """Each round's seconds, and the most memory in bytes that a round added to the process."""

    seconds: np.ndarray
    memory: int


def measure(case: Case, rounds: int = ROUNDS) -> tuple[Timing, Timing, str]:
    """Our timing, the peer's, and how well their results agree, after a warm-up."""
    sides = (case.ours, case.theirs)
    for warm_up in (case.warm_up,) if case.warm_up else sides:
        warm_up()
    first = [timed(side) for side in sides]
    agreement = case.agree(first[0][0], first[1][0])
    later = [[timed(side) for side in sides] for _ in range(rounds - 1)]
    ours, theirs = (
        Timing(np.array([run[1] for run in runs]), max(run[2] for run in runs))
        for runs in zip(first, *later, strict=True)
    )
    return ours, theirs, agreement


def timed(work: Callable[[], Any]) -> tuple[Any, float, int]:
    """The result, the seconds taken, and the peak of added memory, worker processes included."""
    release_memory()
    done, before = threading.Event(), _resident() + _in_children()
    peak = before

    def watch() -> None:
        nonlocal peak
        children, due = 0, 0.0
        while not done.wait(0.02):
            if (began := time.perf_counter()) >= due:
                children = _in_children()
                due = began + 50 * (time.perf_counter() - began)  # costs 2% of a core at most
            peak = max(peak, _resident() + children)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    started = time.perf_counter()
    try:
        result = work()
        if torch.cuda.is_available():
            torch.cuda.synchronize()
        seconds = time.perf_counter() - started
    finally:
        done.set()
        watcher.join()
    return result, seconds, max(peak, _resident() + _in_children()) - before


def real_data(name: str) -> Path:
    """A folder of real EEG under ERRPNET_TEST_DATA."""
    folder = Path(os.environ.get("ERRPNET_TEST_DATA", "")) / name
    if not folder.is_dir():
        raise Skip(f"ERRPNET_TEST_DATA does not name a folder that holds {name}")
    return folder.resolve()


def cores() -> int:
    """How many cores this process may use."""
    return joblib.cpu_count()


def machine() -> str:
    """The processor's name and the cores in use."""
    name, info = platform.processor(), Path("/proc/cpuinfo")
    if info.is_file():
        lines = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        name = lines[0].partition(":")[2].strip() if lines else name
    return f"{name} ({torch.backends.cpu.get_cpu_capability()}), {cores()} cores"


def _resident() -> int:
    return psutil.Process().memory_info().rss


def _in_children() -> int:
    """The bytes that this process's children hold alone."""
    total = 0
    for child in psutil.Process().children(recursive=True):
        try:
            total += child.memory_full_info().uss
        except psutil.Error:
            continue
    return total


def release_memory() -> None:
    """Hand freed memory back to the system, so that one side does not reuse the other's."""
    if platform.libc_ver()[0] == "glibc":
        import ctypes

        ctypes.CDLL("libc.so.6").malloc_trim(0)
