"""A data set: recordings that are read on demand, and which of their events are errors."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, Note, listing

LABELLING = ("markers", "at", "delay", "mask")  # the keys that decide where time zero is


@dataclass(frozen=True)
class Source:
    """One recording that has not been read yet. `errpnet.register_dataset` takes a list of them.

    Attributes:
        name: What messages and the column ``source`` call it, such as the file's name.
        subject, session, run: Where it belongs, which decides the folds. Numbers become text.
        load: Reads it, without arguments. It returns MNE's ``Raw`` or ``Epochs`` in volts, whose
            annotations or events ``data.error`` and ``data.correct`` then choose among.
        fingerprint: Gives a text that changes whenever what ``load`` returns does, such as a hash
            of the file. Prepared trials are cached by it. With None, they are not cached.

    Example:
        >>> errpnet.Source("S01_day2.fif", "S01", 2, 1, partial(mne.io.read_raw, "S01_day2.fif"))
    """

    name: str
    subject: str
    session: str
    run: str
    load: Callable[[], Recording | Any]  # within a `Dataset`, it always gives a Recording
    fingerprint: Callable[[], str] | None = None

    def __post_init__(self) -> None:
        for key in ("name", "subject", "session", "run"):
            object.__setattr__(self, key, str(getattr(self, key)))


@dataclass(frozen=True)
class Dataset:
    """Sources in recording order, with the event names or codes of each class.

    ``unlabelled`` names events that are trials of unknown class, to be scored by a checkpoint.
    ``notes`` were given while the sources were listed, and belong in the results.
    ``labelling`` holds those of the `LABELLING` settings that are set, for a checkpoint to keep.
    """

    name: str
    sources: tuple[Source, ...]
    error: tuple[str, ...] = ()
    correct: tuple[str, ...] = ()
    unlabelled: tuple[str, ...] = ()
    simulated: bool = False
    notes: tuple[Note, ...] = ()
    labelling: dict[str, Any] = field(default_factory=dict)

    @property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(source.subject for source in self.sources))

    def only(self, subject: str) -> "Dataset":
        """The recordings of one subject."""
        return replace(self, sources=tuple(s for s in self.sources if s.subject == subject))


def chosen_subjects(subjects: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Pick subjects by name, or by number: ``2`` is ``S02``. To want none is to want all."""
    chosen = set()
    for name in wanted:
        hits = [s for s in subjects if s.casefold() == name.casefold()]
        if not hits and _number(name) is not None:
            hits = [s for s in subjects if _number(s) == _number(name)]
        if len(hits) != 1:
            raise ErrpnetError(
                f"There is no subject '{name}'. There are: {listing(subjects, 40)}. "
                "Set data.subjects to some of them."
            )
        chosen.add(hits[0])
    return [subject for subject in subjects if subject in chosen or not wanted]


def _number(name: str) -> int | None:
    match = re.fullmatch(r"(?:sub-)?[a-z]*[ _-]?(\d+)", name.casefold())
    return int(match[1]) if match else None
