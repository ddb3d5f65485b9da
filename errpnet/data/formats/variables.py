"""The plain variables of MATLAB and NumPy files, and which of them has which role.

Sizes are checked first, and no pickle is opened.
"""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from errpnet.data.formats.matfile.values import MAX_COMPRESSION, Struct, is_matrix
from errpnet.data.limits import MAX_BYTES, check_values, check_whole, truncated
from errpnet.messages import ErrpnetError, listing

Variable = NDArray[Any]

_USUAL_NAMES = {
    "sfreq": r"fs|sr|srate|sfreq|fsample|rate|sampl(e|ing)_?(rate|freq(uency)?)",
    "tmin": r"t_?min|xmin",
    "time": r"t|times?|time_?(stamps?|range|axis|vec(tor)?|points|m?s)",
    "channels": r"(ch|chan|channel|electrode)s?_?(names?|labels?)?|clab|chanlocs\.labels",
    "markers": r"y|(labels?|markers?|events?|triggers?|targets?|codes?)|class(es)?|stim|condition"
    r"|trig",
    "onsets": r"(event_?)?(onsets?|pos|latency|latencies|samples)|trial",
}
_MAX_DEPTH = 8  # of structs within structs


class Variables:
    """Every array of numbers or text in a file, by its dotted name: ``eeg.data``."""

    def __init__(self, content: dict[str, Variable], name: str, counts_from: int) -> None:
        self.arrays = {key: np.squeeze(a) for key, a in content.items() if a.dtype.kind in "biufSU"}
        self.name = name
        self.counts_from = counts_from

    @classmethod
    def of_matlab(cls, variables: Struct, name: str) -> "Variables":
        return cls(dict(_flattened(variables, "")), name, counts_from=1)

    @classmethod
    def of_numpy(cls, path: Path, name: str) -> "Variables":
        try:
            return cls(dict(_archived(path)), name, counts_from=0)
        except (ErrpnetError, MemoryError, PermissionError):
            raise
        except Exception as error:  # zipfile and NumPy fail in many ways on a damaged archive
            raise truncated(path, "it is not a whole NumPy archive") from error

    def refuse(self, problem: str, fix: str) -> NoReturn:
        shapes = [f"{key} ({'×'.join(map(str, a.shape)) or 1})" for key, a in self.arrays.items()]
        raise ErrpnetError(
            f"{self.name} {problem}. It has: {listing(shapes, 30) or 'nothing'}. {fix}"
        )

    def matching(self, given: str) -> list[str]:
        """The variables that go by a name, in full or by its last parts."""
        endings = [key for key in self.arrays if f".{key}".lower().endswith(f".{given}".lower())]
        return [given] if given in self.arrays else endings

    def named(self, key: str, given: str) -> Variable:
        """The variable that ``data.<key>`` names."""
        if len(matching := self.matching(given)) != 1:
            self.refuse(f"has no single variable '{given}'", f"Set data.{key} to one of them.")
        return self.arrays[matching[0]]

    def usual(self, key: str, fits: Callable[[Variable], bool]) -> dict[str, Variable]:
        """The variables that have a usual name for a role, and a fitting shape and type."""
        pattern = re.compile(rf"(.*\.)?({_USUAL_NAMES[key]})", re.IGNORECASE)
        return {
            v: array for v, array in self.arrays.items() if pattern.fullmatch(v) and fits(array)
        }

    def one(self, key: str, given: str | None, fits: Callable[[Variable], bool]) -> Variable | None:
        """The variable that is given for a role, or else the only usual one."""
        if given is not None:
            if not fits(array := self.named(key, given)):
                self.refuse(f"has a '{given}' that does not fit its signals", f"Check data.{key}.")
            return array
        found = self.usual(key, fits)
        first = next(iter(found.values()), None)
        if first is not None and not all(np.array_equal(first, a) for a in found.values()):
            self.refuse(f"could have its {key} in {listing(found)}", f"Set data.{key}.")
        return first

    def number(self, key: str, given: float | None) -> float | None:
        if given is not None:
            return given
        found = self.one(key, None, lambda a: a.ndim == 0 and a.dtype.kind in "iuf")
        return None if found is None else float(found)


def _archived(path: Path) -> Iterator[tuple[str, Variable]]:
    total = 0
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
                if dtype.hasobject:
                    yield member.filename[:-4] + " (pickled, so not read)", np.empty(0)
                    continue
                total += math.prod(shape)
                check_values(path, total)
                available = min(member.file_size, member.compress_size * MAX_COMPRESSION, MAX_BYTES)
                check_whole(path, math.prod(shape) * dtype.itemsize, available)
                file.seek(0)
                yield member.filename[:-4], npy.read_array(file, allow_pickle=False)


def _flattened(struct: Struct, prefix: str) -> Iterator[tuple[str, Variable]]:
    """A field of an array of structs is one array, as are cells of one shape."""
    for field in struct.fields:
        value = struct.get(field) if struct.size == 1 else struct.each(field)
        while isinstance(value, list) and len(value) == 1:
            value = value[0]
        if not isinstance(value, Struct):
            if (array := _stacked(value)) is not None:
                yield f"{prefix}{field}", array
        elif prefix.count(".") < _MAX_DEPTH:
            yield from _flattened(value, f"{prefix}{field}.")


def _stacked(value: Any) -> Variable | None:
    if value is None:
        return np.empty(0)
    if is_matrix(value) or isinstance(value, str | int | float):
        return np.squeeze(np.asarray(value))
    if not isinstance(value, list):
        return None
    blank = "" if any(isinstance(item, str) for item in value) else None
    items = [_stacked(blank if item is None else item) for item in value]
    if any(item is None or item.shape != items[0].shape for item in items):  # type: ignore[union-attr]
        return None
    return np.array(items)
