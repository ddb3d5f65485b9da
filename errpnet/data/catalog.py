"""Open the data set that a ``conf/data`` entry describes."""

import importlib
import pkgutil
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from errpnet.data.dataset import Dataset, Source
from errpnet.data.events import as_names
from errpnet.messages import ErrpnetError, check_choice, listing, settings_from

_COMMON = ("name", "error", "correct", "events", "subjects")


def open_dataset(config: Mapping[str, Any]) -> Dataset:
    """List a data set's recordings without reading them.

    ``name`` is a module of this package. Its function ``sources`` takes the entry's other keys,
    apart from those that every data set has.
    """
    name = config["name"]
    check_choice(
        "data.name", name, [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)])]
    )
    module = importlib.import_module(f"{__package__}.{name}")
    own = {key: value for key, value in config.items() if key not in _COMMON}
    found = settings_from(module.sources, own, "data")
    return Dataset(
        name=name,
        sources=tuple(_of_subjects(found, as_names(config.get("subjects")))),
        error=as_names(config.get("error")),
        correct=as_names(config.get("correct")),
        unlabelled=as_names(config.get("events")),
        simulated=name == "simulated",
    )


def _of_subjects(sources: Sequence[Source], wanted: Sequence[str]) -> Sequence[Source]:
    """Pick subjects by name, or by number: ``2`` is ``S02``."""
    subjects = list(dict.fromkeys(source.subject for source in sources))
    chosen = set()
    for name in wanted:
        hits = [s for s in subjects if s.casefold() == name.casefold()]
        hits = hits or [
            s for s in subjects if _number(s) is not None and _number(s) == _number(name)
        ]
        if len(hits) != 1:
            raise ErrpnetError(
                f"There is no subject '{name}'. There are: {listing(subjects, 40)}. "
                "Set data.subjects to some of them."
            )
        chosen.add(hits[0])
    return [source for source in sources if source.subject in chosen] if wanted else sources


def _number(name: str) -> int | None:
    match = re.fullmatch(r"(?:sub-)?(?:s|subject)?(\d+)", name.casefold())
    return int(match[1]) if match else None
