"""Persyst: a layout (``.lay``) with channels and comments, which names a file of samples."""

import re
from collections import defaultdict
from pathlib import Path, PureWindowsPath

import numpy as np

from errpnet.data.annotations import sort_annotations
from errpnet.data.contents import Contents
from errpnet.data.endings import sibling
from errpnet.data.formats.binary import Layout
from errpnet.data.formats.text import decode
from errpnet.data.limits import check_shape, truncated
from errpnet.data.options import Options
from errpnet.data.refusals import missing_part, unsupported

_DTYPES = {"0": "<i2", "7": "<i4"}


def read(path: Path, name: str, options: Options) -> Contents:
    sections = _sections(path, options.encoding)
    about = {key.casefold(): value for key, value in _pairs(sections["fileinfo"])}
    (file,) = parts(path)
    if about.get("filetype", "Interleaved").casefold() != "interleaved":
        raise unsupported(path, f"a link to a {about['filetype']} file", "Give that file itself.")
    if not {"samplingrate", "calibration", "waveformcount"} <= set(about):
        raise truncated(path, "its [FileInfo] is incomplete")
    if about.get("datatype", "0") not in _DTYPES:
        raise unsupported(path, f"samples of the type {about['datatype']}", "Export it as EDF.")
    if not file.is_file():
        raise missing_part(path, file.name)
    count, sfreq = int(about["waveformcount"]), float(about["samplingrate"])
    check_shape(path, count, 2)
    layout = Layout(
        file, _DTYPES[about.get("datatype", "0")], count, int(about.get("headerlength", 0))
    )
    n_samples = layout.count_samples(name)
    labels = {int(number): label for label, number in _pairs(sections["channelmap"])}
    comments = [fields for line in sections["comments"] if len(fields := line.split(",", 4)) == 5]
    onsets, durations = np.array([c[:2] for c in comments], dtype=float).reshape(-1, 2).T * sfreq
    found = sort_annotations(onsets, durations, [c[4] for c in comments], n_samples)
    # Each entry has the time of a sample. One that is later than its number says follows a pause.
    samples, times = np.array(_pairs(sections["sampletimes"]), dtype=float).reshape(-1, 2).T
    paused = np.abs(np.diff(times) - np.diff(samples) / sfreq) > 0.1
    return Contents(
        signals=layout.signals(n_samples, np.full(count, 1e-6 * float(about["calibration"]))),
        sfreq=sfreq,
        names=[labels.get(n, f"Ch{n}").upper().partition("-REF")[0] for n in range(1, count + 1)],
        unit="uV",
        events={"annotations": found.events},
        joins=[*found.joins, *samples[1:][paused].astype(int)],
        marked=found.marked,
    )


def parts(path: Path) -> list[Path]:
    about = {key.casefold(): value for key, value in _pairs(_sections(path, None)["fileinfo"])}
    named = PureWindowsPath(about.get("file", "")).name or f"{path.stem}.dat"
    return [sibling(path, named, f"{path.stem}.dat") or path.parent / named]


def _sections(path: Path, encoding: str | None) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = defaultdict(list)
    title = ""
    for line in map(str.strip, decode(path.read_bytes(), encoding)[0].splitlines()):
        if re.fullmatch(r"\[\w+\]", line):
            title = line[1:-1].casefold()
        else:
            sections[title].append(line)
    return sections


def _pairs(lines: list[str]) -> list[tuple[str, str]]:
    split = (line.rpartition("=") for line in lines if "=" in line)
    return [(key.strip(), value.strip()) for key, _, value in split]
