"""The figures of Corbin 2019, for the training report of a ``cca_qda`` run."""

from collections.abc import Iterator
from dataclasses import replace

from errpnet.aliases import Progress, no_progress
from errpnet.analysis.cca import CcaView, cca_views
from errpnet.evaluation.continuous.cross_validation import DetectorCrossValidation
from errpnet.evaluation.cross_validation import CrossValidation
from errpnet.evaluation.plan import load
from errpnet.messages import notify
from errpnet.models.classical.cca_qda import CcaQda
from errpnet.preprocess.alignment import alignment_of
from errpnet.report import cca
from errpnet.report.page import Section
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.task import Task


def cca_sections(
    plan: CrossValidation | DetectorCrossValidation, progress: Progress = no_progress
) -> list[Section]:
    """For a plan whose checkpoints are saved. There are none for another model."""
    if plan.config.model["kind"] != "cca_qda" or not plan.checkpoints:
        return []
    try:
        return [cca.section(list(_views(plan, progress)))]
    except Exception as error:  # the scores of a finished run are worth more than these figures
        reason = f"{type(error).__name__}: {error}"
        notify(f"The report does not show the spatial filter and features ({reason}).")
        return [Section(cca.TITLE, [f"Left out. {reason}"])]


def _final_fits(plan: CrossValidation | DetectorCrossValidation) -> dict[str, Task]:
    if isinstance(plan, CrossValidation):
        return plan.final_fits
    tasks = {task.checkpoint: task for task in plan.tasks}
    return {group.name: tasks[list(group.models.values())[-1]] for group in plan.groups}


def _views(
    plan: CrossValidation | DetectorCrossValidation, progress: Progress
) -> Iterator[CcaView]:
    """Reads each group's trials and checkpoint back, to hold one at a time."""
    fits = _final_fits(plan)
    for done, (name, task) in enumerate(fits.items()):
        progress("Drawing the features", done, len(fits))
        checkpoint = Checkpoint.load(plan.checkpoints[name])
        # A sweep, a cost or pretraining wraps the model in another.
        decoder = next(part for part in checkpoint.decoder.modules() if isinstance(part, CcaQda))
        trials = checkpoint.cleaning.apply(replace(load(task.trials), y=task.y))
        views = cca_views(decoder, trials if (task.y >= 0).all() else trials[task.y >= 0])
        whitened = alignment_of(checkpoint.cleaning) is not None  # and so no longer in volts
        yield from (replace(view, averages={}) if whitened else view for view in views)
    progress("Drawing the features", len(fits), len(fits))
