"""BCI2000 (``.dat``): a header of text, then each sample followed by the program's states."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Indices
from errpnet.data.contents import Contents
from errpnet.data.endings import first_bytes
from errpnet.data.events import event_table
from errpnet.data.formats.binary import Layout
from errpnet.data.limits import check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.data.refusals import unsupported
from errpnet.data.signals import piece_bounds
from errpnet.messages import listing, notify

_DTYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_STATE = re.compile(r"^(\w+) +(\d+) +\d+ +(\d+) +(\d+) *\r?$", re.MULTILINE)
_PARAMETER = re.compile(r"^\S+ +\w+ +(\w+)= *(.*?)(?: //.*)?\r?$", re.MULTILINE)
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(?:(mu|[unmk]?)(V|Hz))?", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "mu": 1e-6, "u": 1e-6, "n": 1e-9}
_EVENT_STATES = ("StimulusCode", "TargetCode", "ResultCode")  # the first that occurs gives events
_CLOCKS = ("Running", "Recording", "SourceTime", "StimulusTime")

Steps = tuple[Indices, Indices]  # the samples at which a state takes a value, and those values


def read(path: Path, name: str, options: Options) -> Contents:
    first_line = first_bytes(path).partition(b"\n")[0].decode("latin1")
    sizes = {key.casefold(): value for key, value in re.findall(r"(\w+)= *(\S+)", first_line)}
    if not all(sizes.get(key, "").isdecimal() for key in ("headerlen", "sourcech")):
        raise truncated(path, "its first line is incomplete")
    offset, n_channels = int(sizes["headerlen"]), int(sizes["sourcech"])
    state_bytes = int(sizes.get("statevectorlen") or sizes.get("statevectorlength") or 0)
    check_shape(path, n_channels, 2)
    check_whole(path, offset, path.stat().st_size)
    if (form := sizes.get("dataformat", "int16")) not in _DTYPES:
        raise unsupported(path, f"samples of the type {form}", "Convert it with BCI2000Export.")
    with path.open("rb") as file:
        header = file.read(offset).decode("latin1")
    parameters = {key: value.split() for key, value in _PARAMETER.findall(header)}
    if not (rate := _quantities(parameters.get("SamplingRate", [])[:1], 1.0)):
        raise truncated(path, "its header gives no SamplingRate")

    def each_channel(key: str) -> list[str]:
        return _items(parameters.get(key, []))[:n_channels]

    gains = _quantities(each_channel("SourceChGain"), 1e-6)
    zeros = _quantities(each_channel("SourceChOffset"), 1.0)
    calibrated = len(gains) == n_channels
    names = [unquote(text, "latin1") for text in each_channel("ChannelNames")]
    layout = Layout(path, _DTYPES[form], n_channels, offset, padding=state_bytes)
    n_samples = layout.count_samples(name)
    return Contents(
        signals=layout.signals(
            n_samples,
            gains if calibrated else np.ones(n_channels),
            zeros if len(zeros) == n_channels else 0.0,
        ),
        sfreq=rate[0],
        names=names + [f"EEG{row + 1}" for row in range(len(names), n_channels)],
        unit="uV" if calibrated else None,
        events=_events(_states(layout, header, n_samples), options, name),
    )


def _items(words: list[str]) -> list[str]:
    """A list's values. They follow its length, or a label for each in braces."""
    if words and words[0] in ("{", "[") and (closing := {"}", "]"} & set(words)):
        end = min(map(words.index, closing))
        return words[end + 1 : 2 * end]
    return words[1 : 1 + int(words[0])] if words and words[0].isdecimal() else []


def _quantities(words: list[str], plain: float) -> list[float]:
    """Numbers such as ``0.1muV``; one with no unit is so many ``plain``. Nothing if one is none."""
    found = [match for word in words if (match := _QUANTITY.fullmatch(word))]
    values = [float(m[1]) * (_PREFIXES[m[2].lower()] if m[3] else plain) for m in found]
    return values if len(found) == len(words) else []


def _states(layout: Layout, header: str, n_samples: int) -> dict[str, Steps]:
    """The states that ever change, but for clocks and measurements, which always do."""
    fields = {
        state: (8 * int(byte) + int(bit), int(length))
        for state, length, byte, bit in _STATE.findall(header)
        if state not in _CLOCKS and 0 < int(length) <= 32
    }
    found: dict[str, list[NDArray[np.int64]]] = {state: [] for state in fields}
    last = dict.fromkeys(fields, -1)
    for start, stop in piece_bounds(n_samples, layout.frame_bytes):
        vectors = layout.frames(start, stop)[:, layout.frame_bytes - layout.padding :]
        for state in list(found):
            first_bit, length = fields[state]
            part = vectors[:, first_bit // 8 : (first_bit + length + 7) // 8].astype(np.int64)
            values = (part @ 256 ** np.arange(part.shape[1]) >> first_bit % 8) % 2**length
            at = np.flatnonzero(np.diff(values, prepend=last[state]))
            found[state].append(np.stack([start + at, values[at]]))
            last[state] = values[-1]
            if len(at) > max(len(values) / 2, 100):
                del found[state]
    steps = {state: np.hstack(pieces) for state, pieces in found.items()}
    return {state: (at, values) for state, (at, values) in steps.items() if len(at) > 1}


def _events(states: dict[str, Steps], options: Options, name: str) -> dict[str, pd.DataFrame]:
    """An event wherever a state takes a new value other than 0, with the other states as columns.

    A state that ``data.markers`` names has events of its own, unless it only describes the usual
    ones, as ``StimulusType`` does.
    """

    def table(state: str) -> pd.DataFrame:
        at, values = (column[states[state][1] != 0] for column in states[state])
        others = {
            other: levels[np.searchsorted(steps, at, side="right") - 1]
            for other, (steps, levels) in states.items()
            if other != state
        }
        return event_table(at, values, metadata=pd.DataFrame(others) if others else None)

    usual = [state for state in _EVENT_STATES if state in states][:1]
    tables = {state: table(state) for state in usual}
    onsets = [sample for events in tables.values() for sample in events["sample"]]
    named = {marker.casefold() for marker in options.markers}
    for state in states:
        if state.casefold() in named and not table(state)["sample"].isin(onsets).all():
            tables[state] = table(state)
    if not named and (others := [state for state in states if state not in usual]):
        notify(f"Further states, which data.markers can name: {listing(others)}.", name)
    return tables
