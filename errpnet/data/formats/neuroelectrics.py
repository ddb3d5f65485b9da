"""Neuroelectrics' ``.easy``: a table without a header, which the ``.info`` beside it describes.

Its columns are the EEG in nanovolts, perhaps other sensors, the markers and Unix time in ms.
"""

import re
from pathlib import Path

from errpnet.data.contents import Contents
from errpnet.data.formats import table
from errpnet.data.formats.text import decode
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError

_SIZES = (32, 20, 8)  # the channels of Enobio and Starstim
_MAX_OTHERS = 4  # three axes of acceleration, and one more input


def parts(path: Path) -> list[Path]:
    return [path.with_suffix(".info")]


def read(path: Path, name: str, options: Options) -> Contents:
    if options.channels:
        return table.read(path, name, options)
    with path.open("rb") as file:
        n_inputs = len(file.readline(2**16).split()) - 2
    (info,) = parts(path)
    text = decode(info.read_bytes(), options.encoding)[0] if info.is_file() else ""
    places = {int(n): place for n, place in re.findall(r"(?m)^\s*Channel (\d{1,3}): *(\S+)", text)}
    stated = re.search(r"Number of EEG channels: *(\d{1,3})\b", text)
    usual = next((n for n in _SIZES if n <= n_inputs), len(places))
    n_eeg = int(stated[1]) if stated else usual
    if not n_eeg or not 0 <= n_inputs - n_eeg <= _MAX_OTHERS:
        raise ErrpnetError(
            f"{path} has {n_inputs + 2} columns, and no {info.name} that fits them. Put that "
            "beside it, or name all of its columns in data.channels: [Fz,Cz,marker,time]."
        )
    numbers = sorted(places) if len(places) == n_eeg else range(1, n_eeg + 1)
    eeg = [f"{places.get(n, f'Ch{n}')} (nV)" for n in numbers]
    others = [f"Aux {n + 1}" for n in range(n_inputs - n_eeg)]
    headers = (*eeg, *others, "Marker", "Time (ms)")
    return table.read(path, name, options.model_copy(update={"channels": headers}))
