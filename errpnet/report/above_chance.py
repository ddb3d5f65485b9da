"""For how many subjects a run beats chance."""

import math
from dataclasses import dataclass
from typing import Any

from errpnet.messages import counted
from errpnet.stats.metrics import metric_named

ALPHA = 0.05


@dataclass(frozen=True)
class AboveChance:
    """Each subject's verdict, which is not corrected for the number of subjects.

    Attributes:
        verdicts: By subject. One that has neither a p-value nor an interval is absent.
        by_permutation: The subjects whose verdict is that of a permutation test of ``metric``.
        by_luck: How many would pass if no subject had an effect.
    """

    verdicts: dict[str, bool]
    by_permutation: list[str]
    metric: str
    by_luck: float
    n_subjects: int

    @property
    def count(self) -> int:
        return sum(self.verdicts.values())

    @property
    def rule(self) -> str:
        """What a subject must have, as a noun phrase."""
        permutation = f"a permutation p below {ALPHA} for the {in_a_sentence(self.metric)}"
        interval = "a 95% interval of the ROC AUC that lies above 0.5"
        if not self.by_permutation:
            return interval
        if len(self.by_permutation) == len(self.verdicts):
            return permutation
        return f"{permutation} or, without one, {interval}"

    @property
    def reading(self) -> str:
        """What luck would give, and who could not be judged."""
        if len(self.verdicts) == 1:
            text = f"Luck alone gives that in {100 * self.by_luck:.2g}% of cases."
        else:
            text = f"Luck alone would give {self.by_luck:.{2 if self.by_luck < 0.1 else 1}f}."
        if unjudged := self.n_subjects - len(self.verdicts):
            text += f" {counted(unjudged, 'more subject')} cannot be judged."
        return text

    def __str__(self) -> str:
        if not self.verdicts:
            return "Above chance: not known, for lack of an interval or a permutation test."
        share = f"{self.count:,} of {counted(len(self.verdicts), 'subject')}"
        return f"Above chance: {share}, by {self.rule}. {self.reading}"


def in_a_sentence(metric: str) -> str:
    """A metric's title without its opening capital: ``balanced accuracy``, but ``ROC AUC``."""
    title = metric_named(metric).title
    return title[0].lower() + title[1:] if title[1:].islower() and metric != "brier" else title


def above_chance(metrics: dict[str, Any], metric: str) -> AboveChance:
    """By a subject's permutation test where it has one, and else by its interval of the AUC.

    Under 20 shuffles cannot give a p below 0.05, and so count as no test.
    """
    levels = {level["subject"]: level for level in metrics.get("chance", ())}
    verdicts, by_permutation, by_luck = {}, [], 0.0
    for entry in metrics["subjects"]:
        name = entry["subject"]
        level = levels.get(name, {})
        ranks = level.get("permutations", 0) + 1
        passing = sum(rank / ranks < ALPHA for rank in range(1, ranks))
        if passing and not math.isnan(p := level.get(metric, {}).get("p", math.nan)):
            verdicts[name] = p < ALPHA
            by_permutation.append(name)
            by_luck += passing / ranks
        elif not math.isnan(low := entry["intervals"]["auc"][0]):
            verdicts[name] = low > 0.5
            by_luck += ALPHA / 2
    return AboveChance(verdicts, by_permutation, metric, by_luck, len(metrics["subjects"]))
