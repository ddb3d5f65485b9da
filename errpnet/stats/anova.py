"""Repeated-measures analysis of variance (ANOVA)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from errpnet.aliases import Array


class FTest(NamedTuple):
    """One effect. All but its degrees of freedom are NaN if the subjects do not vary in it.

    Attributes:
        p: If all differences between levels have the same variance (sphericity).
        epsilon: Greenhouse and Geisser's measure of that, up to 1. With two levels it is 1.
        p_corrected: With both degrees of freedom multiplied by ``epsilon``.
    """

    f: float
    df_effect: int
    df_error: int
    p: float
    epsilon: float
    p_corrected: float


def two_way_anova(values: Array) -> tuple[FTest, FTest, FTest]:
    """The effects of a, of b and of their interaction, in a table ``(subjects, a, b)``.

    Each has two entries or more, and no cell is missing. An effect is tested against its own
    interaction with the subjects.

    References:
        Greenhouse and Geisser (1959). On methods in the analysis of profile data.
        Psychometrika 24(2).
    """
    n_subjects, *sizes = values.shape
    # A Helmert matrix is orthonormal: its first row takes a mean, and the others are contrasts.
    a, b = (linalg.helmert(size, full=True) for size in sizes)
    rotated = a @ values @ b.T
    floor = 1e-20 * float(np.square(values).sum())  # what rounding leaves of no variance

    def effect(contrasts: Array) -> FTest:
        return _f_test(contrasts.reshape(n_subjects, -1), floor)

    return effect(rotated[:, 1:, 0]), effect(rotated[:, 0, 1:]), effect(rotated[:, 1:, 1:])


def _f_test(contrasts: Array, floor: float) -> FTest:
    """Whether orthonormal contrasts ``(subjects, df)`` have a mean of 0."""
    n_subjects, df_effect = contrasts.shape
    df_error = df_effect * (n_subjects - 1)
    mean = contrasts.mean(0)
    scatter = (contrasts - mean).T @ (contrasts - mean)
    error = np.trace(scatter)
    if not error > floor:
        return FTest(math.nan, df_effect, df_error, math.nan, math.nan, math.nan)
    f = float(n_subjects * (mean @ mean) / df_effect / (error / df_error))
    epsilon = float(1 / (df_effect * np.square(scatter / error).sum()))
    p, corrected = (float(stats.f.sf(f, e * df_effect, e * df_error)) for e in (1, epsilon))
    return FTest(f, df_effect, df_error, p, epsilon, corrected)
