"""The cross-validation loop: plan every fit, run them, and gather predictions and scores."""

import hashlib
import pickle
import re
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from errpnet.data.trials import UNLABELLED, Trials
from errpnet.evaluation.leaks import Seen, check_folds, check_trials
from errpnet.evaluation.results import Results, prediction_rows
from errpnet.execution.local import Outcome, Task, run_tasks
from errpnet.execution.resources import TrainerSettings
from errpnet.messages import ErrpnetError, check_number, listing, notify
from errpnet.stats.aggregate import (
    break_down,
    chance_levels,
    learning_curve,
    score_levels,
    score_subjects,
)
from errpnet.storage import atomic
from errpnet.training.fitter import Fitter
from errpnet.training.splits import (
    MIN_TO_TRAIN,
    CVSettings,
    derive_seed,
    make_folds,
    shuffled_labels,
)
from errpnet.training.transfer import TransferSettings


@dataclass(frozen=True)
class SubjectGroup:
    """Trials that are held in memory together: one subject's, or everyone's for cross_subject."""

    name: str
    file: Path
    meta: pd.DataFrame
    y: np.ndarray
    digest: str
    seconds: float  # the length of a trial's window

    def load(self) -> Trials:
        with self.file.open("rb") as file:
            return pickle.load(file)


class CrossValidation:
    """One model under one protocol. Trials wait in ``scratch``, so memory holds one unit only."""

    def __init__(
        self,
        model: Mapping[str, Any],
        protocol: CVSettings,
        compute: TrainerSettings,
        seed: int,
        scratch: Path,
        transfer: TransferSettings | None = None,
    ) -> None:
        check_number("seed", seed, 0, whole=True)
        self.model, self.protocol, self.compute = dict(model), protocol, compute
        self.seed, self.scratch, self.transfer = (
            seed,
            scratch.resolve(),
            transfer or TransferSettings(),
        )
        self.caveats = self.transfer.caveats()
        if self.transfer.others and not protocol.scope:
            raise ErrpnetError(
                "cv=cross_subject already trains on the other subjects. Leave transfer.others out."
            )
        self._seen: Seen = {}
        self._pool: SubjectGroup | None = None
        self._pretraining: list[Task] = []
        self.units: list[SubjectGroup] = []
        self.simulated = False
        self.outcomes: dict[str, Outcome] = {}
        self._folds: list[
            tuple[int, SubjectGroup, Task]
        ] = []  # shuffle 0 has the labels as they are
        self.final_fits: dict[str, Task] = {}

    def add(self, trials: Trials) -> None:
        """Take the trials of one or more subjects, and check that the model can work on them.

        Where subjects are pooled (`pools_subjects`), all must come in one call.
        """
        trials = trials if (trials.y >= 0).all() else trials[trials.y >= 0]
        given = replace(self.transfer, others=False)
        source = Fitter(trials, self.model, self.compute.device, given).source
        subjects = trials.meta.groupby("subject", sort=False).indices
        if source is not None and (seen := [name for name in subjects if name in source.subjects]):
            self.caveats.append(
                f"The checkpoint was trained on a subject called {listing(seen)}. If it saw these "
                "trials, their scores are inflated."
            )
        if (trials.preprocessing.get("cleaning") or {}).get("fit_on") == "all":
            self.caveats.append("Cleaning was fitted on the test trials too, without their labels.")
        self.simulated |= trials.simulated
        if self.transfer.others:
            if len(subjects) < 2:
                raise ErrpnetError("transfer.others needs two subjects or more. Add recordings.")
            self._pool = self._store("all", "pool", trials)
        parts = subjects.items() if self.protocol.scope else [("all", slice(None))]
        for name, rows in parts:
            own = trials if len(subjects) == 1 or isinstance(rows, slice) else trials[rows]
            check_trials(own, self._seen)
            self.units.append(self._store(str(name), str(len(self.units)), own))

    @property
    def digests(self) -> dict[str, str]:
        """A hash of each unit's trials."""
        return {unit.name: unit.digest for unit in self.units}

    @property
    def pools_subjects(self) -> bool:
        return self.transfer.others or not self.protocol.scope

    def plan(self, breakdown: str | None = None, keep: Path | None = None) -> None:
        """Make the folds of every unit. Raises if there is nothing to score.

        Models pretrained on other subjects wait in ``keep``, by default the scratch folder.
        """
        self.breakdown = breakdown
        columns = list(dict.fromkeys(c for unit in self.units for c in unit.meta.columns))
        if breakdown is not None and breakdown not in columns:
            raise ErrpnetError(
                f"No trial has a '{breakdown}'. Set breakdown to one of: {listing(columns, 40)}."
            )
        self._transfers = [self._plan_transfer(unit, keep or self.scratch) for unit in self.units]
        if self.protocol.shuffle_labels:
            notify("The labels are shuffled (cv.shuffle_labels): these scores are a control.")
        for index, unit in enumerate(self.units):
            for shuffle in range(1 + self.protocol.permutations):
                y = self._labels(unit, shuffle)
                options = {"quiet": shuffle > 0, "pretrained": self.transfer.pretrained}
                folds = make_folds(unit.meta, y, self.protocol, self.seed, **options)
                if not shuffle:
                    check_folds(unit.meta, folds, unit.seconds)
                for fold in folds:
                    seed = derive_seed(self.seed, "fit", fold.group, fold.repeat, fold.fold)
                    task = Task(f"{index}-{len(self._folds)}", unit.file, y, self.model, seed, fold)
                    task = replace(task, transfer=self._transfers[index])
                    self._folds.append((shuffle, unit, task))
        if not any(shuffle == 0 for shuffle, _, _ in self._folds):
            y = np.concatenate([unit.y for unit in self.units])
            mend = "Add trials of the rarer class, or join sessions with cv=within_subject."
            if self.protocol.name.startswith("cross_"):
                mend = "Add recordings, or use cv=within_subject."
            if self.protocol.name == "calibration":
                mend = "Change cv.sizes: a fit needs two trials of each class, and later ones."
            raise ErrpnetError(
                f"cv={self.protocol.name} can make no fold from these {len(y)} trials with "
                f"{int(y.sum())} errors. {mend}"
            )

    def plan_checkpoints(
        self, folder: Path, events: tuple[tuple[str, ...], tuple[str, ...]]
    ) -> None:
        """Add one fit per unit on all of its trials, to be saved as ``<unit>.ckpt``."""
        for index, unit in enumerate(self.units):
            if np.bincount(unit.y, minlength=2).min() < MIN_TO_TRAIN:
                notify("No checkpoint: there are under two trials of a class.", unit.name)
                continue
            stem = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", unit.name)
            taken = {str(task.checkpoint).casefold() for task in self.final_fits.values()}
            path = folder / f"{stem}.ckpt"
            if str(path).casefold() in taken:
                path = folder / f"{stem}-{index}.ckpt"
            seed = derive_seed(self.seed, "final", unit.name)
            task = Task(f"{index}-final", unit.file, self._labels(unit, 0), self.model, seed)
            self.final_fits[unit.name] = replace(
                task, checkpoint=path, events=events, transfer=self._transfers[index]
            )

    @property
    def tasks(self) -> list[Task]:
        """Every fit: any pretraining, then a unit at a time."""
        tasks = [task for _, _, task in self._folds] + list(self.final_fits.values())
        return self._pretraining + sorted(tasks, key=lambda task: int(task.trials.stem))

    def run(
        self, progress: Callable[[float], None] = lambda done: None
    ) -> Generator[tuple[Task, Outcome], None, None]:
        """Run the tasks that have no outcome yet, yielding each as it finishes."""
        first, finished = len(self._pretraining), 0
        for stage in (self.tasks[:first], self.tasks[first:]):
            todo = [task for task in stage if task.key not in self.outcomes]
            report = partial(lambda before, done: progress(before + done), finished)
            for task, outcome in run_tasks(todo, self.compute, report):
                self.outcomes[task.key] = outcome
                yield task, outcome
            finished += len(todo)

    def restore(self, outcomes: dict[str, Outcome]) -> None:
        """Take the outcomes of an earlier attempt, except those whose checkpoint is gone."""
        gone = {t.key for t in self.tasks if t.checkpoint is not None and not t.checkpoint.exists()}
        self.outcomes = {key: outcome for key, outcome in outcomes.items() if key not in gone}

    def results(self) -> Results:
        """Predictions, scores and curves, once every task has run."""
        for task in self.tasks:
            for note in self.outcomes[task.key].notes:
                notify(*note)
        scheme, predictions = self.protocol.name, self._predictions(0)
        metrics = {"model": self.model["name"], "cv": scheme, "simulated": self.simulated}
        metrics |= score_levels(predictions, scheme)
        metrics["n_unscored"] = sum(len(u.y) for u in self.units) - metrics["mean"]["n_trials"]
        metrics["fit_seconds"] = sum(
            self.outcomes[t.key].seconds for s, _, t in self._folds if not s
        )
        metrics["caveats"] = list(dict.fromkeys(self.caveats))
        if scheme == "calibration":
            metrics["learning_curve"] = learning_curve(metrics["folds"])
        if tuning := self._tuning():
            metrics["tuning"] = tuning
        if self.protocol.permutations:
            shuffles = sorted({shuffle for shuffle, _, _ in self._folds} - {0})
            null = [score_subjects(self._predictions(shuffle), scheme) for shuffle in shuffles]
            metrics["chance"] = chance_levels(null, metrics["subjects"])
        if self.breakdown is not None:
            rows = break_down(predictions, scheme, self.breakdown)
            metrics["breakdown"] = {"column": self.breakdown, "values": rows}
        return Results(predictions, metrics, self._curves())

    def _store(self, name: str, stem: str, trials: Trials) -> SubjectGroup:
        file = self.scratch / f"{stem}.pickle"
        with atomic(file) as scratch, scratch.open("wb") as stream:
            pickle.dump(trials, stream, pickle.HIGHEST_PROTOCOL)
        digest = hashlib.sha256(np.ascontiguousarray(trials.x).reshape(-1).data)
        digest.update(trials.y.tobytes())
        digest.update(trials.meta[["subject", "session", "run"]].to_csv().encode())
        if self.transfer.checkpoint is not None:
            digest.update(Path(self.transfer.checkpoint).expanduser().read_bytes())
        seconds = trials.n_times / trials.sfreq
        return SubjectGroup(name, file, trials.meta, trials.y, digest.hexdigest(), seconds)

    def _plan_transfer(self, unit: SubjectGroup, keep: Path) -> TransferSettings:
        """What the unit's fits start from. With ``others``, that is a fit to all but its trials."""
        if self._pool is None:
            return self.transfer
        plain, key = replace(self.transfer, others=False), f"{unit.file.stem}-pretrained"
        y = np.where(self._pool.meta["subject"] == unit.name, UNLABELLED, self._pool.y)
        seed, path = derive_seed(self.seed, "others", unit.name), keep.resolve() / f"{key}.ckpt"
        task = Task(key, self._pool.file, y, self.model, seed, checkpoint=path, transfer=plain)
        self._pretraining.append(task)
        return replace(plain, checkpoint=str(path))

    def _tuning(self) -> list[dict[str, Any]]:
        """The settings that nested tuning chose in each fold; none where the given ones won."""
        rows = [
            {"group": task.fold.group, "repeat": task.fold.repeat, "fold": task.fold.fold}
            | {"chosen": self.outcomes[task.key].chosen}
            for shuffle, _, task in self._folds
            if not shuffle and task.fold is not None
        ]
        return rows if self.model["kind"] == "tuned" else []

    def _labels(self, unit: SubjectGroup, shuffle: int) -> np.ndarray:
        if not shuffle and not self.protocol.shuffle_labels:
            return unit.y
        return shuffled_labels(unit.meta, unit.y, self.protocol, derive_seed(self.seed, shuffle))

    def _predictions(self, shuffle: int) -> pd.DataFrame:
        tables = []
        for unit in self.units:
            tasks = [task for s, u, task in self._folds if s == shuffle and u is unit]
            folds = [task.fold for task in tasks if task.fold is not None]
            if not folds:
                continue
            rows, sizes = np.concatenate([f.test for f in folds]), [len(f.test) for f in folds]
            table = prediction_rows(
                unit.meta.iloc[rows],
                tasks[0].y[rows],
                np.concatenate([self.outcomes[task.key].p_error for task in tasks]),
                repeat=np.repeat([fold.repeat for fold in folds], sizes),
                fold=np.repeat([fold.fold for fold in folds], sizes),
                threshold=np.repeat([self.outcomes[task.key].threshold for task in tasks], sizes),
            )
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def _curves(self) -> pd.DataFrame:
        rows = [
            (task.fold.group, task.fold.repeat, task.fold.fold, kind, step, loss)
            for shuffle, _, task in self._folds
            if not shuffle and task.fold is not None
            for kind, curve in self.outcomes[task.key].curves.items()
            for step, loss in zip(curve["step"], curve["loss"], strict=True)
        ]
        return pd.DataFrame(rows, columns=["group", "repeat", "fold", "network", "step", "loss"])
