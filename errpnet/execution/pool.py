"""A pool of worker processes."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from errpnet.execution.resources import TrainerSettings
from errpnet.messages import ErrpnetError, Note, collect_notes, notify
from errpnet.processes import Launch, can_fork, limited_threads

S = TypeVar("S")
T = TypeVar("T")

# In a worker: what it is there to call, and the queue to its parent.
_function: Callable[..., Any]
_updates: Any


@dataclass(frozen=True)
class Pool:
    _executor: ProcessPoolExecutor
    _queue: Any

    def submit(self, argument: Any) -> Future[Any]:
        """Hand an argument to some worker's own copy of the function."""
        return self._executor.submit(_call, argument)

    def updates(self) -> Iterator[Any]:
        """What the workers have given to `send_update` since the last call."""
        while not self._queue.empty():
            yield self._queue.get()


@contextmanager
def worker_pool(
    trainer: TrainerSettings, calls: int, function: Callable[[Any], Any]
) -> Iterator[Pool]:
    """Workers for up to ``calls`` calls of ``function``. They end with the block."""
    launch = Launch(trainer.threads, function)
    others = set(multiprocessing.active_children())
    with closing(launch.context.SimpleQueue()) as queue:
        size = min(trainer.n_workers, calls)
        executor = ProcessPoolExecutor(size, launch.context, _start, (launch, queue))
        try:
            yield Pool(executor, queue)
        except BrokenProcessPool as error:
            raise ErrpnetError(
                "A worker process was killed, most likely for lack of memory. "
                "Lower trainer.workers."
            ) from error
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            executor.shutdown(cancel_futures=True)


def send_update(update: Any) -> None:
    """In a worker: tell the parent something before the call has ended."""
    _updates.put(update)


def ordered_map(
    function: Callable[[S], T],
    items: Sequence[S],
    trainer: TrainerSettings,
    weigh: Callable[[T], float],
) -> Generator[T, None, None]:
    """``map``, with forked workers running a little ahead where there are any.

    Notes come as they would without workers. A worker that is not forked would spend longer on its
    imports than it saves. With ``workers=auto``, the first result is made here, and ``weigh`` tells
    from it how many bytes a worker needs.
    """
    with limited_threads(trainer.threads):
        if trainer.workers == "auto" and items:
            first = [function(items[0])]
            trainer = trainer.changed(workers=trainer.workers_for(weigh(first[0])))
            items = items[1:]
            yield first.pop()  # no reference stays here, so that it can be freed
        yield from _forked_map(function, items, trainer, trainer.n_workers)


def spread(
    function: Callable[[S], T], items: Sequence[S], trainer: TrainerSettings, needed: float = 0
) -> Generator[T, None, None]:
    """`ordered_map` for small results, so that no worker waits until they are taken.

    A call needs ``needed`` bytes. Under Slurm all are made here, which spares a login node.
    """
    workers = 1 if trainer.slurm else trainer.workers_for(needed)
    with limited_threads(trainer.threads):
        yield from _forked_map(function, items, trainer.changed(workers=workers), len(items))


def _forked_map(
    function: Callable[[S], T], items: Sequence[S], trainer: TrainerSettings, ahead: int
) -> Iterator[T]:
    """The workers inherit the function and the items, so only the results need to be pickled."""

    def with_notes(index: int) -> tuple[T, list[Note]]:
        with collect_notes(hold=True) as notes:
            return function(items[index]), list(notes)

    if min(trainer.n_workers, len(items)) < 2 or not can_fork(trainer.threads):
        yield from map(function, items)
        return
    with worker_pool(trainer, len(items), with_notes) as pool:
        submitted = map(pool.submit, range(len(items)))
        running = deque(islice(submitted, ahead))
        while running:
            result, notes = running.popleft().result()
            running.extend(islice(submitted, 1))
            for note in notes:
                notify(*note)
            yield result


def _start(launch: Launch, updates: Any) -> None:
    global _function, _updates
    _function = launch.enter()
    _updates = updates


def _call(argument: Any) -> Any:
    return _function(argument)
