"""What the saved models' cleaning did, for the training report."""

from errpnet.aliases import Progress
from errpnet.evaluation.cross_validation import CrossValidation
from errpnet.preprocess.effect import cleaning_effect
from errpnet.report.cleaning import cleaning_section
from errpnet.report.page import Section
from errpnet.training.checkpoint import Checkpoint


def cleaning_sections(plan: CrossValidation, progress: Progress) -> list[Section]:
    """No section where no cleaning step is on. One subject's trials are in memory at a time."""
    saved = [
        (group, task.checkpoint)
        for group in plan.groups
        if (task := plan.final_fits.get(group.name)) and task.checkpoint
    ]
    effects = []
    for done, (group, path) in enumerate(saved):
        checkpoint = Checkpoint.load(path)
        if (settings := checkpoint.preprocessing.cleaning) is None:
            return []
        progress("Describing the cleaning", done, len(saved))
        effects.append(cleaning_effect(group.name, checkpoint.cleaning, group.load()))
    if not effects or settings is None:
        return []
    progress("Describing the cleaning", len(saved), len(saved))
    return [cleaning_section(settings, effects)]
