"""Feeding a recording to a detector, as a stream would."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from errpnet.data.events import matches
from errpnet.data.recording import Recording
from errpnet.evaluation.checkpoint import Checkpoint
from errpnet.online.detector import Detection, Detector
from errpnet.online.frontend import check_continuous
from errpnet.online.rule import Rule
from errpnet.online.timeline import Timeline, Truth
from errpnet.online.windows import Windows
from errpnet.preprocess.filters import Array

_CHUNK = 4.0  # seconds


def play(
    recording: Recording, checkpoint: Checkpoint, options: Mapping[str, Any]
) -> Iterator[tuple[list[Detection], list[Detection]]]:
    """The scored windows and the detections of each chunk. ``options`` are the `Detector`'s."""
    check_continuous(recording)
    sfreq, events = recording.sfreq, recording.events
    detector = Detector(checkpoint, recording.channels, sfreq, name=recording.name, **options)
    names: Sequence[str] = options["events"] or options["start"]
    marks = events["sample"].to_numpy()[matches(events, names)]
    size = round(_CHUNK * sfreq)
    for low in range(0, recording.signals.shape[-1], size):
        for sample in marks[(marks >= low) & (marks < low + size)]:
            detector.mark(names[0], sample / sfreq)
        detections = detector.push(recording.signals[0, :, low : low + size])
        yield detector.windows, detections


def lay_out(
    trace: Array, seconds: float, truth: Truth, checkpoint: Checkpoint, rule: Rule, tolerance: float
) -> tuple[Timeline, Array]:
    """A replay's timeline and its posteriors, from its scored windows ``(windows, 3)``."""
    windows = Windows(checkpoint.preprocessing, checkpoint.decoder.spec.margin, rule.rate)
    _, probability, onset = trace.T
    found = np.round(onset * windows.sfreq)
    low, high = int(found.min(initial=0)), int(found.max(initial=seconds * windows.sfreq)) + 1
    anchors = windows.anchors(windows.numbers(low, high))
    p, onsets = np.full(len(anchors), np.nan), anchors / windows.sfreq
    p[np.searchsorted(anchors, found)] = probability
    dead = rule.dead(onsets, truth.starts, windows.end)
    return Timeline(onsets, ~np.isnan(p), dead, truth, windows, tolerance), p
