"""Timing errpnet and a peer in turn, on the same data and cores."""

import os
import platform
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch


class Skip(Exception):
    """The case cannot run on this machine. The message says why."""


@dataclass(frozen=True)
class Case:
    """Two ways to do one piece of work.

    Attributes:
        ours, theirs: Do the work, and give a result.
        agree: Given both results, raises AssertionError if they differ, or says how close they are.
        rounds: How often each side is timed.
        warm_up: Run each side once before timing. Work that takes many seconds does not need it.
        peer_share: The share of the work on which a slow peer is timed; its seconds are scaled up.
    """

    work: str
    peer: str
    target: float
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    agree: Callable[[Any, Any], str]
    rounds: int = 5
    warm_up: bool = True
    peer_share: float = 1.0


@dataclass(frozen=True)
class Timing:
    """Each round's seconds, and the most memory in bytes that a round added to the process."""

    seconds: np.ndarray
    memory: int


def measure(case: Case) -> tuple[Timing, Timing, str]:
    """Our timing, the peer's, and how well their results agree."""
    sides = (case.ours, case.theirs)
    if case.warm_up:
        for side in sides:
            side()
    rounds = [[timed(side) for side in sides] for _ in range(case.rounds)]
    ours, theirs = (
        Timing(np.array([run[1] for run in runs]) / share, max(run[2] for run in runs))
        for runs, share in zip(zip(*rounds, strict=True), (1, case.peer_share), strict=True)
    )
    return ours, theirs, case.agree(rounds[0][0][0], rounds[0][1][0])


def timed(work: Callable[[], Any]) -> tuple[Any, float, int]:
    """The result, the seconds taken, and the peak of added memory, worker processes included."""
    _release_memory()
    done, before = threading.Event(), _memory()
    peak = before

    def watch() -> None:
        nonlocal peak
        pause = 0.02
        while not done.wait(pause):
            began = time.perf_counter()
            peak = max(peak, _memory())
            pause = max(0.02, 50 * (time.perf_counter() - began))  # costs 2% of a core at most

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
    return result, seconds, max(peak, _memory()) - before


def real_data(name: str) -> Path:
    """A folder of real EEG under ERRPNET_TEST_DATA."""
    folder = Path(os.environ.get("ERRPNET_TEST_DATA", "")) / name
    if not folder.is_dir():
        raise Skip(f"ERRPNET_TEST_DATA does not name a folder that holds {name}")
    return folder.resolve()


def machine() -> str:
    """The processor's name and the cores in use."""
    name, info = platform.processor(), Path("/proc/cpuinfo")
    if info.is_file():
        lines = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        name = lines[0].partition(":")[2].strip() if lines else name
    return f"{name} ({torch.backends.cpu.get_cpu_capability()}), {os.cpu_count()} cores"


def _memory() -> int:
    """This process's resident bytes, and those that its children hold alone."""
    me = psutil.Process()
    total = me.memory_info().rss
    for child in me.children(recursive=True):
        try:
            total += child.memory_full_info().uss
        except psutil.Error:
            continue
    return total


def _release_memory() -> None:
    """Hand freed memory back to the system, so that one side does not reuse the other's."""
    if platform.libc_ver()[0] == "glibc":
        import ctypes

        ctypes.CDLL("libc.so.6").malloc_trim(0)
