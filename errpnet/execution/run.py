"""Running tasks where the ``trainer`` settings say."""

from collections.abc import Generator, Sequence

from errpnet.execution.journal import Journal
from errpnet.execution.local import run_locally
from errpnet.execution.resources import TrainerSettings
from errpnet.execution.runner import Watcher
from errpnet.execution.slurm import run_on_slurm
from errpnet.training.task import Outcome, Task


def run_tasks(
    tasks: Sequence[Task], trainer: TrainerSettings, journal: Journal, watcher: Watcher
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield tasks as they finish. Closing the generator ends the workers, or cancels the jobs."""
    if trainer.slurm is not None and tasks:
        yield from run_on_slurm(tasks, trainer, trainer.slurm, journal, watcher)
    else:
        yield from run_locally(tasks, trainer, watcher)
