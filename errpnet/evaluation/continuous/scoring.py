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
from errpnet.stats.metrics import (
    CELLS,
    auc_interval,
    mcc,
    mcc_interval,
    mean_defined,
    mean_interval,
    roc_auc,
    wilson,
)

# Each score's title, and the range that its interval is kept within.
SCORES = {
    "mcc": ("MCC", -1.0, 1.0),
    "hit_rate": ("Hit rate", 0.0, 1.0),
    "false_alarms_per_minute": ("False alarms a minute", 0.0, math.inf),
    "latency": ("Latency, s", -math.inf, math.inf),
    "auc": ("ROC AUC", 0.0, 1.0),
}

Scores = dict[str, Any]


@dataclass(frozen=True)
class BlockScore:
    """What a rule made of one stretch of signal.

    Attributes:
        who: Its ``subject``, ``session``, ``run``, ``source`` and, in training, ``fold``.
        trials, detections: From `DetectionMatcher.outcome`.
        at_errors, at_correct: From `DetectionMatcher.around`.
        tally: From `DetectionMatcher.tally`: what other thresholds and counts would give.
    """

    who: dict[str, Any]
    rule: Rule
    trials: pd.DataFrame
    detections: pd.DataFrame
    at_errors: Array
    at_correct: Array
    tally: Array

    @classmethod
    def of(
        cls, who: dict[str, Any], timeline: DetectionMatcher, p: Array, rule: Rule, tally: Array
    ) -> "BlockScore":
        around = (timeline.around(p, t) for t in (timeline.truth.errors, timeline.truth.correct))
        return cls(who, rule, *timeline.outcome(p, rule), *around, tally=tally)  # type: ignore[misc]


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
    parts: Sequence[BlockScore],
    thresholds: Sequence[float],
    counts: Sequence[int],
    tolerance: float,
) -> Overview:
    """Pool parts that were tallied for these thresholds and counts."""
    tally, rate = np.sum([part.tally for part in parts], axis=0), parts[0].rule.rate
    alike, around = [part for part in parts if part.rule.rate == rate], {}
    for name, key in (("errors", "at_errors"), ("correct events", "at_correct")):
        traces = pd.DataFrame(np.concatenate([getattr(part, key) for part in alike]))
        if len(traces):
            around[name] = traces.quantile([0.25, 0.5, 0.75]).to_numpy()
    used = list(dict.fromkeys((part.rule.threshold, part.rule.count) for part in parts))
    trade = trade_off(tally, thresholds, counts)
    return Overview(thresholds, counts, rates(tally), trade, used, lags(rate), around, tolerance)


def score_by(parts: Sequence[BlockScore], keys: Sequence[str]) -> list[Scores]:
    """The scores of each group of parts that agree in some of their ``who``."""
    groups: dict[tuple[Any, ...], list[BlockScore]] = {}
    for part in parts:
        groups.setdefault(tuple(part.who[key] for key in keys), []).append(part)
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
    """The rules that no other beats in both hits and false alarms, from the fewest of both."""
    scores = rates(tally)
    hits, false_alarms = scores["hit_rate"], scores["false_alarms_per_minute"]
    points, best = [], 0.0
    for place in np.lexsort([-hits.ravel(), false_alarms.ravel()]):
        row, column = np.unravel_index(place, hits.shape)
        if hits[row, column] > best:
            best = float(hits[row, column])
            rule = {"threshold": thresholds[row], "count": counts[column]}
            points.append(rule | {name: float(v[row, column]) for name, v in scores.items()})
    return points


def trial_mcc(tn: float, fp: float, fn: float, tp: float, errors: float) -> float:
    """The MCC, which is 0 and not undefined where every error trial was called too early."""
    return 0.0 if errors and not tp + fn else mcc(tn, fp, fn, tp)


def _summary(parts: Sequence[BlockScore]) -> Scores:
    trials = pd.concat([part.trials for part in parts])
    detections = pd.concat([part.detections for part in parts])
    totals = dict(zip(TALLY, np.sum([part.tally[0, 0] for part in parts], axis=0), strict=True))
    errors, minutes = round(totals["n_errors"]), float(totals["minutes"])
    y, peak = trials["label"].to_numpy(np.int64), trials["p_error"].to_numpy(np.float64)
    cells = np.array([CELLS.index(cell) for cell in trials["outcome"]], dtype=np.int64)
    counts = np.bincount(cells, minlength=len(CELLS)).tolist()
    latency = np.sort(detections["latency"].dropna().to_numpy(np.float64))
    hits, false_alarms = len(latency), len(detections) - len(latency)
    per_minute = 1 / minutes if minutes else math.nan
    values = {
        "mcc": trial_mcc(*counts, errors),  # type: ignore[call-arg]
        "hit_rate": hits / errors if errors else math.nan,
        "false_alarms_per_minute": false_alarms * per_minute,
        "latency": float(np.median(latency)) if hits else math.nan,
        "auc": roc_auc(y, peak),
    }
    undefined = (math.nan, math.nan)
    rank = int(stats.binom.ppf(0.025, hits, 0.5))  # of the values that enclose the median
    intervals = {
        "mcc": mcc_interval(counts),
        "hit_rate": wilson(values["hit_rate"], errors),
        "false_alarms_per_minute": (  # Garwood's interval for a Poisson count
            stats.gamma.ppf(0.025, false_alarms) * per_minute if false_alarms else 0 * per_minute,
            stats.gamma.ppf(0.975, false_alarms + 1) * per_minute,
        ),
        "latency": (latency[rank - 1], latency[-rank]) if rank else undefined,
        "auc": auc_interval(values["auc"], int(y.sum()), int((1 - y).sum())),
    }
    return {
        "n_trials": len(y),
        "n_errors": errors,
        "n_hits": hits,
        "n_false_alarms": false_alarms,
        "minutes": minutes,
        **values,
        "intervals": {name: [float(end) for end in intervals[name]] for name in SCORES},
        "confusion": dict(zip(CELLS, counts, strict=True)),
    }


def mean_over_subjects(subjects: list[Scores]) -> Scores:
    """Each subject counts once. The interval is over subjects, or a lone subject's own."""
    result = {key: sum(s[key] for s in subjects) for key in ("n_trials", *TALLY[len(CELLS) :])}
    intervals = {}
    for name, (_, low, high) in SCORES.items():
        defined = [subject for subject in subjects if not math.isnan(subject[name])]
        result[name] = mean_defined(subject[name] for subject in defined)
        intervals[name] = list(mean_interval([subject[name] for subject in defined], low, high))
        if len(defined) == 1:
            intervals[name] = defined[0]["intervals"][name]
    confusion = {cell: sum(s["confusion"][cell] for s in subjects) for cell in CELLS}
    return result | {"intervals": intervals, "confusion": confusion}
