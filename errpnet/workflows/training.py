"""``errpnet train``: cross-validate, save a model per subject, and write the run folder."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from errpnet.config import Config, to_yaml
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Dataset
from errpnet.evaluation.compute import Compute
from errpnet.evaluation.journal import Journal
from errpnet.evaluation.results import Results, write_config, write_results
from errpnet.evaluation.splits import Protocol
from errpnet.evaluation.study import Study
from errpnet.messages import ErrpnetError, check_choice, collect_notes, settings_from
from errpnet.models.base import wanted_margin
from errpnet.preprocess.prepare import check_events, prepare_trials
from errpnet.preprocess.settings import Preprocessing
from errpnet.report.page import Listing, Section, plots_of, write_report
from errpnet.report.training import headline, score_sections
from errpnet.storage import make_folder
from errpnet.workflows.folders import new_folder, output_folder
from errpnet.workflows.tracking import tracked

# Called with the name of a stage, how much of it is done, and how much there is.
Progress = Callable[[str, float, int], None]
HEADLINES = ("auc", "balanced_accuracy", "accuracy", "recall_error", "mcc")


@dataclass(frozen=True)
class Run:
    results: Results
    folder: Path
    checkpoints: list[Path]


def no_progress(stage: str, done: float, total: int) -> None:
    """For a caller that shows none."""


def train(config: Config, progress: Progress = no_progress) -> Run:
    """Run the job that a resolved ``conf/train.yaml`` describes.

    All the data is read, and every setting checked, before the first fit.
    """
    check_choice("metric", config["metric"], HEADLINES)
    protocol = settings_from(Protocol, config["cv"], "cv")
    compute = settings_from(Compute.choose, config["trainer"], "trainer")
    dataset = open_dataset(config["data"])
    with (
        collect_notes() as notes,
        _run_folder(config) as folder,
        tempfile.TemporaryDirectory(prefix="errpnet-") as scratch,
    ):
        study = Study(config["model"], protocol, compute, config["seed"], Path(scratch))
        _add_trials(study, dataset, config, progress)
        study.plan(config["breakdown"])
        journal = Journal(folder)
        config = _begin(study, dataset, config, journal)

        with tracked(config, folder) as tracker:
            total, earlier = len(study.tasks), len(study.outcomes)
            progress("Fitting", earlier, total)
            for task, outcome in study.run(lambda done: progress("Fitting", earlier + done, total)):
                journal.record(task.key, outcome)
                tracker.progress(len(study.outcomes), total)
            results = study.results()
            results.config = config
            sections = _sections(study, results, progress)
            results.metrics |= {"headline": config["metric"], "notes": notes.lines()}
            write_report(
                folder,
                f"{config['model']['name']} on {_data_name(config)}, {protocol.name}",
                headline(results.metrics, config["metric"]),
                sections,
                notes.lines(),
                simulated=study.simulated,
            )
            write_results(folder, results)
            journal.close()
            checkpoints = [task.checkpoint for task in study.final_fits.values() if task.checkpoint]
            tracker.results(results, plots_of(sections), checkpoints)
    return Run(results, folder, checkpoints)


@contextmanager
def _run_folder(config: Config) -> Iterator[Path]:
    out = None if config["out"] is None else Path(config["out"]).expanduser()
    if config["resume"] and out is None:
        raise ErrpnetError("resume=true needs the unfinished run. Set out to its folder.")
    if out is not None and Journal(out).started and not (out / "metrics.json").exists():
        if not config["resume"]:
            raise ErrpnetError(
                f"{out} holds an unfinished run. Add resume=true to go on with it, "
                "or set out to a new folder."
            )
        yield out
        return
    with output_folder(config["out"], config["model"]["name"]) as folder:
        yield folder


def _add_trials(study: Study, dataset: Dataset, config: Config, progress: Progress) -> None:
    settings, margin = (
        Preprocessing.from_config(config["preprocess"]),
        wanted_margin(config["model"]),
    )
    check_events(dataset)
    units = {subject: dataset.only(subject) for subject in dataset.subjects}
    if not study.protocol.scope:
        units = {"all": dataset}
    for done, (name, part) in enumerate(units.items()):
        progress("Reading", done, len(units))
        study.add(name, prepare_trials(part, settings, margin))
    progress("Reading", len(units), len(units))
    check_events(dataset, [unit.meta for unit in study.units])


def _begin(study: Study, dataset: Dataset, config: Config, journal: Journal) -> Config:
    """Settle where the checkpoints go, and start the journal or take it up again."""
    folder, data = journal.folder.parent, {unit.name: unit.digest for unit in study.units}
    resumed, wanted = journal.started, config["checkpoint_dir"]
    if resumed:
        study.outcomes = journal.resume(config, data)
        checkpoints = Path(journal.setting_values()["checkpoint_dir"])
    elif wanted is None:
        checkpoints = new_folder(Path("checkpoints") / folder.resolve().name)
    else:
        checkpoints = Path(wanted).expanduser()
    study.plan_checkpoints(checkpoints, (dataset.error, dataset.correct))
    for task in study.final_fits.values():
        assert task.checkpoint is not None
        if not task.checkpoint.exists():
            study.outcomes.pop(task.key, None)
        elif not resumed:
            raise ErrpnetError(
                f"{task.checkpoint} exists, and errpnet never overwrites earlier results. "
                "Set checkpoint_dir to another folder."
            )
    make_folder(checkpoints, "checkpoint_dir")
    config = config | {"out": str(folder), "checkpoint_dir": str(checkpoints), "resume": False}
    if not resumed:
        journal.start(config | {"checkpoint_dir": str(checkpoints.resolve())}, data)
    write_config(folder, config)
    return config


def _sections(study: Study, results: Results, progress: Progress) -> list[Section]:
    settings = Listing(to_yaml(results.config), "The resolved config")
    return [*score_sections(results, results.config["metric"]), Section("Settings", [settings])]


def _data_name(config: Config) -> str:
    data = config["data"]
    return Path(data["path"]).resolve().name if data["name"] == "files" else data["name"]
