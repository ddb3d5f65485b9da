"""From one set of channels to another."""

from collections.abc import Mapping, Sequence

import numpy as np

from errpnet.aliases import Array
from errpnet.data.channels import find_channels
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.preprocess.artifacts.bad_channels import spline_matrix
from errpnet.preprocess.scalp import scalp_directions

_MIN_SOURCES = 3  # channels with positions to interpolate from


def channel_map(
    have: Sequence[str], want: Sequence[str], positions: Mapping[str, Sequence[float]]
) -> Array:
    """The matrix ``(want, have)`` that picks channels by name, and interpolates the absent ones."""
    columns, missing = find_channels(want, have)
    is_missing = np.isin(want, missing)
    matrix = np.zeros((len(want), len(have)))
    matrix[np.flatnonzero(~is_missing), columns] = 1
    if not missing:
        return matrix
    sources, targets = np.split(scalp_directions([*have, *missing], positions), [len(have)])
    placed = np.isfinite(sources[:, 0])
    if placed.sum() < _MIN_SOURCES or np.isnan(targets).any():
        raise ErrpnetError(
            f"The pretrained model needs the channels {listing(missing)}, which cannot be "
            f"interpolated: that takes their positions, and {_MIN_SOURCES} recorded channels with "
            "positions. Pretrain on channels that both have, with preprocess.channels."
        )
    notify(f"Interpolated for the pretrained model, since they are absent: {listing(missing)}.")
    matrix[np.ix_(is_missing, placed)] = spline_matrix(sources[placed], targets)
    return matrix
