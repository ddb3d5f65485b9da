"""EEGLAB: a MATLAB file (``.set``), with its samples inside or in a ``.fdt`` file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from errpnet.data.contents import Contents
from errpnet.data.events import event_table, label_text
from errpnet.data.formats.variables import read_matlab
from errpnet.data.from_mne import contents_of
from errpnet.data.limits import check_part, check_shape, check_whole, truncated
from errpnet.data.options import Options


def read(path: Path, name: str, options: Options) -> Contents:
    header = _check(path)
    n = int(header["trials"])
    if n == 1:
        return contents_of(mne.io.read_raw_eeglab(path, verbose="error"), name, options, "uV")
    numbered = np.column_stack([np.arange(n), np.zeros(n, int), np.ones(n, int)])
    epochs = mne.read_epochs_eeglab(path, numbered, {"epoch": 1}, verbose="error")
    zero = round(-epochs.times[0] * epochs.info["sfreq"])
    events = event_table(zero, _epoch_names(header, zero), segment=np.arange(n))
    return replace(contents_of(epochs, name, options, "uV"), events={"events": events})


def parts(path: Path) -> list[Path]:
    """The file of samples, if there is one. Only an unusual name makes it open the header."""
    usual = path.with_suffix(".fdt")
    if usual.is_file():
        return [usual]
    return _named_part(path, _header(path)) if any(path.parent.glob("*.fdt")) else []


def _check(path: Path) -> dict[str, Any]:
    """Refuse a recording whose samples are absent or end early. Gives EEGLAB's structure."""
    header = _header(path)
    channels = int(header["nbchan"])
    samples = int(header["pnts"]) * int(header["trials"])
    check_shape(path, channels, samples)
    for file in _named_part(path, header):
        check_part(path, file)
        check_whole(file, 4 * channels * samples, file.stat().st_size)
    return {key: value for key, value in header.items() if key != "data"}


def _header(path: Path) -> dict[str, Any]:
    content = read_matlab(path)
    header: dict[str, Any] = content.get("EEG", content)
    if not {"nbchan", "pnts", "trials", "data"} <= set(header):
        raise truncated(path, "it holds no EEGLAB data set")
    return header


def _named_part(path: Path, header: dict[str, Any]) -> list[Path]:
    if not isinstance(header["data"], str):
        return []
    choices = [path.parent / header["data"], path.with_suffix(".fdt")]
    return [next(filter(Path.is_file, choices), choices[0])]


def _epoch_names(header: dict[str, Any], zero: int) -> list[str]:
    """Name each epoch after the events at its time zero.

    An epoch also lists the events around it, which may be another trial's. They are only added
    where time zero tells no epoch from another.
    """
    n, length = int(header["trials"]), int(header["pnts"])
    events = header.get("event")
    around: list[list[tuple[float, str]]] = [[] for _ in range(n)]
    if isinstance(events, dict) and "latency" in events:
        latencies, types = events["latency"], events["type"]
        if np.ndim(latencies) == 0:
            latencies, types = [latencies], [types]
        for latency, kind in zip(latencies, types, strict=True):
            epoch, sample = divmod(round(float(latency) - 1), length)
            if 0 <= epoch < n:
                around[epoch].append((abs(sample - zero), label_text(kind)))

    def names(tolerance: float) -> list[str]:
        limits = [min(found, default=(0, ""))[0] + tolerance for found in around]
        return [
            "/".join(dict.fromkeys(kind for offset, kind in found if offset <= limit)) or "unknown"
            for found, limit in zip(around, limits, strict=True)
        ]

    return names(0) if len(set(names(0))) > 1 else names(length)
