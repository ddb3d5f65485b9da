"""Checks of the arrays that a user gives in place of files."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.channels import standard_names
from errpnet.messages import ErrpnetError, listing


def checked_signals(
    values: Any, name: str = "x", accepted: str = "an array of numbers"
) -> NDArray[np.float32]:
    """A finite float32 copy of ``(trials, channels, times)``, which messages call ``name``."""
    try:
        x = np.asarray(values)
    except ValueError:  # trials of unequal shapes
        x = np.empty(0, object)
    if x.ndim != 3 or x.dtype.kind not in "fiu" or not x.size:
        found = type(values).__name__
        if x.dtype != object:
            found += f" of {x.dtype} in the shape {x.shape}"
        raise ErrpnetError(
            f"{name} must be {accepted} (trials, channels, times), not this {found}."
        )
    with np.errstate(over="ignore"):
        x = np.array(x, np.float32, order="C")
    if len(bad := np.flatnonzero(~np.isfinite(x).all((1, 2)))):
        raise ErrpnetError(
            f"{name} has NaN or infinite samples in trials {listing(bad)}. Drop those."
        )
    return x


def checked_channels(names: Any, n_channels: int, name: str = "x") -> tuple[str, ...]:
    """Distinct names in standard spelling for the channels of ``name``. None numbers them."""
    if names is None:
        names = range(n_channels)
    channels = tuple(standard_names(np.ravel(names)))
    if len(channels) != n_channels:
        raise ErrpnetError(
            f"channels has {len(channels)} names, and {name} has {n_channels} channels. "
            f"Name each one, and give {name} as (trials, channels, times)."
        )
    if twice := [channel for row, channel in enumerate(channels) if channel in channels[:row]]:
        raise ErrpnetError(f"Two channels are called {twice[0]}. Rename one.")
    return channels


def checked_labels(values: Any, n_trials: int) -> NDArray[np.int64]:
    """1 for each error and 0 for each correct trial, from those numbers or from Booleans."""
    y = np.asarray(values, dtype=object)
    if y.shape != (n_trials,):
        raise ErrpnetError(
            f"y has the shape {y.shape}. Give one label for each of the {n_trials} trials of x."
        )
    if others := [repr(label) for label in y if not np.isscalar(label) or label not in (0, 1)]:
        raise ErrpnetError(
            f"y holds {listing(dict.fromkeys(others), 6)}. Give 1 (or True) for an error and 0 "
            'for a correct trial, as in y == "error".'
        )
    return y.astype(np.int64)


def checked_ids(values: Any, n_trials: int, name: str) -> list[str]:
    """Each trial's subject, session or run as text, from one value or from one per trial."""
    ids = np.asarray(values, dtype=object)
    if ids.shape not in ((), (n_trials,)):
        raise ErrpnetError(
            f"{name} has the shape {ids.shape}. Give one value, or one for each of the "
            f"{n_trials} trials."
        )
    if np.any(pd.isna(ids)):
        raise ErrpnetError(f"{name} has missing values. Give every trial a {name}.")
    return [str(value) for value in np.broadcast_to(ids, n_trials)]
