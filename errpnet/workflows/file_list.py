"""Which file went where: a run's first line, and its ``files.csv``."""

import logging
from pathlib import Path

import pandas as pd

from errpnet.data.dataset import Dataset
from errpnet.data.trials import Trials
from errpnet.messages import Notes, counted
from errpnet.storage import write_csv

FILE_LIST = "files.csv"
_status = logging.getLogger("errpnet.status")  # the commands print its lines


def announce(data: Dataset | Trials, notes: Notes) -> None:
    """Say how many subjects, sessions and files a run has, and take over the listing's notes."""
    files = _files(data)
    counts = {
        "subject": files["subject"].nunique(),
        "session": len(files.drop_duplicates(["subject", "session"])),
        "file": len(files),
    }
    line = ", ".join(counted(count, noun) for noun, count in counts.items())
    _status.info("%s%s", line, " (simulated)" if data.simulated else "")
    if isinstance(data, Dataset):
        for note in data.notes:
            notes.add(note)


def write_file_list(folder: Path, data: Dataset | Trials) -> None:
    """Write a row for each file, in recording order. Trials know only the files that gave some."""
    write_csv(folder / FILE_LIST, _files(data))


def _files(data: Dataset | Trials) -> pd.DataFrame:
    columns = ["file", "subject", "session", "run"]
    if isinstance(data, Trials):
        meta = data.meta.reindex(columns=["source", *columns[1:]])
        return meta.set_axis(columns, axis="columns").drop_duplicates()
    rows = [(one.name, one.subject, one.session, one.run) for one in data.sources]
    return pd.DataFrame(rows, columns=columns)
