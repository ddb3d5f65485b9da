"""From one set of channels to another."""

from collections.abc import Mapping, Sequence

import numpy as np

from errpnet.aliases import Array
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.preprocess.artifacts.bad_channels import spline_matrix
from errpnet.preprocess.scalp import scalp_directions

_FEWEST = 3  # placed channels to interpolate from


def channel_map(
    have: Sequence[str], want: Sequence[str], positions: Mapping[str, Sequence[float]]
) -> Array:
    """The matrix ``(want, have)`` that picks channels by name, and interpolates the absent ones."""
    rows = {name.casefold(): row for row, name in enumerate(have)}
    matrix = np.zeros((len(want), len(have)))
    for row, name in enumerate(want):
        if name.casefold() in rows:
            matrix[row, rows[name.casefold()]] = 1
    absent = [name for name in want if name.casefold() not in rows]
    if not absent:
        return matrix
    places = scalp_directions([*have, *absent], positions)
    placed = np.isfinite(places[: len(have), 0])
    if placed.sum() < _FEWEST or np.isnan(places[len(have) :]).any():
        raise ErrpnetError(
            f"The pretrained model needs the channels {listing(absent)}, which cannot be "
            f"interpolated: that takes their positions, and {_FEWEST} recorded channels with "
            "positions. Pretrain on channels that both have, with preprocess.channels."
        )
    notify(f"Interpolated for the pretrained model, since they are absent: {listing(absent)}.")
    splines = spline_matrix(places[: len(have)][placed], places[len(have) :])
    matrix[np.ix_(~matrix.any(axis=1), placed)] = splines
    return matrix
