"""When a control casts doubt on a score, and how to say so."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from scipy.special import ndtri

from errpnet.messages import listing
from errpnet.stats.aggregate import Scores
from errpnet.stats.metrics import mean_defined

_NEAR = 0.6  # of the way from chance to the real score
_ALPHA = 0.05
_SENTENCES = {
    "eyes": (
        "The eye channels and frontmost electrodes alone rival the model's score {where}. It "
        "may rest on blinks and glances: the control without_eyes shows what is left."
    ),
    "without_eyes": (
        "A linear model loses over half of its score above chance once the eyes are regressed out "
        "{where}. Much of what tells errors apart here is eye movement."
    ),
    "before": (
        "The signal before the event rivals the model's score {where}. So something other "
        "than the response gives errors away: a cue, a late marker, drift, or a filter that the "
        "files had been through."
    ),
    "order": (
        "The trial's number and session alone rival the model's score {where}. Errors bunch in "
        "time, so any slow change in the EEG can pass for a response to them."
    ),
}


class _Estimate(NamedTuple):
    auc: float
    low: float
    high: float

    def widened(self, factor: float) -> "_Estimate":
        return _Estimate(*(self.auc + factor * (value - self.auc) for value in self))


def doubts(rows: list[Scores], means: list[Scores], metrics: dict[str, Any]) -> list[str]:
    """A sentence for each control that comes near the real score: overall, or for some subjects.

    A control must be above chance beyond luck. Each is tried on every subject, so its intervals
    are widened for that many tries, by Bonferroni's correction.
    """
    real = {subject["subject"]: subject["auc"] for subject in metrics["subjects"]}
    factor = ndtri(_ALPHA / (len(_SENTENCES) * len(real))) / ndtri(0.025)
    overall = {mean["control"]: _Estimate(mean["auc"], mean["low"], mean["high"]) for mean in means}
    subjects: dict[str, dict[str, _Estimate]] = {}
    for row in rows:
        if not math.isnan(row["auc"]):
            estimate = _Estimate(row["auc"], row["auc_low"], row["auc_high"])
            subjects.setdefault(row["subject"], {})[row["control"]] = estimate.widened(factor)

    def scores(control: str, estimates: Mapping[str, _Estimate], auc: float) -> str:
        against = estimates["eeg"].auc if control == "without_eyes" else auc
        return f"{estimates[control].auc:.2f} against {against:.2f}"

    sentences = []
    for control, sentence in _SENTENCES.items():
        ran = {name: found for name, found in subjects.items() if control in found}
        mean = mean_defined(real[name] for name in ran)
        doubted = [name for name, found in ran.items() if _doubtful(control, found, real[name])]
        if len(real) == 1 and doubted:
            where = f"(AUC {scores(control, ran[doubted[0]], mean)})"
        elif len(ran) > 1 and _doubtful(control, overall, mean):
            where = f"on average (AUC {scores(control, overall, mean)})"
        elif doubted:
            each = (f"{name} (AUC {scores(control, ran[name], real[name])})" for name in doubted)
            where = f"for {listing(each, 4)}"
        else:
            continue
        sentences.append(sentence.format(where=where))
    return sentences


def _doubtful(control: str, estimates: Mapping[str, _Estimate], real: float) -> bool:
    found, plain = estimates[control], estimates["eeg"]
    if control == "without_eyes":
        halved = found.auc - 0.5 < (plain.auc - 0.5) / 2
        return plain.low > 0.5 and found.high < plain.auc and halved
    return found.low > 0.5 and found.auc - 0.5 >= _NEAR * (real - 0.5)
