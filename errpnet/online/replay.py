"""Feeding a recording to a detector, as a stream would."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from errpnet.data.events import matches
from errpnet.data.recording import Recording
from errpnet.online.detector import Detection, Detector
from errpnet.online.frontend import check_continuous
from errpnet.training.checkpoint import Checkpoint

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
