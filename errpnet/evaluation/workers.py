"""Worker processes that keep to their share of the cores, and never outlive their parent."""

import logging
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from logging.handlers import BufferingHandler
from typing import Any, TypeVar

import torch
from threadpoolctl import threadpool_limits

from errpnet.evaluation.compute import Compute, limited_threads
from errpnet.messages import ErrpnetError, log
from errpnet.models.lightning import can_fork, end_with

S = TypeVar("S")
T = TypeVar("T")

_function: Callable[..., Any]  # in a worker: what it is there to call


@contextmanager
def worker_pool(
    compute: Compute, calls: int, function: Callable[..., T]
) -> Iterator[Callable[..., Future[T]]]:
    """Give a function that hands its arguments to some worker's own copy of ``function``."""
    context = multiprocessing.get_context("fork" if can_fork(compute.threads) else "spawn")
    others = set(multiprocessing.active_children())
    start = compute.threads, function, os.getpid()
    pool = ProcessPoolExecutor(min(compute.workers, calls), context, _start, start)
    try:
        yield partial(pool.submit, _call)
    except BrokenProcessPool as error:
        raise ErrpnetError(
            "A worker process was killed, most likely for lack of memory. Lower trainer.workers."
        ) from error
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)


def in_order(
    function: Callable[[S], T], items: Sequence[S], compute: Compute
) -> Generator[T, None, None]:
    """``map``, with forked workers running a little ahead where there are any.

    Notes come as they would without workers. A worker that is not forked would spend longer on its
    imports than it saves.
    """
    with limited_threads(compute.threads):
        if min(compute.workers, len(items)) < 2 or not can_fork(compute.threads):
            yield from map(function, items)
            return
        with worker_pool(compute, len(items), lambda i: _with_notes(function, items[i])) as submit:
            ahead = deque(map(submit, range(min(compute.workers, len(items)))))
            for index in range(len(ahead), len(items) + len(ahead)):
                result, records = ahead.popleft().result()
                if index < len(items):
                    ahead.append(submit(index))
                for record in records:
                    log.handle(record)
                yield result


def _with_notes(function: Callable[[S], T], item: S) -> tuple[T, list[logging.LogRecord]]:
    handler = BufferingHandler(capacity=2**31)
    log.handlers = [handler]
    return function(item), handler.buffer


def _start(threads: int, function: Callable[..., Any], parent: int) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, and ends its workers
    log.handlers, log.propagate = [], False  # notes go back with each result
    threadpool_limits(threads)
    torch.set_num_threads(threads)
    end_with(parent)


def _call(*arguments: Any) -> Any:
    return _function(*arguments)
