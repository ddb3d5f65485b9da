"""The events in an XDF file's streams of markers."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.events import event_table, label_text
from errpnet.data.formats.xdf_clock import Clock
from errpnet.data.formats.xdf_file import Stream, XdfFile, read_values
from errpnet.data.levels import changes
from errpnet.data.options import Options
from errpnet.data.triggers import column_events
from errpnet.messages import notify

_TRIGGERS = re.compile(r"marker|event|trig|stim|ttl", re.IGNORECASE)
_MIN_LINE_RATE = 15  # Hz; samples that come faster, and repeat, are a line's and not events
_MAX_CHANNELS = 8  # of a stream that does not say that it holds markers
_MAX_BYTES = 10_000  # of one of its samples
_MAX_WORDS = 12  # values of a JSON field that names events


def marker_events(
    xdf: XdfFile, streams: list[Stream], clock: Clock, options: Options, name: str
) -> dict[str, pd.DataFrame]:
    """The events of each stream of markers among ``streams``, by its name."""
    named = {marker.casefold() for marker in options.markers}
    seconds = np.ptp(clock.timeline.times)
    streams = [stream for stream in streams if stream.chunks]
    chosen = [s for s in streams if s.name.casefold() in named or _holds_markers(s, seconds)]
    # An amplifier's own triggers come later than the program's markers, and would clash with them.
    chosen = chosen or [s for s in streams if _TRIGGERS.search(s.kind) and _is_light(s)]
    parts: dict[str, list[pd.DataFrame]] = {}
    for stream in chosen:  # a program that restarts opens its stream again
        stamps = xdf.stamps(stream)
        values = read_values(stream, xdf.file)[: len(stamps)]
        events = _events(stream, stamps, values, options.mask, name)
        samples = clock.samples_of(stamps[events["sample"].to_numpy()])
        parts.setdefault(stream.name, []).append(events.assign(sample=samples))
    tables = {}
    for origin, found in parts.items():
        table = pd.concat(found).sort_values("sample", kind="stable", ignore_index=True)
        tables[origin] = table if _lies_within(table, clock, origin, name) else event_table([], [])
    return tables


def is_markers(stream: Stream) -> bool:
    return stream.is_text or bool(_TRIGGERS.search(stream.kind))


def _holds_markers(stream: Stream, seconds: float) -> bool:
    """Gaze and video also come as text or at no fixed rate, but there is far more of them."""
    if "marker" in stream.kind.casefold():
        return True
    if stream.rate and not stream.is_text:
        return False
    is_sparse = stream.n_samples < _MIN_LINE_RATE * max(seconds, 60)
    return _is_light(stream) and (is_sparse or bool(_TRIGGERS.search(stream.kind)))


def _is_light(stream: Stream) -> bool:
    n_bytes = sum(size for _, size, _ in stream.chunks)
    is_narrow = stream.n_channels <= _MAX_CHANNELS or is_markers(stream)
    return is_narrow and n_bytes < _MAX_BYTES * stream.n_samples


def _events(
    stream: Stream, stamps: Array, values: NDArray[Any], mask: int | None, name: str
) -> pd.DataFrame:
    """A stream's events, with its own samples' numbers."""
    labels = [label or f"{stream.name}_{n}" for n, label in enumerate(stream.labels, 1)]
    if rate := _line_rate(stream, stamps, values):
        lines = {
            label: column_events(values[:, i], rate, mask, stream.name, name)
            for i, label in enumerate(labels)
        }
        used = {label: events for label, events in lines.items() if len(events)}
        if len(used) < 2:
            return next(iter(used.values()), event_table([], []))
        return pd.concat(e.assign(event=f"{label}/" + e["event"]) for label, e in used.items())
    texts = [[label_text(value) for value in row] for row in values]
    names = ["/".join(filter(None, row)) for row in texts]
    rows = np.flatnonzero([text != "" for text in names])
    names = [names[row] for row in rows]
    if stream.n_channels > 1:
        fields = pd.DataFrame([dict(zip(labels, texts[row], strict=True)) for row in rows])
        return event_table(rows, names, metadata=fields)
    objects = [_json_fields(text) for text in names]
    if not any(objects):
        return event_table(rows, names)
    return _json_events(rows, names, objects, stream.name)


def _line_rate(stream: Stream, stamps: Array, values: NDArray[Any]) -> float:
    """The rate of a stream that has a value for every moment, and 0 for one that has only events.

    The nominal rate cannot tell, as programs announce one and then send only events.
    """
    if len(stamps) < 50 or (len(stamps) - 1) < _MIN_LINE_RATE * np.ptp(stamps):
        return 0.0
    repeats = np.mean([1 - changes(column).mean() for column in values.T])
    measured = (len(stamps) - 1) / max(float(np.ptp(stamps)), 1e-3)
    is_sampled = not stream.is_text and abs(measured - stream.rate) < 0.2 * stream.rate
    return measured if repeats >= 0.5 or is_sampled else 0.0


def _json_fields(text: str) -> dict[str, Any]:
    """The plain values in a JSON object, those of nested ones as ``outer.inner``."""
    if not text.startswith("{"):
        return {}
    try:
        return _flattened(json.loads(text))
    except (ValueError, RecursionError):
        return {}


def _flattened(fields: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in fields.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        elif value is not None and not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _json_events(
    rows: NDArray[np.intp], texts: list[str], objects: list[dict[str, Any]], stream: str
) -> pd.DataFrame:
    """Name each object by its words, as in ``feedback/error``. Its fields are further columns."""
    words: dict[str, set[str]] = {}
    for fields in objects:
        for key, value in fields.items():
            if isinstance(value, str) and value:
                words.setdefault(key, set()).add(value)
    naming = {key for key, values in words.items() if len(values) <= _MAX_WORDS}
    names = [
        "/".join(v for k, v in fields.items() if k in naming and v in words[k])
        or (stream if fields else text)
        for text, fields in zip(texts, objects, strict=True)
    ]
    codes = [text if fields else "" for text, fields in zip(texts, objects, strict=True)]
    further = pd.DataFrame(objects, dtype=object).infer_objects()
    return event_table(rows, names, codes, metadata=further)


def _lies_within(events: pd.DataFrame, clock: Clock, origin: str, name: str) -> bool:
    """Whether any event falls within the EEG, with a note if most do not."""
    timeline = clock.timeline
    samples = events["sample"].to_numpy()
    n_outside = int(((samples < 0) | (samples >= timeline.length)).sum())
    if 2 * n_outside <= len(samples):
        return True
    if n_outside < len(samples):
        notify(
            f"{n_outside:,} of the {len(samples):,} markers in the stream {origin} lie outside the "
            "EEG's times. One stream stopped early, or they are on different clocks.",
            name,
        )
        return True
    seconds = np.maximum(-samples, samples - timeline.length).min() / timeline.sfreq
    hint = (
        " The streams are on different clocks: stamp both with LSL's local_clock, or give the "
        "events' onsets in a table beside the file."
    )
    subject = f"All {len(samples):,} markers" if len(samples) > 1 else "The markers"
    notify(
        f"{subject} in the stream {origin} lie outside the EEG's times, by {seconds:.3g} s or "
        f"more, and are left out.{hint * bool(len(samples) > 2 or seconds > 600)}",
        name,
    )
    return False
