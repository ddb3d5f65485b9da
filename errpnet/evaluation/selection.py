"""What choosing the best of several runs is worth, on subjects that had no say in the choice."""

import math
from collections.abc import Mapping
from typing import Any

from errpnet.evaluation.metrics import mean_defined


def picked_on_the_others(scores: Mapping[int, Mapping[str, float]]) -> list[dict[str, Any]]:
    """For each subject, the job with the best mean over the other subjects, and its score there.

    ``scores`` is by job, then by subject. Only subjects that every job scored take part; under two
    of them, the list is empty. A tie goes to the earlier job.
    """
    subjects = [
        subject
        for subject in next(iter(scores.values()), {})
        if not any(math.isnan(own.get(subject, math.nan)) for own in scores.values())
    ]
    picks = []
    for subject in subjects if len(subjects) > 1 else []:
        means = {
            job: mean_defined(own[other] for other in subjects if other != subject)
            for job, own in scores.items()
        }
        job = max(means, key=means.__getitem__)
        picks.append({"subject": subject, "job": job, "score": scores[job][subject]})
    return picks
