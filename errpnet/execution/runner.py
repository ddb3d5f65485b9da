"""Running tasks in this process: from each one's trials to its outcome."""

import pickle
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from errpnet.execution.resources import TrainerSettings
from errpnet.messages import collect_notes
from errpnet.models.base import CurvePoint, Decoder
from errpnet.models.pending import Pending
from errpnet.preprocess.cleaning import Cleaning
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.fitter import Fitter
from errpnet.training.splits import Rows
from errpnet.training.task import Outcome, Task


class Watcher:
    """Told of fits while they run. This one does nothing with it."""

    def progress(self, task: Task, fraction: float) -> None:
        """So much of a task is done."""

    def curve(self, task: Task, network: str, point: CurvePoint) -> None:
        """One of a task's networks has logged something."""


class Runner:
    """Runs groups of tasks, keeping the last task's trials and features for the next."""

    def __init__(self, trainer: TrainerSettings) -> None:
        self.trainer = trainer
        self._loaded: tuple[object, Fitter] | None = None

    def run(self, tasks: Sequence[Task], watcher: Watcher) -> list[Outcome]:
        """Begin each task, train the networks that wait in stacks, and finish each."""
        return Pending.all(self.begin(task, watcher) for task in tasks).result()

    def begin(self, task: Task, watcher: Watcher) -> Pending[Outcome]:
        started = time.perf_counter()
        curves = _Curves(partial(watcher.curve, task))
        context = replace(
            self.trainer.context(task.seed, task.callbacks),
            progress=partial(watcher.progress, task),
            on_curve=None if task.name is None else curves.add,
        )
        with collect_notes(hold=True) as earlier_notes:
            fitter = self._fitter(task)
            if task.fold is None:
                fit = fitter.checkpoint(task.y, context).then(partial(_saved, task))
            else:
                begun = fitter.begin(task.fold.train, task.y, context)
                fit = begun.then(partial(_tested, fitter, task.fold.test))
        seconds = time.perf_counter() - started

        def finish() -> Outcome:
            resumed = time.perf_counter() - seconds - sum(stage.seconds for stage in fit.stages)
            with collect_notes(hold=True) as notes:
                decoder, p_error = fit.finish()
            return Outcome(
                p_error=p_error,
                curves=curves.columns(),
                notes=[*earlier_notes, *notes],
                seconds=time.perf_counter() - resumed,
                threshold=decoder.threshold,
                chosen=decoder.config.get("chosen") or {},
            )

        return Pending(fit.stages, finish)

    def _fitter(self, task: Task) -> Fitter:
        wanted = task.trials, task.model, task.transfer
        if self._loaded is None or self._loaded[0] != wanted:
            self._loaded = None  # frees the last subject before the next is read
            with task.trials.open("rb") as file:
                trials = pickle.load(file)
            fitter = Fitter(trials, task.model, self.trainer.local_device, task.transfer)
            self._loaded = wanted, fitter
        return self._loaded[1]


def _tested(
    fitter: Fitter, rows: Rows, fitted: tuple[Decoder, Cleaning]
) -> tuple[Decoder, list[float]]:
    return fitted[0], fitter.p_error(*fitted, rows).tolist()


def _saved(task: Task, checkpoint: Checkpoint) -> tuple[Decoder, list[float]]:
    if task.events is not None:
        checkpoint = replace(checkpoint, error=task.events[0], correct=task.events[1])
    assert task.checkpoint is not None
    checkpoint.save(task.checkpoint)
    return checkpoint.decoder, []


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
