"""How much memory there is, so that work which cannot fit is refused before it starts."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from errpnet.messages import ErrpnetError

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
SMALLER_TRIALS = (
    "Make the trials smaller with preprocess.resample=256 or less, fewer preprocess.channels or a "
    "shorter window"
)


def capacity() -> float:
    """The most bytes that a run could ever have: the machine's, or its container's or job's."""
    return min(psutil.virtual_memory().total + psutil.swap_memory().total, _limit())


def available() -> float:
    """The bytes that can be taken now without swapping."""
    return min(psutil.virtual_memory().available, _limit() - in_use())


def in_use() -> int:
    """The bytes that this process holds."""
    return int(psutil.Process().memory_info().rss)


def check_fits(needed: float, what: str, mend: str = SMALLER_TRIALS) -> None:
    """Refuse ``what`` if it needs more bytes, beyond those in use, than can be had.

    Other programs' memory counts as free, since they may yet give it up.
    """
    room = min(capacity() - in_use(), _address_space())
    if needed > room:
        raise ErrpnetError(
            f"{what} needs at least {gigabytes(needed)} of memory, and there is room for "
            f"{gigabytes(max(room, 0))}. {mend}."
        )


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _limit() -> float:
    """The lowest limit of this process's control groups, by which Docker and Slurm share out."""
    limits = [math.inf]
    for file in _limit_files():
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(file.read_text()))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                if not controllers:
                    yield _CGROUPS / level / "memory.max"
                elif "memory" in controllers.split(","):  # the first version of control groups
                    yield _CGROUPS / "memory" / level / "memory.limit_in_bytes"


def _address_space() -> float:
    """The bytes that ``ulimit -v`` leaves."""
    if sys.platform != "linux":
        return math.inf
    process = psutil.Process()
    limit, _ = process.rlimit(psutil.RLIMIT_AS)
    return math.inf if limit == psutil.RLIM_INFINITY else float(limit - process.memory_info().vms)
