"""95% intervals for a detector's false alarm rate and latency.

``benchmarks/detector_coverage.py`` measures how often they miss.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import stats

from errpnet.aliases import Array

_BATCH = 8 / 60  # minutes: longer than most bursts of false alarms
_POISSON_WEIGHT = 3  # the degrees of freedom that a dispersion of 1 is worth beforehand


def false_alarm_interval(blocks: Iterable[tuple[Array, Array, float]]) -> tuple[float, float]:
    """For the false alarms a minute: Jeffreys's interval for a count, scaled by its dispersion.

    Each block has the onsets of its false alarms, those of its trials, and its minutes.

    False alarms are not Poisson's. Rare ones come in bursts, and the refractory period evens
    frequent ones out. So the variance over the mean is measured between batches of trials within
    each block, where the model and rule are the same. Student's quantile allows for its error.
    """
    count, minutes, squares, counted, freedom = 0, 0.0, 0.0, 0, 0
    for alarms, trials, length in blocks:
        count, minutes = count + len(alarms), minutes + length
        batches = min(round(length / _BATCH), len(trials))
        if batches < 2 or not len(alarms):
            continue
        edges = np.linspace(0, len(trials), batches + 1).round().astype(int)
        shares = np.diff(edges) / len(trials)
        found = np.bincount(np.searchsorted(trials[edges[1:-1]], alarms), minlength=batches)
        squares += np.sum((found - len(alarms) * shares) ** 2) / (1 - np.sum(shares**2))
        counted += len(alarms)
        freedom += min(batches, len(alarms)) - 1
    if not minutes:
        return math.nan, math.nan
    total = freedom + _POISSON_WEIGHT
    dispersion = (freedom * squares / max(counted, 1) + _POISSON_WEIGHT) / total
    scale = dispersion * (stats.t.ppf(0.975, total) / stats.norm.ppf(0.975)) ** 2
    low, high = stats.gamma.ppf([0.025, 0.975], count / scale + 0.5) * scale / minutes
    return (low if count else 0.0), high


def median_interval(values: Array) -> tuple[float, float]:
    """For a median: between order statistics, as Hettmansperger and Sheather interpolate them.

    Under six values cannot bound a median at 95%, and give NaN.
    """
    x, n = np.sort(values), len(values)
    below = stats.binom.cdf(np.arange(n), n, 0.5)  # the chance that the median is under each value
    if not (rank := int(np.sum(below <= 0.025))):
        return math.nan, math.nan
    share = (0.025 - below[rank - 1]) / (below[rank] - below[rank - 1])
    step = (n - rank) * share / (rank + (n - 2 * rank) * share)
    low, high = x[[rank - 1, -rank]]
    return low + step * (x[rank] - low), high + step * (x[-rank - 1] - high)
