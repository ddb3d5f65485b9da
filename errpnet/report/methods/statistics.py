"""The Methods' sentences on scores, intervals and tests."""

from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS
from errpnet.report.above_chance import above_chance, in_a_sentence
from errpnet.report.methods.references import cite
from errpnet.report.methods.study import Study
from errpnet.report.methods.wording import sentences

_NAMES = {
    "auc": "area under the ROC curve (ROC AUC)",
    "mcc": "Matthews correlation coefficient (MCC)",
    "recall_error": "recall of errors",
    "recall_correct": "recall of correct trials",
    "hit_rate": DETECTOR_METRICS["hit_rate"].title.lower(),
}


def statistics_paragraph(study: Study) -> str:
    config, metrics = study.config, study.metrics
    name = _NAMES.get(config.metric) or in_a_sentence(config.metric)
    pooling = "The ROC AUC was averaged over folds, and the other scores pooled all test decisions."
    if config.online:
        pooling = (
            "Scores pooled all test blocks; the ROC AUC ranked trials by their peak probability."
        )
    found = above_chance(metrics, config.metric)
    return sentences(
        f"The main score was the {name}, with errors as the positive class.",
        "All scores are those of simulated data." * metrics["simulated"],
        pooling,
        "A participant's 95% confidence intervals used Hanley and McNeil's variance for "
        "the ROC AUC "
        f"{cite('hanley1982')} and the score method for proportions {cite('wilson1927')}.",
        "Each participant counted once in the mean, whose interval was Student's over participants."
        * (len(metrics["subjects"]) > 1),
        f"The whole cross-validation was repeated on {config.cv.permutations:,} "
        "permutations of the "
        f"labels {cite('ojala2010')}." * bool(config.cv.permutations),
        f"A participant counted as above chance with {found.rule}, without correction for multiple "
        "comparisons." * bool(found.verdicts),
    )
