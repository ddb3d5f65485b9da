"""Lab Streaming Layer through mne-lsl: an EEG inlet, a marker inlet and the detections' outlet."""

import time
import warnings
from types import ModuleType
from typing import Any

import numpy as np

from errpnet.aliases import Array
from errpnet.data.units import volts_per
from errpnet.messages import ErrpnetError, listing, notify

_SEARCH = 1.0  # seconds for one search; liblsl asks its known peers only after half a second
_HANDSHAKE = 5.0  # seconds
_BUFFER = 60  # seconds of signal that liblsl holds; it drops the oldest beyond that
_PULL = 1024  # samples
_LINGER = 0.3  # seconds for the last markers to reach their readers


class Lost(Exception):
    """The stream's source has gone."""


def library() -> ModuleType:
    try:
        from mne_lsl import lsl
    except (ImportError, RuntimeError) as error:
        raise ErrpnetError(
            f"A live stream needs mne-lsl, which cannot be loaded ({error}). "
            "Install it with: pip install 'errpnet[lsl]'"
        ) from error
    return lsl


def find(name: str, key: str, timeout: float) -> Any:
    """The description of the one stream of that name, waited for up to ``timeout`` seconds."""
    deadline = time.monotonic() + timeout
    notified = False
    while True:
        visible = library().resolve_streams(_SEARCH)
        found = [info for info in visible if info.name == name]
        if len(found) > 1:
            raise ErrpnetError(
                f"{len(found)} LSL streams are called {name}, on "
                f"{listing(info.hostname for info in found)}. Rename or stop all but one."
            )
        if found:
            return found[0]
        others = f"There are: {listing(sorted(i.name for i in visible))}." if visible else ""
        if time.monotonic() >= deadline:
            raise ErrpnetError(
                f"No LSL stream called {name} appeared in {timeout:g} s. {others} Start its "
                f"source, check that no firewall hides it, or set {key} to another name."
            )
        if not notified:
            notify(f"Waiting up to {timeout:g} s for the LSL stream {name}. {others}".strip())
            notified = True


def search(name: str) -> list[Any]:
    """The streams of that name which answer one search."""
    if "'" in name:  # which liblsl's query language cannot hold
        return [info for info in library().resolve_streams(_SEARCH) if info.name == name]
    return library().resolve_streams(_SEARCH, name=name)


class Inlet:
    """An open stream. Timestamps are its source's, moved onto this computer's LSL clock."""

    def __init__(self, info: Any) -> None:
        self.name = info.name
        self.uid = info.uid
        self.sfreq = float(info.sfreq)
        self.is_text = info.dtype == "string"
        self._inlet = library().StreamInlet(info, max_buffered=_BUFFER, recover=False)
        try:
            self._inlet.time_correction(_HANDSHAKE)  # the first takes a while; later ones do not
            self._inlet.open_stream(_HANDSHAKE)
            self._info = self._inlet.get_sinfo(_HANDSHAKE)
        except (RuntimeError, TimeoutError) as error:
            raise Lost from error

    def channel_info(self, what: str) -> list[Any]:
        """Each channel's ``names`` or ``units``; None where the stream does not say."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a wrong number of values is handled below
            values = getattr(self._info, f"get_channel_{what}")() or []
        return values if len(values) == self._info.n_channels else [None] * self._info.n_channels

    def _pull(self) -> tuple[Any, Array]:
        try:
            samples, stamps = self._inlet.pull_chunk(0.0, _PULL)
            offset = self._inlet.time_correction(_HANDSHAKE) if len(stamps) else 0.0
        except (RuntimeError, TimeoutError) as error:
            raise Lost from error
        return samples, stamps + offset


class SignalInlet(Inlet):
    """A stream of EEG. ``unit`` is ``auto``, or holds for every channel."""

    def __init__(self, info: Any, unit: str) -> None:
        if info.dtype == "string" or not info.sfreq:
            raise ErrpnetError(
                f"The LSL stream {info.name} holds markers, or has no regular rate. "
                "Set stream to the amplifier's, and markers to this one."
            )
        super().__init__(info)
        self.channels = [name or "" for name in self.channel_info("names")]
        if not any(self.channels):
            raise ErrpnetError(
                f"The LSL stream {self.name} does not name each of its {len(self.channels)} "
                "channels, so they cannot be matched with the checkpoint's. Name them in the "
                "program that sends it, or use errpnet.Detector, which takes the names."
            )
        self.units = [unit] * len(self.channels)
        if unit == "auto":
            declared = self.channel_info("units")
            known = [given for given in declared if volts_per(given) is not None]
            if not known:
                notify(
                    "The stream declares no unit of voltage, so it is read as microvolts, LSL's "
                    "custom. Set data.unit if that is wrong.",
                    self.name,
                )
            commonest = max(known or ["uV"], key=known.count)
            self.units = [given if given in known else commonest for given in declared]

    def pull(self) -> tuple[Array, Array]:
        """All the samples ``(channels, samples)`` that have come, and their timestamps."""
        chunks: list[tuple[Array, Array]] = []
        limit = _BUFFER * self.sfreq
        while not chunks or (len(chunks[-1][1]) == _PULL and len(chunks) * _PULL < limit):
            samples, stamps = self._pull()
            chunks.append((samples.astype(np.float64), stamps))
        samples, stamps = map(np.concatenate, zip(*chunks, strict=True))
        return samples.T, stamps


class MarkerInlet(Inlet):
    """A stream of events: text or codes on its first channel, or a channel for each event."""

    def __init__(self, info: Any) -> None:
        if info.sfreq and info.dtype != "string":
            raise ErrpnetError(
                f"The LSL stream {info.name} is a signal at {info.sfreq:g} Hz. "
                "Set markers to a stream of events."
            )
        super().__init__(info)
        names = self.channel_info("names")
        one_hot = (
            not self.is_text and all(names) and (len(names) > 1 or info.stype == "annotations")
        )
        self._names = np.array(names) if one_hot else None

    def pull(self) -> list[tuple[str, float]]:
        """The events that have come, with their timestamps."""
        events = []
        for sample, stamp in zip(*self._pull(), strict=True):
            names = sample[:1] if self._names is None else self._names[sample != 0]
            events += [(str(name), float(stamp)) for name in names]
        return events


class Outlet:
    """The marker stream ``<source>-errpnet``: a decision and its probability, both as text."""

    def __init__(self, source: str) -> None:
        self.name = f"{source}-errpnet"
        info = library().StreamInfo(self.name, "Markers", 2, 0.0, "string", self.name)
        info.set_channel_names(["decision", "probability"])
        self._outlet = library().StreamOutlet(info)

    def push(self, error: bool, probability: float, stamp: float) -> None:
        self._outlet.push_sample(["error" if error else "correct", repr(probability)], stamp)

    def close(self) -> None:
        """End the stream, which liblsl does without waiting for what is still to be sent."""
        if self._outlet.has_consumers:
            time.sleep(_LINGER)
        del self._outlet
