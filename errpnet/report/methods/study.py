"""What a run really did, as far as its Methods need to know."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from errpnet.data.trials import Trials
from errpnet.evaluation.config import TrainConfig
from errpnet.messages import counted
from errpnet.preprocess.settings import Preprocessing
from errpnet.report.methods.wording import capital, joined

_MAX_NAMES = 4


@dataclass(frozen=True)
class Subject:
    """One subject's trials without their signal. For a detector, they are its training windows.

    Attributes:
        settings: As they were adapted to the subject's recordings.
        meta: `Trials.meta`, with the ``label``.
    """

    name: str
    settings: Preprocessing
    meta: pd.DataFrame
    labelling: dict[str, Any]

    @classmethod
    def all_of(cls, trials: Trials) -> list["Subject"]:
        settings = Preprocessing.of(trials)
        meta = trials.meta[["subject", "session", "source", "event", "onset"]].assign(
            label=trials.y
        )
        parts = meta.groupby("subject", sort=False)
        return [cls(str(name), settings, rows, trials.labelling or {}) for name, rows in parts]


@dataclass(frozen=True)
class Study:
    """A finished run.

    Attributes:
        folds: A row for each fold that was run: its ``group``, ``repeat`` and number ``fold``.
        fit_notes: The messages that the fit of each of those folds gave.
    """

    config: TrainConfig
    metrics: dict[str, Any]
    subjects: list[Subject]
    folds: pd.DataFrame
    fit_notes: list[list[str]]

    def noted(self, pattern: str) -> bool:
        """Whether any note of the run matches."""
        return any(re.search(pattern, note) for note in self.metrics.get("notes", ()))

    def folds_noting(self, pattern: str) -> int:
        return sum(any(re.search(pattern, note) for note in notes) for notes in self.fit_notes)

    def in_folds(self, count: int) -> str:
        """`` in 3 of the 40 folds``, or nothing if that is all of them."""
        total = len(self.fit_notes)
        return "" if count == total else f" in {count:,} of the {total:,} folds"

    def variants(self, say: Callable[[Subject], str]) -> dict[str, list[str]]:
        """What is said of the subjects, with whom it is said of, the commonest first."""
        found: dict[str, list[str]] = {}
        for subject in self.subjects:
            found.setdefault(say(subject), []).append(subject.name)
        return dict(sorted(found.items(), key=lambda item: -len(item[1])))

    def for_each(self, say: Callable[[Subject], str]) -> str:
        """A sentence that starts in lower case, once for each of its variants."""
        variants: Mapping[str, list[str]] = self.variants(say)
        if len(variants) == 1:
            return capital(next(iter(variants)))
        return " ".join(f"For {self.named(who)}, {text}" for text, who in variants.items() if text)

    def named(self, names: list[str]) -> str:
        if len(names) > _MAX_NAMES:
            return counted(len(names), "participant")
        return f"participant{'s' * (len(names) > 1)} {joined(names)}"
