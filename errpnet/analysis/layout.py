"""Where channels lie on a flat map of the scalp, and which are neighbours."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import Delaunay

from errpnet.data.channels import channel_positions, is_electrode, sockets_among, template_positions
from errpnet.data.head import HEAD_CENTRE
from errpnet.preprocess.scalp import fit_sphere

_RIM = np.radians(105)  # from the vertex
_ROWS = ("Fp", "AF", "F", "FC|FT", "C|T", "CP|TP", "P", "PO", "O", "I")  # of the 10-10 system


def scalp_layout(
    channels: Sequence[str], known: Mapping[str, Sequence[float]] | None = None
) -> pd.DataFrame:
    """``x`` (right) and ``y`` (front) in the unit circle by channel; NaN where it has no position.

    The 10-05 template is used if it has every channel, since a file's own frame may be rotated.
    """
    positions = template_positions(channels, known)
    if np.isnan(positions).any():
        positions = channel_positions(channels, known)
    placed = positions[np.isfinite(positions[:, 0])]
    centre = fit_sphere(placed)[0] if len(placed) >= 16 else np.array(HEAD_CENTRE)
    right, front, up = (positions - centre).T
    azimuth = np.arctan2(front, right)
    radius = np.arctan2(np.hypot(right, front), up) / _RIM
    radius /= np.nanmax(radius / 0.97, initial=1)
    points = {"x": radius * np.cos(azimuth), "y": radius * np.sin(azimuth)}
    return pd.DataFrame(points, index=pd.Index(channels, name="channel"))


def front_to_back(layout: pd.DataFrame) -> list[str]:
    """Channel names from the forehead back. Those without a position come last.

    A 10-10 cap goes row by row, each from left to right.
    """
    rows = [
        next((n for n, row in enumerate(_ROWS) if re.fullmatch(rf"({row})(z|\d+)", name)), None)
        for name in layout.index
    ]
    if None not in rows:
        return list(layout.assign(row=rows).sort_values(["row", "x"]).index)
    return list(layout.round(2).sort_values(["y", "x"], ascending=[False, True]).index)


def adjacency(layout: pd.DataFrame) -> sparse.coo_array:
    """Neighbours in a triangulation of the map. A channel without a position has none."""
    linked = np.eye(len(layout))
    points = layout.to_numpy()
    placed = np.flatnonzero(np.isfinite(points[:, 0]))
    if len(placed) > 3:
        for corners in placed[Delaunay(points[placed], qhull_options="QJ").simplices]:
            linked[np.ix_(corners, corners)] = 1
    else:
        linked[np.ix_(placed, placed)] = 1
    return sparse.coo_array(linked)


def beside_the_eyes(layout: pd.DataFrame) -> np.ndarray:
    """Which channels are on the forehead's rim: from F7 through Fpz to F8, and any below them."""
    x, y = layout["x"].to_numpy(), layout["y"].to_numpy()
    sockets = layout.index.isin(sockets_among(layout.index))
    with_name = layout.index.str.fullmatch(r"Fp(z|\d+)|A?F(7|8|9|10)|Nz") & ~sockets
    unnamed = np.array([not is_electrode(name) for name in layout.index]) | sockets
    return with_name | (unnamed & (np.hypot(x, y) > 0.75) & (np.abs(np.arctan2(x, y)) < np.pi / 3))
