"""Worker processes that keep to their share of the cores, and never outlive their parent."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from errpnet.execution.resources import TrainerSettings
from errpnet.messages import ErrpnetError, Note, collect_notes, notify
from errpnet.processes import Launch, can_fork, limited_threads

S = TypeVar("S")
T = TypeVar("T")

_function: Callable[..., Any]  # in a worker: what it is there to call


@contextmanager
def worker_pool(
    compute: TrainerSettings, calls: int, function: Callable[..., T]
) -> Iterator[Callable[..., Future[T]]]:
    """Give a function that hands its arguments to some worker's own copy of ``function``."""
    launch, others = Launch(compute.threads, function), set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(compute.workers, calls), launch.context, _start, (launch,))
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


def ordered_map(
    function: Callable[[S], T], items: Sequence[S], compute: TrainerSettings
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
                result, notes = ahead.popleft().result()
                if index < len(items):
                    ahead.append(submit(index))
                for note in notes:
                    notify(*note)
                yield result


def _with_notes(function: Callable[[S], T], item: S) -> tuple[T, list[Note]]:
    with collect_notes(hold=True) as notes:
        return function(item), list(notes)


def _start(launch: Launch) -> None:
    global _function
    _function = launch.enter()


def _call(*arguments: Any) -> Any:
    return _function(*arguments)
