"""Referencing and channel selection, as one matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from errpnet.aliases import Array
from errpnet.data.channels import channel_positions, find_channels
from errpnet.preprocess.settings import Preprocessing

_NEIGHBOURS = 4


def reference_matrix(settings: Preprocessing) -> Array:
    """The map ``(channels, inputs)`` from the channels read to the channels kept.

    If the reference is deferred to cleaning (`Preprocessing.reference_is_deferred`), it only picks.
    """
    return _referencing(
        replace(settings, reference=None) if settings.reference_is_deferred else settings
    )


def deferred_reference(settings: Preprocessing) -> Array:
    """The map ``(channels, channels)`` that `reference_matrix` left to the cleaning."""
    return _referencing(settings) @ reference_matrix(settings).T


def _referencing(settings: Preprocessing) -> Array:
    matrix = np.eye(len(settings.inputs))
    if settings.reference == "average":
        matrix -= 1 / len(matrix)
    elif settings.reference == "laplacian":
        matrix = laplacian_matrix(settings.inputs, settings.positions)
    elif settings.reference:
        columns, _ = find_channels(settings.reference, settings.inputs)
        matrix[:, columns] -= 1 / len(columns)
    rows, _ = find_channels(settings.channels, settings.inputs)
    return matrix[rows]


def laplacian_matrix(
    channels: Sequence[str], positions: Mapping[str, Sequence[float]] | None = None
) -> Array:
    """Hjorth's surface Laplacian ``(channels, channels)``: each minus its four neighbours' mean.

    The mean is weighted by inverse distance, and the result stays in volts. ``positions`` are the
    file's, as in `Trials.positions`; without them the 10-05 template places the channels by name.
    A channel with no position, or no placed neighbour, is left as it is.
    """
    xyz = channel_positions(channels, positions)
    placed = np.flatnonzero(np.isfinite(xyz[:, 0]))
    matrix = np.eye(len(channels))
    for row in placed if len(placed) > 1 else ():
        others = placed[placed != row]
        matrix[row, others] -= neighbour_weights(xyz[row], xyz[others])
    return matrix


def neighbour_weights(position: Array, others: Array) -> Array:
    """Weights ``(others,)`` that sum to 1: by inverse distance for the four nearest, else 0."""
    distance = np.linalg.norm(others - position, axis=1)
    nearest = np.argsort(distance, kind="stable")[:_NEIGHBOURS]
    weights = np.zeros(len(others))
    weights[nearest] = 1 / np.maximum(distance[nearest], 1e-6 * distance.max() or 1)
    return weights / weights.sum()
