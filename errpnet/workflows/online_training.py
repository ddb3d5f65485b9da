"""``errpnet train`` with ``online``: tune and score a detector, and save one per subject."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from errpnet.aliases import Progress, no_progress
from errpnet.config import Config, to_yaml
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Dataset
from errpnet.data.events import check_present, describe_events
from errpnet.evaluation.continuous.blocks import read_blocks
from errpnet.evaluation.continuous.cross_validation import OnlineStudy
from errpnet.evaluation.continuous.scoring import overview
from errpnet.evaluation.continuous.settings import OnlineSettings
from errpnet.evaluation.results import write_config, write_results
from errpnet.execution.resources import TrainerSettings
from errpnet.messages import ErrpnetError, check_choice, collect_notes, settings_from
from errpnet.models.base import wanted_margin
from errpnet.models.meta.tuned import tuned
from errpnet.online.checkpoint_settings import RULE_KEYS
from errpnet.preprocess.prepare import Request
from errpnet.preprocess.settings import Preprocessing
from errpnet.report.online import detector_sections, headline
from errpnet.report.page import Listing, Section, plots_of, write_report
from errpnet.storage import make_folder, write_csv
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.splits import CVSettings
from errpnet.training.transfer import TransferSettings
from errpnet.workflows.folders import new_folder, output_folder, scratch_folder
from errpnet.workflows.tracking import tracked
from errpnet.workflows.training import Run

_HEADLINES = ("mcc", "hit_rate", "auc")  # higher is better, as a search over runs assumes
# The keys of conf/train.yaml that a detector has no use for, each with what to do in its place.
_REFUSED = {
    "cost": "Leave it out, and set online.false_alarms to weigh misses against false alarms.",
    "resume": "Leave it out, and set out to a new folder.",
    "breakdown": "Leave it out: the report has the scores of each subject, session and fold.",
}


def train_online(config: Config, progress: Progress = no_progress) -> Run:
    """Run a resolved ``conf/train.yaml`` that has the group ``online``.

    All the data is read, and every setting checked, before the first fit.
    """
    _check_keys(config)
    online = OnlineSettings.parse(config["online"])
    protocol = settings_from(CVSettings, config["cv"], "cv")
    compute = settings_from(TrainerSettings.choose, config["trainer"], "trainer")
    dataset = open_dataset(config["data"])
    with (
        collect_notes() as notes,
        output_folder(config["out"], config["model"]["name"]) as folder,
        scratch_folder(folder) as scratch,
    ):
        model = tuned(config["model"], config.get("sweep"), None)
        study = OnlineStudy(model, online, protocol, compute, config["seed"], scratch)
        _add_recordings(study, dataset, config, progress)
        paths = _checkpoint_paths([unit.name for unit in study.units], config, folder)
        config = config | {"out": str(folder), "checkpoint_dir": str(paths[0].parent)}

        with tracked(config, folder) as tracker:
            checkpoints, done, total = [], 0, sum(len(unit.tasks) for unit in study.units)
            for unit in study.units:
                progress("Fitting", done, total)
                fitted = study.run(unit, lambda n, done=done: progress("Fitting", done + n, total))  # type: ignore[misc]
                checkpoints.append(replace(fitted, error=dataset.error, correct=dataset.correct))
                done += len(unit.tasks)
                tracker.progress(done, total)
            results = study.results()
            results.config = config
            results.metrics |= {
                "rules": list(map(_rule_entry, checkpoints, paths)),
                "headline": config["metric"],
                "notes": notes.lines(),
            }
            for checkpoint, path in zip(checkpoints, paths, strict=True):
                checkpoint.save(path)
            view = overview(study.block_scores, online.threshold, online.count, online.tolerance)
            sections = detector_sections(results.metrics, view)
            sections.append(Section("Settings", [Listing(to_yaml(config), "The resolved config")]))
            write_config(folder, config)
            write_report(
                folder,
                f"{config['model']['name']} as a detector, {protocol.name}",
                headline(results.metrics),
                sections,
                notes.lines(),
                simulated=dataset.simulated,
            )
            detections = [block.detections.assign(**block.ids) for block in study.block_scores]
            write_csv(folder / "detections.csv", pd.concat(detections))
            write_results(folder, results)
            tracker.results(results, plots_of(sections), paths)
    return Run(results, folder, paths)


def _check_keys(config: Config) -> None:
    check_choice("metric", config["metric"], _HEADLINES)
    for key, mend in _REFUSED.items():
        if config[key] is not None and config[key] is not False:
            raise ErrpnetError(f"{key} does not apply to the training of a detector. {mend}")
    if settings_from(TransferSettings, config["transfer"], "transfer") != TransferSettings():
        raise ErrpnetError(
            "transfer does not apply to the training of a detector. Leave it out, or train on "
            "trials with preprocess.causal=true: detect takes that checkpoint too."
        )


def _add_recordings(
    study: OnlineStudy, dataset: Dataset, config: Config, progress: Progress
) -> None:
    settings, online = Preprocessing.from_config(config["preprocess"]), study.online
    if not settings.causal:
        raise ErrpnetError(
            "A detector cannot use zero-phase filters, which need samples from the future. "
            "Set preprocess.causal=true."
        )
    if not dataset.error:
        first = dataset.sources[0].load()
        raise ErrpnetError(
            f"{first.name} needs data.error. It has: {describe_events(first.events)}. "
            "Set data.error to one of them."
        )
    if not dataset.correct and online.background == 0:
        raise ErrpnetError(
            "There is nothing to tell errors from. Set data.correct, or raise online.background."
        )
    request = Request(settings, dataset.error, dataset.correct, margin=wanted_margin(study.model))
    units = {subject: dataset.only(subject) for subject in dataset.subjects}
    if not study.protocol.scope:
        units = {"all": dataset}
    named = {"data.error": dataset.error, "data.correct": dataset.correct}
    named["online.start"] = online.start
    seen = []
    for done, (name, part) in enumerate(units.items()):
        progress("Reading", done, len(units))
        blocked, events = read_blocks(part, request, online, study.protocol, study.seed)
        seen.append(events)
        if len(seen) == len(units):
            check_present(pd.concat(seen), dict(named))
        study.add(name, blocked)
    progress("Reading", len(units), len(units))
    if not study.units:
        raise ErrpnetError(
            f"cv={study.protocol.name} can make no fold from these recordings. A detector needs "
            "errors in several blocks of time: add recordings, or use cv=within_subject."
        )


def _checkpoint_paths(names: list[str], config: Config, folder: Path) -> list[Path]:
    if config["checkpoint_dir"] is None:
        home = new_folder(Path("checkpoints") / folder.resolve().name)
    else:
        home = Path(config["checkpoint_dir"]).expanduser()
    paths: list[Path] = []
    for index, name in enumerate(names):
        stem = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name)
        taken = stem.casefold() in (path.stem.casefold() for path in paths)
        paths.append(home / f"{stem}{f'-{index}' * taken}.ckpt")
        if paths[-1].exists():
            raise ErrpnetError(
                f"{paths[-1]} exists, and errpnet never overwrites earlier results. "
                "Set checkpoint_dir to another folder."
            )
    make_folder(home, "checkpoint_dir")
    return paths


def _rule_entry(checkpoint: Checkpoint, path: Path) -> Config:
    return {"checkpoint": path.name} | {k: checkpoint.detector[k] for k in (*RULE_KEYS, "trade")}
