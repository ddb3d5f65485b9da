"""Continuous recordings as blocks to hold out, and as windows to train on."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Indices
from errpnet.data.dataset import Dataset, Source
from errpnet.data.events import event_table
from errpnet.data.recording import Recording
from errpnet.data.signals import channel_pieces
from errpnet.data.trials import CORRECT, Trials, join_trials
from errpnet.evaluation.continuous.matching import DetectionMatcher, EventTimes, event_times
from errpnet.evaluation.continuous.settings import OnlineSettings
from errpnet.evaluation.continuous.starts import find_start, note_missing_starts
from errpnet.messages import listing, notify
from errpnet.online.frontend import FrontEnd, channel_rows, check_continuous
from errpnet.online.rule import TIME_TOLERANCE
from errpnet.online.windows import Windows
from errpnet.preprocess.classes import label_events
from errpnet.preprocess.epoching import cut_trials
from errpnet.preprocess.fixed import resampled
from errpnet.preprocess.prepare import Request
from errpnet.preprocess.settings import Adaptable, Preprocessing, shared_settings
from errpnet.training.splits import CVSettings, Labels, derive_seed

MIN_BLOCKS = 3  # one to test on, and two to tune the rule between
_BACKGROUND = 10  # windows per error, where there are no correct events
_CHUNK = 2**14  # samples filtered at once


@dataclass(frozen=True)
class Block:
    """A recording, or a stretch of one, that is held out whole.

    Attributes:
        ids: Its ``subject``, ``session``, ``run`` and ``source``.
        signal: The whole recording ``(channels + eog, samples)`` after the fixed steps.
        anchors: Of the block's windows.
        scored: Which of those windows are complete.
    """

    ids: dict[str, str]
    signal: NDArray[np.float32]
    eog: tuple[str, ...]
    anchors: Indices
    scored: NDArray[np.bool_]
    matcher: DetectionMatcher


@dataclass(frozen=True)
class BlockedData:
    """Blocks in recording order, with the training windows that were cut from them.

    Attributes:
        touches: ``(trials, blocks)``: whether a trial shares a sample with a block's windows.
        start: The events that start a trial, as they were given or found.
    """

    blocks: list[Block]
    trials: Trials
    touches: NDArray[np.bool_]
    windows: Windows
    start: tuple[str, ...]

    def labels(self, blocks: frozenset[int]) -> Labels:
        """The trials' labels, or -1 for those that touch a block which is not among these."""
        others = [index for index in range(len(self.blocks)) if index not in blocks]
        return np.where(self.touches[:, others].any(axis=1), -1, self.trials.y)


@dataclass(frozen=True)
class _FilteredRecording:
    """One recording after the fixed steps, NaN where a detector would withhold the signal."""

    source: Source
    recording: Recording
    settings: Preprocessing
    original: Recording  # without its signal, for the exact times of its events


def read_blocks(
    dataset: Dataset, request: Request, online: OnlineSettings, cv: CVSettings, seed: int
) -> tuple[BlockedData, pd.DataFrame]:
    """Read the recordings of one subject, or of all. Also gives every event that they have."""
    filtered = [_read(source, request.settings) for source in dataset.sources]
    if any(one.settings != filtered[0].settings for one in filtered):
        shared = shared_settings(request.settings, [one.settings for one in filtered])
        filtered = [_read(source, shared) for source in dataset.sources]
    margin = round(request.margin * filtered[0].recording.sfreq)
    windows = Windows(filtered[0].settings, margin, online.rate)
    per_error = online.background
    if per_error is None:
        per_error = 0 if dataset.correct else _BACKGROUND
    classes, start = (dataset.error, dataset.correct), online.start
    if online.finds_start:
        originals, rule = [one.original for one in filtered], online.rule(threshold=0, count=1)
        start = find_start(originals, *classes, rule, windows, listing(dataset.subjects, 4))

    def group(source: Source) -> tuple[str, str]:
        return source.subject, source.session if cv.name.endswith("_session") else ""

    sizes = Counter(map(group, dataset.sources))
    blocks: list[Block] = []
    trial_sets, block_ranges = [], []
    for one in filtered:
        runs = sizes[group(one.source)]
        pieces = 1 if runs >= MIN_BLOCKS else math.ceil(cv.folds / runs)
        true_events = event_times(one.original, *classes, start)
        note_missing_starts(true_events.starts, true_events.errors, start, one.original.name)
        new = _blocks(one, true_events, pieces, windows, online)
        rng = np.random.default_rng(derive_seed(seed, "background", *new[0].ids.values()))
        background = np.concatenate([_draw_background(block, per_error, rng) for block in new])
        trials, anchors = _trials(one, request, background, windows)
        span = windows.stop - windows.first
        edges = [block.anchors[0] for block in new[1:]]
        # The first and the last block that each trial touches.
        block_ranges.append(len(blocks) + np.searchsorted(edges, anchors[:, None] + [-span, span]))
        trial_sets.append(replace(trials, meta=trials.meta.assign(**new[0].ids)))
        blocks += new
    first, last = np.hsplit(np.concatenate(block_ranges), 2)
    touches = (first <= np.arange(len(blocks))) & (np.arange(len(blocks)) <= last)
    trials = replace(
        join_trials(trial_sets), simulated=dataset.simulated, labelling=dataset.labelling
    )
    events = pd.concat([one.recording.events[["event", "code"]] for one in filtered])
    return BlockedData(blocks, trials, touches, windows, start), events


def _read(source: Source, requested: Adaptable) -> _FilteredRecording:
    recording = source.load()
    check_continuous(recording)
    settings = requested.adapt(recording)
    eog = recording.eog if settings.cleaning else ()
    eog = tuple(name for name in eog if _has_numbers(recording, name))
    front = FrontEnd(settings, recording.sfreq, eog, recording.name)
    rows = channel_rows(front.channels, recording.channels, recording.name)
    n_samples = recording.signals.shape[-1]
    channels = (*settings.channels, *eog)
    signal = np.full((len(channels), int(n_samples / front.step) + 1), np.nan, dtype=np.float32)
    for low in range(0, n_samples, _CHUNK):
        for first, piece in front.push(recording.piece(low, low + _CHUNK)[rows]):
            signal[:, first : first + piece.shape[1]] = piece
    filtered = resampled(recording, settings.resample, signal[np.newaxis], channels)
    no_signal = np.empty((1, len(recording.channels), 0))
    original = replace(recording, signals=no_signal, aside={})
    return _FilteredRecording(source, filtered, settings, original)


def _has_numbers(recording: Recording, channel: str) -> bool:
    pieces = channel_pieces(recording.signals, recording.channels.index(channel))
    return any(np.isfinite(piece).any() for piece in pieces)


def _blocks(
    filtered: _FilteredRecording,
    true_events: EventTimes,
    pieces: int,
    windows: Windows,
    online: OnlineSettings,
) -> list[Block]:
    """Cut a recording into about equal stretches of time, and never within a trial."""
    recording = filtered.recording
    signal = recording.signals[0]
    anchors = windows.anchors(windows.numbers(0, signal.shape[1]))
    onsets = anchors / windows.sfreq
    scored = windows.complete(signal, anchors)
    rule = online.rule(threshold=0, count=1)
    dead = rule.dead(onsets, true_events.starts, windows.end, windows.start)
    cuts = np.linspace(0, onsets[-1], pieces + 1)[1:-1]
    if len(true_events.starts):
        cuts = true_events.starts[np.abs(cuts[:, None] - true_events.starts).argmin(axis=1)]
        places = onsets + windows.start + TIME_TOLERANCE  # its start decides its trial
    else:
        places = onsets
        clear = np.ones(len(onsets), dtype=bool)
        reach = online.tolerance + max(online.tolerance, windows.start)
        for error in true_events.errors:
            clear[np.abs(onsets - error) < reach] = False
        candidates = onsets[clear] if clear.any() else onsets
        cuts = candidates[np.minimum(np.searchsorted(candidates, cuts), len(candidates) - 1)]
    cuts = np.unique(cuts[(cuts > 0) & (cuts < onsets[-1])])

    ids = {key: getattr(filtered.source, key) for key in ("subject", "session", "run")}
    ids["source"] = recording.name
    blocks = []
    for low, high in itertools.pairwise([-math.inf, *cuts, math.inf]):
        rows = (places >= low) & (places < high)
        events = true_events.between(low, high)
        matcher = DetectionMatcher(
            onsets[rows], scored[rows], dead[rows], events, windows, online.tolerance
        )
        blocks.append(Block(ids, signal, recording.eog, anchors[rows], scored[rows], matcher))
    return blocks


def _draw_background(block: Block, per_error: int, rng: np.random.Generator) -> Indices:
    """Anchors at random among those where a detection would be a false alarm."""
    candidates = block.anchors[block.scored & block.matcher.background]
    wanted = per_error * max(len(block.matcher.true_events.errors), 1)
    return rng.choice(candidates, min(wanted, len(candidates)), replace=False)


def _trials(
    filtered: _FilteredRecording, request: Request, background: Indices, windows: Windows
) -> tuple[Trials, Indices]:
    """The windows at a recording's events and at the background anchors, and all their anchors."""
    recording, chosen, labels = label_events(filtered.recording, request)
    anchors = recording.events["sample"].to_numpy()
    complete = windows.complete(recording.signals[0], anchors)
    if (chosen & ~complete).any():
        notify(
            "Not trained on: events whose window meets an end of the recording, a fault or the "
            "filters' settling. Such an error is scored as a miss, unless a window near it hits.",
            recording.name,
        )
    chosen &= complete
    events = event_table(
        np.append(anchors[chosen], background),
        [*recording.events["event"][chosen], *["background"] * len(background)],
        metadata=pd.DataFrame({"label": [*labels[chosen], *[CORRECT] * len(background)]}),
    )
    labels = events.pop("label").to_numpy(np.int64)
    trials = cut_trials(recording, events, labels, filtered.settings, windows.margin)
    return trials, events["sample"].to_numpy()[trials.meta["trial"]]
