"""The files that ``errpnet detect`` writes as it goes, so that an interruption loses nothing."""

import csv
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from errpnet.messages import ErrpnetError
from errpnet.online.detector import Detection
from errpnet.storage import as_text

_FILES = ("detections.csv", "posteriors.csv")


class Log:
    """``detections.csv`` and ``posteriors.csv``. Nothing is written before the first window.

    Args:
        begin: Called before the files are created.
        columns: The names of the ``labels`` that follow each row.
    """

    def __init__(
        self, folder: Path, begin: Callable[[], None], columns: Sequence[str] = ()
    ) -> None:
        self._folder = folder
        self._begin = begin
        self._columns = columns
        self._opened = False
        self.windows = self.detections = 0

    def open(self) -> None:
        """Create the files with their headers, unless that has been done."""
        if not self._opened:
            self._opened = True
            self._begin()
            for name in _FILES:
                self._append(name, [[*Detection._fields, *self._columns]])

    def add(self, windows: list[Detection], detections: list[Detection], *labels: str) -> None:
        texts = list(map(as_text, labels))
        for name, rows in zip(_FILES, (detections, windows), strict=True):
            if rows:
                self.open()
                self._append(name, ([round(t, 6), p, round(o, 6), *texts] for t, p, o in rows))
        self.windows += len(windows)
        self.detections += len(detections)

    def _append(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        try:
            with (self._folder / name).open("a", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)
        except OSError as error:
            raise ErrpnetError(
                f"Cannot write {self._folder / name}: {error.strerror}. The rows so far are kept. "
                "Set out to a folder that has space."
            ) from error
