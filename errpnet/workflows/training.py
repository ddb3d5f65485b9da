"""``errpnet train``: cross-validate, save a model per subject, and write the run folder."""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from errpnet.aliases import Progress, no_progress
from errpnet.config import Config, to_yaml
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Dataset
from errpnet.evaluation.cross_validation import CrossValidation
from errpnet.evaluation.results import Results, read_results, write_config, write_results
from errpnet.execution.journal import Journal, check_unchanged
from errpnet.execution.pool import ordered_map
from errpnet.execution.resources import TrainerSettings
from errpnet.messages import ErrpnetError, check_choice, collect_notes, notify, settings_from
from errpnet.models.base import wanted_margin
from errpnet.models.meta.tuned import tuned
from errpnet.preprocess.prepare import check_events, prepare_trials
from errpnet.preprocess.settings import Preprocessing
from errpnet.report.page import Listing, Section, plots_of, write_report
from errpnet.report.training import headline, score_sections
from errpnet.storage import make_folder, remove_leftovers
from errpnet.training.splits import CVSettings
from errpnet.training.transfer import TransferSettings
from errpnet.workflows.cleaning import cleaning_sections
from errpnet.workflows.explanation import explanation_sections
from errpnet.workflows.fine_tuning import adopt_checkpoint
from errpnet.workflows.folders import new_folder, output_folder, scratch_folder
from errpnet.workflows.tracking import Tracker, tracked

HEADLINES = ("auc", "balanced_accuracy", "accuracy", "recall_error", "mcc")


@dataclass(frozen=True)
class Run:
    results: Results
    folder: Path
    checkpoints: list[Path]


def train(config: Config, progress: Progress = no_progress) -> Run:
    """Run the job that a resolved ``conf/train.yaml`` describes.

    All the data is read, and every setting checked, before the first fit.
    """
    check_choice("metric", config["metric"], HEADLINES)
    protocol = settings_from(CVSettings, config["cv"], "cv")
    compute = settings_from(TrainerSettings.choose, config["trainer"], "trainer")
    transfer = settings_from(TransferSettings, config["transfer"], "transfer")
    dataset = open_dataset(config["data"])
    with (
        collect_notes() as notes,
        _run_folder(config) as folder,
        scratch_folder(folder) as scratch,
    ):
        if transfer.checkpoint is not None:
            config, transfer = adopt_checkpoint(config, transfer)
        model = tuned(config["model"], config.get("sweep"), config["cost"])
        study = CrossValidation(model, protocol, compute, config["seed"], scratch, transfer)
        _add_trials(study, dataset, config, progress)
        journal = Journal(folder)
        study.plan(config["breakdown"], journal.folder)
        if (folder / "metrics.json").exists():
            return _finished(study, dataset, config, journal)
        config = _begin(study, dataset, config, journal)

        with _resumable(study, journal), tracked(config, folder) as tracker:
            _fit(study, journal, tracker, progress)
            results = study.results()
            results.config, results.metrics["trials_sha256"] = config, study.digests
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
    if out is not None and config["resume"] and (out / "metrics.json").exists():
        yield out
        return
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


def _add_trials(
    study: CrossValidation, dataset: Dataset, config: Config, progress: Progress
) -> None:
    settings, margin = Preprocessing.from_config(config["preprocess"]), wanted_margin(study.model)
    check_events(dataset)
    parts = [dataset] if study.pools_subjects else list(map(dataset.only, dataset.subjects))
    compute = study.compute
    if compute.slurm or config["data"]["name"] not in ("files", "simulated"):
        compute = replace(compute, workers=1)  # spare a login node, and a server of downloads
    progress("Reading", 0, len(parts))
    prepare = partial(prepare_trials, settings=settings, margin=margin)
    with closing(ordered_map(prepare, parts, compute)) as prepared:
        for done, trials in enumerate(prepared, 1):
            study.add(trials)
            progress("Reading", done, len(parts))
    check_events(dataset, [unit.meta for unit in study.units])


def _begin(study: CrossValidation, dataset: Dataset, config: Config, journal: Journal) -> Config:
    """Settle where the checkpoints go, and start the journal or take it up again."""
    folder, resumed, wanted = journal.folder.parent, journal.started, config["checkpoint_dir"]
    noted = config | {"trainer": config["trainer"] | {"device": study.compute.fit_device.type}}
    outcomes = journal.resume(noted, study.digests) if resumed else {}
    if resumed:
        checkpoints = Path(journal.setting_values()["checkpoint_dir"])
        for written in (folder, folder / "figures", checkpoints):
            remove_leftovers(written)
    elif wanted is None:
        checkpoints = new_folder(Path("checkpoints") / folder.resolve().name)
    else:
        checkpoints = Path(wanted).expanduser()
    study.plan_checkpoints(checkpoints, (dataset.error, dataset.correct))
    study.restore(outcomes)
    for task in study.final_fits.values():
        if not resumed and task.checkpoint is not None and task.checkpoint.exists():
            raise ErrpnetError(
                f"{task.checkpoint} exists, and errpnet never overwrites earlier results. "
                "Set checkpoint_dir to another folder."
            )
    make_folder(checkpoints, "checkpoint_dir")
    config = config | {"out": str(folder), "checkpoint_dir": str(checkpoints), "resume": False}
    if not resumed:
        journal.start(noted | {"checkpoint_dir": str(checkpoints.resolve())}, study.digests)
    write_config(folder, config)
    return config


def _finished(study: CrossValidation, dataset: Dataset, config: Config, journal: Journal) -> Run:
    """What ``resume=true`` gives when the run turns out to be whole."""
    folder = journal.folder.parent
    results = read_results(folder)
    check_unchanged(
        folder,
        (results.config, config | {"trainer": results.config["trainer"]}),
        (results.metrics.get("trials_sha256", {}), study.digests),
    )
    journal.close()
    notify("The run had already finished.", str(folder))
    study.plan_checkpoints(Path(results.config["checkpoint_dir"]), (dataset.error, dataset.correct))
    return Run(results, folder, [t.checkpoint for t in study.final_fits.values() if t.checkpoint])


def _fit(study: CrossValidation, journal: Journal, tracker: Tracker, progress: Progress) -> None:
    total, earlier = len(study.tasks), len(study.outcomes)
    progress("Fitting", earlier, total)
    fits = study.run(lambda done: progress("Fitting", earlier + done, total))
    with closing(fits):  # ends the workers, whatever stops the loop
        for task, outcome in fits:
            journal.record(task.key, outcome)
            tracker.progress(len(study.outcomes), total)


@contextmanager
def _resumable(study: CrossValidation, journal: Journal) -> Iterator[None]:
    """If the block fails, keep every fit that has finished, and say how to go on."""
    folder = journal.folder.parent
    try:
        yield
    except BaseException:
        if (folder / "metrics.json").exists():
            raise
        shutil.rmtree(study.scratch, ignore_errors=True)  # on a full disk, room for the last fit
        with suppress(ErrpnetError):
            for key in study.outcomes.keys() - journal.recorded():
                journal.record(key, study.outcomes[key])
        if kept := len(journal.recorded()):
            notify(
                f"{kept} of {len(study.tasks)} fits are kept. To go on, run the same command with "
                f"out={folder} resume=true."
            )
        elif not any((folder / name).exists() for name in ("wandb", "slurm")):
            journal.close()  # nothing to keep, so other settings may have the folder
            (folder / "config.yaml").unlink(missing_ok=True)
        raise


def _sections(study: CrossValidation, results: Results, progress: Progress) -> list[Section]:
    settings = Listing(to_yaml(results.config), "The resolved config")
    return [
        *score_sections(results, results.config["metric"]),
        *explanation_sections(study, results, progress),
        *cleaning_sections(study, progress),
        Section("Settings", [settings]),
    ]


def _data_name(config: Config) -> str:
    data = config["data"]
    return Path(data["path"]).resolve().name if data["name"] == "files" else data["name"]
