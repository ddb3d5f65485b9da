"""Reading new data so that its time zero is the one that a checkpoint was trained with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from errpnet.config import Config
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import LABELLING, Dataset
from errpnet.data.events import LOCKED_TO
from errpnet.messages import collect_notes, notify
from errpnet.training.checkpoint import Checkpoint
from errpnet.values import as_names


def open_for(checkpoint: Checkpoint, data: Mapping[str, Any]) -> Dataset:
    """A data set, with the checkpoint's settings wherever its own are not given."""
    with collect_notes() as notes:
        if data["name"] == "files":
            data = {**data, **remembered(checkpoint, data)}
        elif used := _as_typed({k: checkpoint.labelling.get(k) for k in ("at", "delay")}):
            notify(
                f"The checkpoint was trained with {used}, which data={data['name']} does not "
                "take. Check that its events are at the same moment of a trial."
            )
    dataset = open_dataset(data)
    return replace(dataset, notes=(*notes, *dataset.notes))


def remembered(checkpoint: Checkpoint, data: Mapping[str, Any]) -> Config:
    """The keys of ``data`` that come from the checkpoint, as `Options` takes them.

    An empty list, as in ``data.at=[]``, counts as given.
    """
    stored = checkpoint.labelling
    taken = {key: stored[key] for key in LABELLING if key in stored and data.get(key) is None}
    if taken:
        notify(f"As when the checkpoint was trained: {_as_typed(taken)}.")
    # What a file without the markers has scored. Whoever names other classes means its events.
    locked_to = as_names(data.get("events") or stored.get("at") or stored.get(LOCKED_TO))
    named = {*as_names(data.get("error")), *as_names(data.get("correct"))}
    if named - {*checkpoint.error, *checkpoint.correct}:
        locked_to = ()
    return taken | {"remembered": list(taken), LOCKED_TO: list(locked_to)} if taken else {}


def _as_typed(settings: Mapping[str, Any]) -> str:
    names = {key: as_names(value) for key, value in settings.items() if value is not None}
    values = {key: f"[{','.join(n)}]" if len(n) > 1 else n[0] for key, n in names.items()}
    return " ".join(f"data.{key}={value}" for key, value in values.items())
