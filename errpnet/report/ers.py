"""The section of an analysis report that shows changes of power."""

import itertools

import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from errpnet.report import scalp
from errpnet.report.erp import bootstrap_unit
from errpnet.report.page import Plot, Section
from errpnet.report.style import DIVERGING, facets, styled

ERS_TITLE = "Event-related synchronisation"


def ers_section(table: pd.DataFrame, n_subjects: int, alpha: float) -> Section:
    caption = (
        "Power from Morlet wavelets: red is more and blue is less. A point is in full colour and "
        f"outlined where its {100 * (1 - alpha):g}% bootstrap interval over "
        f"{bootstrap_unit(n_subjects)} excludes 0, which chance alone does for "
        f"{100 * alpha:g}% of them."
    )
    if table["percent"].isna().any():
        caption += " Grey is too near an end of the epoch."
    return Section(ERS_TITLE, [Plot("ers", _maps(table), caption)])


@styled
def _maps(table: pd.DataFrame) -> Figure:
    channels, contrasts = table["channel"].unique(), table["contrast"].unique()
    by_cell = table.groupby(["channel", "contrast"])
    groups = [(cell, by_cell.get_group(cell)) for cell in itertools.product(channels, contrasts)]
    columns = 3 if len(contrasts) > 1 else 2
    width = 9 if len(groups) > 1 else 6
    figure, panels = facets(groups, columns, width, row_height=2.4, margin=0.5, sharey=True)
    limit = max(table["percent"].abs().max(), 1)
    scale = ScalarMappable(TwoSlopeNorm(0, -min(limit, 100), limit), DIVERGING)  # power is not < 0
    for axes, (channel, contrast), rows in panels:
        wide = rows.pivot(index="frequency", columns="time")
        grid = wide["percent"]
        times, hertz = grid.columns.to_numpy(), grid.index.to_numpy()
        scalp.draw_cells(axes, times, hertz, grid.to_numpy(float), scale)
        scalp.highlight_cells(axes, times, hertz, wide["significant"].to_numpy(bool))
        scalp.mark_event(axes)
        against = "" if " vs " in contrast else " vs baseline"
        axes.set(title=f"{channel}: {contrast}{against}", facecolor="0.3")
    bar = figure.colorbar(scale, ax=figure.axes, label="Change of power (%)", aspect=30)
    bar.ax.set_yscale("linear")
    figure.supxlabel(scalp.TIME_LABEL, fontsize=10)
    figure.supylabel("Frequency (Hz)", fontsize=10)
    return figure
