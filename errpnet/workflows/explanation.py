"""What the model learned, for the training report."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import pandas as pd
from scipy.special import logit

from errpnet.aliases import Progress
from errpnet.analysis.activation_patterns import (
    ActivationPattern,
    activation_pattern,
    attribution,
    calibration,
)
from errpnet.data.trials import TRIAL_KEY, Trials
from errpnet.evaluation.cross_validation import CrossValidation, SubjectGroup
from errpnet.evaluation.results import Results
from errpnet.execution.pool import spread
from errpnet.messages import listing, notify
from errpnet.models.network import Network
from errpnet.preprocess.alignment import alignment_of
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.settings import Preprocessing
from errpnet.report import explanation
from errpnet.report.above_chance import above_chance
from errpnet.report.page import Section
from errpnet.training.checkpoint import Checkpoint

_SUREST = 1e-15  # a probability that rounded to 0 or 1 is moved this far from it


def explanation_sections(
    plan: CrossValidation, results: Results, progress: Progress
) -> list[Section]:
    """Patterns and calibration come from the held-out predictions, so they run no model."""
    try:
        return [_section(plan, results, progress)]
    except Exception as error:  # the scores of a finished run are worth more than these figures
        reason = f"{type(error).__name__}: {error}"
        notify(f"The report does not show what the model learned ({reason}).")
        return [explanation.left_out(reason)]


def _section(plan: CrossValidation, results: Results, progress: Progress) -> Section:
    table = results.predictions
    odds = table[TRIAL_KEY].assign(score=logit(table["p_error"].clip(_SUREST, 1 - _SUREST)))
    scores = odds.groupby(TRIAL_KEY, as_index=False)["score"].mean()
    subjects: list[ActivationPattern] = []
    attributions: dict[str, list[pd.DataFrame]] = {}
    explain = partial(_explain, plan, scores, has_network=bool(len(results.curves)))
    needed = max(group.memory for group in plan.groups)
    progress("Explaining", 0, len(plan.groups))
    with closing(spread(explain, plan.groups, plan.config.trainer, needed)) as explained:
        for done, (patterns, found) in enumerate(explained, 1):
            subjects += patterns
            if found:
                attributions.setdefault(found[0], []).append(found[1])
            progress("Explaining", done, len(plan.groups))

    warnings = _warnings(subjects, results)
    section = Section(explanation.TITLE, [*warnings], warnings)
    if subjects:
        section.parts.extend(explanation.pattern_parts(subjects))
        for kind, maps in attributions.items():
            section.parts.append(explanation.attribution_plot(kind, maps, subjects))
    else:
        section.parts.append("There is no pattern: the model gives every trial the same score.")
    curve = calibration(table["p_error"].to_numpy(), table["label"].to_numpy(float), len(scores))
    section.parts.append(explanation.calibration_plot(curve))
    return section


def _explain(
    plan: CrossValidation, scores: pd.DataFrame, group: SubjectGroup, *, has_network: bool
) -> tuple[list[ActivationPattern], tuple[str, pd.DataFrame] | None]:
    """The pattern of each of a group's subjects, and its saved network's attribution."""
    trials, found = group.load(), None
    task = plan.final_fits.get(group.name)
    cleaned = Preprocessing.of(trials).cleaning is not None
    if task is not None and task.checkpoint and (cleaned or has_network):
        checkpoint = Checkpoint.load(task.checkpoint)
        found = _attribution(checkpoint, replace(trials, y=task.y), task.seed)
        trials = _as_seen(checkpoint.cleaning, trials)
    patterns = []
    scored_rows = trials.meta[TRIAL_KEY].merge(scores, how="left")["score"].dropna()
    for subject, part in scored_rows.groupby(trials.meta["subject"], sort=False):
        if part.nunique() > 1:
            scored = trials if len(part) == len(trials) else trials[part.index.to_numpy()]
            patterns.append(activation_pattern(str(subject), scored, part.to_numpy()))
    return patterns, found


def _attribution(
    checkpoint: Checkpoint, trials: Trials, seed: int
) -> tuple[str, pd.DataFrame] | None:
    """For the decoder if it is a network, or else for the first network within it."""
    decoder = checkpoint.decoder
    inside = (m for m in decoder.modules() if isinstance(m, Network) and m.spec == decoder.spec)
    if (network := next(inside, None)) is None:
        return None
    try:
        return network.kind, attribution(network, checkpoint.cleaning.apply(trials), seed)
    except RuntimeError:
        notify(f"The report shows no attribution: {network.kind} has no gradient to its input.")
        return None


def _as_seen(cleaning: Cleaning, trials: Trials) -> Trials:
    """Cleaned, so that a blink which was removed raises no warning, but not yet whitened."""
    steps = cleaning.steps[:-1] if alignment_of(cleaning) else cleaning.steps
    return Cleaning(steps).apply(trials) if steps else trials


def _warnings(subjects: list[ActivationPattern], results: Results) -> list[str]:
    """A decoder at chance has no evidence to be suspicious of."""
    verdicts = above_chance(results.metrics, "auc").verdicts
    beats_chance = {  # where that cannot be judged, a warning too many is the smaller harm
        row["subject"]: verdicts.get(row["subject"], row["auc"] > 0.5)
        for row in results.metrics["subjects"]
    }
    warned: dict[str, list[str]] = {}
    for one in subjects:
        for warning in one.artifact_warnings() if beats_chance.get(one.subject) else []:
            warned.setdefault(warning, []).append(one.subject)
            notify(warning, one.subject, always=True)
    return [f"Warning for {listing(names, 6)}. {warning}" for warning, names in warned.items()]
