"""What the cross-validation of trials and that of a detector share: a frozen plan of fits."""

import hashlib
import pickle
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from errpnet.data.trials import Trials
from errpnet.evaluation.config import TrainConfig
from errpnet.messages import notify
from errpnet.storage import atomic
from errpnet.training.task import Outcome, Task

Outcomes = Mapping[str, Outcome]  # by the key of their task
Events = tuple[tuple[str, ...], tuple[str, ...]]  # the names of errors, and of correct trials


@dataclass(frozen=True)
class Folders:
    """Where a plan puts its files.

    Attributes:
        scratch: For trials, which wait there so that memory holds one subject at a time.
        kept: For models that later work starts from, which a resumed run finds again.
        checkpoints: For the final models. None fits none.
    """

    scratch: Path
    kept: Path
    checkpoints: Path | None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Every fit of a run.

    Attributes:
        stages: The tasks of one stage may run in any order, once the earlier stages are done.
        digests: A hash of each subject's trials, by which a resumed run knows its data.
        checkpoints: The final model's file for each subject, or for ``all``.
    """

    config: TrainConfig
    stages: list[list[Task]]
    digests: dict[str, str]
    checkpoints: dict[str, Path]
    simulated: bool

    @property
    def tasks(self) -> list[Task]:
        return [task for stage in self.stages for task in stage]

    def give_notes(self, outcomes: Outcomes) -> None:
        """Give each note of the fits once."""
        notes = (tuple(note) for task in self.tasks for note in outcomes[task.key].notes)
        for note in dict.fromkeys(notes):
            notify(*note)  # type: ignore[arg-type]

    def description(self) -> dict[str, Any]:
        """The first entries of ``metrics.json``."""
        config = self.config
        return {"model": config.model["name"], "cv": config.cv.name, "simulated": self.simulated}

    def curves(self, outcomes: Outcomes) -> pd.DataFrame:
        """The rows of ``curves.csv``: what the networks of each fold logged."""
        first = ["group", "repeat", "fold", "network", "step", "loss"]
        tables = [
            pd.DataFrame(curve, dtype=float).assign(**task.name._asdict(), network=network)
            for task in self.tasks
            if task.name is not None and task.name.fold is not None
            for network, curve in outcomes[task.key].curves.items()
        ]
        if not tables:
            return pd.DataFrame(columns=first)
        table = pd.concat(tables, ignore_index=True).astype({"step": int})
        return table.reindex(columns=list(dict.fromkeys([*first, *table.columns])))


def checkpoint_files(names: Iterable[str], folder: Path) -> dict[str, Path]:
    """``<name>.ckpt`` for each name, made fit for any file system."""
    files: dict[str, Path] = {}
    for index, name in enumerate(names):
        stem = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name)
        if stem.casefold() in (file.stem.casefold() for file in files.values()):
            stem = f"{stem}-{index}"
        files[name] = folder / f"{stem}.ckpt"
    return files


def digest_of(trials: Trials, more: bytes = b"") -> str:
    """A hash of the trials' signals, labels and origin, and of anything ``more``."""
    digest = hashlib.sha256(np.ascontiguousarray(trials.x).reshape(-1).data)
    digest.update(trials.y.tobytes())
    digest.update(trials.meta[["subject", "session", "run"]].to_csv().encode())
    digest.update(more)
    return digest.hexdigest()


def store(content: Any, file: Path) -> Path:
    """Pickle something into the scratch folder."""
    with atomic(file, durable=False) as scratch, scratch.open("wb") as stream:
        pickle.dump(content, stream, pickle.HIGHEST_PROTOCOL)
    return file


def load(file: Path) -> Any:
    """What `store` wrote in this run."""
    with file.open("rb") as stream:
        return pickle.load(stream)
