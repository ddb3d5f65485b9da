"""Scoring the controls on a run's own folds, with a shrinkage LDA."""

import math
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import torch

from errpnet.aliases import Array, Progress
from errpnet.evaluation.controls.doubts import doubts
from errpnet.evaluation.controls.inputs import CONTROLS, Input, control_inputs
from errpnet.evaluation.cross_validation import CrossValidation, FoldFit, SubjectGroup
from errpnet.evaluation.plan import load
from errpnet.execution.pool import spread
from errpnet.kernels.lda import shrinkage_lda
from errpnet.stats.aggregate import Scores
from errpnet.stats.dependence import Dependence
from errpnet.stats.metrics import METRICS, UNDEFINED, mean_auc, mean_defined
from errpnet.stats.scores import cross_validated_auc_interval
from errpnet.stats.subjects import interval_over_subjects
from errpnet.training.splits import MIN_TO_TRAIN, groups_of


def score_controls(
    plan: CrossValidation, metrics: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    """The ``controls`` of ``metrics.json``. A worker holds one subject's trials at a time.

    Returns:
        ``subjects``: the rows of ``controls.csv``. ``mean``: for each control that was run, the
        mean over subjects. ``warnings``: a sentence for each control that casts doubt on the score.
    """
    rows = []
    trainer = plan.config.trainer.changed(threads=1)  # the matrices are small
    if plan.config.trainer.threads > 1:  # this process has run threads, so it must not fork
        trainer = trainer.changed(workers=1)
    needed = max(group.memory for group in plan.groups)
    progress("Running the controls", 0, len(plan.groups))
    with closing(spread(partial(_group_rows, plan), plan.groups, trainer, needed)) as scored:
        for done, of_group in enumerate(scored, 1):
            rows += of_group
            progress("Running the controls", done, len(plan.groups))
    means = _means(rows, trained_on_each_other=not plan.config.cv.scope)
    return {"subjects": rows, "mean": means, "warnings": doubts(rows, means, metrics)}


def not_for_a_detector(metrics: dict[str, Any]) -> dict[str, Any]:
    """`score_controls` for a detector's run."""
    note = "Controls decode trials, not a stream. Train on the same events without online."
    subjects = [entry["subject"] for entry in metrics["subjects"]]
    rows = [_row(subject, control, note=note) for subject in subjects for control in CONTROLS]
    return {"subjects": rows, "mean": [], "warnings": []}


def _row(
    subject: str,
    control: str,
    auc: float = math.nan,
    interval: Sequence[float] = UNDEFINED,
    note: str = "",
) -> Scores:
    scores = {"auc": auc, "auc_low": float(interval[0]), "auc_high": float(interval[1])}
    return {"subject": subject, "control": control, **scores, "note": note}


def _group_rows(plan: CrossValidation, group: SubjectGroup) -> list[Scores]:
    fits = [fit for fit in plan.fits_of(group) if _can_train(fit)]
    if not fits:
        note = "No fold has two trials of each class to train on."
        subjects = group.meta["subject"].unique()
        return [_row(subject, control, note=note) for subject in subjects for control in CONTROLS]
    before = None if group.before is None else load(group.before)
    inputs = control_inputs(group.load(), before)
    scores = {name: _held_out(one, fits) for name, one in inputs.items() if one.features}
    design = plan.design_of(fits)
    y = fits[0].task.y[design.trial]
    table = []
    for subject, rows in groups_of(group.meta.iloc[design.trial], ["subject"]):
        dependence = Dependence(design[rows], y[rows])
        for name, one in inputs.items():
            if name not in scores:
                table.append(_row(subject, name, note=one.note))
                continue
            auc = mean_auc(y[rows], scores[name][rows], design.fold[rows])
            interval = cross_validated_auc_interval(auc, scores[name][rows], dependence)
            note = "No fold tests both classes." if math.isnan(auc) else one.note
            table.append(_row(subject, name, auc, interval, note))
    return table


def _can_train(fit: FoldFit) -> bool:
    return bool(np.bincount(fit.task.y[fit.fold.train], minlength=2).min() >= MIN_TO_TRAIN)


def _held_out(one: Input, fits: Sequence[FoldFit]) -> Array:
    assert one.features is not None
    scores = []
    for fit in fits:
        train, features = fit.fold.train, one.features(fit.fold.train)
        weights, bias = shrinkage_lda(*map(torch.from_numpy, (features[train], fit.task.y[train])))
        scores.append(features[fit.fold.test] @ weights.numpy() + float(bias))
    return np.concatenate(scores, dtype=np.float64)


def _means(rows: list[Scores], *, trained_on_each_other: bool) -> list[Scores]:
    means = []
    for control in CONTROLS:
        scored = [row for row in rows if row["control"] == control and not math.isnan(row["auc"])]
        if not scored:
            continue
        aucs = [row["auc"] for row in scored]
        low, high = scored[0]["auc_low"], scored[0]["auc_high"]
        if len(scored) > 1:
            shared = aucs if trained_on_each_other else None
            low, high = interval_over_subjects("auc", METRICS["auc"], aucs, shared)
        scores = {"auc": mean_defined(aucs), "low": low, "high": high}
        means.append({"control": control, "subjects": len(scored), **scores})
    return means
