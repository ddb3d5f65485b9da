"""Training a detector: plan the nested fits, run them, and tune and score the rule."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from errpnet.evaluation.continuous.blocks import MIN_BLOCKS, BlockedData
from errpnet.evaluation.continuous.scoring import BlockScore, mean_over_subjects, score_by
from errpnet.evaluation.continuous.settings import OnlineSettings
from errpnet.evaluation.continuous.tuning import (
    Blocks,
    Split,
    make_splits,
    score_splits,
    stored_rule,
)
from errpnet.evaluation.results import Results
from errpnet.execution.local import Task, run_tasks
from errpnet.execution.resources import TrainerSettings
from errpnet.messages import ErrpnetError, check_number, notify
from errpnet.processes import limited_threads
from errpnet.storage import atomic
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.fitter import Fitter
from errpnet.training.splits import CVSettings, derive_seed

_COLUMNS = ["subject", "session", "trial", "repeat", "fold", "label", "p_error"]


@dataclass(frozen=True)
class SubjectGroup:
    """One subject's recordings, or everyone's for cross_subject, and the fits that they take.

    Attributes:
        tasks: By training set. The last trains on everything.
    """

    name: str
    file: Path
    splits: list[Split]
    tasks: dict[Blocks, Task]


class OnlineStudy:
    """One model under one protocol. Signals wait in ``scratch``, so memory holds one unit only.

    Attributes:
        block_scores: Every test block that has been scored.
    """

    def __init__(
        self,
        model: Mapping[str, Any],
        online: OnlineSettings,
        protocol: CVSettings,
        compute: TrainerSettings,
        seed: int,
        scratch: Path,
    ) -> None:
        check_number("seed", seed, 0, whole=True)
        check_number("cv.folds", protocol.folds, MIN_BLOCKS, whole=True)
        if protocol.name == "calibration":
            raise ErrpnetError(
                "cv=calibration counts trials, and a detector is tested on whole blocks of time. "
                "Set cv=within_subject."
            )
        plain = CVSettings(protocol.name)
        for key in ("shuffle", "repeats", "balance", "holdout", "shuffle_labels", "permutations"):
            if getattr(protocol, key) != (key != "shuffle" and getattr(plain, key)):
                raise ErrpnetError(
                    f"cv.{key} does not apply to a detector, which is tested on whole blocks of "
                    "time. Leave it out."
                )
        self.model, self.online, self.protocol = dict(model), online, protocol
        self.compute, self.seed, self.scratch = compute, seed, scratch
        self.units: list[SubjectGroup] = []
        self.block_scores: list[BlockScore] = []
        self._seconds, self._simulated = 0.0, False

    def add(self, name: str, blocked: BlockedData) -> None:
        """Plan one unit's fits, and check that the model can work on its windows."""
        splits = make_splits(blocked, self.protocol)
        if not splits:
            return
        Fitter(blocked.trials, self.model, self.compute.device)
        stem = self.scratch / str(len(self.units))
        trials, file = stem.with_suffix(".trials"), stem.with_suffix(".blocks")
        blocks_only = replace(blocked, trials=blocked.trials[:0])
        for path, content in ((trials, blocked.trials), (file, blocks_only)):
            with atomic(path) as scratch, scratch.open("wb") as stream:
                pickle.dump(content, stream, pickle.HIGHEST_PROTOCOL)
        trains = [train for split in splits for train, _ in split.fits()]
        tasks: dict[Blocks, Task] = {}
        for train in dict.fromkeys([*trains, frozenset(range(len(blocked.blocks)))]):
            key, seed = f"{stem.name}-{len(tasks)}", derive_seed(self.seed, name, sorted(train))
            saved = self.scratch / f"{key}.ckpt"
            tasks[train] = Task(key, trials, blocked.labels(train), self.model, seed, None, saved)
        self.units.append(SubjectGroup(name, file, splits, tasks))
        self._simulated |= blocked.trials.simulated

    def run(self, unit: SubjectGroup, progress: Callable[[float], None]) -> Checkpoint:
        """Fit and score a unit. Gives the model of all its blocks, with the tuned rule."""
        for _, outcome in run_tasks(list(unit.tasks.values()), self.compute, progress):
            self._seconds += outcome.seconds
            for note in outcome.notes:
                notify(*note)
        fitted = {}
        for train, task in unit.tasks.items():
            assert task.checkpoint is not None
            fitted[train] = Checkpoint.load(task.checkpoint, self.compute.device)
            task.checkpoint.unlink()
        with unit.file.open("rb") as stream, limited_threads(self.compute.threads):
            block_scores = score_splits(pickle.load(stream), unit.splits, fitted, self.online)
        self.block_scores += block_scores
        return replace(list(fitted.values())[-1], detector=stored_rule(block_scores, self.online))

    def results(self) -> Results:
        """A row per trial of every test block, and the scores."""
        table = pd.concat([block.trials.assign(**block.ids) for block in self.block_scores])
        table = table.assign(trial=table.groupby(["subject", "session"]).cumcount(), repeat=0)
        table = table[_COLUMNS + [column for column in table if column not in _COLUMNS]]
        scheme, subjects = self.protocol.name, score_by(self.block_scores, ["subject"])
        fold = ["subject", *["session"] * (scheme == "within_session"), "fold"]
        metrics = {"model": self.model["name"], "cv": scheme, "simulated": self._simulated}
        metrics |= {
            "online": True,
            "mean": mean_over_subjects(subjects),
            "subjects": subjects,
            "sessions": score_by(self.block_scores, ["subject", "session"]),
            "folds": score_by(self.block_scores, fold),
            "fit_seconds": self._seconds,
        }
        return Results(table.reset_index(drop=True), metrics)
