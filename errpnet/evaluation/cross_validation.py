"""The cross-validation of trials: plan every fit, and gather predictions and scores."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from errpnet.data.trials import UNLABELLED, Trials
from errpnet.evaluation.config import TrainConfig
from errpnet.evaluation.leaks import Seen, check_folds, check_trials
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
from errpnet.evaluation.results import Results, prediction_rows
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.preprocess.prepare import Prepared
from errpnet.preprocess.settings import Preprocessing
from errpnet.stats.aggregate import (
    break_down,
    chance_levels,
    learning_curve,
    score_levels,
    score_subjects,
)
from errpnet.stats.dependence import Design, TrainingSet
from errpnet.training.fitter import check_model, least_memory
from errpnet.training.shuffles import Strata
from errpnet.training.splits import (
    MIN_TO_TRAIN,
    Fold,
    Labels,
    derive_seed,
    make_folds,
)
from errpnet.training.task import FitName, Task


@dataclass(frozen=True)
class SubjectGroup:
    """Trials that are held in memory together: one subject's, or everyone's for cross_subject."""

    name: str
    file: Path
    meta: pd.DataFrame
    y: Labels
    digest: str
    seconds: float  # the length of a trial's window
    memory: int  # the bytes that a fit needs at least
    before: Path | None = None  # for the controls: the signal before each event

    @cached_property
    def strata(self) -> Strata:
        return Strata.of(self.meta, self.y)

    def load(self) -> Trials:
        return load(self.file)


@dataclass
class StoredTrials:
    """A run's trials, in the scratch folder.

    Attributes:
        everyone: All subjects together, where each is pretrained on the others.
        caveats: Sentences that must stand wherever the scores do.
        left_out: How many events gave no trial, by reason.
    """

    groups: list[SubjectGroup] = field(default_factory=list)
    everyone: SubjectGroup | None = None
    caveats: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    simulated: bool = False


class FoldFit(NamedTuple):
    """The fit of one fold. Shuffle 0 has the labels as they are."""

    shuffle: int
    group: SubjectGroup
    fold: Fold
    task: Task


@dataclass(frozen=True, kw_only=True)
class CrossValidation(Plan):
    """The plan for one model on some trials, from `plan_trials`.

    Attributes:
        final_fits: By group, the fit to all its trials.
    """

    groups: list[SubjectGroup]
    folds: list[FoldFit]
    final_fits: dict[str, Task]
    caveats: list[str]
    left_out: dict[str, int]

    def results(self, outcomes: Outcomes) -> Results:
        """Predictions, scores and curves, once every task has its outcome."""
        self.give_notes(outcomes)
        config, scheme = self.config, self.config.cv.name
        predictions = self._predictions(outcomes, shuffle=0)
        fits = [(fit.fold, outcomes[fit.task.key]) for fit in self.folds if not fit.shuffle]
        design = self.design_of([fit for fit in self.folds if not fit.shuffle])
        metrics = self.description() | score_levels(predictions, scheme, design)
        if np.isnan(metrics["mean"]["auc"]):
            notify("There is no ROC AUC: it is a mean over folds, and no fold tests both classes.")
        n_trials = sum(len(group.y) for group in self.groups)
        metrics["n_unscored"] = n_trials - metrics["mean"]["n_trials"]
        metrics["left_out"] = self.left_out
        metrics["fit_seconds"] = sum(outcome.seconds for _, outcome in fits)
        metrics["caveats"] = self.caveats
        if scheme == "calibration":
            metrics["learning_curve"] = learning_curve(metrics["folds"])
        if config.decoder["kind"] == "tuned":
            metrics["tuning"] = [
                {"group": f.group, "repeat": f.repeat, "fold": f.fold, "chosen": outcome.chosen}
                for f, outcome in fits
            ]
        if config.cv.permutations:
            shuffles = sorted({fit.shuffle for fit in self.folds} - {0})
            null = [score_subjects(self._predictions(outcomes, s), scheme) for s in shuffles]
            untestable = {name for group in self.groups for name in group.strata.across_sessions}
            null = [[s for s in shuffle if s["subject"] not in untestable] for shuffle in null]
            metrics["chance"] = chance_levels(null, metrics["subjects"])
        if config.breakdown is not None:
            rows = break_down(predictions, scheme, config.breakdown, design)
            metrics["breakdown"] = {"column": config.breakdown, "values": rows}
        return Results(predictions, metrics, self.curves(outcomes))

    def fits_of(self, group: SubjectGroup, shuffle: int = 0) -> list[FoldFit]:
        """A group's fits, in the order of their predictions."""
        return self._fits.get((group.name, shuffle), [])

    @cached_property
    def _fits(self) -> dict[tuple[str, int], list[FoldFit]]:
        fits: dict[tuple[str, int], list[FoldFit]] = {}
        for fit in self.folds:
            fits.setdefault((fit.group.name, fit.shuffle), []).append(fit)
        return fits

    def design_of(self, fits: Sequence[FoldFit]) -> Design:
        """The design of some fits' predictions. A trial's number is its row in its group."""
        tests = [fit.fold.test for fit in fits]
        training = {
            index: TrainingSet(fit.fold.train, fit.task.y[fit.fold.train])
            for index, fit in enumerate(fits)
            if self.config.cv.scope  # or else no fold trains on the subject that it tests
        }
        fold = np.repeat(np.arange(len(fits)), list(map(len, tests)))
        return Design(fold, np.concatenate(tests), training)

    def _predictions(self, outcomes: Outcomes, shuffle: int) -> pd.DataFrame:
        tables = []
        for group in self.groups:
            if not (fits := self.fits_of(group, shuffle)):
                continue
            rows = np.concatenate([fit.fold.test for fit in fits])
            sizes = [len(fit.fold.test) for fit in fits]
            table = prediction_rows(
                group.meta.iloc[rows],
                fits[0].task.y[rows],
                np.concatenate([outcomes[fit.task.key].p_error for fit in fits]),
                repeat=np.repeat([fit.fold.repeat for fit in fits], sizes),
                fold=np.repeat([fit.fold.fold for fit in fits], sizes),
                threshold=np.repeat([outcomes[fit.task.key].threshold for fit in fits], sizes),
            )
            tables.append(table)
        return pd.concat(tables, ignore_index=True)


def pools_subjects(config: TrainConfig) -> bool:
    """Whether a fit takes trials of several subjects, so that all must be prepared alike."""
    return config.transfer.others or not config.cv.scope


def store_trials(parts: Iterable[Prepared], config: TrainConfig, scratch: Path) -> StoredTrials:
    """Check that the model can work on each part, and put it aside before the next is read.

    A part holds one or more whole subjects. If the run `pools_subjects`, there is one part.
    """
    transfer = config.transfer
    stored, seen = StoredTrials(caveats=transfer.caveats()), Seen()
    pretrained = Path(transfer.checkpoint).read_bytes() if transfer.checkpoint else b""

    def group_of(name: str, stem: object, part: Prepared) -> SubjectGroup:
        trials, before = part.trials, None
        needed = least_memory(trials, config.decoder, transfer)
        whose = "all subjects" if name == "all" else name
        config.trainer.check_memory(needed, f"A fit to the trials of {whose}", trials.x.nbytes)
        file = store(trials, scratch / f"{stem}.pickle")
        digest = digest_of(trials, pretrained)
        seconds = trials.n_times / trials.sfreq
        if part.before is not None and config.controls:
            before = store(part.before, scratch / f"{stem}-before.pickle")
        return SubjectGroup(name, file, trials.meta, trials.y, digest, seconds, needed, before)

    for part in parts:
        stored.left_out += part.left_out
        part = part if (part.trials.y >= 0).all() else part[part.trials.y >= 0]
        trials = part.trials
        source = check_model(trials, config.decoder, transfer)
        subjects = trials.meta.groupby("subject", sort=False).indices
        if source is not None and (known := [name for name in subjects if name in source.subjects]):
            stored.caveats.append(
                f"The checkpoint was trained on a subject called {listing(known)}. If it saw these "
                "trials, their scores are inflated."
            )
        if (cleaning := Preprocessing.of(trials).cleaning) and cleaning.fit_on == "all":
            stored.caveats.append(
                "Cleaning was fitted on the test trials too, without their labels."
            )
        stored.simulated |= trials.simulated
        if transfer.others:
            if len(subjects) < 2:
                raise ErrpnetError("transfer.others needs two subjects or more. Add recordings.")
            stored.everyone = group_of("all", "everyone", Prepared(trials))
        for name, rows in subjects.items() if config.cv.scope else [("all", trials.y)]:
            subset = part if len(rows) == len(trials) else part[rows]
            check_trials(subset.trials, seen)
            stored.groups.append(group_of(str(name), len(stored.groups), subset))
    return stored


def plan_trials(
    stored: StoredTrials, config: TrainConfig, folders: Folders, events: Events | None = None
) -> CrossValidation:
    """Make the folds of every group, and its final fit. Raises if there is nothing to score."""
    groups, cv, seed = stored.groups, config.cv, config.seed
    columns = list(dict.fromkeys(column for group in groups for column in group.meta.columns))
    if config.breakdown is not None and config.breakdown not in columns:
        raise ErrpnetError(
            f"No trial has a '{config.breakdown}'. Set breakdown to one of: {listing(columns, 40)}."
        )
    if cv.shuffle_labels:
        notify(
            "The labels are shuffled (cv.shuffle_labels): these scores are a control. Each session "
            "and run keeps its number of errors, so what is left above chance comes from those."
        )
    if cv.shuffle_labels or cv.permutations:
        for group in groups:
            group.strata.give_notes()
    names = [group.name for group in groups]
    files = {} if folders.checkpoints is None else checkpoint_files(names, folders.checkpoints)
    pretraining = []
    tasks = []
    fits = list[FoldFit]()
    final_fits = {}
    for index, group in enumerate(groups):
        final = Task(
            key=f"{index}-final",
            trials=group.file,
            y=_labels(group, config, shuffle=0),
            model=config.decoder,
            seed=derive_seed(seed, "final", group.name),
            memory=group.memory,
            callbacks=config.callbacks,
            transfer=config.transfer,
            name=FitName(group.name),
        )
        if stored.everyone is not None:
            file = folders.kept.resolve() / f"{index}-pretrained.ckpt"
            pretraining.append(_on_the_others(final, group.name, stored.everyone, file, seed))
            final = replace(final, transfer=pretraining[-1].transfer.changed(checkpoint=str(file)))
        for shuffle in range(1 + cv.permutations):
            y = _labels(group, config, shuffle)
            folds = make_folds(
                group.meta, y, cv, seed, quiet=shuffle > 0, pretrained=config.transfer.pretrained
            )
            if not shuffle:
                check_folds(group.meta, folds, group.seconds)
            for fold in folds:
                name = FitName(fold.group, fold.repeat, fold.fold)
                task = replace(
                    final,
                    key=f"{index}-{len(fits)}",
                    y=y,
                    seed=derive_seed(seed, "fit", *name),
                    name=None if shuffle else name,
                    fold=fold,
                )
                fits.append(FoldFit(shuffle, group, fold, task))
                tasks.append(task)
        if files and np.bincount(group.y, minlength=2).min() < MIN_TO_TRAIN:
            notify("No checkpoint: there are under two trials of a class.", group.name)
        elif files:
            final_fits[group.name] = replace(final, checkpoint=files[group.name], events=events)
            tasks.append(final_fits[group.name])
    if not any(fit.shuffle == 0 for fit in fits):
        raise _no_fold(cv.name, np.concatenate([group.y for group in groups]))
    return CrossValidation(
        config=config,
        stages=[pretraining, tasks],
        digests={group.name: group.digest for group in groups},
        checkpoints={name: files[name] for name in final_fits},
        simulated=stored.simulated,
        groups=groups,
        folds=fits,
        final_fits=final_fits,
        caveats=list(dict.fromkeys(stored.caveats)),
        left_out=dict(stored.left_out),
    )


def _on_the_others(like: Task, subject: str, everyone: SubjectGroup, file: Path, seed: int) -> Task:
    """The fit to all but one subject's trials, which that subject's fits start from."""
    return replace(
        like,
        key=file.stem,
        trials=everyone.file,
        memory=everyone.memory,
        y=np.where(everyone.meta["subject"] == subject, UNLABELLED, everyone.y),
        seed=derive_seed(seed, "others", subject),
        transfer=like.transfer.changed(others=False),
        name=None,
        checkpoint=file,
    )


def _labels(group: SubjectGroup, config: TrainConfig, shuffle: int) -> Labels:
    if not shuffle and not config.cv.shuffle_labels:
        return group.y
    return group.strata.shuffled(group.y, derive_seed(config.seed, shuffle))


def _no_fold(scheme: str, y: Any) -> ErrpnetError:
    fix = "Add trials of the rarer class, or join sessions with cv=within_subject."
    if scheme.startswith("cross_"):
        fix = "Add recordings, or use cv=within_subject."
    if scheme == "calibration":
        fix = "Change cv.sizes: a fit needs two trials of each class, and later ones."
    return ErrpnetError(
        f"cv={scheme} can make no fold from these {len(y)} trials with {int(y.sum())} errors. {fix}"
    )
