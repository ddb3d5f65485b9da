"""Child processes that have their parent's plugins, keep to their cores, and never outlive it."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from errpnet import plugins
from errpnet.messages import collect_notes


def can_fork(threads: int) -> bool:
    """Forking spares a child the import of torch. It is not safe with CUDA or OpenMP threads."""
    return sys.platform == "linux" and threads == 1 and not torch.cuda.is_available()


class Launch:
    """How to start children that each use ``threads`` threads, and the ``work`` that they get.

    Attributes:
        context: The multiprocessing context to start them from.
    """

    def __init__(self, threads: int, work: Any) -> None:
        self._threads = threads
        self._parent = os.getpid()
        self._forks = can_fork(threads)
        self._work = work if self._forks else plugins.pack(work)

    @property
    def context(self) -> Any:
        return multiprocessing.get_context("fork" if self._forks else "spawn")

    def enter(self) -> Any:
        """Set up a child that has just started, and give it the work."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, and ends it
        exit_with_parent(self._parent)
        with collect_notes(hold=True):  # the parent gave these when it imported the plugins
            work = self._work if self._forks else plugins.unpack(self._work)
        threadpool_limits(self._threads)
        torch.set_num_threads(self._threads)
        return work


def exit_with_parent(parent: int) -> None:
    """End this process when its parent is gone, even if that was killed without a word."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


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
