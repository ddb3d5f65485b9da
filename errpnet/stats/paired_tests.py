"""Two-sided tests of paired scores. NaN means that there are too few scores to test."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from errpnet.aliases import Array
from errpnet.stats.metrics import mean_defined

CORRECTIONS = ("max_t", "holm", "bonferroni", "fdr", "none")
_MAX_EXACT = 16  # subjects whose every pattern of signs is tried
_FLIPS = 2**_MAX_EXACT - 1  # random patterns, with more subjects
_TANG_SHUFFLES = 1000
_DECIMALS = 12  # scores that agree this far are tied, whatever order their sums were taken in


class TTestResult(NamedTuple):
    """A mean difference with its 95% interval and its t-test."""

    difference: float
    low: float
    high: float
    t: float
    df: float
    p: float


def paired_t(differences: Array, factor: float = 1.0) -> TTestResult:
    """The paired t-test. ``factor`` multiplies the variance, where differences are dependent."""
    return corrected_t([differences], [(factor - 1) / max(len(differences), 1)])


def corrected_t(differences: Sequence[Array], ratios: Sequence[float]) -> TTestResult:
    """Nadeau and Bengio's resampled t-test, in Bouckaert and Frank's form for repeated folds.

    ``t = mean(d) / sqrt((1/n + n_test/n_train) var(d))`` over ``n`` folds, with ``n - 1`` degrees
    of freedom. The second term stands for the training trials that the folds share.

    Args:
        differences: The folds' differences, for each set of trials that was split by itself (a
            session, say). The sets are independent, so their variances add, and the degrees of
            freedom are Satterthwaite's. A set of one fold has no variance and is left out.
        ratios: Each set's ``n_test / n_train``.
    """
    sets = [(d, ratio) for d, ratio in zip(differences, ratios, strict=True) if len(d) > 1]
    if not sets:
        lone = np.concatenate([[], *differences])
        return TTestResult(float(lone.mean()) if len(lone) else math.nan, *[math.nan] * 5)
    sizes = np.array([len(d) for d, _ in sets])
    mean = float(np.concatenate([d for d, _ in sets]).mean())
    parts = np.array([(1 / len(d) + ratio) * d.var(ddof=1) for d, ratio in sets])
    parts *= (sizes / sizes.sum()) ** 2
    error = math.sqrt(parts.sum())
    if round(error, _DECIMALS) == 0:
        # Equal differences give no estimate of their spread, so only "no difference" can be said.
        t, p = (0.0, 1.0) if round(mean, _DECIMALS) == 0 else (math.nan, math.nan)
        return TTestResult(mean, math.nan, math.nan, t, float((sizes - 1).sum()), p)
    df = float(parts.sum() ** 2 / (parts**2 / (sizes - 1)).sum())
    half_width = error * float(stats.t.ppf(0.975, df))
    t = mean / error
    p = float(2 * stats.t.sf(abs(t), df))
    return TTestResult(mean, mean - half_width, mean + half_width, t, df, p)


def sign_flip(differences: Array, factors: Array | float = 1.0) -> tuple[Array, Array]:
    """Sign-flip tests of ``(comparisons, subjects)``: each one's p alone, and corrected for all.

    Alone, p is the share of the patterns of signs whose sum is as far from zero as the real one.
    It is exact up to 16 subjects, and cannot be below ``2 / 2^subjects``. A subject whose
    difference is NaN does not count.

    The correction is Westfall and Young's step-down by the largest t, with a subject's sign
    flipped in all comparisons at once. It bounds the chance of any false finding, as Holm's does,
    but leaves that lowest p within reach however many comparisons there are.

    Where the subjects are not independent, ``factors`` multiply each comparison's variance: its t
    is lowered accordingly, before it is set against the patterns.
    """
    alone, corrected = np.full((2, len(differences)), np.nan)
    sizes = (~np.isnan(differences)).sum(1)
    tested = np.flatnonzero(sizes > 1)
    values = np.nan_to_num(differences).round(_DECIMALS)
    norms = np.linalg.norm(values, axis=1, keepdims=True)
    values /= np.where(norms > 0, norms, 1)  # now a row's sum rises with its t
    sums = np.abs(values.sum(1))
    spread = 1 - sums**2 / np.maximum(sizes, 1)  # t² = (n - 1) / n * sum² / spread
    observed = sums / np.sqrt(1 + (factors - 1) * spread) - 1e-9
    order = tested[np.argsort(observed[tested], kind="stable")]
    signs = _signs(differences.shape[1])
    largest = np.zeros(len(signs))
    for row in order:
        null = np.abs(signs @ values[row])
        largest = np.maximum(largest, null)
        alone[row], corrected[row] = (np.mean(n >= observed[row]) for n in (null, largest))
    corrected[order[::-1]] = np.maximum.accumulate(corrected[order[::-1]])
    return alone, corrected


def wilcoxon(differences: Array, factors: Array | float = 1.0) -> tuple[Array, Array]:
    """Wilcoxon's signed-rank test: `sign_flip` on the ranks of the differences that are not 0."""
    rounded = differences.round(_DECIMALS)
    sizes = np.where(rounded == 0, np.nan, np.abs(rounded))
    ranks = np.nan_to_num(stats.rankdata(sizes, axis=1, nan_policy="omit"))
    return sign_flip(np.sign(rounded) * ranks, factors)


def tang_permutation(subjects: Sequence[tuple[Array, Array]]) -> tuple[float, float]:
    """The z and p of Tang's test, from each subject's fold scores under two models.

    The statistic is the sum over subjects of the difference between the two median scores. It is
    set against 1,000 shuffles of which model each of a subject's scores belongs to. That treats
    folds as independent, which they are not, so the test rejects too often.
    """
    subjects = [(a, b) for a, b in subjects if len(a)]
    if sum(len(a) for a, _ in subjects) < 2:
        return math.nan, math.nan
    rng = np.random.default_rng(0)
    observed = 0.0
    null = np.zeros(_TANG_SHUFFLES)
    for a, b in subjects:
        observed += float(np.median(a) - np.median(b))
        mixed = rng.permuted(np.tile(np.sort(np.r_[a, b]), (_TANG_SHUFFLES, 1)), axis=1)
        null += np.median(mixed[:, : len(a)], axis=1) - np.median(mixed[:, len(a) :], axis=1)
    if round(float(null.std()), _DECIMALS) == 0:
        return 0.0, 1.0
    # By symmetry the null's mean is 0, so z does not depend on which model comes first.
    z = observed / math.sqrt(np.mean(null**2))
    return z, float(2 * stats.norm.sf(abs(z)))


def adjust(p: Array, correction: str) -> Array:
    """p-values corrected for being tested together. Those that are NaN do not count.

    ``max_t`` needs more than p-values, so here it is Holm's correction, which bounds the same risk.
    """
    adjusted = np.array(p, dtype=float)
    order = np.argsort(adjusted)[: np.count_nonzero(~np.isnan(adjusted))]
    if correction in ("holm", "max_t"):
        steps = adjusted[order] * np.arange(len(order), 0, -1)
        adjusted[order] = np.minimum(np.maximum.accumulate(steps), 1)
    elif correction == "bonferroni":
        adjusted[order] = np.minimum(adjusted[order] * len(order), 1)
    elif correction == "fdr" and len(order):
        adjusted[order] = stats.false_discovery_control(adjusted[order])
    return adjusted


def _signs(n: int) -> Array:
    """Every pattern of ``n`` signs, or where those are too many, the real one and random ones."""
    if n <= _MAX_EXACT:
        return 1.0 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
    return np.vstack([np.ones(n), np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS, n))])


def leave_one_subject_out_selection(
    scores: Mapping[int, Mapping[str, float]],
) -> list[dict[str, Any]]:
    """For each subject, the job with the best mean over the other subjects, and its score there.

    ``scores`` is by job, then by subject. Only subjects that every job scored take part; under two
    of them, the list is empty. A tie goes to the earlier job.
    """
    subjects = [
        subject
        for subject in next(iter(scores.values()), {})
        if not any(math.isnan(job.get(subject, math.nan)) for job in scores.values())
    ]
    picks = []
    for subject in subjects if len(subjects) > 1 else []:
        means = {
            job: mean_defined(by_subject[other] for other in subjects if other != subject)
            for job, by_subject in scores.items()
        }
        job = max(means, key=means.__getitem__)
        picks.append({"subject": subject, "job": job, "score": scores[job][subject]})
    return picks
