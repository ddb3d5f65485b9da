"""Curry 6 to 9: samples (``.cdt``, ``.dat``), with parameters, labels and events in text files."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from errpnet.data.channels import Position
from errpnet.data.contents import Contents
from errpnet.data.endings import sibling, suffix_of
from errpnet.data.events import event_table, mark_table
from errpnet.data.formats.binary import Layout, as_epochs
from errpnet.data.formats.text import decode
from errpnet.data.limits import MAX_TEXT_BYTES, check_bytes, check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.data.refusals import averages, missing_part, unsupported
from errpnet.data.signals import Signals, scaled_rows
from errpnet.data.units import VOLTS, unit_named
from errpnet.messages import notify

_COMPRESSED = "{2912E8D8-F5C8-4E25-A8E7-A1385967DA09}"
_AS_FLOATS = "Save it from Curry in the raw float format."
_BLOCK = re.compile(r"^(\w+) START(_LIST)?\b[^\n]*\n(.*?)^\1 END", re.MULTILINE | re.DOTALL)
_EPOCH_COLUMNS = ["averaged", "total", "type", "accept", "correct", "response", "response_time"]


@dataclass(frozen=True)
class _Text:
    """The blocks of ``key = value`` and the lists of lines in some of Curry's text files."""

    blocks: dict[str, dict[str, str]]
    lists: dict[str, list[str]]

    @classmethod
    def of(cls, files: list[Path], encoding: str | None) -> "_Text":
        text = "\n".join(decode(file.read_bytes(), encoding)[0] for file in files)
        blocks, lists = {}, {}
        for title, is_list, body in _BLOCK.findall(text.replace("\r\n", "\n")):
            lines = [line.strip() for line in body.split("\n")[:-1]]
            if is_list:
                lists[title] = lines
            else:  # Curry 6 writes NUM_SAMPLES for NumSamples
                pairs = (line.partition("=") for line in lines)
                blocks[title] = {k.strip().replace("_", "").lower(): v.strip() for k, _, v in pairs}
        return cls(blocks, lists)

    def numbers(self, title: str) -> list[list[float]]:
        return [[*map(float, line.split())] for line in self.lists.get(title, []) if line]


@dataclass(frozen=True)
class _Channel:
    name: str
    type: str
    unit: str | None
    position: Position | None


def read(path: Path, name: str, options: Options) -> Contents:
    header, labels, event_file = _side_files(path)
    if header is None:
        new = suffix_of(path) == ".cdt"
        raise missing_part(
            path, f"{path.name}.dpa or {path.name}.dpo" if new else f"{path.stem}.dap"
        )
    text = _Text.of([file for file in (header, labels, event_file) if file], options.encoding)
    settings = text.blocks.get("DATA_PARAMETERS", {})
    if not settings.get("numchannels", "").isdecimal():
        raise truncated(header, "it does not give the number of channels")
    if settings.get("dataguid") == _COMPRESSED:
        raise unsupported(path, "compressed samples", _AS_FLOATS)
    if settings.get("frequencydomain", "0") != "0":
        raise unsupported(path, "spectra", "Save the signal in the time domain.")
    check_shape(header, int(settings["numchannels"]), 2)
    channels = _channels(text, int(settings["numchannels"]), name)
    interval = float(settings.get("sampletimeusec") or 0)
    contents = Contents(
        signals=_signals(path, settings, [VOLTS[c.unit or "V"] for c in channels], name),
        sfreq=1e6 / interval if interval else float(settings.get("samplefreqhz") or 0),
        names=[channel.name for channel in channels],
        types=[channel.type for channel in channels],
        unit=next((channel.unit for channel in channels if channel.type == "eeg"), None),
        positions={channel.name: channel.position for channel in channels if channel.position},
    )
    if int(settings.get("numtrials") or 1) > 1 or text.numbers("EPOCH_INFORMATION"):
        return _epochs(contents, text, path, name)
    events = _events(text)
    contents = replace(contents, events={"annotations": events})
    return _without_trigger_channel(contents, options) if len(events) else contents


def parts(path: Path) -> list[Path]:
    return [file for file in _side_files(path) if file]


def _side_files(path: Path) -> tuple[Path | None, Path | None, Path | None]:
    """The files of parameters, of labels (before Curry 8) and of events."""
    if suffix_of(path) == ".cdt":
        stem, headers, labels = path.name, (".dpa", ".dpo"), None
    else:
        stem, headers, labels = path.stem, (".dap", ".dpo"), sibling(path, f"{path.stem}.rs3")
    header = sibling(path, *(stem + ending for ending in headers))
    return header, labels, sibling(path, f"{stem}.cef", f"{stem}.ceo")


def _channels(text: _Text, count: int, name: str) -> list[_Channel]:
    """In the file's order. Each group (EEG, MEG, others) has lists with its own suffix."""
    channels: list[_Channel] = []
    places: list[float] = []
    groups = [title for title in text.blocks if title.startswith("DEVICE_PARAMETERS")]
    for title in groups:
        group = title.removeprefix("DEVICE_PARAMETERS")
        kind = "mag" if "MAG" in group else "misc" if "OTHER" in group else "eeg"
        unit = unit_named(text.blocks[title].get("dataunit", ""))
        sensors = text.numbers(f"SENSORS{group}") if kind == "eeg" else []
        # Curry's axes point left, back and up, in millimetres.
        positions = [(-x / 1000, -y / 1000, z / 1000) for x, y, z, *_ in sensors]
        labels = text.lists.get(f"LABELS{group}")
        size = min(int(text.blocks[title].get("numchanthisgroup") or 0), count)
        for row, label in enumerate(labels or [""] * size):
            position = positions[row] if row < len(positions) and any(positions[row]) else None
            channels.append(_Channel(label or f"EEG{len(channels) + 1}", kind, unit, position))
        places += [row[0] for row in text.numbers(f"CHAN_IN_FILE{group}")]
    if len(places) == len(channels):  # 0 is a channel that was not stored, such as the reference
        channels = [channels[row] for row in np.argsort(places, kind="stable") if places[row] > 0]
    if len(channels) != count or not any(title.startswith("LABELS") for title in text.lists):
        notify("Its channels are numbered, as no .rs3 or .dpa file names each of them.", name)
    if len(channels) != count:
        return [_Channel(f"EEG{row + 1}", "eeg", "uV", None) for row in range(count)]
    return channels


def _signals(path: Path, settings: dict[str, str], gains: list[float], name: str) -> Signals:
    claimed = max(int(settings.get("numsamples") or 0), 0) * int(settings.get("numtrials") or 1)
    by_channel = settings.get("datasamporder") == "CHAN"
    if by_channel and int(settings.get("numtrials") or 1) > 1:
        raise unsupported(path, "epochs that are stored channel by channel", _AS_FLOATS)
    if "ASCII" in (settings.get("dataformat"), settings.get("databyteorder")):
        check_bytes(path, MAX_TEXT_BYTES)
        numbers = np.loadtxt(path, ndmin=2, skiprows=int(settings.get("numlinesskip") or 0))
        numbers = numbers if by_channel else numbers.T
        if len(numbers) != len(gains):
            raise truncated(path, f"it has {len(numbers)} channels of the {len(gains)} it claims")
        return (numbers * np.array(gains)[:, np.newaxis])[np.newaxis]
    if settings.get("databyteorder", "INTEL") != "INTEL":
        raise unsupported(path, f"the byte order {settings['databyteorder']}", _AS_FLOATS)
    layout = Layout(path, "<f4", len(gains))
    n_samples = layout.count_samples(name)
    if by_channel or n_samples < 0.75 * claimed:
        check_whole(path, claimed * layout.frame_bytes, path.stat().st_size)
    elif n_samples < claimed:
        notify(f"It ends after {n_samples:,} of the {claimed:,} samples that it claims.", name)
    n_samples = min(n_samples, claimed or n_samples)
    return replace(layout, run=n_samples if by_channel else 1).signals(n_samples, gains)


def _events(text: _Text) -> pd.DataFrame:
    """Each goes by its type, and by its remark if it has one."""
    rows = text.numbers("NUMBER_LIST")
    remarks = text.lists.get("REMARK_LIST", [])
    remarks = remarks if len(remarks) == len(rows) else [""] * len(rows)
    codes = [f"{row[2]:.0f}" for row in rows]
    names = [remark or code for remark, code in zip(remarks, codes, strict=True)]
    return event_table([row[0] for row in rows], names, codes)


def _without_trigger_channel(contents: Contents, options: Options) -> Contents:
    """The event file has the same triggers. On Grael amplifiers only it has their true times."""
    named = [marker.casefold() for marker in options.markers]
    rows = [row for row, channel in enumerate(contents.names) if channel.casefold() != "trigger"]
    if len(rows) == len(contents.names) or "trigger" in named or not contents.types:
        return contents
    return replace(
        contents,
        signals=scaled_rows(contents.signals, rows, 1),
        names=[contents.names[row] for row in rows],
        types=[contents.types[row] for row in rows],
        ignored={"Trigger": "marker"},
    )


def _epochs(contents: Contents, text: _Text, path: Path, name: str) -> Contents:
    settings = text.blocks["DATA_PARAMETERS"]
    rows = [row[: len(_EPOCH_COLUMNS)] for row in text.numbers("EPOCH_INFORMATION")]
    about = pd.DataFrame(rows, columns=_EPOCH_COLUMNS)
    if (about["averaged"] > 1).any():
        raise averages(path)
    count = int(settings.get("numtrials") or 1)
    length = int(settings["numsamples"])
    if count == 1:  # a continuous recording, which Curry may describe as one epoch
        return replace(contents, events={"annotations": _events(text)})
    if length < 2 or contents.signals.shape[-1] < count * length:
        raise truncated(path, f"it ends before its {count} epochs do")
    tmin = float(settings.get("triggeroffsetusec") or 0) / 1e6
    zero, numbers = round(-tmin * contents.sfreq), np.arange(count)
    events, marked = event_table(zero, ["epoch"] * count, segment=numbers), mark_table()
    if len(about) == count:
        codes = [f"{code:.0f}" for code in about["type"]]
        labels = text.lists.get("EPOCH_LABELS", [])
        # Labels that differ from epoch to epoch only number them.
        named = len(labels) == count and all(labels) and len(set(labels)) == len(set(codes))
        behaviour = about[["correct", "response", "response_time"]]
        events = event_table(zero, labels if named else codes, codes, numbers, behaviour)
        rejected = numbers[(about["accept"] == 0) & about["accept"].any()]
        marked = mark_table(0, length, ["rejected epoch"] * len(rejected), rejected)
    signals = as_epochs(contents.signals, length, name)
    tmin = -zero / contents.sfreq
    return replace(contents, signals=signals, tmin=tmin, events={"events": events}, marked=marked)
