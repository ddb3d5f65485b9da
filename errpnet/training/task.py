"""One fit as a piece of work that can run anywhere, and what it gives."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from errpnet.messages import Note
from errpnet.models.base import ModelConfig
from errpnet.training.splits import Fold, Labels
from errpnet.training.transfer import TransferSettings


class FitName(NamedTuple):
    """What a fit's curves go by. The fit to all of a group's trials has no ``fold``."""

    group: str
    repeat: int = 0
    fold: int | None = None

    def __str__(self) -> str:
        if self.fold is None:
            return f"{self.group}/final"
        repeat = f"repeat_{self.repeat}_" if self.repeat else ""
        return f"{self.group}/{repeat}fold_{self.fold}"


@dataclass(frozen=True, kw_only=True)
class Task:
    """One fit. It holds all that it needs, so it gives the same result wherever it runs.

    Attributes:
        key: Names it in the run's journal.
        trials: A scratch file with the pickled trials.
        memory: The bytes that the fit needs at least, or 0 if only the trials' size is known.
        name: None for a fit whose curves are of no interest, such as one to shuffled labels.
        fold: What to train and test on. None fits all trials and saves them to ``checkpoint``.
        events: The error and the correct events, as the user named them, for the checkpoint.
    """

    key: str
    trials: Path
    y: Labels
    model: ModelConfig
    seed: int
    memory: int = 0
    callbacks: tuple[Any, ...] = ()
    transfer: TransferSettings = field(default_factory=TransferSettings)
    name: FitName | None = None
    fold: Fold | None = None
    checkpoint: Path | None = None
    events: tuple[tuple[str, ...], tuple[str, ...]] | None = None


@dataclass(frozen=True)
class Outcome:
    """What a task gave, in plain values.

    Attributes:
        curves: By network, the columns of ``curves.csv`` from ``step`` on.
        chosen: The settings that nested tuning chose.
    """

    p_error: list[float] = field(default_factory=list)
    curves: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    seconds: float = 0.0
    threshold: float = 0.5
    chosen: dict[str, Any] = field(default_factory=dict)
