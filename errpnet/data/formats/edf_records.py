"""The samples of EDF, BDF and GDF, which lie in records: so many of each channel in turn."""

import warnings
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from errpnet.aliases import Array
from errpnet.data.from_mne import read_piece
from errpnet.data.limits import truncated
from errpnet.data.signals import Read
from errpnet.data.units import VOLTS

_RESAMPLING_REACH = 10  # seconds


def stated_unit(raw: mne.io.BaseRaw) -> str:
    """The unit of most channels, by which MNE scales them to volts."""
    factor = Counter(np.asarray(_header(raw)["units"]).tolist()).most_common(1)[0][0]
    return next((unit for unit, volts in VOLTS.items() if volts == factor), "V")


def through_mne(raw: mne.io.BaseRaw) -> Read:
    """MNE's reading of a piece. It resamples slower channels, which spoils the piece's ends."""
    if _has_one_rate(raw):
        return partial(read_piece, raw)
    record = int(_header(raw)["max_samp"])
    reach = round(_RESAMPLING_REACH * raw.info["sfreq"])

    def read(rows: Sequence[int], start: int, stop: int) -> Array:
        low = max(start - reach, 0) // record * record
        high = min(-(-(stop + reach) // record) * record, raw.n_times)
        with warnings.catch_warnings(action="ignore"):
            return read_piece(raw, rows, low, high)[:, start - low : stop - low]

    return read


def directly(raw: mne.io.BaseRaw, path: Path) -> Read:
    """The same numbers as `through_mne` for EDF and BDF, several times faster."""
    if not _has_one_rate(raw):
        return through_mne(raw)
    header = _header(raw)
    width, length = int(header["dtype_byte"]), int(header["max_samp"])
    offsets = width * np.cumsum([0, *header["n_samps"]])  # of each channel in a record, in bytes
    record_bytes, offsets = int(offsets[-1]), offsets[header["sel"]]
    gains, shifts = (header[key] * header["units"] for key in ("cal", "offsets"))

    def read(rows: Sequence[int], start: int, stop: int) -> Array:
        first = start // length
        count = -(-stop // length) - first
        # A sample is read as the top of a 32-bit number, so a shift gives it its sign.
        spare = 4 - width
        with path.open("rb") as file:
            file.seek(header["data_offset"] + first * record_bytes - spare)
            data = file.read(count * record_bytes + spare)
        if len(data) < count * record_bytes + spare:
            raise truncated(path, "it has become shorter since it was opened")
        x = np.empty((len(rows), count, length))
        for signal, row in zip(x, rows, strict=True):
            words = np.ndarray(signal.shape, "<i4", data, offsets[row], (record_bytes, width))
            np.multiply(words >> 8 * spare, gains[row], out=signal)
            signal += shifts[row]
        return x.reshape(len(rows), -1)[:, start - first * length : stop - first * length]

    return read


def _has_one_rate(raw: mne.io.BaseRaw) -> bool:
    header = _header(raw)
    return bool((header["n_samps"][header["sel"]] == header["max_samp"]).all())


def _header(raw: mne.io.BaseRaw) -> dict[str, Any]:
    """MNE has no public record of a file's layout, or of the factors that it applies."""
    return dict(raw._raw_extras[0])
