"""Type aliases that several packages share."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Floats = NDArray[np.floating]  # of any precision
Indices = NDArray[np.int64]
# One event's name or code, or several.
Events = str | int | Sequence[str | int] | None
# Called with the name of a stage, how much of it is done, and how much there is.
Progress = Callable[[str, float, int], None]


def no_progress(stage: str, done: float, total: int) -> None:
    """The `Progress` of a caller that shows none."""
