"""Referencing and channel selection, as one matrix."""

import numpy as np
from numpy.typing import NDArray

from errpnet.preprocess.settings import Preprocessing


def reference_matrix(settings: Preprocessing) -> NDArray[np.float64]:
    """The map ``(channels, inputs)`` from the channels read to the channels kept."""
    assert settings.inputs is not None and settings.channels is not None
    inputs = [name.casefold() for name in settings.inputs]
    matrix = np.eye(len(inputs))
    if settings.reference == "average":
        matrix -= 1 / len(inputs)
    elif settings.reference:
        columns = [inputs.index(name.casefold()) for name in settings.reference]
        matrix[:, columns] -= 1 / len(columns)
    return matrix[[inputs.index(name.casefold()) for name in settings.channels]]
