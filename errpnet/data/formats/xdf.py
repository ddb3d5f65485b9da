"""XDF, as LabRecorder writes it: streams of EEG and of markers, each with its own timestamps."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyxdf

from errpnet.data.contents import Contents
from errpnet.data.events import event_table, label_text
from errpnet.data.limits import MAX_BYTES, check_shape, truncated
from errpnet.data.options import Options
from errpnet.data.timeline import Timeline, fit_timeline
from errpnet.data.units import VOLTS, unit_named
from errpnet.messages import ErrpnetError, listing

Stream = dict[str, Any]

_SAMPLES_CHUNK = 3
_TYPES = {"eog": "eog", "trg": "stim", "trigger": "stim", "marker": "stim", "markers": "stim"}
_NOT_EEG = ("aux", "misc", "emg", "ecg", "acc", "gyro", "ppg", "counter")


def read(path: Path, name: str, options: Options) -> Contents:
    _check(path)
    for stream in pyxdf.resolve_streams(path):
        check_shape(path, stream["channel_count"], 2)
    # pyxdf's own dejittering would spread a short gap over the whole recording.
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False, verbose=False)
    eeg = _eeg_stream(streams, name, options)
    rate = options.sfreq or float(_field(eeg["info"], "nominal_srate"))
    timeline = fit_timeline(eeg["time_stamps"], name, "s", _if_confirmed(rate, eeg, name))
    signals = np.asarray(eeg["time_series"], dtype=float).T
    described = (_field(_field(eeg["info"], "desc"), "channels") or {}).get("channel", [])
    described = described if len(described) == len(signals) else [{}] * len(signals)
    names = [_field(c, "label") or f"Ch{row + 1}" for row, c in enumerate(described)]
    if options.channels and len(options.channels) != len(names):
        raise ErrpnetError(f"{name} has {len(names)} channels. Give data.channels as many names.")
    types = [_field(channel, "type").casefold() for channel in described]
    types = ["bio" if kind in _NOT_EEG else _TYPES.get(kind, "eeg") for kind in types]
    units = [unit_named(_field(channel, "unit")) for channel in described]
    unit = next(filter(None, units), None)
    if unit:
        scales = [1 if t == "stim" else VOLTS[u or unit] for u, t in zip(units, types, strict=True)]
        signals *= np.array(scales)[:, None]
    return Contents(
        signals=timeline.to_grid(signals, name)[np.newaxis],
        sfreq=timeline.sfreq,
        names=options.channels or names,
        types=types,
        events=_events([s for s in streams if not _is_signal(s)], timeline),
        unit=unit,
        timeline=timeline,
    )


def _field(node: Any, key: str) -> Any:
    """A child in pyxdf's form of XML, or empty text."""
    return ((node or {}).get(key) or [""])[0] or ""


def _is_signal(stream: Stream) -> bool:
    info = stream["info"]
    if _field(info, "channel_format") == "string" or "marker" in _field(info, "type").casefold():
        return False
    return float(_field(info, "nominal_srate") or 0) > 0


def _if_confirmed(rate: float, stream: Stream, name: str) -> float | None:
    """The nominal rate, unless the stream's clock shows that it was only a guess."""
    measured = fit_timeline(stream["time_stamps"], name, "s").sfreq
    return rate if abs(measured / rate - 1) < 0.02 else None


def _eeg_stream(streams: list[Stream], name: str, options: Options) -> Stream:
    signals = [s for s in streams if _is_signal(s) and len(s["time_stamps"])]
    key, wanted = ("name", options.signals) if options.signals else ("type", "eeg")
    found = [s for s in signals if _field(s["info"], key).casefold() == wanted.casefold()]
    found = found if found or options.signals else signals
    if len(found) == 1:
        return found[0]
    if not signals:
        raise ErrpnetError(f"{name} has no stream of signal. Record the EEG stream with it.")
    raise ErrpnetError(
        f"{name} has the streams {listing(_field(s['info'], 'name') for s in signals)}. "
        "Set data.signals to the one that is EEG."
    )


def _events(streams: list[Stream], timeline: Timeline) -> dict[str, pd.DataFrame]:
    tables: dict[str, pd.DataFrame] = {}
    for stream in streams:
        labels = ["/".join(filter(None, map(label_text, row))) for row in stream["time_series"]]
        table = event_table(timeline.samples_at(stream["time_stamps"]), labels)
        origin = _field(stream["info"], "name")  # a program that restarts opens it again
        tables[origin] = pd.concat(
            [tables.get(origin), table[table["event"] != ""]], ignore_index=True
        )
    return tables


def _check(path: Path) -> None:
    """Walk the chunks: pyxdf skips what it cannot read, and allocates what a chunk claims."""
    with (open if path.suffix.lower() == ".xdf" else gzip.open)(path, "rb") as file:
        if file.read(4) != b"XDF:":
            raise truncated(path, "it does not begin as XDF does")
        while width := file.read(1):
            size = int.from_bytes(file.read(width[0]), "little")
            end = file.tell() + size
            head = file.read(15)
            if width[0] not in (1, 4, 8) or not 2 <= size <= MAX_BYTES:
                raise truncated(path, "a chunk has no valid length")
            file.seek(end - 1)
            if not file.read(1):
                raise truncated(path, "it ends in the middle of a chunk")
            is_samples = int.from_bytes(head[:2], "little") == _SAMPLES_CHUNK
            if is_samples and int.from_bytes(head[7 : 7 + head[6]], "little") > size:
                raise truncated(path, "a chunk claims more samples than it holds")
