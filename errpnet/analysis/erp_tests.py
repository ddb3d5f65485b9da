"""Tests of error against correct: at chosen channels, and over all channels and times."""

import inspect
from collections.abc import Sequence
from functools import partial

import mne
import numpy as np
import pandas as pd
from scipy import stats

from errpnet.aliases import Floats
from errpnet.analysis.erp import Erp, covers, long_table, within
from errpnet.analysis.layout import adjacency
from errpnet.analysis.settings import GRAND_AVERAGE, AnalysisSettings
from errpnet.messages import notify

_CLUSTER_STEP = 0.02  # seconds averaged into one point of the cluster test
# Cluster-forming thresholds. That over trials is stricter, since their slow noise makes wide,
# weak clusters that would hide a sharp potential.
_SUBJECTS_P, _TRIALS_P = 0.05, 0.01
_TEST_COLUMNS = ["subject", "start", "stop", "channel", "microvolts", "f", "df", "p"]
_CLUSTER_COLUMNS = ["subject", "sign", "start", "stop", "n_channels", "strongest", "mass", "p"]


def amplitude_tests(erps: Sequence[Erp], settings: AnalysisSettings) -> pd.DataFrame:
    """F tests, with (1, ``df``) degrees of freedom, of the mean amplitude in each test window.

    Over subjects it is the repeated-measures ANOVA of the two conditions, which is the square of
    the paired t. Within a subject it is the square of Welch's t over trials.
    """
    rows = []
    times = erps[0].times
    for span in settings.erp.test_windows:
        inside = within(times, span)
        if not covers(times, span):
            notify(f"No test from {span[0]:g} to {span[1]:g} s: it is not all in the window.")
            continue
        for index, channel in enumerate(erps[0].shown):
            differences, tests = [], []
            for erp in erps:
                means = erp.x[:, index, inside].mean(-1, dtype=float)
                error, correct = means[erp.y == 1], means[erp.y == 0]
                differences.append(error.mean() - correct.mean())
                if np.ptp(means) > 0:
                    test = stats.ttest_ind(error, correct, equal_var=False)
                    tests.append((erp.subject, differences[-1], test))
            if np.ptp(differences) > 0:
                tests.insert(
                    0, (GRAND_AVERAGE, np.mean(differences), stats.ttest_1samp(differences, 0))
                )
            rows += [
                (subject, *span, channel, size, test.statistic**2, test.df, test.pvalue)
                for subject, size, test in tests
            ]
    return pd.DataFrame(rows, columns=_TEST_COLUMNS)


def cluster_test(
    subject: str,
    samples: Sequence[Floats],
    times: Floats,
    layout: pd.DataFrame,
    settings: AnalysisSettings,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """MNE's cluster permutation test over channels and times: the clusters, and the map of t.

    ``samples`` are ``(observations, channels, times)``: subjects' difference waves, whose signs are
    flipped, or one subject's error and correct trials, whose labels are shuffled.
    """
    width = min(max(round(_CLUSTER_STEP / (times[1] - times[0])), 1), len(times) // 2)

    def binned(x: Floats) -> Floats:
        whole = x[..., : len(times) // width * width]
        return whole.reshape(*x.shape[:-1], -1, width).mean(-1)

    data = [np.ascontiguousarray(binned(x).transpose(0, 2, 1)) for x in samples]
    df = sum(len(x) - 1 for x in data)
    test = partial(mne.stats.spatio_temporal_cluster_1samp_test, data[0])
    if len(data) == 2:
        test = partial(mne.stats.spatio_temporal_cluster_test, data)
    t, clusters, p_values, _ = test(
        threshold=stats.t.isf((_TRIALS_P if len(data) == 2 else _SUBJECTS_P) / 2, df),
        n_permutations=settings.resamples,
        tail=0,
        stat_fun=_t_statistic,
        adjacency=adjacency(layout),
        buffer_size=None,
        verbose="error",
        # MNE 1.13 renamed this argument.
        **{"rng" if "rng" in inspect.signature(test).parameters else "seed": settings.seed},
    )
    centres = binned(times)
    p_map = np.ones_like(t, dtype=float)
    rows = []
    for (when, where), p in zip(clusters, p_values, strict=True):
        p_map[when, where] = p
        values = t[when, where]
        strongest = layout.index[where[np.abs(values).argmax()]]
        sign = "+" if values[0] > 0 else "−"
        span = centres[[when.min(), when.max()]]
        rows.append((subject, sign, *span, len(set(where)), strongest, float(values.sum()), p))
    axes = {"subject": [subject], "channel": list(layout.index), "time": centres}
    return (
        pd.DataFrame(rows, columns=_CLUSTER_COLUMNS).sort_values("p", kind="stable"),
        long_table(axes, t=t.T, p=p_map.T, significant=settings.alpha >= p_map.T),
    )


def _t_statistic(first: Floats, second: Floats | None = None) -> Floats:
    """Student's t of one sample or between two. It is 0 on a flat channel, where MNE's is NaN."""
    samples = [first] if second is None else [first, second]
    means = [x.mean(0) for x in samples]
    squares = sum(
        np.einsum("i...,i...->...", x, x) - len(x) * mean**2
        for x, mean in zip(samples, means, strict=True)
    )
    variance = squares / sum(len(x) - 1 for x in samples) * sum(1 / len(x) for x in samples)
    return (means[0] - sum(means[1:])) / np.sqrt(np.where(variance > 0, variance, np.inf))
