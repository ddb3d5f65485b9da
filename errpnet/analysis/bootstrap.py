"""Bootstrap intervals for means and differences of means."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from errpnet.aliases import Floats
from errpnet.analysis.settings import MIN_FOR_POPULATION, Settings

# Independent samples (observations, ...), each with its weight in a sum of their means.
Contrast = Sequence[tuple[float, Floats]]

MIN_TO_RESAMPLE = 5


def interval(
    contrast: Contrast, settings: Settings, *, studentised: bool = False
) -> tuple[Floats, Floats, Floats]:
    """A weighted sum of means, and the two ends of its bootstrap interval at each point.

    It is a percentile interval, widened for small samples as Student's t widens the normal one,
    or else the bootstrap-t, which suits skewed values such as power but is erratic on few. Each
    sample is resampled by itself. The ends are NaN if one has under five observations.
    """
    rng, resamples = np.random.default_rng(settings.seed), settings.resamples
    estimate = np.sum([weight * x.mean(0, dtype=float) for weight, x in contrast], axis=0)
    if (fewest := min(len(x) for _, x in contrast)) < MIN_TO_RESAMPLE:
        return estimate, np.full_like(estimate, np.nan), np.full_like(estimate, np.nan)
    shift, spread = np.zeros((2, estimate.size, resamples), np.float32)
    variance = np.zeros(estimate.size)
    for weight, x in contrast:
        n = len(x)
        centred = (weight * (x - x.mean(0))).reshape(n, -1).T.astype(np.float32)
        shares = (rng.multinomial(n, np.full(n, 1 / n), resamples).T / n).astype(np.float32)
        means = centred @ shares
        shift += means
        if studentised:
            spread += (np.square(centred) @ shares - np.square(means)) / (n - 1)
            variance += np.square(centred).mean(1) / (n - 1)
    if not studentised:
        reach = np.sqrt(fewest / (fewest - 1)) * stats.t.isf(settings.alpha / 2, fewest - 1)
        ends = np.quantile(shift, stats.norm.cdf([-reach, reach]), axis=1)
        low, high = estimate + ends.reshape(2, *estimate.shape)
        return estimate, low, high
    t = shift / np.sqrt(np.where(spread > 0, spread, np.inf))
    t.sort(axis=1)
    tail = max(int(settings.alpha / 2 * (resamples + 1)), 1)
    error = np.sqrt(variance)
    low, high = (estimate - (error * t[:, k]).reshape(estimate.shape) for k in (-tail, tail - 1))
    return estimate, low, high


def grand_interval(
    subjects: Sequence[Contrast], settings: Settings, *, studentised: bool = False
) -> tuple[Floats, Floats, Floats]:
    """The mean over subjects of a contrast, with its interval.

    With enough subjects they are resampled, and the interval speaks of their population. With
    fewer, trials are resampled within each, and it speaks of these subjects alone.
    """
    if len(subjects) >= MIN_FOR_POPULATION:
        means = [sum(weight * x.mean(0) for weight, x in contrast) for contrast in subjects]
        return interval([(1, np.array(means))], settings, studentised=studentised)
    pooled = [(weight / len(subjects), x) for own in subjects for weight, x in own]
    return interval(pooled, settings, studentised=studentised)
