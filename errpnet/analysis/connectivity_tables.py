"""Connectivity over subjects: means through Fisher's z, tests, and the tables that hold them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from errpnet.analysis.coherency import MEASURES
from errpnet.analysis.connectivity import Connectivity
from errpnet.analysis.erp import long_table

_FOLLOWED_PAIRS = 5


def pair_table(subjects: Sequence[Connectivity], alpha: float) -> pd.DataFrame:
    """A row per band and pair, with each measure's means and its test.

    The subjects' rank-sum z are combined as ``sum z / sqrt(subjects)``. The false discovery rate
    is controlled for each measure over all pairs and bands (Benjamini and Hochberg).

    ``leader`` is the channel that leads more in errors. The phase slope index tells that, but its
    test has little power, and on the flank of a rhythm its sign can turn. The imaginary part's test
    has much power, but its sign turns with a source's polarity. So a leader is named where the
    imaginary part differs and the slope agrees, or where the slope differs in the band in which
    the pair's imaginary part differs most.
    """
    first = subjects[0]
    pooled = np.mean([subject.pooled for subject in subjects], axis=0, dtype=float)
    scores = np.sum([subject.rank_sum for subject in subjects], axis=0) / np.sqrt(len(subjects))
    columns: dict[str, np.ndarray] = {}
    for index, measure in enumerate(MEASURES):
        prefix = "" if measure == "coherence" else f"{measure}_"
        (correct, error), z = pooled[:, index], scores[index].astype(float)
        p = 2 * stats.norm.sf(np.abs(z))
        q = stats.false_discovery_control(p.ravel())
        back = np.asarray if measure == "psi" else np.tanh
        own = {"error": back(error), "correct": back(correct), "difference": error - correct}
        own |= {"z": z, "p": p, "q": q, "significant": q <= alpha}
        columns |= {prefix + name: values for name, values in own.items()}
    table = _by_pair({"band": first.bands}, first.channels, **columns)
    slope = table["psi_z"].where(table["psi_significant"], table["psi_difference"])
    agreed = table["imaginary_significant"] & (table["imaginary_z"] * slope > 0)
    leader = table["channel_a"].where(slope > 0, table["channel_b"])
    lagged = np.abs(scores[MEASURES.index("imaginary")])
    sloped = table["psi_significant"] & (lagged == lagged.max(0)).ravel()
    return table.assign(leader=leader.where(agreed | sloped, ""))


def subject_table(subjects: Sequence[Connectivity], alpha: float) -> pd.DataFrame:
    """`pair_table` for each subject alone."""
    tables = {subject.subject: pair_table([subject], alpha) for subject in subjects}
    return pd.concat(tables, names=["subject"]).reset_index(level=0).reset_index(drop=True)


def course_table(subjects: Sequence[Connectivity], pairs: pd.DataFrame, band: str) -> pd.DataFrame:
    """Coherence over time for the pairs that differ most in ``band``, and the least."""
    first = subjects[0]
    ranked = np.argsort(-pairs.loc[pairs["band"] == band, "z"].abs().to_numpy(), kind="stable")
    correct, error = np.mean([subject.coherence for subject in subjects], axis=0, dtype=float)
    table = _by_pair(
        {"time": first.times},
        first.channels,
        error=np.tanh(error),
        correct=np.tanh(correct),
        difference=error - correct,
        rank=np.broadcast_to(ranked.argsort() + 1, error.shape),
    )
    kept = table[(table["rank"] <= _FOLLOWED_PAIRS) | (table["rank"] == len(ranked))]
    return kept.sort_values(["rank", "time"], ignore_index=True)


def psi_table(subjects: Sequence[Connectivity]) -> pd.DataFrame:
    """The phase slope index in each map's window; positive where ``channel_a`` leads."""
    first = subjects[0]
    correct, error = np.mean([subject.psi for subject in subjects], axis=0, dtype=float)
    columns = {"error": error, "correct": correct, "difference": error - correct}
    return _by_pair({"time": first.psi_times}, first.channels, **columns)


def _by_pair(axis: dict, channels: Sequence[str], **columns: np.ndarray) -> pd.DataFrame:
    first, second = (np.array(channels)[rows] for rows in np.triu_indices(len(channels), 1))
    table = long_table(axis | {"pair": np.arange(len(first))}, **columns)
    pair = table.pop("pair").to_numpy()
    table.insert(0, "channel_b", second[pair])
    table.insert(0, "channel_a", first[pair])
    return table
