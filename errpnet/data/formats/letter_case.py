"""Opening a file with a library that insists on the letter case of endings."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from errpnet.data.endings import sibling

Opened = TypeVar("Opened")


def opened_as(reader: Callable[[Path], Opened], path: Path, ending: str, *others: str) -> Opened:
    """Open a file under ``ending``, with the side files that have the ``others``.

    If any is spelt otherwise, the reader is given links, which last as long as what it returns.
    """
    files = {path.stem + other: sibling(path, path.stem + other) for other in others}
    files[path.stem + ending] = path
    if all((path.parent / wanted).is_file() for wanted, file in files.items() if file):
        return reader(path.with_suffix(ending))
    folder = Path(tempfile.mkdtemp(prefix="errpnet-"))
    try:
        for wanted, file in files.items():
            if file:
                (folder / wanted).symlink_to(file.absolute())
        opened = reader(folder / (path.stem + ending))
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(opened, shutil.rmtree, folder, ignore_errors=True)
    return opened
