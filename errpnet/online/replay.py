"""Feeding a recording to a detector, as a stream would."""

from collections.abc import Callable, Iterator

from errpnet.data.events import locked_to
from errpnet.data.locking import classed_by_neighbours
from errpnet.data.recording import Recording
from errpnet.data.sequences import any_of, find_events
from errpnet.online.detector import Detection, Detector
from errpnet.online.frontend import check_continuous

_CHUNK = 4.0  # seconds


def play(
    recording: Recording, new_detector: Callable[..., Detector]
) -> Iterator[tuple[list[Detection], list[Detection]]]:
    """The scored windows and the detections of each chunk."""
    check_continuous(recording)
    sfreq = recording.sfreq
    # A recording's events are at their time zero already.
    detector = new_detector(recording.channels, sfreq, name=recording.name, delay=0)
    events = classed_by_neighbours(recording, detector.events)
    names = detector.events or detector.start
    named = any_of(find_events(events, names, recording.joins), names, len(events))
    marks = events["sample"].to_numpy()[named | locked_to(events, detector.events)]
    size = round(_CHUNK * sfreq)
    for low in range(0, recording.signals.shape[-1], size):
        for sample in marks[(marks >= low) & (marks < low + size)]:
            detector.mark(names[0], sample / sfreq)
        detections = detector.push(recording.piece(low, low + size))
        yield detector.windows, detections
