"""The Methods' sentences on scores, intervals and tests."""

import math

from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS
from errpnet.report.above_chance import above_chance, in_a_sentence
from errpnet.report.methods.references import cite
from errpnet.report.methods.study import Study
from errpnet.report.methods.wording import joined, sentences

_NAMES = {
    "auc": "area under the ROC curve (ROC AUC)",
    "mcc": "Matthews correlation coefficient (MCC)",
    "recall_error": "recall of errors",
    "recall_correct": "recall of correct trials",
    "hit_rate": DETECTOR_METRICS["hit_rate"].title.lower(),
}
_CONTROLS = {
    "eeg": "window means of the EEG",
    "eyes": "the channels nearest the eyes",
    "without_eyes": "the EEG after regressing out eye activity on the training trials",
    "before": "the signal before the event as it was read",
    "order": "the trial's number and session",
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
        _intervals(study),
        _mean(study),
        _permutations(study),
        f"A participant counted as above chance with {found.rule}, without correction for multiple "
        "comparisons." * bool(found.verdicts),
        _controls(study),
    )


def _intervals(study: Study) -> str:
    config = study.config
    proportions = cite("wilson1927") if config.online else cite("wilson1927", "brown2001")
    textbook = (
        "A participant's 95% confidence intervals were score intervals, for proportions "
        f"{proportions} and for the ROC AUC {cite('hanley1982', 'newcombe2006')}."
    )
    if config.online:
        return (
            f"{textbook} Those of the MCC and of the false alarms were Jeffreys's, the latter "
            "scaled by the dispersion of their counts, and that of the median latency came from "
            "order statistics."
        )
    allowed = ["the serial correlation of neighbouring trials"]
    if config.cv.repeats > 1 or config.cv.name == "calibration":
        allowed.append("trials that were tested more than once")
    one_split = config.cv.holdout and (config.cv.repeats == 1 or not config.cv.shuffle)
    if config.cv.name not in ("cross_subject", "calibration") and not one_split:
        allowed.append(
            "the covariance of folds that trained on each other's test trials " + cite("bengio2004")
        )
    return f"{textbook} Their variances allowed for {joined(allowed)}."


def _mean(study: Study) -> str:
    metrics, cv = study.metrics, study.config.cv
    if len(metrics["subjects"]) < 2:
        return ""
    counted = "Each participant counted once in the mean"
    if math.isnan(metrics["mean"]["intervals"][study.config.metric][0]):
        return f"{counted}."
    shared = cv.name == "cross_subject" and not study.config.online
    widened = ", widened as the participants were each other's training data" * shared
    return f"{counted}, whose interval was Student's over participants{widened}."


def _permutations(study: Study) -> str:
    if not (count := study.config.cv.permutations):
        return ""
    return (
        f"The whole cross-validation was repeated on {count:,} permutations of the labels "
        f"{cite('ojala2010')}, which kept the number of errors in each session and, where its runs "
        "held both classes, in each run."
    )


def _controls(study: Study) -> str:
    run = [mean["control"] for mean in study.metrics.get("controls", {}).get("mean", ())]
    if not run:
        return ""
    inputs = joined([_CONTROLS[name] for name in run])
    return (
        f"As controls, a shrinkage LDA {cite('blankertz2011')} was scored on the same folds, "
        f"without any fitted cleaning, from {inputs}."
    )
