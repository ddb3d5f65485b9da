"""The pieces of a study, and running them here, in worker processes or on a cluster."""

import itertools
import multiprocessing
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from errpnet.execution.pool import worker_pool
from errpnet.execution.resources import TrainerSettings
from errpnet.messages import Note, collect_notes
from errpnet.processes import limited_threads
from errpnet.training.fitter import Fitter
from errpnet.training.splits import Fold, Labels
from errpnet.training.transfer import TransferSettings

_CURVE_POINTS = 50


@dataclass(frozen=True)
class Task:
    """One fit. It holds all that it needs, so it gives the same result wherever it runs.

    Attributes:
        key: Names it within the study.
        trials: A scratch file with the pickled trials.
        fold: What to train and test on. None fits all trials and saves them to ``checkpoint``.
        events: The error and the correct events, as the user named them, for the checkpoint.
    """

    key: str
    trials: Path
    y: Labels
    model: dict[str, Any]
    seed: int
    fold: Fold | None = None
    checkpoint: Path | None = None
    events: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    transfer: TransferSettings = field(default_factory=TransferSettings)


@dataclass(frozen=True)
class Outcome:
    """What a task gave, in plain values. A curve is its ``step`` and ``loss`` lists."""

    p_error: list[float] = field(default_factory=list)
    curves: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    seconds: float = 0.0
    threshold: float = 0.5
    chosen: dict[str, Any] = field(default_factory=dict)


class Runner:
    """Runs tasks one after another, keeping the last task's trials and features for the next."""

    def __init__(self, compute: TrainerSettings) -> None:
        self.compute = compute
        self._loaded: tuple[object, Fitter] | None = None

    def run(self, task: Task, progress: Callable[[float], None] | None = None) -> Outcome:
        started = time.perf_counter()
        context, p_error, threshold = self.compute.context(task.seed, progress), [], 0.5
        with collect_notes(hold=True) as notes:
            fitter = self._fitter(task)
            if task.fold is not None:
                fitted = fitter.fit(task.fold.train, task.y, context)
                p_error = fitter.p_error(*fitted, task.fold.test).tolist()
                threshold = fitted[0].threshold
            elif task.checkpoint is not None:
                checkpoint = fitter.checkpoint(task.y, context)
                if task.events is not None:
                    checkpoint = replace(checkpoint, error=task.events[0], correct=task.events[1])
                checkpoint.save(task.checkpoint)
        curves = {kind: _thinned(losses) for kind, losses in context.curves.items()}
        seconds = time.perf_counter() - started
        return Outcome(p_error, curves, list(notes), seconds, threshold, context.chosen)

    def _fitter(self, task: Task) -> Fitter:
        wanted = task.trials, task.model, task.transfer
        if self._loaded is None or self._loaded[0] != wanted:
            self._loaded = None  # frees the last subject before the next is read
            with task.trials.open("rb") as file:
                fitter = Fitter(pickle.load(file), task.model, self.compute.device, task.transfer)
            self._loaded = wanted, fitter
        return self._loaded[1]


def run_tasks(
    tasks: Sequence[Task],
    compute: TrainerSettings,
    progress: Callable[[float], None] = lambda done: None,
) -> Iterator[tuple[Task, Outcome]]:
    """Yield tasks as they finish. ``progress`` gets the number done, with parts of running ones."""
    if compute.slurm is not None and tasks:
        from errpnet.execution.slurm import on_slurm

        yield from on_slurm(tasks, compute, compute.slurm, progress)
        return
    if min(compute.workers, len(tasks)) > 1:
        yield from _in_workers(tasks, compute, progress)
        return
    runner = Runner(compute)
    with limited_threads(compute.threads):
        for done, task in enumerate(tasks):
            yield task, runner.run(task, lambda share, done=done: progress(done + share))  # type: ignore[misc]
            progress(done + 1)


def _thinned(losses: list[float]) -> dict[str, list[float]]:
    """The mean loss over each of a few stretches of steps."""
    parts = np.array_split(np.array(losses), min(_CURVE_POINTS, len(losses)))
    steps = np.cumsum([len(part) for part in parts])
    return {"step": steps.tolist(), "loss": [float(part.mean()) for part in parts]}


def _in_workers(
    tasks: Sequence[Task], compute: TrainerSettings, progress: Callable[[float], None]
) -> Iterator[tuple[Task, Outcome]]:
    shares = multiprocessing.RawArray("d", len(tasks))
    with worker_pool(compute, len(tasks), partial(_work, Runner(compute), shares)) as submit:
        waiting = iter(enumerate(tasks))
        running: dict[Future[Outcome], Task] = {}
        while True:
            for index, task in itertools.islice(waiting, 4 * compute.workers - len(running)):
                running[submit(index, task)] = task
            if not running:
                return
            done = wait(running, 0.25, FIRST_COMPLETED).done
            for future in sorted(done, key=lambda f: f.exception() is not None):  # failures last
                yield running.pop(future), future.result()
            progress(float(np.frombuffer(shares).sum()))


def _work(runner: Runner, shares: Any, index: int, task: Task) -> Outcome:
    outcome = runner.run(task, lambda share: shares.__setitem__(index, share))
    shares[index] = 1.0
    return outcome
