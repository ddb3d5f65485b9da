"""A cache on disk, keyed by content. It holds arrays and plain values, never pickles.

An entry is one ``.npz`` file, written whole and then renamed, so parallel jobs need no lock: at
worst two of them do the same work. Whatever goes wrong with the disk costs only time.
"""

import hashlib
import json
import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from errpnet.messages import ErrpnetError, collect_notes, notify
from errpnet.storage import atomic, cache_dir

T = TypeVar("T")
# What JSON can hold, and the arrays beside it.
Packed = tuple[Any, dict[str, NDArray[Any]]]

_DEFAULT_GIGABYTES = 5
_MAX_ENTRIES = 10_000
_HEADER = "header"
_LIBRARIES = ("numpy", "scipy", "pandas", "mne", "meegkit", "pyprep", "python-picard")


def cached(
    key: Callable[[], list[Any]],
    make: Callable[[], T],
    pack: Callable[[T], Packed | None],
    unpack: Callable[[Any, dict[str, NDArray[Any]]], T],
) -> T:
    """What ``make`` returns, with the notes that it gives, from the cache if it is there.

    ``key`` lists the arrays and plain values that decide the result. ``pack`` may give None for
    a result that it cannot store exactly.
    """
    limit = _limit()
    if not limit:
        return make()
    digest = _digest([_code_version(), *key()])
    path = cache_dir() / "prepared" / f"{digest}.npz"
    try:
        header, arrays = _read(path)
        result = unpack(header["content"], arrays)
    except Exception:  # absent, or damaged in one of the many ways that a zip file can be
        pass
    else:
        for note in header["notes"]:
            notify(*note)
        with suppress(OSError):
            os.utime(path)
        return result

    with collect_notes() as notes:
        result = make()
    if (packed := pack(result)) and sum(array.nbytes for array in packed[1].values()) < limit:
        with suppress(OSError, ErrpnetError):
            _write(path, {"key": digest, "notes": list(notes), "content": packed[0]}, packed[1])
            _evict(path.parent, limit)
    return result


def _limit() -> float:
    """The most bytes that the cache may hold."""
    text = os.environ.get("ERRPNET_CACHE_GB") or str(_DEFAULT_GIGABYTES)
    with suppress(ValueError):
        if 0 <= float(text) <= math.inf:
            return 1e9 * float(text)
    raise ErrpnetError(
        f"ERRPNET_CACHE_GB={text} cannot be used. Set it to a number of gigabytes, or 0 for none."
    )


@cache
def _code_version() -> str:
    """A hash of the code that reads and prepares, so that a change to it invalidates the cache."""
    package = Path(__file__).parents[1]
    files = sorted(
        file for part in ("data", "preprocess") for file in (package / part).rglob("*.py")
    )
    digest = hashlib.sha256(" ".join(map(version, ("errpnet", *_LIBRARIES))).encode())
    for file in files:
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _digest(parts: list[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).reshape(-1).data)
        else:
            digest.update(_json(part, sort_keys=True) + b"\n")
    return digest.hexdigest()


def _json(value: Any, *, sort_keys: bool = False) -> bytes:
    return json.dumps(value, sort_keys=sort_keys, default=lambda array: array.tolist()).encode()


def _read(path: Path) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as entry:
        arrays = dict(entry)  # reading a member checks its CRC
    header = json.loads(arrays.pop(_HEADER).tobytes())
    shapes = {name: list(array.shape) for name, array in arrays.items()}
    if header["key"] != path.stem or header["shapes"] != shapes:
        raise ValueError(f"{path} is not the entry that its name says")
    return header, arrays


def _write(path: Path, header: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
    header = header | {"shapes": {name: array.shape for name, array in arrays.items()}}
    members = arrays | {_HEADER: np.frombuffer(_json(header), np.uint8)}
    with atomic(path, durable=False) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **members)


def _evict(folder: Path, limit: float) -> None:
    """Delete the entries that were used longest ago, until the rest fit."""
    entries = []
    for path in folder.glob("*.npz"):
        with suppress(OSError):  # another job has just deleted it
            status = path.stat()
            entries.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for count, (_, size, path) in enumerate(sorted(entries, reverse=True), 1):
        total += size
        if total > limit or count > _MAX_ENTRIES:
            path.unlink(missing_ok=True)
