"""Bootstrap intervals for means and differences of means."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from errpnet.aliases import Floats
from errpnet.analysis.settings import MIN_FOR_POPULATION, AnalysisSettings

# Independent samples (observations, ...), each with its weight in a sum of their means.
Contrast = Sequence[tuple[float, Floats]]

MIN_TO_RESAMPLE = 5


def interval(
    contrast: Contrast, settings: AnalysisSettings, *, studentised: bool = False
) -> tuple[Floats, Floats, Floats]:
    """A weighted sum of means, and the two ends of its bootstrap interval at each point.

    It is a percentile interval, widened for small samples as Student's t widens the normal one,
    or else the bootstrap-t, which suits skewed values such as power but is erratic on few. Each
    sample is resampled by itself. The ends are NaN if one has under five observations.
    """
    rng = np.random.default_rng(settings.seed)
    resamples = settings.resamples
    estimate = np.sum([weight * x.mean(0, dtype=float) for weight, x in contrast], axis=0)
    if (min_n := min(len(x) for _, x in contrast)) < MIN_TO_RESAMPLE:
        return estimate, np.full_like(estimate, np.nan), np.full_like(estimate, np.nan)
    shift, spread = np.zeros((2, estimate.size, resamples), np.float32)
    variance = np.zeros(estimate.size)
    for weight, x in contrast:
        n = len(x)
        centred = (weight * (x - x.mean(0))).reshape(n, -1).T.astype(np.float32)
        weights = (rng.multinomial(n, np.full(n, 1 / n), resamples).T / n).astype(np.float32)
        means = centred @ weights
        shift += means
        if studentised:
            spread += (np.square(centred) @ weights - np.square(means)) / (n - 1)
            variance += np.square(centred).mean(1) / (n - 1)
    if not studentised:
        z = np.sqrt(min_n / (min_n - 1)) * stats.t.isf(settings.alpha / 2, min_n - 1)
        ends = np.quantile(shift, stats.norm.cdf([-z, z]), axis=1)
        low, high = estimate + ends.reshape(2, *estimate.shape)
        return estimate, low, high
    t = shift / np.sqrt(np.where(spread > 0, spread, np.inf))
    t.sort(axis=1)
    tail = max(int(settings.alpha / 2 * (resamples + 1)), 1)
    sem = np.sqrt(variance)
    low, high = (estimate - (sem * t[:, k]).reshape(estimate.shape) for k in (-tail, tail - 1))
    return estimate, low, high


def grand_interval(
    subjects: Sequence[Contrast], settings: AnalysisSettings, *, studentised: bool = False
) -> tuple[Floats, Floats, Floats]:
    """The mean over subjects of a contrast, with its interval.

    With enough subjects the interval resamples subjects (random effects). With fewer, it resamples
    trials within each (fixed effects), and holds for these subjects alone.
    """
    if len(subjects) >= MIN_FOR_POPULATION:
        means = [sum(weight * x.mean(0) for weight, x in contrast) for contrast in subjects]
        return interval([(1, np.array(means))], settings, studentised=studentised)
    pooled = [(weight / len(subjects), x) for one in subjects for weight, x in one]
    return interval(pooled, settings, studentised=studentised)
