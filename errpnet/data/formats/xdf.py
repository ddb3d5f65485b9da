"""XDF, as LabRecorder writes it: streams of EEG and of markers, each with its own timestamps."""

import gzip
import re
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from errpnet.aliases import Array
from errpnet.data.channels import kind_by_name
from errpnet.data.contents import Contents
from errpnet.data.formats.xdf_clock import fit_clock
from errpnet.data.formats.xdf_file import MAGIC, Stream, XdfFile, read_values
from errpnet.data.formats.xdf_markers import is_markers, marker_events
from errpnet.data.limits import MAX_BYTES, check_shape, truncated
from errpnet.data.options import Options
from errpnet.data.signals import OnDisk, Read, Signals, loaded_if_small
from errpnet.data.timeline import Timeline
from errpnet.data.units import VOLTS, unit_named
from errpnet.messages import ErrpnetError, listing, notify

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_TYPES = {"eog": "eog", "veog": "eog", "heog": "eog"}
_TYPES |= dict.fromkeys(("trg", "trig", "trigger", "stim", "marker", "markers", "event"), "stim")
_NOT_EEG = re.compile(
    r"aux|misc|e[mck]g|acc|gyr|ppg|count|gsr|eda\b|resp|temp|imped|batt|quality|time"
    r"|gaze|pupil|audio|video|mocap|motion|position|orient|nirs",
    re.IGNORECASE,
)
_OVERFLOW = 1e30  # only damage gives such a sample
_MAX_OVERLAP = 2.0  # seconds that a restarted stream may send again


@dataclass(frozen=True)
class _Part:
    """A stream of EEG, or what it sent between two restarts. It begins at its sample ``first``."""

    stream: Stream
    first: int
    stamps: Array


def read(path: Path, name: str, options: Options) -> Contents:
    with _unpacked(path) as (file, faults):
        file.seek(0)
        if file.read(len(MAGIC)) != MAGIC:
            raise truncated(path, "it does not begin as XDF does")
        xdf = XdfFile(file)
        xdf.faults[:0] = faults
        parts = _eeg(xdf, path, options)
        eeg = parts[0].stream
        check_shape(path, eeg.n_channels, 2)
        if options.channels and len(options.channels) != eeg.n_channels:
            raise ErrpnetError(
                f"{name} has {eeg.n_channels} channels. Give data.channels as many names."
            )
        stamps = np.concatenate([part.stamps for part in parts])
        clock = fit_clock(stamps, options.sfreq or eeg.rate or None, name)
        timeline = clock.timeline
        names = options.channels or [label or f"Ch{n}" for n, label in enumerate(eeg.labels, 1)]
        types, scales, unit = _channels(eeg, names)

        is_packed = file.name != str(path)
        check_shape(path, eeg.n_channels, timeline.length, in_memory=is_packed)

        def opener() -> AbstractContextManager[IO[bytes]]:
            return nullcontext(file) if is_packed else path.open("rb")

        on_disk = OnDisk(_reader(opener, parts, timeline, scales), eeg.n_channels, timeline.length)
        signals: Signals = np.asarray(on_disk) if is_packed else loaded_if_small(on_disk)
        others = [s for s in xdf.streams if not any(s is part.stream for part in parts)]
        events = marker_events(xdf, others, clock, options, name)

    if xdf.faults:
        notify(
            f"It is truncated or damaged: {listing(dict.fromkeys(xdf.faults), 3)}. "
            f"All that is whole is read: {len(stamps) / timeline.sfreq:.0f} s of EEG.",
            name,
        )
    if len(parts) > 1:
        notify(f"The stream {eeg.name} was restarted. Its {len(parts)} parts are joined.", name)
    timeline.note_gaps(name)
    restarts = np.cumsum([len(part.stamps) for part in parts])[:-1]
    return Contents(
        signals=signals,
        sfreq=timeline.sfreq,
        names=names,
        types=types,
        events=events,
        unit=unit,
        timeline=timeline,
        joins=timeline.indices[restarts].tolist(),
    )


@contextmanager
def _unpacked(path: Path) -> Iterator[tuple[IO[bytes], list[str]]]:
    """The open file, or an unpacked copy in which one can seek, and any fault in unpacking it."""
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file, []
            return
        faults = []
        with gzip.open(file) as packed, tempfile.TemporaryFile() as copy:
            try:
                while block := packed.read1(2**20):
                    copy.write(block)
                    if copy.tell() > MAX_BYTES:
                        raise ErrpnetError(
                            f"{path} unpacks to over {MAX_BYTES / 1e9:g} GB. Split it into runs."
                        )
            except EOFError:
                faults.append("its packed data end early")
            except (zlib.error, gzip.BadGzipFile):
                raise truncated(path, "it cannot be unpacked") from None
            yield copy, faults


def _eeg(xdf: XdfFile, path: Path, options: Options) -> list[_Part]:
    """The parts of the one stream that is EEG, in order."""
    signals = [
        s
        for s in xdf.streams
        if not s.is_text and s.n_samples > 1
        if s.name == options.signals or _says_eeg(s) or (s.rate and not is_markers(s))
    ]
    if wanted := (options.signals or "").casefold():
        likely = [s for s in signals if s.name.casefold() in (wanted, wanted.rpartition(":")[0])]
    else:
        likely = [s for s in signals if _says_eeg(s)]
        likely = likely or [s for s in signals if not _NOT_EEG.search(s.kind)]
    found = _recordings(xdf, likely)
    chosen = [parts for key, parts in found.items() if wanted in ("", key.casefold())]
    if len(chosen) == 1:
        return chosen[0]
    if not found and not wanted and xdf.faults:
        raise truncated(path, xdf.faults[0])
    choices = [*found, *dict.fromkeys(s.name for s in signals if not any(s is x for x in likely))]
    if not choices:
        raise ErrpnetError(f"{path} has no stream of signal. Record the EEG stream with it.")
    raise ErrpnetError(
        f"{path} has the streams {listing(choices)}. Set data.signals to the one that is EEG."
    )


def _says_eeg(stream: Stream) -> bool:
    return stream.kind.casefold() == "eeg"


def _recordings(xdf: XdfFile, streams: list[Stream]) -> dict[str, list[_Part]]:
    """Like streams that follow each other are one. Namesakes become ``amp:1``, ``amp:2``."""
    timed = [(stream, stamps) for stream in streams if len(stamps := xdf.stamps(stream)) > 1]
    groups: list[list[_Part]] = []
    for stream, stamps in sorted(timed, key=lambda pair: pair[1][0]):
        for parts in groups:
            earlier, end = parts[-1].stream, parts[-1].stamps[-1]
            is_alike = all(
                getattr(stream, key) == getattr(earlier, key) for key in ("name", "rate", "labels")
            )
            if is_alike and stamps[0] > end - _MAX_OVERLAP and stamps[-1] > end:
                first = int(np.argmax(stamps > end))
                parts.append(_Part(stream, first, stamps[first:]))
                break
        else:
            groups.append([_Part(stream, 0, stamps)])
    groups.sort(key=lambda parts: [s is parts[0].stream for s in streams].index(True))
    names = [parts[0].stream.name for parts in groups]
    return {
        f"{name}:{names[: i + 1].count(name)}" if names.count(name) > 1 else name: groups[i]
        for i, name in enumerate(names)
    }


def _channels(stream: Stream, names: Sequence[str]) -> tuple[list[str], Array, str | None]:
    """Each channel's type and its factor to volts, and the EEG's unit if the stream states one."""
    described = stream.described or [{}] * stream.n_channels
    kinds = [channel.get("type", "").casefold() for channel in described]
    types = ["bio" if _NOT_EEG.match(kind) else _TYPES.get(kind, "eeg") for kind in kinds]
    units = [unit_named(channel.get("unit", "")) for channel in described]
    unit = next((u for u, kind in zip(units, types, strict=True) if u and kind == "eeg"), None)
    scales = [
        VOLTS[own or unit] if unit and kind != "stim" and kind_by_name(name) != "marker" else 1.0
        for own, kind, name in zip(units, types, names, strict=True)
    ]
    return types, np.array(scales), unit


def _reader(opener: Opener, parts: list[_Part], timeline: Timeline, scales: Array) -> Read:
    """Reads a stretch of the grid from the chunks that hold it."""
    offsets = np.cumsum([0, *(len(part.stamps) for part in parts)])
    # In each part, the number of the first sample of each chunk.
    firsts = [np.cumsum([0, *(n for _, _, n in part.stream.chunks)]) for part in parts]
    sources = [(part.stream, part.first) for part in parts]

    def read(rows: Sequence[int], start: int, stop: int) -> Array:
        x = np.full((len(rows), stop - start), np.nan)
        bounds = np.searchsorted(timeline.indices, [start, stop])
        with opener() as file:
            for i, (stream, skipped) in enumerate(sources):
                low, high = np.clip(bounds, offsets[i], offsets[i + 1])
                if low == high:
                    continue
                a, b = low - offsets[i] + skipped, high - offsets[i] + skipped
                first, last = np.searchsorted(firsts[i], [a, b - 1], "right") - 1
                values = read_values(stream, file, slice(first, last + 1))
                values = values[a - firsts[i][first] : b - firsts[i][first]]
                x[:, timeline.indices[low:high] - start] = values[:, list(rows)].T
        x[np.abs(x) > _OVERFLOW] = np.nan
        x *= scales[list(rows), np.newaxis]
        return x

    return read
