"""The chunks of an XDF file: which streams it has, and their samples when they are asked for.

pyxdf loads every sample at once, and allocates whatever a damaged chunk claims. So the chunks are
read here, and pyxdf gets only the timestamps, to put them on one clock.
"""

import io
import logging
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import pyxdf
from numpy.typing import NDArray

from errpnet.aliases import Array

MAGIC = b"XDF:"
_HEADER, _SAMPLES, _CLOCK, _FOOTER = 2, 3, 4, 6
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")  # written every few seconds
_TYPES = {"float32": "<f4", "double64": "<f8", "string": "O"}
_TYPES |= {f"int{8 * size}": f"<i{size}" for size in (1, 2, 4, 8)}
_MAX_XML = 2**26
_MAX_CLOCK = 1e13


@dataclass
class Stream:
    """A stream's header, and where its samples are.

    Attributes:
        chunks: For each chunk of samples, their offset in the file, their bytes and their number.
        clock: The measurements of its clock against the recorder's, as the file has them.
        n_announced: The number of samples according to its footer.
    """

    name: str
    kind: str
    rate: float
    n_channels: int
    dtype: np.dtype[Any]
    described: list[dict[str, str]]
    chunks: list[tuple[int, int, int]] = field(default_factory=list)
    clock: list[bytes] = field(default_factory=list)
    n_announced: int | None = None

    @property
    def is_text(self) -> bool:
        return self.dtype.kind == "O"

    @property
    def n_samples(self) -> int:
        return sum(count for _, _, count in self.chunks)

    @property
    def labels(self) -> list[str]:
        """Each channel's name, which may be empty."""
        found = [channel.get("label") or channel.get("name", "") for channel in self.described]
        return found or [""] * self.n_channels


class XdfFile:
    """An open file's streams. ``faults`` says what could not be read, and is left out."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.faults: list[str] = []
        self._streams: dict[int, Stream] = {}
        self._damaged: list[int] = []  # the offsets of the stretches that were skipped
        self._size = file.seek(0, os.SEEK_END)
        at: int | None = len(MAGIC)
        while at is not None and at < self._size:
            at = self._read_chunk(at)

    @property
    def streams(self) -> list[Stream]:
        return list(self._streams.values())

    def _read_chunk(self, at: int) -> int | None:
        """Take note of the chunk at an offset, and give that of the next."""
        self.file.seek(at)
        head = self.file.read(32)
        if head[0] not in (1, 4, 8):
            return self._skip_damage(at, "a chunk has no valid length")
        size, used = _read_count(head, 0)
        start, end = at + used + 6, at + used + size
        tag, number = struct.unpack_from("<HI", head.ljust(32, b"\0"), used)
        if end > self._size:
            where = "a footer, after the last sample" if tag == _FOOTER else "a chunk"
            return self._skip_damage(at, f"it ends in the middle of {where}")
        if size < (6 if tag in (_HEADER, _SAMPLES, _CLOCK, _FOOTER) else 2):
            return self._skip_damage(at, "a chunk has no valid length")
        self.file.seek(start)
        stream = self._streams.get(number)
        if tag == _HEADER and stream is None:
            if described := _described(self.file.read(min(end - start, _MAX_XML))):
                self._streams[number] = described
            else:
                self.faults.append("the header of a stream cannot be read")
        elif stream and tag == _SAMPLES:
            count, skipped = _read_count(head.ljust(32, b"\0"), used + 6)
            n_bytes = end - at - skipped
            least = 1 + stream.n_channels * (2 if stream.is_text else stream.dtype.itemsize)
            if count * least > n_bytes:
                return self._skip_damage(at, "a chunk claims more samples than it holds")
            if count:
                stream.chunks.append((at + skipped, n_bytes, count))
        elif stream and tag == _CLOCK and end - start >= 16:
            measured = self.file.read(16)
            if all(abs(value) < _MAX_CLOCK for value in struct.unpack("<dd", measured)):
                stream.clock.append(measured)
        elif stream and tag == _FOOTER:
            footer = _xml(self.file.read(min(end - start, _MAX_XML)))
            text = "" if footer is None else footer.findtext("sample_count", "").strip()
            stream.n_announced = int(text) if text.isdecimal() and len(text) < 19 else None
        return end

    def _skip_damage(self, at: int, fault: str) -> int | None:
        """The offset after the next boundary, from where the chunks can be trusted again."""
        while True:
            self.file.seek(at)
            block = self.file.read(2**16)
            if (found := block.find(_BOUNDARY)) >= 0:
                self.faults.append(f"a stretch before byte {at + found:,} cannot be read")
                self._damaged.append(at)
                return at + found + len(_BOUNDARY)
            if len(block) < 2**16:
                self.faults.append(fault)
                return None
            at += len(block) - len(_BOUNDARY)

    def stamps(self, stream: Stream) -> Array:
        """A stream's times on the recorder's clock. Chunks that cannot be read are dropped."""
        pieces, whole, last, previous = [], [], 0.0, 0
        step = 1 / stream.rate if stream.rate else 0.0
        for chunk in stream.chunks:
            if any(previous < at < chunk[0] for at in self._damaged):
                last = np.nan
            previous = chunk[0]
            try:
                stated = _parse(stream, self.file, chunk, with_values=stream.is_text)[0]
            except (IndexError, ValueError, struct.error):
                self.faults.append(f"a chunk of the stream {stream.name} cannot be read")
                last = np.nan
                continue
            # A stamp is left out where it follows from the one before.
            known = np.r_[last, np.where(np.abs(stated) < _MAX_CLOCK, stated, np.nan)]
            if np.isnan(known).all():
                continue
            if np.isnan(last):  # that one was lost, so count back from the next
                first = int(np.argmax(~np.isnan(known)))
                known[0] = known[first] - step * first
            index = np.arange(len(known))
            anchor = np.maximum.accumulate(np.where(np.isnan(known), 0, index))
            pieces.append((known[anchor] + step * (index - anchor))[1:])
            last = pieces[-1][-1]
            whole.append(chunk)
        stream.chunks = whole
        return _synchronised(stream, np.concatenate([np.empty(0), *pieces]))


def read_values(stream: Stream, file: IO[bytes], chunks: slice = slice(None)) -> NDArray[Any]:
    """The ``(samples, channels)`` of some chunks, in the stream's own type."""
    values = [_parse(stream, file, chunk, with_values=True)[1] for chunk in stream.chunks[chunks]]
    return np.concatenate([np.empty((0, stream.n_channels), stream.dtype), *values])


def _read_count(data: bytes, at: int) -> tuple[int, int]:
    """A number that is preceded by its width, and the offset after it."""
    end = at + 1 + data[at]
    return int.from_bytes(data[at + 1 : end], "little"), end


def _xml(content: bytes) -> ElementTree.Element | None:
    try:
        return ElementTree.fromstring(content.decode(errors="replace"))
    except ElementTree.ParseError:
        return None


def _described(content: bytes) -> Stream | None:
    info = _xml(content)
    if info is None:
        return None
    try:
        n_channels = int(info.findtext("channel_count", ""))
        rate = float(info.findtext("nominal_srate", "").strip().replace(",", ".") or 0)
        dtype = np.dtype(_TYPES[info.findtext("channel_format", "").strip()])
    except (ValueError, KeyError):
        return None
    if not 0 < n_channels < 2**31:
        return None
    channels = info.findall("desc/channels/channel") or info.findall("desc/channel")
    described = [{child.tag: (child.text or "").strip() for child in c} for c in channels]
    name, kind = (info.findtext(tag, "").strip() for tag in ("name", "type"))
    rate = rate if 1e-3 < rate < 1e8 else 0.0
    return Stream(name, kind, rate, n_channels, dtype, described * (len(described) == n_channels))


def _parse(
    stream: Stream, file: IO[bytes], chunk: tuple[int, int, int], with_values: bool
) -> tuple[Array, NDArray[Any]]:
    """A chunk's stamps, with NaN for those that it leaves out, and its values.

    Each sample is a byte that says whether a stamp follows, that stamp, and the values.
    """
    offset, size, count = chunk
    file.seek(offset)
    body = file.read(size)
    if stream.is_text:
        stamps, texts = zip(*_text_samples(body, count, stream.n_channels), strict=True)
        return np.array(stamps), np.array(texts, dtype=object)
    width = stream.n_channels * stream.dtype.itemsize
    data = np.frombuffer(body, np.uint8)
    if size == count * (9 + width) and data[:: 9 + width].all():
        rows = data.reshape(count, -1)
        return rows[:, 1:9].view("<f8")[:, 0], rows[:, 9:].view(stream.dtype)
    flags, at = [], 0
    for _ in range(count):
        flags.append(at)
        at += width + (9 if body[at] else 1)
    if at > size:
        raise ValueError("the samples overrun their chunk")
    starts = np.array(flags)
    stamped = data[starts] != 0
    stamp_bytes = starts[stamped, np.newaxis] + np.arange(1, 9)
    stated = np.full(count, np.nan)
    stated[stamped] = data[stamp_bytes].view("<f8")[:, 0]
    if not with_values:
        return stated, np.empty(0)
    is_value = np.ones(at, dtype=bool)
    is_value[starts] = is_value[stamp_bytes] = False
    return stated, data[:at][is_value].view(stream.dtype).reshape(count, -1)


def _text_samples(body: bytes, count: int, n_channels: int) -> Iterator[tuple[float, list[str]]]:
    at = 0
    for _ in range(count):
        stamp = struct.unpack_from("<d", body, at + 1)[0] if body[at] else np.nan
        at += 9 if body[at] else 1
        texts = []
        for _ in range(n_channels):
            length, at = _read_count(body, at)
            if at + length > len(body):
                raise ValueError("a text overruns its chunk")
            texts.append(body[at : at + length].decode(errors="replace"))
            at += length
        yield stamp, texts


def _synchronised(stream: Stream, stamps: Array) -> Array:
    """Have pyxdf fit the clock's offsets and find its resets, in a file of those alone.

    It may drop the last stamps, which a closing outlet can garble.
    """
    if not stream.clock or not len(stamps):
        return stamps
    header = (
        b"<info><name>-</name><channel_count>1</channel_count><nominal_srate>0</nominal_srate>"
        b"<channel_format>int8</channel_format></info>"
    )
    chunks = [(_HEADER, header), (_SAMPLES, b"\1\0"), *((_CLOCK, c) for c in stream.clock)]
    if stream.n_announced:
        chunks += [(_FOOTER, b"<info><sample_count>%d</sample_count></info>" % stream.n_announced)]
    content = b"".join(struct.pack("<BIHI", 4, len(c) + 6, tag, 1) + c for tag, c in chunks)
    logger = logging.getLogger("pyxdf.pyxdf")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        (loaded,), _ = pyxdf.load_xdf(
            io.BytesIO(MAGIC + content),
            on_chunk=lambda values, _, info, __: (values, stamps, info),
            dejitter_timestamps=False,  # it would spread a short gap over the whole recording
        )
    finally:
        logger.disabled = was_disabled
    return np.asarray(loaded["time_stamps"])
