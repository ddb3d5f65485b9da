"""A data set: recordings that are read on demand, and which of their events are errors."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing


@dataclass(frozen=True)
class Source:
    """One recording that has not been read yet.

    Attributes:
        load: Reads it. It can be pickled, so a worker process can call it.
        fingerprint: Gives a hash of everything that decides what ``load`` returns: the files'
            content and the reader's settings. None where the recording is not worth caching.
    """

    name: str
    subject: str
    session: str
    run: str
    load: Callable[[], Recording]
    fingerprint: Callable[[], str] | None = None


@dataclass(frozen=True)
class Dataset:
    """Sources in recording order, with the event names or codes of each class.

    ``unlabelled`` names events that are trials of unknown class, to be scored by a checkpoint.
    """

    name: str
    sources: tuple[Source, ...]
    error: tuple[str, ...] = ()
    correct: tuple[str, ...] = ()
    unlabelled: tuple[str, ...] = ()
    simulated: bool = False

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
