"""Drawing on the scalp, and maps of channels against time.

A layout has ``x`` and ``y`` in the unit circle for each channel, or NaN.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator

from errpnet.analysis.layout import front_to_back
from errpnet.report.style import BLUE, DIVERGING, GREY, INK, VERMILION

TIME_LABEL = "Time from the event (s)"
_FAINT = "#B8BDC4"
_ENDS = ["channel_a", "channel_b"]
_MIN_TO_INTERPOLATE = 12
_MAX_LABELS = 64


def has_scalp(layout: pd.DataFrame) -> bool:
    return len(layout.dropna()) > 1


def centred_scale(values: Any, quantile: float = 1.0) -> ScalarMappable:
    """Diverging colours with white at 0, which span the values or that quantile of them."""
    sizes = np.abs(np.asarray(values, dtype=float))
    sizes = sizes[sizes > 0]
    limit = np.quantile(sizes, quantile) if sizes.size else 1.0
    return ScalarMappable(Normalize(-limit, limit), DIVERGING)


def colours_of(scale: ScalarMappable) -> dict[str, Any]:
    """The arguments that make matplotlib draw in a scale's colours."""
    return {"cmap": scale.cmap, "norm": scale.norm}


def draw_head(axes: Axes, radius: float = 1.0) -> None:
    """The head from above, nose up."""
    nose = radius * np.array([[-0.13, 0, 0.13], [0.99, 1.12, 0.99]])
    axes.add_patch(Circle((0, 0), radius, fill=False, color=INK, linewidth=1))
    axes.plot(*nose, color=INK, linewidth=1)
    limit = 1.05 * radius
    axes.set(xlim=(-limit, limit), ylim=(-limit, 1.1 * limit), aspect="equal")
    axes.set_axis_off()


def draw_scalp_map(
    axes: Axes, layout: pd.DataFrame, values: pd.Series, scale: ScalarMappable
) -> None:
    """Values by channel, as a smooth field; as dots where they are too few to fill the head."""
    known = layout.assign(value=values).dropna().drop_duplicates(["x", "y"])
    points = known[["x", "y"]].to_numpy()
    colours = colours_of(scale)
    if len(known) < _MIN_TO_INTERPOLATE:
        x, y = points.T
        axes.scatter(x, y, s=120, c=known["value"], edgecolors=INK, linewidths=0.5, **colours)
    else:
        grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 40)] * 2), axis=-1)
        smooth = RBFInterpolator(points, known["value"], kernel="linear")
        field = smooth(grid.reshape(-1, 2)).reshape(grid.shape[:2])
        image = axes.imshow(
            field, extent=(-1, 1, -1, 1), origin="lower", interpolation="bilinear", **colours
        )
        image.set_clip_path(Circle((0, 0), 1, transform=axes.transData))
        axes.plot(*points.T, ".", color=INK, markersize=1.5)
    draw_head(axes)


def draw_links(
    axes: Axes, layout: pd.DataFrame, links: pd.DataFrame, *, arrows: bool = False
) -> None:
    """Lines between ``channel_a`` and ``channel_b``: solid where ``z`` is positive, else dashed.

    With ``arrows``, a positive ``z`` points from a to b and a negative one back. Links that are
    not ``significant`` are grey, and the channels of the others are named.
    """
    placed = layout.dropna()
    links = links[links["channel_a"].isin(placed.index) & links["channel_b"].isin(placed.index)]
    axes.plot(placed["x"], placed["y"], "o", color=GREY, markersize=2.5)
    for significant, rows in links.groupby("significant"):
        ends = np.stack([placed.loc[rows[key]].to_numpy() for key in _ENDS], 1)
        positive = rows["z"].to_numpy() > 0
        if arrows:
            tail, tip = np.where(positive[:, None, None], ends, ends[:, ::-1]).transpose(1, 0, 2)
            style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1}
            style |= {"headlength": 10, "headaxislength": 8}
            colour = VERMILION if significant else _FAINT
            length = np.linalg.norm(tip - tail, axis=1, keepdims=True)
            arrow = (tip - tail) * (1 - 0.05 / np.maximum(length, 0.15))  # heads stop at the dot
            axes.quiver(*tail.T, *arrow.T, color=colour, width=0.005, headwidth=8, **style)
            continue
        for part, colour, dashes in ((positive, VERMILION, "solid"), (~positive, BLUE, "dashed")):
            lines = LineCollection(list(ends[part]), linestyles=dashes)
            lines.set(
                color=colour if significant else _FAINT, linewidth=1.2 if significant else 0.6
            )
            axes.add_collection(lines)
    for name in np.unique(links.loc[links["significant"], _ENDS].to_numpy(str)):
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3}
        x, y = placed.loc[name]
        axes.text(x, y + 0.035, name, fontsize=6.5, ha="center", va="bottom", bbox=box)
    draw_head(axes)


def channel_grid(table: pd.DataFrame, column: str, layout: pd.DataFrame) -> pd.DataFrame:
    """A column of a table by ``channel`` (front to back) and ``time``."""
    grid = table.pivot(index="channel", columns="time", values=column)
    return grid.loc[[name for name in front_to_back(layout) if name in grid.index]]


def grid_height(n_channels: int) -> float:
    """The inches that a figure needs for every channel's name to be read."""
    return 1.6 + 0.105 * min(n_channels, _MAX_LABELS)


def draw_grid(
    axes: Axes, grid: pd.DataFrame, scale: ScalarMappable, labels: int = _MAX_LABELS
) -> None:
    """A `channel_grid` as an image."""
    draw_cells(axes, grid.columns, np.arange(len(grid)), grid.to_numpy(float), scale)
    axes.invert_yaxis()
    name_channels(axes.yaxis, list(grid.index), labels)
    mark_event(axes)
    axes.set_xlabel(TIME_LABEL)


def draw_cells(axes: Axes, x: Any, y: Any, values: np.ndarray, scale: ScalarMappable) -> None:
    """Coloured cells centred on ``x`` and ``y``, stored as an image. NaN is left unpainted."""
    axes.pcolormesh(_edges(x), _edges(y), values, rasterized=True, **colours_of(scale))


def name_channels(axis: Any, names: list[str], max_labels: int = _MAX_LABELS, **text: Any) -> None:
    step = math.ceil(len(names) / max_labels)
    size = 7 if len(names) > 16 else 9
    axis.set_ticks(range(0, len(names), step), names[::step], fontsize=size, **text)
    axis.set_tick_params(length=0)


def mark_event(axes: Axes) -> None:
    low, high = axes.get_xlim()
    if low < 0 < high:
        axes.axvline(0, color=INK, linewidth=0.8, linestyle=":")


def highlight_cells(axes: Axes, x: np.ndarray, y: np.ndarray, chosen: np.ndarray) -> None:
    """Outline the chosen cells of `draw_cells`, and fade the others."""
    veil = ListedColormap([(1, 1, 1, 0.7), (1, 1, 1, 0)])
    xs, ys = _edges(x), _edges(y)
    axes.pcolormesh(xs, ys, chosen, cmap=veil, vmin=0, vmax=1, rasterized=True)
    padded = np.pad(chosen, 1)
    vertical = np.argwhere(np.diff(padded[1:-1], axis=1))
    horizontal = np.argwhere(np.diff(padded[:, 1:-1], axis=0))
    lines = [[(xs[j], ys[i]), (xs[j], ys[i + 1])] for i, j in vertical]
    lines += [[(xs[j], ys[i]), (xs[j + 1], ys[i])] for i, j in horizontal]
    axes.add_collection(LineCollection(lines, colors=INK, linewidths=0.5), autolim=False)


def _edges(centres: Any) -> np.ndarray:
    centres = np.asarray(centres, dtype=float)
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.concatenate([centres[:1] - half[0], centres[:-1] + half, centres[-1:] + half[-1]])
