"""The scores of a detector, each with a 95% interval. NaN means not defined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from errpnet.aliases import Array
from errpnet.evaluation.continuous.matching import TALLY, DetectionMatcher, lags
from errpnet.online.rule import Rule
from errpnet.plugins import Metric
from errpnet.stats import aggregate
from errpnet.stats.aggregate import Scores
from errpnet.stats.metrics import CELLS, auc_interval, mcc, mcc_interval, roc_auc, wilson

DETECTOR_METRICS = {
    "mcc": Metric("MCC", -1.0, 1.0, chance=0.0),
    "hit_rate": Metric("Hit rate", 0.0, 1.0),
    "false_alarms_per_minute": Metric("False alarms a minute", 0.0, higher_is_better=False),
    "latency": Metric("Latency, s", higher_is_better=False),
    "auc": Metric("ROC AUC", 0.0, 1.0, chance=0.5),
}


@dataclass(frozen=True)
class BlockScore:
    """The outcome of a rule on one stretch of signal.

    Attributes:
        ids: Its ``subject``, ``session``, ``run``, ``source`` and, in training, ``fold``.
        trials, detections: From `DetectionMatcher.outcome`.
        at_errors, at_correct: From `DetectionMatcher.around`.
        tally: From `DetectionMatcher.tally`: what other thresholds and counts would give.
        stretches: Whether stretches of signal stand in for its trials, for lack of start marks.
        start: In training, the events that start a trial.
    """

    ids: dict[str, Any]
    rule: Rule
    trials: pd.DataFrame
    detections: pd.DataFrame
    at_errors: Array
    at_correct: Array
    tally: Array
    stretches: bool
    start: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, ids: dict[str, Any], matcher: DetectionMatcher, p: Array, rule: Rule, tally: Array
    ) -> "BlockScore":
        trials, detections = matcher.outcome(p, rule)
        at_errors = matcher.around(p, matcher.true_events.errors)
        at_correct = matcher.around(p, matcher.true_events.correct)
        stretches = not len(matcher.true_events.starts)
        return cls(ids, rule, trials, detections, at_errors, at_correct, tally, stretches)


@dataclass(frozen=True)
class Overview:
    """What a report draws, over all the signal that was scored.

    Attributes:
        maps: `rates`, each ``(thresholds, counts)``.
        used: The ``(threshold, count)`` of the rules that were in use.
        around: By class, the quartiles ``(3, lags)`` of the posterior around its events.
    """

    thresholds: Sequence[float]
    counts: Sequence[int]
    maps: dict[str, Array]
    trade: list[Scores]
    used: list[tuple[float, int]]
    lags: Array
    around: dict[str, Array]
    tolerance: float


def overview(
    blocks: Sequence[BlockScore], thresholds: list[float], counts: list[int], tolerance: float
) -> Overview:
    """Pool blocks that were tallied for these thresholds and counts."""
    tally = np.sum([block.tally for block in blocks], axis=0)
    rate = blocks[0].rule.rate
    same_rate = [block for block in blocks if block.rule.rate == rate]
    around = {}
    for name, key in (("errors", "at_errors"), ("correct events", "at_correct")):
        traces = pd.DataFrame(np.concatenate([getattr(block, key) for block in same_rate]))
        if len(traces):
            around[name] = traces.quantile([0.25, 0.5, 0.75]).to_numpy()
    used = list(dict.fromkeys((block.rule.threshold, block.rule.count) for block in blocks))
    trade = trade_off(tally, thresholds, counts)
    return Overview(thresholds, counts, rates(tally), trade, used, lags(rate), around, tolerance)


def score_levels(blocks: Sequence[BlockScore]) -> Scores:
    """``mean`` over subjects, then lists for ``subjects`` and ``sessions``."""
    subjects = score_by(blocks, ["subject"])
    sessions = score_by(blocks, ["subject", "session"])
    totals = ("n_trials", "n_stretches", "n_errors", "n_hits", "n_false_alarms", "minutes")
    mean = aggregate.mean_over_subjects(subjects, DETECTOR_METRICS, totals)
    return {"mean": mean, "subjects": subjects, "sessions": sessions}


def score_by(blocks: Sequence[BlockScore], keys: Sequence[str]) -> list[Scores]:
    """The scores of each group of blocks that agree in some of their ``ids``."""
    groups: dict[tuple[Any, ...], list[BlockScore]] = {}
    for block in blocks:
        groups.setdefault(tuple(block.ids[key] for key in keys), []).append(block)
    entries = []
    for names, group in groups.items():
        entry = dict(zip(keys, names, strict=True))
        if "fold" in keys:
            entry |= {"threshold": group[0].rule.threshold, "count": group[0].rule.count}
        entries.append(entry | _summary(group))
    return entries


def rates(tally: Array) -> dict[str, Array]:
    """The MCC, hit rate and false alarm rate of tallies ``(..., TALLY)``."""
    *cells, errors, hits, false_alarms, minutes = np.moveaxis(tally, -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "mcc": np.vectorize(trial_mcc, otypes=[float])(*cells, errors),
            "hit_rate": hits / errors,
            "false_alarms_per_minute": false_alarms / minutes,
        }


def trade_off(tally: Array, thresholds: Sequence[float], counts: Sequence[int]) -> list[Scores]:
    """The Pareto front of hits against false alarms, starting from the fewest of both."""
    scores = rates(tally)
    hits, false_alarms = scores["hit_rate"], scores["false_alarms_per_minute"]
    points = []
    best = 0.0
    for index in np.lexsort([-hits.ravel(), false_alarms.ravel()]):
        row, column = np.unravel_index(index, hits.shape)
        if hits[row, column] > best:
            best = float(hits[row, column])
            rule = {"threshold": thresholds[row], "count": counts[column]}
            points.append(rule | {name: float(v[row, column]) for name, v in scores.items()})
    return points


def trial_mcc(tn: float, fp: float, fn: float, tp: float, errors: float) -> float:
    """The MCC, which is 0 and not undefined where every error trial was called too early."""
    return 0.0 if errors and not tp + fn else mcc(tn, fp, fn, tp)


def point_scores(blocks: Sequence[BlockScore]) -> dict[str, float]:
    """`DETECTOR_METRICS` over some blocks."""
    return {name: value for name, value in _summary(blocks).items() if name in DETECTOR_METRICS}


def _summary(blocks: Sequence[BlockScore]) -> Scores:
    trials = pd.concat([block.trials for block in blocks])
    detections = pd.concat([block.detections for block in blocks])
    totals = dict(zip(TALLY, np.sum([block.tally[0, 0] for block in blocks], axis=0), strict=True))
    errors, minutes = round(totals["n_errors"]), float(totals["minutes"])
    y = trials["label"].to_numpy(np.int64)
    cells = np.array([CELLS.index(cell) for cell in trials["outcome"]], dtype=np.int64)
    counts = np.bincount(cells, minlength=len(CELLS)).tolist()
    latency = np.sort(detections["latency"].dropna().to_numpy(np.float64))
    hits = len(latency)
    false_alarms = len(detections) - len(latency)
    per_minute = 1 / minutes if minutes else math.nan
    values = {
        "mcc": trial_mcc(*counts, errors),  # type: ignore[call-arg]
        "hit_rate": hits / errors if errors else math.nan,
        "false_alarms_per_minute": false_alarms * per_minute,
        "latency": float(np.median(latency)) if hits else math.nan,
        "auc": roc_auc(y, trials["p_error"].to_numpy(np.float64)),
    }
    rank = int(stats.binom.ppf(0.025, hits, 0.5))  # the order statistics that bound the median
    intervals = {
        "mcc": mcc_interval(counts),
        "hit_rate": wilson(values["hit_rate"], errors),
        "false_alarms_per_minute": (  # Garwood's interval for a Poisson count
            (stats.gamma.ppf(0.025, false_alarms) if false_alarms else 0) * per_minute,
            stats.gamma.ppf(0.975, false_alarms + 1) * per_minute,
        ),
        "latency": (latency[rank - 1], latency[-rank]) if rank else (math.nan, math.nan),
        "auc": auc_interval(values["auc"], int(y.sum()), int((1 - y).sum())),
    }
    return {
        "n_trials": len(y),
        "n_stretches": sum(len(block.trials) for block in blocks if block.stretches),
        "n_errors": errors,
        "n_hits": hits,
        "n_false_alarms": false_alarms,
        "minutes": minutes,
        **values,
        "intervals": {name: [float(end) for end in intervals[name]] for name in DETECTOR_METRICS},
        "confusion": dict(zip(CELLS, counts, strict=True)),
    }
