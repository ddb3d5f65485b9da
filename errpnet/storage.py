"""Writing files so that a crash leaves the whole file or none of it."""

import csv
import json
import os
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from errpnet.messages import ErrpnetError
from errpnet.values import plain

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
# Unless it is quoted, a reader takes such text for a line's end, a blank line or a byte order mark.
_NEEDS_QUOTES = re.compile(r"\r|\A\s+\Z|\A\ufeff")


def cache_dir() -> Path:
    """Where downloads and prepared trials are kept: ``ERRPNET_CACHE``, or the user's cache."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "errpnet"
    return Path(os.environ.get("ERRPNET_CACHE") or default).expanduser()


@contextmanager
def atomic(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Give a scratch path to write to; it becomes ``path`` only if the block succeeds.

    A ``durable`` file is on the disk by then, and so survives a loss of power.
    """
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            if durable:
                with scratch.open("rb+") as written:
                    os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise ErrpnetError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder that you can write to and that has space."
        ) from error


def remove_leftovers(folder: Path) -> None:
    """Delete what `atomic` was writing in ``folder`` when its process was killed."""
    for path in folder.glob(f".{'[0-9a-f]' * 8}-*"):
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically. A file name's bytes that are not Unicode become escapes."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON atomically; a value that is not defined (NaN) becomes ``null``."""
    write_text(path, json.dumps(strict(content), indent=2, ensure_ascii=False) + "\n")


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table atomically. Text that a spreadsheet would run gets a leading apostrophe."""
    safe = table.rename(columns=as_text)
    texts = set(map(str, safe.columns))
    for column in safe.columns:
        if safe[column].dtype.kind == "O":
            safe[column] = safe[column].map(as_text)
            texts.update(map(str, safe[column]))
    quoting = csv.QUOTE_ALL if any(map(_NEEDS_QUOTES.search, texts)) else csv.QUOTE_MINIMAL
    write_text(path, safe.to_csv(index=False, lineterminator="\n", quoting=quoting))


def read_csv(path: Path, text_columns: tuple[str, ...] = ()) -> "pd.DataFrame":
    """Read back what `write_csv` wrote.

    ``text_columns`` stay text, so ``01`` is not ``1``. Empty text and a missing value are one.
    """
    import pandas as pd

    # From 3.1 on, pandas reads floats exactly by itself.
    exact = {"float_precision": "round_trip"} if pd.__version__.startswith("3.0.") else {}
    table = pd.read_csv(
        path,
        converters=dict.fromkeys(map(as_text, text_columns), str),
        keep_default_na=False,
        na_values=[""],
        low_memory=False,  # or each stretch of a long column gets a type of its own
        **exact,
    )
    for column in table.columns:
        if table[column].dtype.kind == "O":
            table[column] = table[column].map(_from_text)
    return table.rename(columns=_from_text)


def make_folder(path: Path, key: str = "out") -> Path:
    """Create the folder that the setting ``key`` names, if it is not there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ErrpnetError(
            f"Cannot create {path}: {error.strerror}. Set {key} to a folder that you can write to."
        ) from error
    return path


def check_unused(folder: Path, fix: str) -> None:
    """Refuse a folder that holds anything."""
    if folder.is_file() or _holds_files(folder):
        raise ErrpnetError(
            f"{folder} is already in use, and errpnet never overwrites earlier results. {fix}"
        )


def _holds_files(folder: Path) -> bool:
    """What is hidden is no result: a file browser's, or the scratch of a killed run."""
    return any(path.is_file() or _holds_files(path) for path in folder.glob("[!.]*"))


def as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _from_text(cell: Any) -> Any:
    return cell.removeprefix("'") if isinstance(cell, str) else cell


def strict(value: Any) -> Any:
    """``value`` as it comes back from strict JSON, where a number that is not finite is null."""
    return json.loads(json.dumps(plain(value)), parse_constant=lambda name: None)


def migrated(content: T, found: Any, migrations: Sequence[Callable[[T], T]], name: object) -> T:
    """Stored content of format version ``found``, brought up to today's version.

    ``migrations[n - 1]`` turns version ``n`` into ``n + 1``, so today's is one more than their
    number. ``name`` is the file or folder, for messages.
    """
    check_version(found, migrations, name)
    for migrate in migrations[found - 1 :]:
        content = migrate(content)
    return content


def check_version(found: Any, migrations: Sequence[object], name: object) -> None:
    """Refuse a format version that `migrated` cannot start from."""
    current = len(migrations) + 1
    if type(found) is not int or found < 1:
        raise ErrpnetError(f"{name} is damaged: its format version is {found}. Copy it again.")
    if found > current:
        raise ErrpnetError(
            f"{name} has format version {found}, and this errpnet reads up to version {current}. "
            "Upgrade errpnet."
        )
