"""How often a detector's 95% intervals miss: ``python -m benchmarks.detector_coverage``.

A study is a recording of real background EEG with simulated errors, which goes through the blocks,
the nested folds, the tuning and the scores of ``experiment=corbin_2019_online``. The truth that its
intervals should hold is what its folds' own models and rules score on 20 times as much new signal.
A replay is one fixed detector on a new recording, and its truth is the score over all its replays.

The background is from ``br41n-p300`` and ``eeglab`` under ERRPNET_TEST_DATA. Each person's EEG is
whitened, and each half minute of a recording is a random piece of it, turned onto four channels at
random. So no two are alike, and they keep the bursts, blinks and slow changes in power.
"""

import argparse
import logging
import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import mne
import numpy as np
import pandas as pd
import torch
from scipy.special import expit

from benchmarks.harness import Skip, machine, real_data
from errpnet.aliases import Array
from errpnet.config import compose
from errpnet.data.dataset import Dataset, Source
from errpnet.data.events import event_table
from errpnet.data.recording import Recording
from errpnet.evaluation.config import TrainConfig
from errpnet.evaluation.continuous.blocks import Block, BlockedData, read_blocks
from errpnet.evaluation.continuous.scoring import (
    DETECTOR_METRICS,
    BlockScore,
    point_scores,
    score_by,
)
from errpnet.evaluation.continuous.tuning import Blocks, make_splits, score_splits
from errpnet.messages import log
from errpnet.models.base import FitContext, InputSpec, build_decoder
from errpnet.online.rule import Rule
from errpnet.online.windows import Windows
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.prepare import Request
from errpnet.preprocess.settings import Preprocessing
from errpnet.training.checkpoint import Checkpoint

SFREQ = 64
_CHANNELS = ("Fz", "FCz", "Cz", "Pz")
_PIECE = 30 * SFREQ
_WAVE = ((0.26, 0.03, -0.9), (0.36, 0.04, 1.0), (0.52, 0.06, -0.5))  # latency, width and height
_NEW = 20  # recordings of new signal that give a study's truth, out of three times as many
_REPLAYS = 30  # of each detector
# A coarser grid than the preset's, for speed.
_GRID = ("online.threshold=[0.5,0.6,0.7,0.8,0.88,0.92,0.95,0.97,0.99]", "online.count=[1,2,3,5]")

Outcome = tuple[list[BlockScore], dict[str, Any]]  # what was scored, and the truth


@dataclass(frozen=True)
class Case:
    """One kind of study. ``size`` is the response's peak, in standard deviations of the EEG."""

    trials: int
    size: float
    marked: bool = True
    folds: int = 5
    error_rate: float = 0.3
    runs: int = 200
    replay: bool = False


CASES = (
    Case(60, 0),
    Case(60, 1.8),
    Case(60, 3.5),
    Case(60, 0, marked=False),
    Case(60, 2.5, marked=False),
    Case(200, 0, runs=100),
    Case(200, 1.8, runs=100),
    Case(60, 0, replay=True, runs=600),
    Case(60, 2.5, replay=True, runs=600),
    Case(60, 2.5, marked=False, replay=True, runs=600),
)


def real_background() -> list[Array]:
    """Eight white components ``(8, samples)`` of each person's EEG."""
    files = [*sorted(real_data("br41n-p300").glob("*.fif")), *real_data("eeglab").glob("*.set")]
    people = []
    for file in files:
        raw = mne.io.read_raw(file, preload=True, verbose="error")
        raw.filter(1, 20, verbose="error").resample(SFREQ, verbose="error")
        x = raw.get_data()[:, 5 * SFREQ : -5 * SFREQ]
        people.append(np.linalg.svd(x, full_matrices=False)[2][:8] * math.sqrt(x.shape[1]))
    return people


def recording(case: Case, background: Sequence[Array], rng: np.random.Generator) -> Recording:
    """Trials of about 3 s, each with an error or a correct event about 1 s after its start."""
    starts = np.cumsum(rng.uniform(2.7, 3.3, case.trials))
    onsets = starts + rng.uniform(0.8, 1.2, case.trials)
    errors = rng.permutation(case.trials) < round(case.error_rate * case.trials)
    n = round((starts[-1] + 3) * SFREQ)
    pieces = []
    for _ in range(n // _PIECE + 2):
        person = background[rng.integers(len(background))]
        first = rng.integers(person.shape[1] - _PIECE)
        turn = np.linalg.qr(rng.standard_normal((len(person), len(_CHANNELS))))[0]
        pieces.append(turn.T @ person[:, first : first + _PIECE])
    x = np.hstack(pieces)[:, rng.integers(_PIECE) :][:, :n]
    for onset in onsets[errors]:
        span = round(onset * SFREQ) + np.arange(SFREQ)
        times = span / SFREQ - onset - rng.normal(0, 0.02)
        wave = sum(height * np.exp(-0.5 * ((times - at) / sd) ** 2) for at, sd, height in _WAVE)
        x[1, span] += case.size * rng.lognormal(0, 0.25) * wave
    names = [*["start"] * case.trials, *np.where(errors, "error", "correct")]
    events = event_table(np.round(np.append(starts, onsets) * SFREQ), names)
    return Recording("study", 1e-5 * x[np.newaxis], SFREQ, _CHANNELS, events)


@cache
def _config(folds: int, marked: bool) -> TrainConfig:
    words = [f"cv.folds={folds}", f"online.start={'start' if marked else 'null'}", *_GRID]
    return TrainConfig.read(compose("train", ["experiment=corbin_2019_online", *words]))


def _blocked(recordings: Sequence[Recording], config: TrainConfig) -> BlockedData:
    assert config.online is not None and config.preprocess is not None
    sources = (Source(str(n), "S", "1", str(n), lambda r=r: r) for n, r in enumerate(recordings))  # type: ignore[misc]
    dataset = Dataset("study", tuple(sources), ("error",), ("correct",), simulated=True)
    request = Request(config.preprocess, dataset.error, dataset.correct)
    return read_blocks(dataset, request, config.online, config.cv, 0)[0]


def _study(blocked: BlockedData, config: TrainConfig) -> tuple[list[BlockScore], list[Checkpoint]]:
    """The held-out blocks, and the model that scored each."""
    assert config.online is not None and config.preprocess is not None
    trials, splits = blocked.trials, make_splits(blocked, config.cv)
    spec = InputSpec(trials.channels, trials.sfreq, trials.tmin, trials.n_times)
    steps = Preprocessing.of(trials)
    fitted: dict[Blocks, Checkpoint] = {}
    for train in {train for split in splits for train, _ in split.fits()}:
        y = blocked.labels(train)
        x = torch.from_numpy(trials.x[y >= 0]).double()  # at the model's rate, so as embedded
        decoder = build_decoder(config.model, spec)
        decoder.fit(x, torch.from_numpy(y[y >= 0]), FitContext())
        fitted[train] = Checkpoint(decoder, steps, Cleaning(()), 1.0)
    models = [fitted[split.train] for split in splits for _ in split.test]
    return score_splits(blocked, splits, fitted, config.online), models


def _on_new(model: Checkpoint, rule: Rule, block: Block, windows: Windows) -> BlockScore:
    """A detector on a whole new recording, without the batches that spare memory."""
    every = torch.from_numpy(block.signal).double().unfold(1, windows.stop - windows.first, 1)
    x = every.transpose(0, 1)[block.anchors[block.scored] + windows.first]
    p = np.full(len(block.anchors), np.nan)
    p[block.scored] = expit(np.diff(model.decoder.classify(x).detach().numpy())[:, 0])
    tally = block.matcher.tally(p, rule, [rule.threshold], [rule.count])
    return BlockScore.of({"subject": "S"}, block.matcher, p, rule, tally)


def outcomes(case: Case, background: Sequence[Array], seed: int = 0) -> Iterator[Outcome]:
    """Each run of a case."""
    rng = np.random.default_rng(
        [seed, case.trials, round(10 * case.size), case.marked, case.replay]
    )
    config = _config(case.folds, case.marked)
    new = _blocked([recording(case, background, rng) for _ in range(3 * _NEW)], config)
    for _ in range(case.runs // _REPLAYS if case.replay else case.runs):
        scores, models = _study(_blocked([recording(case, background, rng)], config), config)
        if case.replay:
            replays = [_on_new(models[0], scores[0].rule, b, new.windows) for b in new.blocks]
            truth = point_scores(replays)
            for index in rng.permutation(len(replays))[:_REPLAYS]:
                yield [replays[index]], truth
            continue
        detectors = [(model, score.rule) for model, score in zip(models, scores, strict=True)]
        chosen = enumerate(rng.permutation(len(new.blocks))[:_NEW])
        later = [
            _on_new(*detectors[n % len(scores)], new.blocks[i], new.windows) for n, i in chosen
        ]
        yield scores, point_scores(later)


def coverage(runs: Sequence[Outcome]) -> pd.DataFrame:
    """By score: its mean truth, and the share of its intervals that miss, with their mean width."""
    rows = []
    for scores, truth in runs:
        for name, (low, high) in score_by(scores, ["subject"])[0]["intervals"].items():
            if not math.isnan(low + truth[name]):
                missed = not low <= truth[name] <= high
                rows.append((name, truth[name], missed, high - low))
    table = pd.DataFrame(rows, columns=["score", "truth", "missed", "width"]).groupby("score")
    return table.mean().assign(runs=table.size()).reindex(list(DETECTOR_METRICS))


def print_table(results: Iterable[tuple[Case, Sequence[Outcome]]]) -> None:
    """A row for each case, with the share of misses and then the mean width of each interval."""
    titles = " | ".join(metric.title for metric in DETECTOR_METRICS.values())
    print(f"| Scored | Trials | True MCC | Runs | {titles} |\n" + "|---" * 9 + "|")
    for case, runs in results:
        table = coverage(runs)
        how = "Replay" if case.replay else f"{case.folds} folds"
        how += "" if case.marked else ", stretches"
        effect = f"{table['truth']['mcc']:.2f}{'' if case.size else ', no effect'}"
        cells = [f"{row.missed:.1%} ({row.width:.2f})" for row in table.itertuples()]
        print(
            f"| {how} | {case.trials} | {effect} | {len(runs)} | {' | '.join(cells)} |", flush=True
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scale", type=float, default=1, help="times as many runs of each case")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    log.setLevel(logging.ERROR)
    torch.set_num_threads(1)
    try:
        background = real_background()
    except Skip as reason:
        print(f"Skipped: {reason}.")
        return 0
    cases = (replace(c, runs=max(round(arguments.scale * c.runs), _REPLAYS)) for c in CASES)
    print_table((case, list(outcomes(case, background, arguments.seed))) for case in cases)
    print(f"\n{time.process_time() / 60:.0f} CPU minutes on {machine()}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
