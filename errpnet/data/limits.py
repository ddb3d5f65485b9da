"""How large a recording may be, and refusing a file that holds less than its header claims."""

from pathlib import Path

from errpnet.messages import ErrpnetError

MAX_CHANNELS = 4096
MAX_VALUES = 2**31  # channels × samples of a recording that is read whole: 17 GB in memory
MAX_BYTES = 32 * 10**9
MAX_TEXT_BYTES = 4 * 10**9


def check_shape(name: object, channels: int, samples: int, *, in_memory: bool = True) -> None:
    """Refuse a recording that is empty or past the limits. Call it before allocating.

    One that is not ``in_memory``, but read in pieces, may be longer.
    """
    if channels < 1 or samples < 2:
        raise ErrpnetError(f"{name} holds no signal. Copy or export it again.")
    if channels > MAX_CHANNELS:
        raise ErrpnetError(
            f"{name} claims {channels:,} channels, and the limit is {MAX_CHANNELS:,}. "
            "It is damaged, or has its channels and samples the other way round."
        )
    check_values(name, int(channels) * int(samples), MAX_VALUES if in_memory else MAX_BYTES)


def check_values(name: object, values: int, limit: int = MAX_VALUES) -> None:
    if values > limit:
        raise ErrpnetError(
            f"{name} claims {values:,} values, and the limit is {limit:,}. "
            "Unless it is damaged, split it into runs or lower its rate."
        )


def check_bytes(file: Path, limit: int = MAX_BYTES) -> None:
    size = file.stat().st_size
    if size == 0:
        raise ErrpnetError(f"{file} is empty. Copy or export it again.")
    if size > limit:
        raise ErrpnetError(
            f"{file} has {size / 1e9:.1f} GB, and the limit for its format is {limit / 1e9:g} GB. "
            "Split it into runs."
        )


def check_part(header: Path, file: Path) -> None:
    """Refuse a file that a header names, if it is missing, empty or too large."""
    if not file.is_file():
        raise ErrpnetError(f"{header} needs {file.name}, which is not beside it. Put it there.")
    check_bytes(file)


def check_whole(file: object, claimed: int, actual: int) -> None:
    """Refuse a file with fewer bytes than its header says."""
    if claimed > actual:
        raise truncated(file, f"its header claims {claimed:,} bytes, and it has {actual:,}")


def truncated(file: object, evidence: str) -> ErrpnetError:
    return ErrpnetError(f"{file} is truncated or damaged: {evidence}. Copy or export it again.")
