"""Running tasks as a Slurm array, through submitit. The nodes must see the run folder."""

import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from errpnet import plugins
from errpnet.execution.journal import Journal
from errpnet.execution.local import run_locally
from errpnet.execution.resources import SlurmSettings, TrainerSettings
from errpnet.execution.runner import Watcher
from errpnet.messages import ErrpnetError
from errpnet.models.pending import in_like_parts
from errpnet.training.task import Outcome, Task

_POLL = 0.5  # seconds between looks at the folder
_ASK_EVERY = 20  # seconds between questions to the scheduler, which all its users share


def run_on_slurm(
    tasks: Sequence[Task],
    trainer: TrainerSettings,
    slurm: SlurmSettings,
    journal: Journal,
    watcher: Watcher,
) -> Iterator[tuple[Task, Outcome]]:
    """Yield each task when its job has left its outcome. A job that fails stops no other.

    The jobs write to the run's journal themselves, so their work outlives this process.
    """
    for task in tasks:
        journal.forget(task.key)
    waiting = {task.key: task for task in tasks}
    jobs = _submit(tasks, trainer, slurm, journal)
    asked = time.monotonic()
    ended = False
    try:
        while waiting:
            # A job that is killed or cancelled leaves no result, and only the queue shows that.
            last_look = ended
            ended = all(job.paths.result_pickle.exists() for job in jobs)
            if not ended and time.monotonic() - asked > _ASK_EVERY:
                asked = time.monotonic()
                ended = _gone(jobs, slurm)
            for key in sorted(journal.recorded() & set(waiting)):
                if (outcome := journal.outcome(key)) is not None:
                    _replay_curves(waiting[key], outcome, watcher)
                    yield waiting.pop(key), outcome
            if last_look and waiting:
                raise ErrpnetError(
                    f"{len(waiting)} of {len(tasks)} fits did not finish. {_cause(jobs)} "
                    f"The jobs' logs are in {journal.run / 'slurm'}."
                )
            if waiting:
                time.sleep(_POLL)
    except BaseException:
        for job in jobs:
            with suppress(Exception):  # it may have ended since
                job.cancel(check=False)
        raise
    finally:
        while slurm.executor == "local" and any(job.state == "RUNNING" for job in jobs):
            time.sleep(_POLL / 5)  # these are this process's children


def _replay_curves(task: Task, outcome: Outcome, watcher: Watcher) -> None:
    """A job cannot reach this process, so its curves come when a fit has ended."""
    for network, columns in outcome.curves.items():
        for _, row in pd.DataFrame(columns, dtype=float).iterrows():
            point = {
                "train/loss" if column == "loss" else column.replace("val_", "val/"): value
                for column, value in row.dropna().items()
            }
            watcher.curve(task, network, point | {"step": int(row["step"])})


def _submit(
    tasks: Sequence[Task], trainer: TrainerSettings, slurm: SlurmSettings, journal: Journal
) -> list[Any]:
    import submitit

    count = min(slurm.jobs, len(tasks))
    # Neighbouring tasks share their trials and features, so each job takes one stretch of them.
    chunks = in_like_parts(tasks, count)
    wanted = {
        "name": "errpnet",
        "timeout_min": slurm.minutes,
        "cpus_per_task": trainer.n_workers * trainer.threads * trainer.devices,
        "mem_gb": slurm.memory_gb,
        "gpus_per_node": slurm.gpus,
        "slurm_partition": slurm.partition,
        "slurm_account": slurm.account,
        "slurm_additional_parameters": slurm.options,
    }
    logs = journal.run / "slurm"
    first = not logs.exists()
    try:
        executor = submitit.AutoExecutor(logs, cluster=slurm.executor)
        executor.update_parameters(**{key: value for key, value in wanted.items() if value})
        on_node = trainer.changed(
            device=trainer.fit_device.type, workers=trainer.n_workers, slurm=None
        )
        return executor.map_array(_job, [plugins.pack((part, on_node, journal)) for part in chunks])
    except (RuntimeError, OSError, ValueError) as error:
        if first:
            shutil.rmtree(logs, ignore_errors=True)
        cause = " ".join(str(error).split()).rstrip(".")
        raise ErrpnetError(
            f"Slurm did not take the jobs: {cause}. Check trainer.slurm, or try it without a "
            "cluster: trainer.slurm.executor=local."
        ) from error


def _gone(jobs: list[Any], slurm: SlurmSettings) -> bool:
    """Whether no job is queued or running. submitit asks sacct, which not every cluster keeps."""
    if slurm.executor == "local":
        return all(job.state != "RUNNING" for job in jobs)
    command = ["squeue", "--noheader", "--format=%i", f"--jobs={jobs[0].job_id.partition('_')[0]}"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return "Invalid job id" in answer.stderr or not (answer.returncode or answer.stdout.strip())


def _cause(jobs: list[Any]) -> str:
    for job in jobs:
        if job.paths.result_pickle.exists():
            error = job.exception()
            if message := (job.result() if error is None else _last_line(error)):
                return message
    return "A job was cancelled, or ran out of trainer.slurm.minutes or trainer.slurm.memory_gb."


def _last_line(error: BaseException) -> str:
    """The end of the traceback in submitit's message, which is between two rules."""
    parts = str(error).split("-" * 22)
    return parts[len(parts) // 2].strip().splitlines()[-1].rstrip(".") + "."


def _job(packed: bytes) -> str | None:
    """Run on a node. Gives the message of an ErrpnetError, if one stopped it."""
    tasks, trainer, journal = plugins.unpack(packed)
    done = journal.recorded()  # after a requeue
    try:
        todo = [task for task in tasks if task.key not in done]
        for task, outcome in run_locally(todo, trainer, Watcher()):
            if not task.trials.exists():
                return "The run was taken up by another command."
            journal.record(task.key, outcome)
    except ErrpnetError as error:
        return str(error)
    return None
