"""Settings and results as the plain Python values that YAML, JSON and checkpoints can hold."""

import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any


def plain(value: Any, keep: type | tuple[type, ...] = ()) -> Any:
    """``value`` with lists for tuples and arrays, text for paths, and Python's own numbers.

    Instances of ``keep`` are left as they are.
    """
    if isinstance(value, keep):
        return value
    if isinstance(value, Mapping):
        return {plain(key): plain(item, keep) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, keep) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def as_list(value: Any) -> list[Any]:
    """A setting that takes one value or a list of them, as a list. None is an empty one."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def as_names(value: Any) -> tuple[str, ...]:
    """A setting that takes one name or code, or a list of them, as a tuple of text."""
    return tuple(map(str, as_list(value)))


def described(value: Any) -> Any:
    """`plain`, with text for what is no plain value, such as an estimator or a function."""
    value = plain(value)
    if isinstance(value, dict):
        return {key: described(item) for key, item in value.items()}
    if isinstance(value, list):
        return [described(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    text = getattr(value, "__qualname__", None) or " ".join(repr(value).split())
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)  # an address differs from run to run
