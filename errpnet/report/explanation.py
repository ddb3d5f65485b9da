"""The section of a training report that shows what the model learned.

Every run draws these figures, so their axes are placed by hand: a layout engine draws twice.
"""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from errpnet.analysis.activation_patterns import STEP, ActivationPattern
from errpnet.analysis.layout import front_to_back
from errpnet.report import scalp
from errpnet.report.page import Plot, Section, Table
from errpnet.report.style import BLUE, INK, styled

TITLE = "What the model learned"
_MAX_LABELS = 32
_HEADINGS = {
    "eyes": "Beside the eyes",
    "elsewhere": "Other channels",
    "before": "Before the event",
    "after": "After the event",
}


def pattern_parts(subjects: Sequence[ActivationPattern]) -> list[str | Plot | Table]:
    layout = _layout(subjects)
    pattern = _mean([one.pattern for one in subjects])
    power = _mean([one.power for one in subjects]).mean(axis=1)
    clearest = _mean([one.correlation for one in subjects]).abs().max().idxmax()
    figure = _map_figure(pattern, layout, "Pattern (µV per SD of the score)", clearest, power)
    caption = (
        "The activation pattern: how the EEG differs in a held-out trial whose score is one "
        "standard deviation higher, averaged over subjects. For a linear model this is Haufe's "
        "pattern, which unlike the weights can be read as a signal; for any other it is the linear "
        "part of what the score follows. Channels run from front to back, and the nose is up."
    )
    rows = pd.DataFrame({"Subject": one.subject} | one.strongest() for one in subjects)
    title = "The largest correlation of the score with amplitude or power, by subject"
    warned = ["yes" if one.artifact_warnings() else "" for one in subjects]
    rows = rows.rename(columns=_HEADINGS).assign(**{"Like an artifact": warned})
    table = Table(rows, title, folded=True, name="evidence")
    return [Plot("pattern", figure, caption), table]


def attribution_plot(
    kind: str, maps: Sequence[pd.DataFrame], subjects: Sequence[ActivationPattern]
) -> Plot:
    label = f"Log odds per channel and {1000 * STEP:g} ms"
    caption = (
        f"Attribution for the saved network ({kind}) on its training trials, by expected "
        "gradients: red is what raises an error's score over a correct trial's. A network also "
        "uses channels to cancel noise, so look for the signal's source in the pattern."
    )
    grid = _mean(maps)
    figure = _map_figure(grid, _layout(subjects), label, grid.abs().sum().idxmax())
    return Plot("attribution", figure, caption)


def calibration_plot(curve: pd.DataFrame) -> Plot:
    caption = (
        "Calibration of all held-out predictions, with 95% intervals. Most models count both "
        "classes equally and so overstate the rarer one; cost=balanced calibrates any of them."
    )
    return Plot("calibration", _calibration(curve), caption)


def left_out(reason: str) -> Section:
    return Section(TITLE, [f"Left out. {reason}"])


def _layout(subjects: Sequence[ActivationPattern]) -> pd.DataFrame:
    return pd.concat([one.layout for one in subjects]).groupby(level=0).first()


def _mean(maps: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Over the subjects that have each channel and time."""
    return pd.concat(maps).groupby(level=0).mean().sort_index(axis=1)


@styled
def _map_figure(
    grid: pd.DataFrame,
    layout: pd.DataFrame,
    label: str,
    peak: float,
    power: pd.Series | None = None,
) -> Figure:
    """Channels by times, and on the scalp the time ``peak`` and the power's correlation."""
    figure = Figure((9, 4.4))
    scale = scalp.centred_scale(grid)
    grid = grid.loc[[name for name in front_to_back(layout) if name in grid.index]]
    axes = figure.add_axes((0.07, 0.12, 0.5, 0.85))
    scalp.draw_grid(axes, grid, scale, _MAX_LABELS)
    figure.colorbar(scale, figure.add_axes((0.58, 0.12, 0.015, 0.85)), label=label)
    if not scalp.has_scalp(layout):
        return figure
    maps = [(f"At {1000 * peak:.0f} ms", grid[peak], scale)]
    if power is not None:
        power_scale = scalp.centred_scale(power)
        maps.append(("Power", power, power_scale))
        bar = figure.add_axes((0.9, 0.1, 0.012, 0.3))
        figure.colorbar(power_scale, bar, label="Correlation with score")
    for bottom, (title, values, colours) in zip((0.54, 0.06), maps, strict=False):
        head = figure.add_axes((0.7, bottom, 0.19, 0.39))
        scalp.draw_scalp_map(head, layout, values, colours)
        head.text(0, 1.2, title, ha="center")
    return figure


@styled
def _calibration(curve: pd.DataFrame) -> Figure:
    figure = Figure((4.2, 3.8))
    axes = figure.add_axes((0.16, 0.14, 0.8, 0.83))
    axes.plot([0, 1], [0, 1], color=INK, linestyle=":", linewidth=1, label="calibrated")
    axes.vlines(curve["predicted"], curve["low"], curve["high"], color=BLUE, linewidth=1)
    axes.plot(curve["predicted"], curve["observed"], "o-", color=BLUE, ms=4, label="this model")
    axes.set(xlabel="Predicted probability of an error", ylabel="Share that were errors")
    axes.legend(loc="upper left")
    return figure
