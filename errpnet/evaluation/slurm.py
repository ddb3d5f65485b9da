"""Running tasks as a Slurm array, through submitit. The nodes must see the run folder."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from errpnet.evaluation.compute import Compute
from errpnet.evaluation.tasks import Outcome, Task, run_tasks
from errpnet.messages import ErrpnetError, check_choice, check_number, settings_from
from errpnet.storage import write_json

_POLL = 0.5  # seconds


@dataclass(frozen=True)
class Slurm:
    """The ``slurm`` keys of ``conf/trainer/slurm.yaml``, which explains them."""

    jobs: int
    partition: str | None
    account: str | None
    minutes: int
    memory_gb: float | None
    gpus: int
    executor: str

    def __post_init__(self) -> None:
        check_number("trainer.slurm.jobs", self.jobs, 1, whole=True)
        check_number("trainer.slurm.minutes", self.minutes, 1, whole=True)
        check_number("trainer.slurm.memory_gb", self.memory_gb, 0.1, optional=True)
        check_number("trainer.slurm.gpus", self.gpus, 0, whole=True)
        check_choice("trainer.slurm.executor", self.executor, ["slurm", "local"])


def on_slurm(
    tasks: Sequence[Task], compute: Compute, progress: Callable[[float], None]
) -> Iterator[tuple[Task, Outcome]]:
    """Yield each task when its job has left its outcome. A job that fails stops no other."""
    import submitit

    slurm = settings_from(Slurm, compute.slurm or {}, "trainer.slurm")
    scratch = tasks[0].trials.parent
    logs = scratch.parent / "slurm"
    count = min(slurm.jobs, len(tasks))
    # Neighbouring tasks share their trials and features, so each job takes one stretch of them.
    shares = [tasks[i * len(tasks) // count : (i + 1) * len(tasks) // count] for i in range(count)]
    try:
        executor = submitit.AutoExecutor(logs, cluster=slurm.executor)
        wanted = {
            "name": "errpnet",
            "timeout_min": slurm.minutes,
            "cpus_per_task": compute.workers * compute.threads * compute.devices,
            "mem_gb": slurm.memory_gb,
            "gpus_per_node": slurm.gpus,
            "slurm_partition": slurm.partition,
            "slurm_account": slurm.account,
        }
        executor.update_parameters(**{key: value for key, value in wanted.items() if value})
        jobs = executor.map_array(_job, shares, [replace(compute, slurm=None)] * count)
    except (RuntimeError, OSError) as error:
        raise ErrpnetError(
            f"Slurm did not take the jobs: {str(error).strip().splitlines()[0]} Check "
            "trainer.slurm, or try it without a cluster: trainer.slurm.executor=local."
        ) from error

    waiting = {_outcome_file(task): task for task in tasks}
    try:
        while waiting:
            ended = all(job.done() for job in jobs)
            for file in [file for file in scratch.glob("outcome-*.json") if file in waiting]:
                yield waiting.pop(file), Outcome(**json.loads(file.read_bytes()))
            progress(len(tasks) - len(waiting))
            if ended and waiting:
                cause = next((job.exception() for job in jobs if job.exception()), "no result")
                raise ErrpnetError(
                    f"{len(waiting)} fits did not finish ({str(cause).strip().splitlines()[0]}). "
                    f"Their logs are in {logs}. Mend the cause, and add resume=true."
                )
            time.sleep(_POLL)
        for job in jobs:
            job.wait()
    finally:
        for job in jobs:
            with suppress(Exception):  # it may have ended since
                if not job.done():
                    job.cancel(check=False)


def _outcome_file(task: Task) -> Path:
    return task.trials.parent / f"outcome-{task.key}.json"


def _job(tasks: Sequence[Task], compute: Compute) -> None:
    todo = [task for task in tasks if not _outcome_file(task).exists()]  # after a requeue
    for task, outcome in run_tasks(todo, compute, lambda done: None):
        write_json(_outcome_file(task), asdict(outcome))
