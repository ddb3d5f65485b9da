"""Nested cross-validation over blocks: the rule for a block is tuned without that block."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from errpnet.aliases import Array
from errpnet.evaluation.continuous.blocks import MIN_BLOCKS, Block, BlockedData
from errpnet.evaluation.continuous.matching import TALLY
from errpnet.evaluation.continuous.scoring import BlockScore, rates, trade_off
from errpnet.evaluation.continuous.settings import OnlineSettings
from errpnet.messages import notify
from errpnet.online.rule import Rule, allowed_rate
from errpnet.online.windows import BATCH, Windows, posteriors
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.splits import MIN_TO_TRAIN, CVSettings

Blocks = frozenset[int]


@dataclass(frozen=True)
class Split:
    """One outer fold. Its training blocks are the ``inner`` folds together."""

    fold: int
    test: Blocks
    inner: tuple[Blocks, ...]

    @property
    def train(self) -> Blocks:
        return frozenset().union(*self.inner)

    def fits(self) -> Iterator[tuple[Blocks, Blocks]]:
        """The blocks that each fit trains on, and those that it scores.

        Leaving out folds i and j serves the tuning of both, so ten folds take 55 fits, not 100.
        """
        yield self.train, self.test
        for held_out in self.inner:
            yield self.train - held_out, held_out


def make_splits(blocked: BlockedData, cv: CVSettings) -> list[Split]:
    """Every outer fold that can be trained and tuned. Each one that cannot gets a note."""
    blocks = blocked.blocks
    splits = []
    for name, members in _groups(blocks, range(len(blocks)), cv.scope).items():
        if cv.name.startswith("cross_"):
            column = cv.name.removeprefix("cross_")
            folds = list(map(frozenset, _groups(blocks, members, [column]).values()))
            if len(folds) < 2:
                notify(f"Not scored: cv={cv.name} needs two {column}s.", name, always=True)
                continue
        else:
            folds = _contiguous_folds(members, cv.folds)
            if len(folds) < cv.folds:
                notify(f"{len(folds)} folds, not {cv.folds}: one for each block.", name)
        for index, test in enumerate(folds):
            inner = [fold for fold in folds if fold != test]
            if len(folds) < MIN_BLOCKS:
                inner = _contiguous_folds(sorted(set(members) - test), cv.folds)
            split = Split(index, test, tuple(inner))
            if len(inner) > 1 and all(_can_train(blocked, train) for train, _ in split.fits()):
                splits.append(split)
            else:
                notify(
                    f"Fold {index} is not scored: the other blocks hold too little to train and "
                    "tune on.",
                    name,
                    always=True,
                )
    return splits


def score_splits(
    blocked: BlockedData,
    splits: Sequence[Split],
    fitted: Mapping[Blocks, Checkpoint],
    online: OnlineSettings,
) -> list[BlockScore]:
    """Each test block under the rule that its inner folds chose. ``fitted`` is by training set."""
    online = online.changed(rate=blocked.windows.rate)
    template = online.rule(threshold=0, count=1)
    tests = {index: split for split in splits for index in split.test}
    tallies, traces = {}, {}
    for index, block in enumerate(blocked.blocks):
        fits = (fit for split in splits for fit in split.fits())
        trains = list(dict.fromkeys(train for train, held_out in fits if index in held_out))
        scores = block_posteriors(block, blocked.windows, [fitted[train] for train in trains])
        for train, p in zip(trains, scores, strict=True):
            tallies[train, index] = block.matcher.tally(p, template, online.threshold, online.count)
            if index in tests and train == tests[index].train:
                traces[index] = p.copy()

    block_scores = []
    for split in splits:
        inner = [
            tallies[split.train - held_out, index] for held_out in split.inner for index in held_out
        ]
        rule = best_rule(np.sum(inner, axis=0), online)
        for index in sorted(split.test):
            block = blocked.blocks[index]
            tally = tallies[split.train, index]
            ids = block.ids | {"fold": split.fold}
            score = BlockScore.of(ids, block.matcher, traces[index], rule, tally)
            block_scores.append(replace(score, start=blocked.start))
    return block_scores


def best_rule(tally: Array, online: OnlineSettings) -> Rule:
    """The rule with the highest MCC, or with the most hits within the false alarm budget.

    Among equals, it takes the one whose neighbours on the map do best, so as to stay clear of the
    edge of a plateau.
    """
    scores = {name: np.nan_to_num(values) for name, values in rates(tally).items()}
    objective = scores["mcc"]
    if online.false_alarms is not None:
        false_alarms = scores["false_alarms_per_minute"]
        allowed = allowed_rate(online.false_alarms, _minutes(tally))
        if false_alarms.min() > allowed:
            notify(
                f"No rule keeps to {online.false_alarms:g} false alarms a minute, so the one with "
                "the fewest is taken. Add higher values to online.threshold or online.count."
            )
        objective = np.where(false_alarms <= allowed, scores["hit_rate"], -false_alarms)
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(scores["mcc"], 1, "edge"), (3, 3))
    keys = (neighbours.mean(axis=(-2, -1)), scores["mcc"], objective)
    row, column = np.unravel_index(np.lexsort([key.ravel() for key in keys])[-1], objective.shape)
    return online.rule(online.threshold[row], online.count[column])


def stored_rule(block_scores: Sequence[BlockScore], online: OnlineSettings) -> dict[str, Any]:
    """`Checkpoint.detector`: the rule tuned on all held-out blocks, and what others would cost."""
    tally = np.sum([block.tally for block in block_scores], axis=0)
    return asdict(best_rule(tally, online.changed(rate=block_scores[0].rule.rate))) | {
        "start": list(block_scores[0].start),
        "tolerance": online.tolerance,
        "minutes": _minutes(tally),
        "trade": trade_off(tally, online.threshold, online.count),
        "sources": list(dict.fromkeys(block.ids["source"] for block in block_scores)),
    }


def _minutes(tally: Array) -> float:
    return float(tally[0, 0, TALLY.index("minutes")])


def block_posteriors(block: Block, windows: Windows, checkpoints: Sequence[Checkpoint]) -> Array:
    """The posteriors ``(checkpoints, windows)`` of a block; NaN for an incomplete window."""
    p = np.full((len(checkpoints), len(block.anchors)), np.nan)
    indices = np.flatnonzero(block.scored)
    for low in range(0, len(indices) if checkpoints else 0, BATCH):
        batch = indices[low : low + BATCH]
        x = windows.cut(block.signal, block.anchors[batch])
        p[:, batch] = posteriors(checkpoints, x, block.eog)
    return p


def _groups(blocks: Sequence[Block], members: Sequence[int], keys: list[str]) -> dict[str, Any]:
    groups: dict[str, list[int]] = {}
    for index in members:
        groups.setdefault(" ".join(blocks[index].ids[k] for k in keys) or "all", []).append(index)
    return groups


def _contiguous_folds(members: Sequence[int], folds: int) -> list[Blocks]:
    return [frozenset(fold.tolist()) for fold in np.array_split(members, min(folds, len(members)))]


def _can_train(blocked: BlockedData, blocks: Blocks) -> bool:
    y = blocked.labels(blocks)
    return bool(np.bincount(y[y >= 0], minlength=2).min() >= MIN_TO_TRAIN)
