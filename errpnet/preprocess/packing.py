"""Trials as arrays and plain values, for the cache."""

import json
from dataclasses import fields
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from errpnet.data.trials import Trials
from errpnet.preprocess.cache import Packed

_ARRAYS = ("x", "y", "eog")


def pack_trials(trials: Trials, **more: Any) -> Packed | None:
    """None if the trials' metadata would not come back exactly as it is."""
    values = {field.name: getattr(trials, field.name) for field in fields(trials)}
    arrays = {name: array for name in _ARRAYS if (array := values.pop(name)) is not None}
    values["meta"] = [
        (name, str(column.dtype), [None if cell is pd.NA else cell for cell in column.tolist()])
        for name, column in trials.meta.items()
    ]
    try:
        exact = _table(json.loads(json.dumps(values["meta"]))).equals(trials.meta)
    except (TypeError, ValueError):
        exact = False
    return ({"trials": values} | more, arrays) if exact else None


def unpack_trials(content: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> Trials:
    values = content["trials"] | arrays
    values |= {name: tuple(values[name]) for name in ("channels", "eog_channels")}
    values["positions"] = {name: tuple(xyz) for name, xyz in values["positions"].items()}
    return Trials(**values | {"meta": _table(values["meta"])})


def _table(columns: list[tuple[str, str, list[Any]]]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(cells, dtype=dtype) for name, dtype, cells in columns})
