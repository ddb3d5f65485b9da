"""Connectivity over subjects: means through Fisher's z, tests, and the tables that hold them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from errpnet.analysis.coherency import MEASURES
from errpnet.analysis.connectivity import Connectivity
from errpnet.analysis.erp import long_table
from errpnet.analysis.settings import ConnectivitySettings

_FOLLOWED_PAIRS = 5


def connectivity_tables(
    subjects: Sequence[Connectivity], settings: ConnectivitySettings, alpha: float
) -> dict[str, pd.DataFrame]:
    """The tables by the names of their CSV files."""
    pairs = pair_table(subjects, alpha)
    fdr = settings.subject_correction == "fdr"
    by_subject = {one.subject: pair_table([one], alpha, fdr=fdr) for one in subjects}
    each = pd.concat(by_subject, names=["subject"])
    return {
        "coherence": pairs,
        "coherence_subjects": each.reset_index(level=0).reset_index(drop=True),
        "coherence_time": time_course_table(subjects, pairs, settings.band),
        "psi": psi_table(subjects),
        "mvar": pd.DataFrame([model for one in subjects for model in one.models]),
    }


def pair_table(subjects: Sequence[Connectivity], alpha: float, *, fdr: bool = True) -> pd.DataFrame:
    """A row per band and pair, with each measure's means and its test.

    The subjects' rank-sum z are combined as ``sum z / sqrt(subjects)``. With ``fdr``, the false
    discovery rate is controlled for each measure over all pairs and bands (Benjamini and Hochberg).

    ``leader`` is the channel that leads more in errors. The phase slope index tells that, but its
    test has little power, and on the flank of a rhythm its sign can flip. The imaginary part's test
    has much power, but its sign flips with a source's polarity. So a leader is named where the
    imaginary part differs and the slope agrees, or where the slope differs in the band in which
    the pair's imaginary part differs most.
    """
    first = subjects[0]
    pooled = np.mean([subject.pooled for subject in subjects], axis=0, dtype=float)
    scores = np.sum([subject.rank_sum for subject in subjects], axis=0) / np.sqrt(len(subjects))
    columns: dict[str, np.ndarray] = {}
    for index, measure in enumerate(MEASURES):
        prefix = "" if measure == "coherence" else f"{measure}_"
        z = scores[index].astype(float)
        p = 2 * stats.norm.sf(np.abs(z))
        q = stats.false_discovery_control(p.ravel())
        results = _class_columns(pooled[:, index], fisher_z=measure != "psi")
        results |= {"z": z, "p": p, "q": q, "significant": (q if fdr else p) <= alpha}
        columns |= {prefix + name: values for name, values in results.items()}
    table = _by_pair({"band": first.bands}, first.channels, **columns)
    slope = table["psi_z"].where(table["psi_significant"], table["psi_difference"])
    by_imaginary = table["imaginary_significant"] & (table["imaginary_z"] * slope > 0)
    leader = table["channel_a"].where(slope > 0, table["channel_b"])
    imaginary = np.abs(scores[MEASURES.index("imaginary")])
    by_slope = table["psi_significant"] & (imaginary == imaginary.max(0)).ravel()
    return table.assign(leader=leader.where(by_imaginary | by_slope, ""))


def time_course_table(
    subjects: Sequence[Connectivity], pairs: pd.DataFrame, band: str
) -> pd.DataFrame:
    """Coherence over time for the pairs that differ most in ``band``, and the least."""
    first = subjects[0]
    ranked = np.argsort(-pairs.loc[pairs["band"] == band, "z"].abs().to_numpy(), kind="stable")
    means = np.mean([subject.coherence for subject in subjects], axis=0, dtype=float)
    columns = _class_columns(means, fisher_z=True)
    columns["rank"] = np.broadcast_to(ranked.argsort() + 1, means.shape[1:])
    table = _by_pair({"time": first.times}, first.channels, **columns)
    kept = table[(table["rank"] <= _FOLLOWED_PAIRS) | (table["rank"] == len(ranked))]
    return kept.sort_values(["rank", "time"], ignore_index=True)


def psi_table(subjects: Sequence[Connectivity]) -> pd.DataFrame:
    """The phase slope index in each map's window; positive where ``channel_a`` leads."""
    first = subjects[0]
    means = np.mean([subject.psi for subject in subjects], axis=0, dtype=float)
    columns = _class_columns(means, fisher_z=False)
    return _by_pair({"time": first.psi_times}, first.channels, **columns)


def _class_columns(means: np.ndarray, *, fisher_z: bool) -> dict[str, np.ndarray]:
    """Means of Fisher's z are turned back into coherence. Their difference stays a z."""
    correct, error = np.tanh(means) if fisher_z else means
    return {"error": error, "correct": correct, "difference": means[1] - means[0]}


def _by_pair(axis: dict, channels: Sequence[str], **columns: np.ndarray) -> pd.DataFrame:
    first, second = (np.array(channels)[rows] for rows in np.triu_indices(len(channels), 1))
    table = long_table(axis | {"pair": np.arange(len(first))}, **columns)
    pair = table.pop("pair").to_numpy()
    table.insert(0, "channel_b", second[pair])
    table.insert(0, "channel_a", first[pair])
    return table
