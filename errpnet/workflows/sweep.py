"""``errpnet train -m``: a run for each job of a plan, then a table and a report of them all."""

import json
import math
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from errpnet.config import Config, parse_value
from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS
from errpnet.evaluation.cross_validation import pools_subjects
from errpnet.execution.journal import ChangedError, changed_settings, plain_settings
from errpnet.messages import ErrpnetError, counted
from errpnet.report.page import write_report
from errpnet.report.sweep import sweep_sections, verdict
from errpnet.search import Point
from errpnet.stats.metrics import mean_defined, mean_interval, metric_named
from errpnet.stats.paired_tests import leave_one_subject_out_selection
from errpnet.storage import migrated, write_csv, write_json, write_text
from errpnet.workflows.folders import locked, new_folder, output_folder
from errpnet.workflows.sweep_plan import SweepPlan
from errpnet.workflows.training import Run

# Each turns the sweep.json of one format version into that of the next.
_MIGRATIONS: list[Callable[[Config], Config]] = []
FORMAT_VERSION = len(_MIGRATIONS) + 1
_STATE = "sweep.json"


@dataclass
class Job:
    """One run of a sweep. A failed one has an ``error`` and no scores.

    Attributes:
        folder: Within the sweep's.
        mean: The ``mean`` of its ``metrics.json``.
        subjects: Each subject's headline score.
        pooled: Its models were trained on other subjects' trials too.
    """

    number: int
    settings: Point
    folder: str
    mean: dict[str, Any] = field(default_factory=dict)
    subjects: dict[str, float] = field(default_factory=dict)
    simulated: bool = False
    pooled: bool = False
    error: str | None = None


def sweep(
    plan: SweepPlan,
    run: Callable[[Config], Run],
    announce: Callable[[Job], None] = lambda job: None,
) -> tuple[dict[str, Any], Path]:
    """Give each job to ``run``, and return the content of ``sweep.json`` and the sweep's folder.

    ``announce`` is called before each job, and again if it fails. A failure stops no other job.
    """
    metric = plan.shared.metric
    jobs: list[Job] = []
    with _sweep_folder(plan) as folder, locked(folder):
        state = _begin(plan, folder)

        def score(point: Point) -> float:
            label = re.sub(r"[^A-Za-z0-9.=-]+", "_", " ".join(map("=".join, point.items())))
            job = Job(len(jobs) + 1, point, f"{len(jobs) + 1}_{label}"[:100].rstrip("_."))
            jobs.append(job)
            announce(job)
            try:
                _run_job(job, plan, run, folder, Path(state["checkpoint_dir"]))
            except ChangedError:
                raise  # the jobs that are left would not match those that are done
            except (Exception, SystemExit) as error:
                job.error = _explain(error, folder / f"{job.folder}.error.txt")
                announce(job)
            with suppress(ErrpnetError):  # on a full disk, the last attempt below says so
                write_csv(folder / "sweep.csv", _table(jobs))
            return job.mean.get(metric, math.nan)

        plan.visit(score)
        summary = state | _summary(plan, jobs)
        write_csv(folder / "sweep.csv", _table(jobs))
        write_json(folder / _STATE, summary)
        if not plan.shared.report:
            return summary, folder
        kind = "A grid" if plan.trials is None else "A search"
        write_report(
            folder,
            f"{kind} of {counted(len(jobs), 'run')}",
            verdict(summary)[0],
            sweep_sections(summary),
            simulated=summary["simulated"],
        )
    return summary, folder


@contextmanager
def _sweep_folder(plan: SweepPlan) -> Iterator[Path]:
    out, resume = plan.shared.out, plan.shared.resume
    if resume and out is None:
        raise ErrpnetError("resume=true needs the unfinished sweep. Set out to its folder.")
    if out is None or not (Path(out).expanduser() / _STATE).is_file():
        with output_folder(out, "sweep") as folder:
            yield folder
    elif resume:
        yield Path(out).expanduser()
    else:
        raise ErrpnetError(
            f"{out} holds a sweep. Add resume=true to run its failed and missing jobs, "
            "or set out to a new folder."
        )


def _begin(plan: SweepPlan, folder: Path) -> dict[str, Any]:
    """Note what is swept and where the checkpoints go, or hold a resumed sweep to that note."""
    # Each unfinished job answers for its own trainer settings, and a job that failed for lack of
    # memory may need others.
    config = {key: value for key, value in plan.first.items() if key != "trainer"}
    space = {key: asdict(dimension) for key, dimension in plan.space.items()}
    state = {"format_version": FORMAT_VERSION, "config": plain_settings(config), "space": space}
    if not (folder / _STATE).is_file():
        wanted = plan.shared.checkpoint_dir
        root = Path(wanted or new_folder(Path("checkpoints") / folder.resolve().name))
        state["checkpoint_dir"] = str(root.expanduser().resolve())
        write_json(folder / _STATE, state)
        return state
    try:
        before = json.loads((folder / _STATE).read_bytes())
        earlier = {key: before[key] for key in [*state, "checkpoint_dir"]}
    except (ValueError, KeyError, TypeError) as error:
        raise ErrpnetError(f"{folder / _STATE} is damaged. Set out to a new folder.") from error
    earlier = migrated(earlier, earlier["format_version"], _MIGRATIONS, folder)
    same_space = list(earlier["space"].items()) == list(space.items())
    was = changed_settings(earlier["config"], config) if same_space else "other swept values"
    if was:
        raise ErrpnetError(
            f"{folder} was started with {was}. Restore the settings, or set out to a new folder."
        )
    return earlier


def _run_job(
    job: Job, plan: SweepPlan, run: Callable[[Config], Run], sweep: Path, checkpoints: Path
) -> None:
    folders = {"out": str(sweep / job.folder), "checkpoint_dir": str(checkpoints / job.folder)}
    config: Config = {**plan.config(job.settings), **folders}
    if config["logger"].get("group", "") is None:
        config["logger"]["group"] = sweep.resolve().name
    finished = run(config)
    metrics, settings = finished.results.metrics, finished.config
    job.mean = metrics["mean"]
    job.simulated = metrics["simulated"]
    job.subjects = {entry["subject"]: entry[settings.metric] for entry in metrics["subjects"]}
    job.pooled = pools_subjects(settings)
    (sweep / f"{job.folder}.error.txt").unlink(missing_ok=True)


def _explain(error: BaseException, file: Path) -> str:
    """Why a job failed, in a line. The traceback of an unforeseen fault goes to ``file``."""
    if isinstance(error, ErrpnetError):
        return str(error)
    with suppress(ErrpnetError):
        write_text(file, "".join(traceback.format_exception(error)))
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line} (the traceback is in {file})"


def _summary(plan: SweepPlan, jobs: list[Job]) -> dict[str, Any]:
    metric = plan.shared.metric
    scored = [job for job in jobs if not math.isnan(job.mean.get(metric, math.nan))]
    best = max(scored, key=lambda job: job.mean[metric], default=None)
    # A search's later jobs were steered by every subject's scores, the held-out one's too.
    blind = {job.number: job.subjects for job in scored if job.number <= plan.blind}
    picks = leave_one_subject_out_selection(blind)
    scores = [pick["score"] for pick in picks]
    bounds = DETECTOR_METRICS.get(metric) or metric_named(metric)
    return {
        "metric": metric,
        "blind_jobs": min(plan.blind, len(jobs)),
        "simulated": any(job.simulated for job in jobs),
        "best": None if best is None else best.number,
        "held_out": {
            "score": mean_defined(scores),
            "interval": list(mean_interval(scores, bounds.low, bounds.high)),
            "subjects": picks,
        },
        "jobs": list(map(asdict, jobs)),
    }


def _table(jobs: list[Job]) -> pd.DataFrame:
    rows = []
    for job in jobs:
        row: dict[str, Any] = {"job": job.number}
        row |= {key.lstrip("+"): _number_or_text(text) for key, text in job.settings.items()}
        for name, (low, high) in job.mean.get("intervals", {}).items():
            row |= {name: job.mean[name], f"{name}_low": low, f"{name}_high": high}
        rows.append(row)
    ends = [
        {"simulated": None if j.error else j.simulated, "folder": j.folder, "error": j.error}
        for j in jobs
    ]
    return pd.concat([pd.DataFrame(rows), pd.DataFrame(ends)], axis=1)


def _number_or_text(text: str) -> Any:
    value = parse_value(text)
    return value if type(value) in (int, float) else text
