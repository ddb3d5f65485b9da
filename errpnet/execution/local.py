"""Running tasks on this machine: in this process, or in workers."""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial

from errpnet.execution.pool import send_update, worker_pool
from errpnet.execution.resources import TrainerSettings
from errpnet.execution.runner import Runner, Watcher
from errpnet.memory import available, capacity, gigabytes
from errpnet.messages import ErrpnetError, notify
from errpnet.models.base import CurvePoint, stacked_stages
from errpnet.models.pending import STACK_BYTES, STACK_SIZE, in_like_parts
from errpnet.models.stack import allows_stacks
from errpnet.processes import limited_threads
from errpnet.training.task import Outcome, Task

_POLL = 0.25  # seconds between looks at the workers
_GROUP_BYTES = 2**29


def run_locally(
    tasks: Sequence[Task], trainer: TrainerSettings, watcher: Watcher
) -> Iterator[tuple[Task, Outcome]]:
    """Yield tasks as they finish."""
    needed = max((task.memory or 3 * task.trials.stat().st_size for task in tasks), default=0)
    size = _group_size(tasks[0], trainer, needed) if tasks else 1
    stacks = (size - 1) * needed + 2 * STACK_BYTES
    workers = min(trainer.workers_for(needed), len(tasks))
    if size > 1 and workers * (needed + stacks) > available():
        size = 1  # a core for each fit gains more than stacks do
    # As many groups for each worker, so that they end together.
    count = workers * math.ceil(len(tasks) / size / workers) if tasks else 0
    groups = in_like_parts(tasks, min(count, len(tasks)))
    if workers < min(trainer.n_workers, len(tasks)):
        notify(f"Fits run {workers} at a time, as memory has no room for one on each core.")
    if workers > 1:
        if workers * needed > capacity():
            raise ErrpnetError(
                f"{workers} fits at a time need at least {gigabytes(workers * needed)} of memory, "
                f"and there are {gigabytes(capacity())}. Set trainer.workers=auto."
            )
        yield from _in_workers(groups, trainer.changed(workers=workers), watcher)
        return
    runner = Runner(trainer)
    with limited_threads(trainer.threads):
        for group in groups:
            yield from zip(group, runner.run(group, watcher), strict=True)


def _group_size(task: Task, trainer: TrainerSettings, needed: int) -> int:
    """How many tasks like this one fill a stack. Those that wait for it hold `_GROUP_BYTES`."""
    stages = stacked_stages(task.model)
    if not stages or not allows_stacks(trainer.context(task.seed, task.callbacks)):
        return 1
    return max(min(STACK_SIZE // stages, _GROUP_BYTES // max(needed, 1)), 1)


def _in_workers(
    groups: Sequence[Sequence[Task]], trainer: TrainerSettings, watcher: Watcher
) -> Iterator[tuple[Task, Outcome]]:
    by_key = {task.key: task for group in groups for task in group}
    with worker_pool(trainer, len(groups), partial(_work, Runner(trainer), groups)) as pool:
        waiting = iter(range(len(groups)))
        running: dict[Future[list[Outcome]], int] = {}
        while True:
            for index in itertools.islice(waiting, 4 * trainer.n_workers - len(running)):
                running[pool.submit(index)] = index
            if not running:
                return
            done = wait(running, _POLL, FIRST_COMPLETED).done
            for method, key, *arguments in pool.updates():
                getattr(watcher, method)(by_key[key], *arguments)
            for future in sorted(done, key=lambda f: f.exception() is not None):  # failures last
                yield from zip(groups[running.pop(future)], future.result(), strict=True)


class _ToParent(Watcher):
    def progress(self, task: Task, fraction: float) -> None:
        send_update(("progress", task.key, fraction))

    def curve(self, task: Task, network: str, point: CurvePoint) -> None:
        send_update(("curve", task.key, network, point))


def _work(runner: Runner, groups: Sequence[Sequence[Task]], index: int) -> list[Outcome]:
    return runner.run(groups[index], _ToParent())
