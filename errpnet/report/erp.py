"""The sections of an analysis report that show event-related potentials."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from errpnet.analysis.settings import GRAND_AVERAGE, MIN_FOR_POPULATION, AnalysisSettings
from errpnet.report import scalp, style
from errpnet.report.page import Plot, Section, Table
from errpnet.report.style import INK, SEQUENTIAL, facets, new_figure, styled

Tables = Mapping[str, pd.DataFrame]

_LINES = {
    "error": (style.ERROR_COLOUR, "-", "error"),
    "correct": (style.CORRECT_COLOUR, "--", "correct"),
    "difference": (INK, "-", "error − correct"),
}
_DASHES = ("-", "--", "-.", ":")
_HEADINGS = {
    "start": "From (s)",
    "stop": "To (s)",
    "microvolts": "Error − correct (µV)",
    "latency": "Latency (s)",
    "f": "F(1, df)",
    "n_channels": "Channels",
    "mass": "Sum of t",
} | {name: name for name in ("df", "p", "q", "z")}


def with_headings(table: pd.DataFrame, **headings: str) -> pd.DataFrame:
    """A table with headings for readers in place of its CSV file's."""
    known = _HEADINGS | headings
    return table.rename(columns=lambda key: known.get(key, key.replace("_", " ").capitalize()))


def bootstrap_unit(n_subjects: int) -> str:
    """What a grand average's bootstrap draws."""
    return "subjects" if n_subjects >= MIN_FOR_POPULATION else "each subject's trials"


def erp_sections(tables: Tables, layout: pd.DataFrame, settings: AnalysisSettings) -> list[Section]:
    waves, peaks = tables["waveforms"], tables["peaks"]
    n = len(tables["trials"])
    grand = waves[waves["subject"] == GRAND_AVERAGE]
    first = waves["channel"].iloc[0]
    bands = f"with pointwise {100 * (1 - settings.alpha):g}% bootstrap intervals over"
    caption = f"The grand average, {bands} {bootstrap_unit(n)}."
    section = Section("Waveforms", [Plot("waveforms", _waveforms(grand, "channel", 2), caption)])
    if n > 1:
        each = waves[(waves["subject"] != GRAND_AVERAGE) & (waves["channel"] == first)]
        caption = f"Each subject at {first}, {bands} trials."
        section.parts.append(Plot("waveforms_subjects", _waveforms(each, "subject", 3), caption))
    if "breakdown" in tables:
        figure = _breakdown(tables["breakdown"], first, str(settings.breakdown))
        caption = f"{first} by {settings.breakdown}, {bands} the trials of all subjects."
        section.parts.append(Plot("breakdown", figure, caption))

    where = Section("Where and when")
    if len(peaks) and scalp.has_scalp(layout):
        caption = f"Error − correct within 20 ms of the largest peaks at {first}. The nose is up."
        where.parts.append(Plot("scalp_maps", _scalp_maps(tables["scalp_maps"], layout), caption))
    elif len(peaks):
        where.parts.append("No scalp maps: under two channels have a known position.")
    if len(peaks):
        caption = "The peaks of the difference wave. Noise has peaks too: see the tests below."
        is_grand = peaks["subject"] == GRAND_AVERAGE
        where.parts.append(Table(with_headings(peaks[is_grand]), caption, name="peaks", keys=3))
        each = with_headings(peaks[~is_grand])
        where.parts.append(Table(each, "By subject", folded=True, name="peaks_by_subject", keys=3))
    caption = (
        "How well one sample separates the classes: the squared difference of their means over "
        "the sum of their variances, averaged over subjects by their numbers of trials. Channels "
        "run from front to back."
    )
    where.parts.append(Plot("fisher", _fisher(tables["fisher"], layout), caption))
    return [section, where, _test_section(tables, layout, settings.alpha)]


def _test_section(tables: Tables, layout: pd.DataFrame, alpha: float) -> Section:
    tests, clusters, maps = tables["amplitude_tests"], tables["clusters"], tables["cluster_map"]
    tests = tests.assign(df=tests["df"].map("{:.0f}".format))
    section = Section("Tests of error against correct")
    grand = tests["subject"] == GRAND_AVERAGE
    if grand.any():
        caption = "Mean amplitudes: a repeated-measures ANOVA over subjects, uncorrected."
        rows = with_headings(tests[grand].drop(columns="subject"))
        section.parts.append(Table(rows, caption, name="amplitude_tests", keys=3))
    if not grand.all():
        caption = "Mean amplitudes by subject: Welch's test over trials, uncorrected"
        rows, name = with_headings(tests[~grand]), "amplitude_tests_by_subject"
        section.parts.append(Table(rows, caption, folded=bool(grand.any()), name=name, keys=4))
    over = "subjects" if (maps["subject"] == GRAND_AVERAGE).all() else "each subject's trials"
    caption = (
        f"A cluster permutation test over {over}. Clusters with p ≤ {alpha:g} are in full colour "
        "and outlined. A cluster shows that the classes differ; its edges are not tested."
    )
    section.parts.append(Plot("cluster_map", _clusters(maps, layout), caption))
    found = clusters[clusters["p"] <= alpha]
    none = f"No cluster has p ≤ {alpha:g}."
    table = Table(with_headings(found), "The clusters.", name="clusters")
    section.parts.append(table if len(found) else none)
    return section


def _draw_wave(axes: Axes, wave: pd.DataFrame, colour: object, dashes: str, label: str) -> None:
    axes.fill_between(wave["time"], wave["low"], wave["high"], color=colour, alpha=0.16, lw=0)
    axes.plot(wave["time"], wave["microvolts"], dashes, color=colour, label=label, linewidth=1.4)


def finish_axes(axes: Axes, title: str) -> None:
    axes.axhline(0, color=INK, linewidth=0.5)
    axes.set(title=title, xmargin=0)
    axes.tick_params(labelbottom=True)
    scalp.mark_event(axes)


def add_amplitude_bar(figure: Figure, scale: ScalarMappable) -> None:
    """Its ticks do not follow its length, or their labels could outgrow the room made for them."""
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10], symmetric=True)
    figure.colorbar(scale, ax=figure.axes, label="Error − correct (µV)", shrink=0.85, ticks=ticks)


@styled
def _waveforms(waves: pd.DataFrame, key: str, columns: int) -> Figure:
    groups = waves.groupby(key, sort=False)
    width = 9 if len(groups) > 1 else 6
    figure, panels = facets(groups, columns, width, 5.4 / columns, margin=0.8, sharey=True)
    for axes, name, rows in panels:
        for condition, wave in rows.groupby("condition", sort=False):
            _draw_wave(axes, wave, *_LINES[str(condition)])
        finish_axes(axes, str(name))
    figure.supxlabel(scalp.TIME_LABEL, fontsize=10)
    figure.supylabel("Amplitude (µV)", fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@styled
def _breakdown(table: pd.DataFrame, channel: str, column: str) -> Figure:
    values = list(table["value"].unique())
    colours = colormaps[SEQUENTIAL](np.linspace(0, 0.8, len(values)))
    groups = table[table["channel"] == channel].groupby("condition", sort=False)
    figure, panels = facets(groups, columns=2, width=9, row_height=3.6, sharey=True)
    for axes, name, rows in panels:
        for value, wave in rows.groupby("value", sort=False):
            index = values.index(value)
            label = f"{value} (n = {wave['n_trials'].iloc[0]})"
            _draw_wave(axes, wave, colours[index], _DASHES[index % len(_DASHES)], label)
        finish_axes(axes, str(name).capitalize())
        axes.legend(title=column, loc="upper left")
        axes.set_xlabel(scalp.TIME_LABEL)
    figure.supylabel("Amplitude (µV)", fontsize=10)
    return figure


@styled
def _scalp_maps(table: pd.DataFrame, layout: pd.DataFrame) -> Figure:
    groups = table.groupby("latency")
    scale = scalp.centred_scale(table["microvolts"])
    width = min(1.5 + 1.75 * len(groups), style.WIDE)
    figure, panels = facets(groups, columns=4, width=width, row_height=2.4)
    for axes, latency, rows in panels:
        scalp.draw_scalp_map(axes, layout, rows.set_index("channel")["microvolts"], scale)
        axes.set_title(f"{1000 * latency:.0f} ms")
    add_amplitude_bar(figure, scale)
    return figure


@styled
def _fisher(table: pd.DataFrame, layout: pd.DataFrame) -> Figure:
    figure = new_figure(9, scalp.grid_height(len(layout)))
    scale = ScalarMappable(Normalize(0, table["fisher"].max() or 1), SEQUENTIAL)
    scalp.draw_grid(figure.subplots(), scalp.channel_grid(table, "fisher", layout), scale)
    figure.colorbar(scale, ax=figure.axes, label="Fisher score (no unit)", aspect=30)
    return figure


@styled
def _clusters(table: pd.DataFrame, layout: pd.DataFrame) -> Figure:
    groups = table.groupby("subject", sort=False)
    scale = scalp.centred_scale(table["t"])
    figure, panels = facets(groups, columns=3, width=9, row_height=scalp.grid_height(len(layout)))
    for axes, subject, rows in panels:
        grid = scalp.channel_grid(rows, "t", layout)
        scalp.draw_grid(axes, grid, scale)
        found = scalp.channel_grid(rows, "significant", layout).to_numpy(bool)
        scalp.highlight_cells(axes, grid.columns.to_numpy(), np.arange(len(grid)), found)
        axes.set_title(str(subject))
    figure.colorbar(scale, ax=figure.axes, label="t of error − correct", aspect=30)
    return figure
