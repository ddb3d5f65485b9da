"""The section of an analysis report that shows changes of power."""

import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from errpnet.report import scalp
from errpnet.report.erp import panels, resampled
from errpnet.report.page import Plot, Section
from errpnet.report.style import DIVERGING, new_figure, styled

ERS_TITLE = "Event-related synchronisation"


def ers_section(table: pd.DataFrame, n_subjects: int, alpha: float) -> Section:
    caption = (
        "Power from Morlet wavelets: red is more and blue is less. A point is in full colour and "
        f"outlined where its {100 * (1 - alpha):g}% bootstrap interval over "
        f"{resampled(n_subjects)} excludes 0, which chance alone does for {100 * alpha:g}% of them."
        + " Grey is too near an end of the epoch."
        * bool(table["percent"].isna().any())
    )
    return Section(ERS_TITLE, [Plot("ers", _maps(table), caption)])


@styled
def _maps(table: pd.DataFrame) -> Figure:
    contrasts, channels = table["contrast"].unique(), table["channel"].unique()
    cells = [(channel, contrast) for channel in channels for contrast in contrasts]
    columns = 3 if len(contrasts) > 1 else 2
    figure = new_figure(9 if len(cells) > 1 else 6, 0.5 + 2.4 * -(-len(cells) // columns))
    limit = max(table["percent"].abs().max(), 1)
    scale = ScalarMappable(TwoSlopeNorm(0, -min(limit, 100), limit), DIVERGING)  # power is not < 0
    groups = table.groupby(["channel", "contrast"])
    for axes, cell in zip(panels(figure, len(cells), columns, sharey=True), cells, strict=True):
        own = groups.get_group(cell).pivot(index="frequency", columns="time")
        grid = own["percent"]
        times, hertz = grid.columns.to_numpy(), grid.index.to_numpy()
        scalp.draw_cells(axes, times, hertz, grid.to_numpy(float), scale)
        scalp.set_apart(axes, times, hertz, own["significant"].to_numpy(bool))
        scalp.mark_event(axes)
        against = "" if " vs " in cell[1] else " vs baseline"
        axes.set(title=f"{cell[0]}: {cell[1]}{against}", facecolor="0.3")
    bar = figure.colorbar(scale, ax=figure.axes, label="Change of power (%)", aspect=30)
    bar.ax.set_yscale("linear")
    figure.supxlabel(scalp.TIME_LABEL, fontsize=10)
    figure.supylabel("Frequency (Hz)", fontsize=10)
    return figure
