"""The one run loop: for trials and detectors, from ``errpnet train`` or from Python."""

from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path

from errpnet.aliases import Progress, no_progress
from errpnet.data.dataset import Dataset
from errpnet.data.trials import Trials
from errpnet.evaluation.config import TrainConfig
from errpnet.evaluation.plan import Folders, Plan
from errpnet.evaluation.results import Results, write_results
from errpnet.execution.journal import Journal
from errpnet.execution.run import run_tasks
from errpnet.execution.runner import Watcher
from errpnet.messages import collect_notes, notify
from errpnet.models.base import CurvePoint
from errpnet.models.stored import check_storable, is_storable
from errpnet.report.page import plots_of
from errpnet.training.task import Outcome, Task
from errpnet.workflows.file_list import announce
from errpnet.workflows.fine_tuning import adopt_checkpoint
from errpnet.workflows.reading import plan_run
from errpnet.workflows.run_folder import RunFolder
from errpnet.workflows.tracking import Tracker, tracked
from errpnet.workflows.training_report import conclude, write_run_report


@dataclass(frozen=True)
class Run:
    """A finished run, with the final model's file for each subject or for ``all``."""

    config: TrainConfig
    results: Results
    folder: Path
    checkpoints: dict[str, Path]


def train(
    config: TrainConfig,
    data: Dataset | Trials,
    progress: Progress = no_progress,
    *,
    temporary: bool = False,
) -> Run:
    """Cross-validate, save a model per subject, and write the run folder.

    A ``temporary`` folder is about to be deleted: it gets no journal of fits, no results and no
    controls, and of final models only detectors.
    """
    with collect_notes() as notes:
        config = adopt_checkpoint(config)
        with RunFolder.open(config) as folder:
            announce(data, notes)
            plan = plan_run(data, config, _folders(folder, temporary), progress)
            if folder.finished:
                return Run(config, folder.earlier_results(plan), folder.path, plan.checkpoints)
            outcomes = folder.begin(plan, data)
            with (
                nullcontext() if temporary else folder.resumable(plan, outcomes),
                tracked(config.logger, folder.path, folder.record) as tracker,
            ):
                _fit(plan, outcomes, folder.journal, tracker, progress, record=not temporary)
                controls = config.controls and not temporary
                results, sections = conclude(plan, outcomes, progress, controls=controls)
                results.config = config.resolved if temporary else folder.record
                results.metrics |= {"trials_sha256": plan.digests, "headline": config.metric}
                results.metrics["notes"] = [*config.notes, *notes.lines()]
                if config.report:
                    write_run_report(folder, plan, outcomes, results, sections)
                if not temporary:
                    write_results(folder.path, results)
                folder.journal.close()
                tracker.results(results, plots_of(sections), list(plan.checkpoints.values()))
    return Run(config, results, folder.path, plan.checkpoints)


def _folders(folder: RunFolder, temporary: bool) -> Folders:
    config = folder.config
    if config.online or config.transfer.others:  # their fits hand models on as checkpoints
        check_storable(config.model)
    saves = bool(config.online) or not temporary
    if saves and not is_storable(config.model):
        notify("No checkpoint is saved: the model is a Python object, which none can hold.")
        saves = False
    return Folders(folder.scratch, folder.journal.folder, folder.checkpoints if saves else None)


class _Watcher(Watcher):
    """Shows the progress of all of a run's fits, and hands their curves to its tracker."""

    def __init__(self, done: int, total: int, tracker: Tracker, progress: Progress) -> None:
        self._done, self._total = done, total
        self._tracker, self._progress = tracker, progress
        self._running: dict[str, float] = {}
        progress("Fitting", done, total)

    def progress(self, task: Task, fraction: float) -> None:
        self._running[task.key] = min(fraction, 0.99)
        self._progress("Fitting", self._done + sum(self._running.values()), self._total)

    def curve(self, task: Task, network: str, point: CurvePoint) -> None:
        self._tracker.curve(str(task.name), network, point)

    def finished(self, task: Task) -> None:
        self._running.pop(task.key, None)
        self._done += 1
        self._progress("Fitting", self._done + sum(self._running.values()), self._total)
        self._tracker.finished(str(task.name), self._done, self._total)


def _fit(
    plan: Plan,
    outcomes: dict[str, Outcome],
    journal: Journal,
    tracker: Tracker,
    progress: Progress,
    *,
    record: bool,
) -> None:
    """Run the tasks that have no outcome yet, and add theirs."""
    watcher = _Watcher(len(outcomes), len(plan.tasks), tracker, progress)
    for stage in plan.stages:
        todo = [task for task in stage if task.key not in outcomes]
        with closing(run_tasks(todo, plan.config.trainer, journal, watcher)) as finished:
            for task, outcome in finished:
                outcomes[task.key] = outcome
                if record:
                    journal.record(task.key, outcome)
                watcher.finished(task)
