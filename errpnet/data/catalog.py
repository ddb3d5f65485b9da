"""Open the data set that a ``conf/data`` entry describes."""

import importlib
import inspect
from collections.abc import Mapping
from typing import Any

from errpnet.data.dataset import Dataset, chosen_subjects
from errpnet.messages import check_choice, settings_from
from errpnet.values import as_names

_NAMES = ("simulated", "files", "bnci2015_013", "ner2015", "erp_core", "moabb")
_COMMON = ("name", "error", "correct", "events", "subjects")


def open_dataset(config: Mapping[str, Any]) -> Dataset:
    """List a data set's recordings without reading them.

    ``name`` is a module of this package. Its function ``sources`` takes the entry's other keys,
    apart from those that every data set has. If listing is costly, it may take ``subjects`` too.
    """
    name = config["name"]
    check_choice("data.name", name, _NAMES)
    module = importlib.import_module(
        f"{__package__}.{name}" if name == "files" else f"{__package__}.datasets.{name}"
    )
    own = {key: value for key, value in config.items() if key not in _COMMON}
    wanted = as_names(config.get("subjects"))
    if "subjects" in inspect.signature(module.sources).parameters:
        own["subjects"] = wanted
    found = settings_from(module.sources, own, "data")
    subjects = chosen_subjects(list(dict.fromkeys(source.subject for source in found)), wanted)
    return Dataset(
        name=name,
        sources=tuple(source for source in found if source.subject in subjects),
        error=as_names(config.get("error")),
        correct=as_names(config.get("correct")),
        unlabelled=as_names(config.get("events")),
        simulated=name == "simulated",
    )
