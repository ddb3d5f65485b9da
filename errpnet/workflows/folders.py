"""Choosing where a command writes, so that it never overwrites an earlier result."""

import itertools
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from errpnet.messages import ErrpnetError
from errpnet.storage import check_unused, make_folder

_PATIENCE = 3  # seconds; the workers of a killed run may hold its lock for a moment


def new_folder(wanted: Path) -> Path:
    """Create ``wanted``, or where that exists ``wanted-2`` and so on, safely beside other jobs."""
    for number in itertools.count(1):
        path = wanted if number == 1 else wanted.with_name(f"{wanted.name}-{number}")
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            continue
        except OSError as error:
            raise ErrpnetError(
                f"Cannot create {path}: {error.strerror}. Run errpnet in a folder that you can "
                "write to, or name the output folders yourself."
            ) from error
        break
    return path


@contextmanager
def output_folder(out: str | None, label: str) -> Iterator[Path]:
    """The new or empty folder ``out``, by default ``runs/<date>_<time>_<label>``.

    If the command fails before it writes anything, the folder is removed again.
    """
    if out is None:
        folder = new_folder(Path("runs") / f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{label}")
    else:
        folder = Path(out).expanduser()
    existed = out is not None and folder.exists()
    check_unused(folder, "Set out to a new or empty folder.")
    make_folder(folder)
    try:
        yield folder
    except BaseException:
        if not existed:
            with suppress(OSError):
                folder.rmdir()
        raise


@contextmanager
def scratch_folder(run: Path) -> Iterator[Path]:
    """A hidden folder for the length of the block, in place of any that a killed run left.

    It lies within the run folder, which unlike the system's is seen by a cluster's other machines.
    """
    with locked(run):
        for stale in run.glob(".scratch-*"):
            shutil.rmtree(stale, ignore_errors=True)
        folder = make_folder(run / f".scratch-{uuid.uuid4().hex[:8]}")
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other commands out of a folder. The lock ends with its process, however that ends."""
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(_PATIENCE)
    except Timeout:
        raise ErrpnetError(
            f"Another errpnet is at work in {folder}. Wait for it, or set out to a new folder."
        ) from None
    except (OSError, NotImplementedError):
        pass  # some clusters' file systems have no locks
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / ".lock").unlink()
        lock.release()
