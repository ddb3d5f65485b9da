"""Reading a run's data into its plan, a subject at a time."""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial

import pandas as pd

from errpnet.aliases import Progress
from errpnet.data.dataset import Dataset
from errpnet.data.events import describe_events
from errpnet.data.sequences import check_present
from errpnet.data.trials import Trials
from errpnet.evaluation.config import TrainConfig
from errpnet.evaluation.continuous.blocks import MIN_BLOCKS, BlockedData, read_blocks
from errpnet.evaluation.continuous.cross_validation import DetectorCrossValidation, plan_detector
from errpnet.evaluation.cross_validation import (
    CrossValidation,
    plan_trials,
    pools_subjects,
    store_trials,
)
from errpnet.evaluation.plan import Folders
from errpnet.execution.pool import ordered_map
from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import wanted_margin
from errpnet.preprocess.classes import check_events
from errpnet.preprocess.prepare import Prepared, Request, prepare_dataset


def plan_run(
    data: Dataset | Trials, config: TrainConfig, folders: Folders, progress: Progress
) -> CrossValidation | DetectorCrossValidation:
    """Read all the data, and check the model against it, before the first fit."""
    if isinstance(data, Trials):
        return plan_trials(store_trials([Prepared(data)], config, folders.scratch), config, folders)
    events = data.error, data.correct
    if config.online is not None:
        return plan_detector(_read_blocks(data, config, progress), config, folders, events)
    check_events(data)
    with closing(_read_trials(data, config, progress)) as parts:
        stored = store_trials(parts, config, folders.scratch)
    check_events(data, [group.meta for group in stored.groups])
    return plan_trials(stored, config, folders, events)


def _read_trials(
    dataset: Dataset, config: TrainConfig, progress: Progress
) -> Generator[Prepared, None, None]:
    assert config.preprocess is not None
    parts = [dataset] if pools_subjects(config) else list(map(dataset.only, dataset.subjects))
    trainer = config.trainer
    if trainer.slurm or dataset.name not in ("files", "simulated"):
        trainer = trainer.changed(workers=1)  # spare a login node, and a server of downloads
    margin = wanted_margin(config.decoder)
    prepare = partial(prepare_dataset, settings=config.preprocess, margin=margin)
    progress("Reading", 0, len(parts))
    with closing(ordered_map(prepare, parts, trainer, _reading_memory)) as prepared:
        for done, part in enumerate(prepared, 1):
            yield part
            progress("Reading", done, len(parts))


def _reading_memory(part: Prepared) -> float:
    """A worker has each recording's trials and their join, and then the copy that it sends."""
    return 2 * part.trials.x.nbytes


def _read_blocks(
    dataset: Dataset, config: TrainConfig, progress: Progress
) -> Iterator[tuple[str, BlockedData]]:
    online = config.online
    assert online is not None and config.preprocess is not None
    check_number("cv.folds", config.cv.folds, MIN_BLOCKS, whole=True)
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
    margin = wanted_margin(config.decoder)
    request = Request(config.preprocess, dataset.error, dataset.correct, margin=margin)
    groups = {"all": dataset}
    if config.cv.scope:
        groups = {subject: dataset.only(subject) for subject in dataset.subjects}
    named = {"data.error": dataset.error, "data.correct": dataset.correct}
    seen = []
    for done, (name, part) in enumerate(groups.items()):
        progress("Reading", done, len(groups))
        blocked, events = read_blocks(part, request, online, config.cv, config.seed)
        seen.append(events)
        if len(seen) == len(groups):
            check_present(pd.concat(seen), {**named, "online.start": online.start})
        yield name, blocked
    progress("Reading", len(groups), len(groups))
