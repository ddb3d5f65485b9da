"""The scores of a detector, each with a 95% interval. NaN means not defined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.evaluation.continuous.intervals import false_alarm_interval, median_interval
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


def point_scores(blocks: Sequence[BlockScore]) -> Scores:
    """The counts and the `DETECTOR_METRICS` of some blocks together, without intervals."""
    trials = pd.concat([block.trials for block in blocks])
    totals = dict(zip(TALLY, np.sum([block.tally[0, 0] for block in blocks], axis=0), strict=True))
    errors, minutes = round(totals["n_errors"]), float(totals["minutes"])
    confusion = {cell: int((trials["outcome"] == cell).sum()) for cell in CELLS}
    latencies = _latencies(blocks)
    hits = len(latencies)
    false_alarms = sum(len(block.detections) for block in blocks) - hits
    return {
        "n_trials": len(trials),
        "n_stretches": sum(len(block.trials) for block in blocks if block.stretches),
        "n_errors": errors,
        "n_hits": hits,
        "n_false_alarms": false_alarms,
        "minutes": minutes,
        "mcc": trial_mcc(**confusion, errors=errors),
        "hit_rate": hits / errors if errors else math.nan,
        "false_alarms_per_minute": false_alarms / minutes if minutes else math.nan,
        "latency": float(np.median(latencies)) if hits else math.nan,
        "auc": roc_auc(trials["label"].to_numpy(np.int64), trials["p_error"].to_numpy(np.float64)),
        "confusion": confusion,
    }


def _latencies(blocks: Sequence[BlockScore]) -> Array:
    return np.concatenate([b.detections["latency"].dropna().to_numpy(np.float64) for b in blocks])


def _false_alarms(block: BlockScore) -> tuple[Array, Array, float]:
    """The onsets of a block's false alarms and of its trials, and its minutes."""
    onsets = block.detections["onset"].to_numpy()[~block.detections["hit"].to_numpy(bool)]
    minutes = float(block.tally[0, 0, TALLY.index("minutes")])
    return onsets, block.trials["onset"].to_numpy(), minutes


def _summary(blocks: Sequence[BlockScore]) -> Scores:
    scores = point_scores(blocks)
    with_error = sum(int(block.trials["label"].sum()) for block in blocks)
    intervals = {
        "mcc": mcc_interval(list(scores["confusion"].values())),
        "hit_rate": wilson(scores["hit_rate"], scores["n_errors"]),
        "false_alarms_per_minute": false_alarm_interval(map(_false_alarms, blocks)),
        "latency": median_interval(_latencies(blocks)),
        "auc": auc_interval(scores["auc"], with_error, scores["n_trials"] - with_error),
    }
    return scores | {"intervals": {name: list(map(float, intervals[name])) for name in intervals}}
