"""Gathering what a run really did, for its Methods."""

from pathlib import Path
from typing import Any

import pandas as pd

from errpnet.evaluation.cross_validation import CrossValidation
from errpnet.evaluation.plan import Outcomes, Plan, load
from errpnet.messages import notify
from errpnet.report.methods.document import TITLE, Methods
from errpnet.report.methods.study import Study, Subject
from errpnet.report.page import Section


def write_methods(folder: Path, plan: Plan, outcomes: Outcomes, metrics: dict[str, Any]) -> Section:
    """Write the files of the Methods, and give the report's section."""
    try:
        methods = Methods.of(study_of(plan, outcomes, metrics))
    except Exception as error:  # the scores of a finished run are worth more than this text
        reason = f"{type(error).__name__}: {error}"
        notify(f"The report has no Methods ({reason}).")
        return Section(TITLE, [f"Left out. {reason}"])
    methods.write(folder)
    return methods.section()


def study_of(plan: Plan, outcomes: Outcomes, metrics: dict[str, Any]) -> Study:
    """One subject's trials are in memory at a time."""
    if isinstance(plan, CrossValidation):
        files = [group.file for group in plan.groups]
    else:
        files = list(dict.fromkeys(task.trials for task in plan.tasks))
    subjects = [subject for file in files for subject in Subject.all_of(load(file))]
    folds = [task for task in plan.tasks if task.name is not None and task.name.fold is not None]
    return Study(
        plan.config,
        metrics,
        subjects,
        pd.DataFrame([task.name for task in folds]),
        [[message for message, *_ in outcomes[task.key].notes] for task in folds],
    )
