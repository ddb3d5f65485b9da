"""Fitted cleaning: steps that learn from training trials, and are stored with the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, listing


class Cleaning:
    """The fitted steps of ``preprocess.cleaning``, in order."""

    @classmethod
    def fit(cls, config: Mapping[str, Any], trials: Trials, seed: int) -> tuple["Cleaning", Trials]:
        """Fit on training trials. Also gives those trials cleaned, less any that were rejected."""
        if config:
            raise ErrpnetError(f"preprocess.cleaning has no step called {listing(config)}.")
        return cls(), trials

    @property
    def eog_channels(self) -> tuple[str, ...]:
        """The eye channels that `clean` needs, in its order."""
        return ()

    def clean(self, x: NDArray[np.float32], eog: NDArray[np.float32] | None) -> NDArray[np.float32]:
        """`apply` for bare arrays ``(trials, channels, times)``, in the order fitted."""
        return x

    def apply(self, trials: Trials) -> Trials:
        """Clean each trial by itself. No trial is dropped."""
        return trials

    def state(self) -> list[dict[str, Any]]:
        """What was fitted, as tensors and plain values."""
        return []

    @classmethod
    def from_state(cls, state: list[dict[str, Any]]) -> "Cleaning":
        return cls()
