"""The cross-validation of a detector: plan the nested fits, then tune and score the rule."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from errpnet.aliases import Progress, no_progress
from errpnet.evaluation.config import TrainConfig
from errpnet.evaluation.continuous.blocks import BlockedData
from errpnet.evaluation.continuous.scoring import BlockScore, score_by, score_levels
from errpnet.evaluation.continuous.settings import OnlineSettings
from errpnet.evaluation.continuous.tuning import (
    Blocks,
    Split,
    make_splits,
    score_splits,
    stored_rule,
)
from errpnet.evaluation.plan import (
    Events,
    Folders,
    Outcomes,
    Plan,
    checkpoint_files,
    digest_of,
    load,
    store,
)
from errpnet.evaluation.results import Results
from errpnet.messages import ErrpnetError
from errpnet.online.checkpoint_settings import RULE_KEYS
from errpnet.processes import limited_threads
from errpnet.stats.aggregate import fold_columns
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.fitter import check_model
from errpnet.training.splits import derive_seed
from errpnet.training.task import FitName, Task

_COLUMNS = ["subject", "session", "trial", "repeat", "fold", "label", "p_error"]


@dataclass(frozen=True)
class SubjectGroup:
    """One subject's recordings, or everyone's for cross_subject.

    Attributes:
        file: Its blocks, in the scratch folder.
        models: By training set, where each fit is saved. The last trains on everything.
    """

    name: str
    file: Path
    splits: list[Split]
    models: dict[Blocks, Path]


@dataclass(frozen=True, kw_only=True)
class DetectorCrossValidation(Plan):
    """The plan for one model on continuous recordings, from `plan_detector`."""

    online: OnlineSettings
    groups: list[SubjectGroup]

    def results(
        self, outcomes: Outcomes, progress: Progress = no_progress
    ) -> tuple[Results, list[BlockScore]]:
        """Slide the fitted models over their held-out blocks, and save each group's detector."""
        self.give_notes(outcomes)
        blocks, rules = [], []
        for done, group in enumerate(self.groups):
            progress("Scoring", done, len(self.groups))
            scores, detector = self._score(group)
            file = self.checkpoints[group.name]
            detector.save(file)
            keys = (*RULE_KEYS, "from_window_start", "start", "trade")
            rule = {key: detector.detector[key] for key in keys}
            rules.append({"checkpoint": file.name} | rule)
            blocks += scores
        progress("Scoring", len(self.groups), len(self.groups))
        table = pd.concat([block.trials.assign(**block.ids) for block in blocks], ignore_index=True)
        table = table.assign(trial=table.groupby(["subject", "session"]).cumcount(), repeat=0)
        table = table[_COLUMNS + [column for column in table if column not in _COLUMNS]]
        fold = [column for column in fold_columns(self.config.cv.name) if column != "repeat"]
        metrics = self.description() | {
            "online": True,
            **score_levels(blocks),
            "folds": score_by(blocks, fold),
            "fit_seconds": sum(outcomes[task.key].seconds for task in self.tasks),
            "rules": rules,
        }
        detections = pd.concat([block.detections.assign(**block.ids) for block in blocks])
        return Results(table, metrics, self.curves(outcomes), detections=detections), blocks

    def _score(self, group: SubjectGroup) -> tuple[list[BlockScore], Checkpoint]:
        """A group's test blocks, and the model of all its blocks with the tuned rule."""
        trainer = self.config.trainer
        fitted = {
            train: Checkpoint.load(file, trainer.local_device)
            for train, file in group.models.items()
        }
        with limited_threads(trainer.threads):
            scores = score_splits(load(group.file), group.splits, fitted, self.online)
        final = list(fitted.values())[-1]
        return scores, replace(final, detector=stored_rule(scores, self.online))


def plan_detector(
    parts: Iterable[tuple[str, BlockedData]], config: TrainConfig, folders: Folders, events: Events
) -> DetectorCrossValidation:
    """Plan the fits of each named group, and put its signals aside before the next is read."""
    assert config.online is not None and folders.checkpoints is not None
    groups = list[SubjectGroup]()
    tasks = []
    digests = {}
    simulated = False
    for name, blocked in parts:
        if not (splits := make_splits(blocked, config.cv)):
            continue
        check_model(blocked.trials, config.decoder)
        stem = folders.scratch / str(len(groups))
        trials = store(blocked.trials, stem.with_suffix(".trials"))
        file = store(replace(blocked, trials=blocked.trials[:0]), stem.with_suffix(".blocks"))
        everything = frozenset(range(len(blocked.blocks)))
        names = {everything: FitName(name)}
        for split in splits:
            ids = blocked.blocks[min(split.test)].ids
            scope = " ".join(ids[column] for column in config.cv.scope) or name
            names[split.train] = FitName(scope, fold=split.fold)
        models: dict[Blocks, Path] = {}
        for train in dict.fromkeys([*(t for s in splits for t, _ in s.fits()), everything]):
            key = f"{stem.name}-{len(models)}"
            models[train] = folders.kept.resolve() / f"{key}.ckpt"
            task = Task(
                key=key,
                trials=trials,
                y=blocked.labels(train),
                model=config.decoder,
                seed=derive_seed(config.seed, name, sorted(train)),
                callbacks=config.callbacks,
                name=names.get(train),
                checkpoint=models[train],
                events=events,
            )
            tasks.append(task)
        groups.append(SubjectGroup(name, file, splits, models))
        digests[name] = digest_of(blocked.trials)
        simulated |= blocked.trials.simulated
    if not groups:
        raise ErrpnetError(
            f"cv={config.cv.name} can make no fold from these recordings. A detector needs errors "
            "in several blocks of time: add recordings, or use cv=within_subject."
        )
    return DetectorCrossValidation(
        config=config,
        stages=[tasks],
        digests=digests,
        checkpoints=checkpoint_files(digests, folders.checkpoints),
        simulated=simulated,
        online=config.online,
        groups=groups,
    )
