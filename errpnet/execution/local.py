"""Running tasks on this machine: in this process, or in workers."""

import itertools
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from functools import partial

import pandas as pd

from errpnet.execution.pool import send_update, worker_pool
from errpnet.execution.resources import TrainerSettings
from errpnet.memory import capacity, gigabytes
from errpnet.messages import ErrpnetError, collect_notes, notify
from errpnet.models.base import CurvePoint
from errpnet.processes import limited_threads
from errpnet.training.fitter import Fitter
from errpnet.training.task import Outcome, Task

_POLL = 0.25  # seconds between looks at the workers


class Watcher:
    """Told of fits while they run. This one does nothing with it."""

    def progress(self, task: Task, fraction: float) -> None:
        """So much of a task is done."""

    def curve(self, task: Task, network: str, point: CurvePoint) -> None:
        """One of a task's networks has logged something."""


class Runner:
    """Runs tasks one after another, keeping the last task's trials and features for the next."""

    def __init__(self, trainer: TrainerSettings) -> None:
        self.trainer = trainer
        self._loaded: tuple[object, Fitter] | None = None

    def run(self, task: Task, watcher: Watcher) -> Outcome:
        started = time.perf_counter()
        curves = _Curves(partial(watcher.curve, task))
        context = replace(
            self.trainer.context(task.seed, task.callbacks),
            progress=partial(watcher.progress, task),
            on_curve=None if task.name is None else curves.add,
        )
        p_error = []
        with collect_notes(hold=True) as notes:
            fitter = self._fitter(task)
            if task.fold is not None:
                decoder, cleaning = fitter.fit(task.fold.train, task.y, context)
                p_error = fitter.p_error(decoder, cleaning, task.fold.test).tolist()
            else:
                checkpoint = fitter.checkpoint(task.y, context)
                if task.events is not None:
                    checkpoint = replace(checkpoint, error=task.events[0], correct=task.events[1])
                assert task.checkpoint is not None
                checkpoint.save(task.checkpoint)
                decoder = checkpoint.decoder
        return Outcome(
            p_error=p_error,
            curves=curves.columns(),
            notes=list(notes),
            seconds=time.perf_counter() - started,
            threshold=decoder.threshold,
            chosen=decoder.config.get("chosen") or {},
        )

    def _fitter(self, task: Task) -> Fitter:
        wanted = task.trials, task.model, task.transfer
        if self._loaded is None or self._loaded[0] != wanted:
            self._loaded = None  # frees the last subject before the next is read
            with task.trials.open("rb") as file:
                trials = pickle.load(file)
            fitter = Fitter(trials, task.model, self.trainer.local_device, task.transfer)
            self._loaded = wanted, fitter
        return self._loaded[1]


class _Curves:
    """The points of one fit's networks. A second of one kind, as in a fusion, is ``<kind>-2``."""

    def __init__(self, forward: Callable[[str, CurvePoint], None]) -> None:
        self._forward = forward
        self._points: dict[str, list[CurvePoint]] = {}
        self._networks: Counter[str] = Counter()
        self._step = float("inf")
        self._kind = ""

    def add(self, kind: str, point: CurvePoint) -> None:
        if kind != self._kind or point["step"] <= self._step:
            self._networks[kind] += 1
        self._kind = kind
        self._step = point["step"]
        name = kind if self._networks[kind] == 1 else f"{kind}-{self._networks[kind]}"
        self._points.setdefault(name, []).append(point)
        self._forward(name, point)

    def columns(self) -> dict[str, dict[str, list[float]]]:
        return {
            name: pd.DataFrame(points).rename(columns=curve_column).to_dict("list")
            for name, points in self._points.items()
        }


def curve_column(logged: str) -> str:
    """The column of ``curves.csv`` for a logged name: ``train/loss`` is ``loss``."""
    return logged.removeprefix("train/").replace("/", "_")


def run_locally(
    tasks: Sequence[Task], trainer: TrainerSettings, watcher: Watcher
) -> Iterator[tuple[Task, Outcome]]:
    """Yield tasks as they finish."""
    needed = max((task.memory or 3 * task.trials.stat().st_size for task in tasks), default=0)
    workers = min(trainer.workers_for(needed), len(tasks))
    if workers < min(trainer.n_workers, len(tasks)):
        notify(f"Fits run {workers} at a time, as memory has no room for one on each core.")
    if workers > 1:
        if workers * needed > capacity():
            raise ErrpnetError(
                f"{workers} fits at a time need at least {gigabytes(workers * needed)} of memory, "
                f"and there are {gigabytes(capacity())}. Set trainer.workers=auto."
            )
        yield from _in_workers(tasks, trainer.changed(workers=workers), watcher)
        return
    runner = Runner(trainer)
    with limited_threads(trainer.threads):
        for task in tasks:
            yield task, runner.run(task, watcher)


def _in_workers(
    tasks: Sequence[Task], trainer: TrainerSettings, watcher: Watcher
) -> Iterator[tuple[Task, Outcome]]:
    by_key = {task.key: task for task in tasks}
    with worker_pool(trainer, len(tasks), partial(_work, Runner(trainer), by_key)) as pool:
        waiting = iter(by_key)
        running: dict[Future[Outcome], str] = {}
        while True:
            for key in itertools.islice(waiting, 4 * trainer.n_workers - len(running)):
                running[pool.submit(key)] = key
            if not running:
                return
            done = wait(running, _POLL, FIRST_COMPLETED).done
            for method, key, *arguments in pool.updates():
                getattr(watcher, method)(by_key[key], *arguments)
            for future in sorted(done, key=lambda f: f.exception() is not None):  # failures last
                yield by_key[running.pop(future)], future.result()


class _ToParent(Watcher):
    def progress(self, task: Task, fraction: float) -> None:
        send_update(("progress", task.key, fraction))

    def curve(self, task: Task, network: str, point: CurvePoint) -> None:
        send_update(("curve", task.key, network, point))


def _work(runner: Runner, tasks: dict[str, Task], key: str) -> Outcome:
    return runner.run(tasks[key], _ToParent())
