"""One look for every figure. The colours stay apart for colour-blind readers (Okabe and Ito)."""

import io
import math
import warnings
from collections.abc import Iterable
from typing import Any, TypeVar

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

T = TypeVar("T")

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREY = "#8A8F98"
INK = "#1F2328"
ERROR_COLOUR, CORRECT_COLOUR = VERMILION, BLUE
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", INK, GREY)
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"
# The inches of canvas that print as one and as two columns of a journal, in type of 8 points.
NARROW, WIDE = 4.375, 9.0

_RC: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "savefig.dpi": 150,
    "svg.hashsalt": "errpnet",
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # TrueType: publishers refuse Type 3
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": "standard",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial", "sans-serif"],
    "text.parse_math": False,  # a $ in a name from a user's file is not a formula
}

# A decorator: draw in errpnet's style, and leave the caller's matplotlib settings alone.
styled = mpl.rc_context(_RC)


def new_figure(width: float, height: float) -> Figure:
    """A figure of that size in inches, which needs no screen. A page is 9 inches wide."""
    return Figure((width, height), layout="constrained")


def facets(
    groups: Iterable[tuple[Any, T]],
    columns: int,
    width: float,
    row_height: float,
    margin: float = 0,
    *,
    sharey: bool = False,
) -> tuple[Figure, list[tuple[Axes, Any, T]]]:
    """A figure with axes for each ``(key, rows)`` of a groupby, and each ``(axes, key, rows)``."""
    groups = list(groups)
    n_rows = math.ceil(len(groups) / columns)
    figure = new_figure(width, margin + row_height * n_rows)
    grid = figure.subplots(n_rows, min(len(groups), columns), squeeze=False, sharey=sharey).ravel()
    for spare in grid[len(groups) :]:
        spare.remove()
    return figure, [(axes, *group) for axes, group in zip(grid, groups, strict=False)]


@styled
def render(figure: Figure, kind: str = "svg") -> bytes:
    """The figure as ``svg``, ``pdf`` or ``png``."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        figure.savefig(buffer, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()
