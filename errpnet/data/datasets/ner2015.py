"""``data=ner2015``: the files of the Kaggle BCI Challenge (Perrin and others 2012).

Each session of a P300 speller is one table, whose ``FeedBackEvent`` column marks every feedback.
``TrainLabels.csv`` says which were right: its ``Prediction`` is 1, and 0 for an error.
"""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from errpnet.data.dataset import Source
from errpnet.data.discovery import visible_files
from errpnet.data.events import event_table
from errpnet.data.files import resolve_path
from errpnet.data.fingerprint import fingerprint
from errpnet.data.formats.cells import as_labels
from errpnet.data.formats.text import read_table
from errpnet.data.options import Options
from errpnet.data.reader import read_file, translate_read_errors
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing, notify

_SESSION = re.compile(r"Data_((S\d+)_(Sess\d+))\.csv")
_FEEDBACK = re.compile(r"(S\d+_Sess\d+)_FB(\d+)")
_LABELS = "TrainLabels.csv"
_CLASSES = {"0": "error", "1": "correct"}


def sources(path: str | None) -> list[Source]:
    """The labelled sessions under ``path``. If it has none, its events are called ``feedback``."""
    if path is None:
        raise ErrpnetError(
            "data=ner2015 needs the competition's files. Download and unpack them from "
            "kaggle.com/c/inria-bci-challenge, and set data.path to their folder."
        )
    root = resolve_path(path)
    files = list(visible_files(root)) if root.is_dir() else [root]
    sessions = {m.groups(): file for file in files if (m := _SESSION.fullmatch(file.name))}
    if not sessions:
        raise ErrpnetError(
            f"{root} holds no file like Data_S02_Sess01.csv. Unpack train.zip there, or set "
            "data=files for recordings in another form."
        )
    nearby = [*files, *(folder / _LABELS for folder in root.resolve().parents[:2])]
    table = next((file for file in nearby if file.name == _LABELS and file.is_file()), None)
    labels = {} if table is None else _read_labels(table)
    unlabelled = sorted({subject for key, subject, _ in sessions if key not in labels})
    if not any(key in labels for key, _, _ in sessions):
        notify(f"No {_LABELS} in or beside {root} labels these sessions, so they are 'feedback'.")
    elif unlabelled:
        notify(f"Left out, as {_LABELS} does not label them: sessions of {listing(unlabelled)}.")
        sessions = {names: file for names, file in sessions.items() if names[0] in labels}
    found = []
    for (key, subject, session), file in sorted(sessions.items()):
        feedbacks = labels.get(key)
        hashed = partial(fingerprint, [file], feedbacks)
        load = partial(_read, file, feedbacks)
        found.append(Source(file.name, subject, session, "1", load, hashed))
    return found


def _read_labels(path: Path) -> dict[str, dict[int, str]]:
    """For each session, ``0`` or ``1`` by the feedback's number."""
    with translate_read_errors(path):
        table = read_table(path, numeric=False)
    if [header.casefold() for header in table.headers] != ["idfeedback", "prediction"]:
        raise ErrpnetError(f"{path} lacks the columns IdFeedBack, Prediction. Download it again.")
    labels: dict[str, dict[int, str]] = {}
    rows = zip(table.cells.index, as_labels(table.cells[0]), as_labels(table.cells[1]), strict=True)
    for line, name, value in rows:
        match = _FEEDBACK.fullmatch(name)
        if not match or value not in _CLASSES:
            raise ErrpnetError(
                f"{path}, line {line} is not like S02_Sess01_FB001,1. Download it again."
            )
        if labels.setdefault(match[1], {}).setdefault(int(match[2]), value) != value:
            raise ErrpnetError(f"{path}, line {line} gives {name} a second label. Delete one.")
    return labels


def _read(file: Path, labels: dict[int, str] | None) -> Recording:
    recording = read_file(file, Options(unit="uV", markers=("FeedBackEvent",)), built_in=True)
    samples = recording.events["sample"]
    if labels is None:
        return replace(recording, events=event_table(samples, ["feedback"] * len(samples)))
    if sorted(labels) != list(range(1, len(samples) + 1)):
        raise ErrpnetError(
            f"{file} has {len(samples)} feedbacks, and {_LABELS} labels {len(labels)}, up to "
            f"number {max(labels)}. One of the two is incomplete: download them again."
        )
    codes = [labels[number] for number in sorted(labels)]
    return replace(recording, events=event_table(samples, map(_CLASSES.get, codes), codes))
