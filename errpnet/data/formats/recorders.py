"""What the tables of particular recording programs leave unsaid: their columns and their rate."""

import re
from collections.abc import Sequence

from errpnet.data.formats.cells import is_clock, is_number
from errpnet.messages import notify

Rows = Sequence[Sequence[str]]

_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|srate|sfreq|sampling)"
    r"(?: ?[(\[]Hz[)\]])?\W{1,4}(?:eeg_)?(\d{2,5}(?:\.\d+)?)(?![\d.]| ?kHz)"
    r"|\bTime:(\d{2,5}(?:\.\d+)?)Hz",  # OpenViBE's first header
    re.IGNORECASE,
)
_UNICORN_RATE = 250.0
_UNICORN_PLACES = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
# BrainFlow's boards by their number of columns, with how many of those after the first are EEG.
_BRAINFLOW = {
    7: ("Muse 2016", 4),
    8: ("Muse", 4),
    15: ("Ganglion", 4),
    19: ("Unicorn", 8),
    24: ("Cyton", 8),
    25: ("Ganglion with WiFi", 4),
    32: ("Cyton with Daisy", 16),
    35: ("FreeEEG32", 32),
}


def stated_rate(above: Sequence[str], names: Sequence[str]) -> float | None:
    """The rate in Hz, from the lines above the numbers or from the headers."""
    if match := _RATE.search("\n".join(line[:2000] for line in above)):
        return float(match[1] or match[2]) or None
    folded = {name.casefold() for name in names}
    if "eeg 8" in folded and "eeg 9" not in folded and {"validation indicator", "valid"} & folded:
        return _UNICORN_RATE
    return None


def headers(above: Sequence[str], found: list[str], rows: Rows) -> list[str]:
    """The headers that were ``found``, or those that the lines ``above`` the rows stand for."""
    text = "\n".join(above)
    if match := re.search(r"\blabels: ?(COUNTER [^,\n]*)", text):  # Emotiv's TestBench
        return match[1].split()
    if not rows or not re.search(r"% ?(OpenBCI|OBCI)", text):
        return found
    if not found:
        return _openbci_headers(text, rows[len(rows) // 2])
    if found[-3:] == ["Timestamp", "Other", "Timestamp (Formatted)"]:
        return [*found[:-2], "Marker Channel", found[-1]]  # the name that later versions give it
    return found


def _openbci_headers(text: str, row: Sequence[str]) -> list[str]:
    """Before version 5: a counter, the EEG, other inputs, and perhaps one or two times."""
    n_inputs = next((i for i, c in enumerate(row) if is_clock(c) or _is_date(c)), len(row)) - 1
    stated = re.search(r"Number of channels = (\d{1,3})\b", text)
    n_eeg = int(stated[1]) if stated else next((n for n in (16, 8, 4) if n <= n_inputs), 0)
    if not 0 < n_eeg <= n_inputs:
        return []
    times = ["Timestamp (Formatted)" if is_clock(c) else "Timestamp" for c in row[n_inputs + 1 :]]
    others = [f"Aux Channel {i}" for i in range(n_inputs - n_eeg)]
    return ["Sample Index", *(f"EXG Channel {i}" for i in range(n_eeg)), *others, *times]


def brainflow_headers(found: Sequence[str], rows: Rows, name: str) -> list[str]:
    """Headers for a table without names that ends in Unix time and markers, as BrainFlow's do."""
    width = len(rows[-1])
    unnamed = list(found) in ([], [str(i) for i in range(width)])
    if not unnamed or width not in _BRAINFLOW:
        return []
    if not all(len(row) == width and _is_date(row[-2]) for row in rows[1:20]):
        return []
    board, n_eeg = _BRAINFLOW[width]
    names = [f"Other {i}" for i in range(width - 2)]
    if board == "Unicorn":
        names[:n_eeg], names[15] = _UNICORN_PLACES, "Counter"
    else:
        names[: n_eeg + 1] = ["Sample Index", *(f"EXG Channel {i}" for i in range(n_eeg))]
    notify(
        f"It names no columns, and is read as BrainFlow writes a {board}: {n_eeg} channels of EEG. "
        "If that is wrong, name all columns in data.channels.",
        name,
    )
    return [*names, "Timestamp", "Marker Channel"]


def _is_date(cell: str) -> bool:
    """Whether a cell is Unix time of this century, in seconds or milliseconds."""
    if not is_number(cell):
        return False
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return False
    return 9e8 < value < 5e9 or 9e11 < value < 5e12
