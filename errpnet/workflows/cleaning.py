"""What the saved models' cleaning did, for the training report."""

from collections.abc import Callable

from errpnet.evaluation.cross_validation import CrossValidation
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.preprocess.effect import cleaning_effect
from errpnet.report.cleaning import cleaning_section
from errpnet.report.page import Section
from errpnet.training.checkpoint import Checkpoint


def cleaning_sections(
    study: CrossValidation, progress: Callable[[str, float, int], None]
) -> list[Section]:
    """No section where no cleaning step is on. One subject's trials are in memory at a time."""
    saved = [
        (unit, task.checkpoint)
        for unit in study.units
        if (task := study.final_fits.get(unit.name)) and task.checkpoint
    ]
    effects = []
    for done, (unit, path) in enumerate(saved):
        checkpoint = Checkpoint.load(path)
        if not checkpoint.preprocessing.cleaning:
            return []
        progress("Describing the cleaning", done, len(saved))
        effects.append(cleaning_effect(unit.name, checkpoint.cleaning, unit.load()))
    if not effects:
        return []
    progress("Describing the cleaning", len(saved), len(saved))
    settings = CleaningSettings.from_config(checkpoint.preprocessing.cleaning)
    return [cleaning_section(settings, effects)]
