"""Where channels sit on a sphere, and which directions in channel space hold signal."""

from collections.abc import Mapping, Sequence
from functools import cache

import mne
import numpy as np
from numpy.typing import NDArray

from errpnet.aliases import Array, Floats
from errpnet.data.channels import channel_positions, template_positions
from errpnet.data.head import electrode_directions

# Rounding to float32 leaves about 1e-13 of the largest variance in a direction that is empty.
_RANK_TOLERANCE = 1e-9


def scalp_directions(
    channels: Sequence[str], positions: Mapping[str, Sequence[float]] | None = None
) -> Array:
    """Unit vectors ``(channels, 3)`` from the head's centre (x right, y nose, z up), or NaN.

    A file's own positions are centred on the sphere that fits them. Too few of them to fix a
    sphere give way to the 10-05 template.
    """
    xyz = channel_positions(channels, positions)
    template = template_positions(channels, positions)
    placed = xyz[np.isfinite(xyz[:, 0])]
    if len(placed) >= 4 and not np.array_equal(xyz, template, equal_nan=True):
        middle = placed.mean(axis=0)
        scale = placed.std(axis=0).max() or 1
        centre, rank = fit_sphere((placed - middle) / scale, rcond=1e-2)
        if rank == 4:
            offsets = xyz - middle - scale * centre
            return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    return np.where(np.isnan(template), np.nan, electrode_directions(tuple(channels)))


def fit_sphere(points: Array, rcond: float | None = None) -> tuple[Array, int]:
    """The centre c of the sphere through ``(n, 3)``: least squares of ``|p|² = 2 p·c + k``.

    Also gives the fit's rank at the tolerance ``rcond``. It is under 4 for points in one plane.
    """
    design = np.column_stack([2 * points, np.ones(len(points))])
    solution, _, rank, _ = np.linalg.lstsq(design, np.square(points).sum(axis=1), rcond=rcond)
    return solution[:3], int(rank)


def textbook_directions(
    channels: Sequence[str], positions: Mapping[str, Sequence[float]] | None = None
) -> Array:
    """`scalp_directions`, or the 10-10 system's ideal sphere if that has every placed channel.

    ADJUST's areas are drawn on that sphere. On a real head, which is longer than it is wide, F4
    and AF7 fall just outside theirs.
    """
    directions = scalp_directions(channels, positions)
    ideal = np.array([_ideal_directions().get(name, np.full(3, np.nan)) for name in channels])
    ideal[np.isnan(template_positions(channels, positions))] = np.nan
    return directions if (np.isnan(ideal) & ~np.isnan(directions)).any() else ideal


@cache
def _ideal_directions() -> dict[str, Array]:
    xyz = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    return {name: position / np.linalg.norm(position) for name, position in xyz.items()}


def polar(directions: Array) -> tuple[Array, Array]:
    """EEGLAB's coordinates: degrees from the nose, negative on the left; and the angle from the
    vertex as a fraction of 180°."""
    x, y, z = directions.T
    return np.degrees(np.arctan2(x, y)), np.arccos(z.clip(-1, 1)) / np.pi


def centred(x: Floats) -> Array:
    """Trials ``(..., times)`` minus each one's mean, so that no baseline biases a fit."""
    return x - x.mean(axis=-1, keepdims=True, dtype=np.float64)


def concatenated(x: Floats) -> Array:
    """Trials ``(trials, channels, times)`` end to end: ``(channels, samples)``."""
    return x.transpose(1, 0, 2).reshape(x.shape[1], -1).astype(np.float64, copy=False)


def spaced_indices(count: int, limit: int) -> NDArray[np.intp]:
    """Up to ``limit`` of ``count`` rows, evenly spaced."""
    return np.linspace(0, count - 1, min(count, max(limit, 1))).round().astype(np.intp)


def principal_axes(samples: Array) -> tuple[Array, Array]:
    """The variances ``(rank,)``, largest first, and axes ``(channels, rank)`` of centred data.

    An average reference, an interpolated channel and a flat one each lower the rank.
    """
    variances, axes = np.linalg.eigh(samples @ samples.T / samples.shape[1])
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * variances[-1])[::-1]
    return variances[kept], axes[:, kept]
