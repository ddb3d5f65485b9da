"""ANT Neuro's ``.cnt``: compressed samples, with events in it or in an ``.evt`` beside it.

MNE's reader also asks for the patient, which ends the process if the file has no date of birth.
"""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from errpnet.aliases import Array
from errpnet.data.contents import Contents
from errpnet.data.endings import first_bytes, sibling
from errpnet.data.events import event_table, mark_table
from errpnet.data.formats.letter_case import opened_as
from errpnet.data.limits import check_shape, check_whole, truncated
from errpnet.data.options import Options
from errpnet.data.refusals import require_package, unsupported
from errpnet.data.signals import OnDisk, loaded_if_small
from errpnet.data.units import VOLTS, unit_named
from errpnet.messages import notify


def read(path: Path, name: str, options: Options) -> Contents:
    require_package(path, "antio")
    from antio import parser

    cnt = _open(path)
    names, stated, *_ = parser.read_info(cnt, encoding=options.encoding or "latin1")
    n_samples = cnt.get_sample_count()
    check_shape(path, len(names), n_samples, in_memory=False)
    units = [unit_named(unit) for unit in stated]
    gains = np.array([VOLTS[unit or "V"] for unit in units])[:, np.newaxis]

    def read_piece(rows: Sequence[int], start: int, stop: int) -> Array:
        # antio's faster way, which gives an array, never frees that array's memory.
        stored = np.fromiter(cnt.get_samples(start, stop), float).reshape(-1, len(names))
        return np.ascontiguousarray(stored.T[list(rows)] * gains[list(rows)])

    samples, _, texts, _, amplifier = parser.read_triggers(cnt)
    lost, found = sorted(amplifier["start"]), sorted(amplifier["stop"])
    ends = [next((sample for sample in found if sample >= start), n_samples) for start in lost]
    # Recording stops while impedances are measured, and while the amplifier is away.
    pauses = [sample for sample, text in zip(samples, texts, strict=True) if text == "impedance"]
    commonest = Counter(filter(None, units)).most_common(1)
    return Contents(
        signals=loaded_if_small(OnDisk(read_piece, len(names), n_samples)),
        sfreq=cnt.get_sample_frequency(),
        names=names,
        types=["eeg" if unit else "misc" for unit in units],
        unit=commonest[0][0] if commonest else None,
        events={"annotations": event_table(samples, texts, [t.partition("/")[0] for t in texts])},
        joins=[*pauses, *lost, *found, *_segments(path, n_samples, name)],
        marked=mark_table(lost, ends, ["amplifier disconnected"] * len(lost)),
        authoritative=True,
    )


def parts(path: Path) -> list[Path]:
    found = (sibling(path, path.stem + ending) for ending in (".evt", ".trg", ".seg"))
    return [file for file in found if file]


def _open(path: Path) -> Any:
    from antio import read_cnt

    start = first_bytes(path)
    width = 8 if start.startswith(b"RF64") else 4
    if start[4 + width : 8 + width] != b"CNT ":
        raise unsupported(path, "something other than ANT's continuous EEG", "Check its name.")
    # The library does not check this itself.
    check_whole(path, int.from_bytes(start[4 : 4 + width], "little"), path.stat().st_size)
    try:
        return opened_as(read_cnt, path, ".cnt", ".evt", ".trg")
    except RuntimeError as error:
        raise truncated(path, "ANT's own library cannot open it") from error


def _segments(path: Path, n_samples: int, name: str) -> list[int]:
    """Where segments begin. Each line of the ``.seg`` file ends with one's number of samples.

    The first segment may have no line, so they are counted from the end.
    """
    if (file := sibling(path, f"{path.stem}.seg")) is None:
        return []
    text = file.read_text("latin1")
    lengths = [int(n) for n in re.findall(r"(?m)^\s*[\d.,]+[ \t]+[\d.,eE+-]+[ \t]+(\d+)\s*$", text)]
    stated = re.search(r"NumberSegments\s*=\s*(\d+)", text)
    if not stated or int(stated[1]) - len(lengths) not in (0, 1) or sum(lengths) > n_samples:
        notify(f"{file.name} does not fit it, so pauses between its segments are not known.", name)
        return []
    return [n_samples - sum(lengths[number:]) for number in range(len(lengths))]
