"""The section of a training report that shows the spatial filter and features of ``cca_qda``."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from errpnet.analysis.cca import CcaView
from errpnet.analysis.layout import front_to_back
from errpnet.data.trials import CORRECT, ERROR
from errpnet.messages import counted
from errpnet.report import scalp, style
from errpnet.report.page import Plot, Section
from errpnet.report.style import INK, NARROW, WIDE, facets, new_figure, styled

TITLE = "Spatial filter and features"
_LINES = {
    ERROR: (style.ERROR_COLOUR, "-", "error"),
    CORRECT: (style.CORRECT_COLOUR, "--", "no error"),
}
_MAX_PANELS = 12
_MAX_LABELS = 24
_MAX_MAPS = 10
_MAP_SECONDS = 0.039  # the least that a map spans: the paper's 20 samples at 512 Hz
_AMPLITUDE = "First component (SD)"


def section(views: Sequence[CcaView]) -> Section:
    """The first CCA component, the Fisher scores and scalp maps over time."""
    if not views:
        return Section(TITLE, ["Left out: no subject has two trials of each class."])
    found = Section(TITLE)
    if with_cca := [view for view in views if view.component]:
        found.parts.append(_component_plot(with_cca))
    else:
        found.parts.append("There is no CCA component, as the spatial filter is a fixed one.")
    layout = pd.concat([view.layout for view in views]).groupby(level=0).first()
    found.parts.append(_fisher_plot(views, layout))
    if not views[0].averages:
        found.parts.append("No scalp maps: transfer.align has mixed the channels.")
    elif not scalp.has_scalp(layout):
        found.parts.append("No scalp maps: under two channels have a known position.")
    else:
        caption = (
            f"The average EEG over time, as the model gets it{_over(views)}. Each map is a mean "
            "over the time around its label. The nose is up. A spot that stays at one electrode "
            "suggests a bad channel."
        )
        found.parts.append(Plot("scalp_maps_over_time", _scalp_maps(views, layout), caption))
    return found


def _over(views: Sequence[CcaView]) -> str:
    return f", averaged over {counted(len(views), 'subject')}" if len(views) > 1 else ""


def _mean(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Over the subjects that have each row and time."""
    return pd.concat(tables).astype(float).groupby(level=0, sort=False).mean().sort_index(axis=1)


def _component_plot(views: Sequence[CcaView]) -> Plot:
    if len(views) > _MAX_PANELS:
        figure = _many_components(views)
        shown = "Left, the mean over subjects with its standard error; right, each subject"
    else:
        figure = _each_component(views)
        shown = "The mean with its standard error over trials"
    caption = (
        f"The first CCA component (Corbin's figure 10). {shown}. Each trial goes through a filter "
        "that was fitted without it, since CCA parts the classes of its own training trials even "
        "in noise. The sign is that of the EEG nearest to FCz, where positions are known."
    )
    return Plot("cca_component", figure, caption)


def _draw_wave(axes: Axes, label: int, mean: pd.Series, error: pd.Series) -> None:
    colour, dashes, name = _LINES[label]
    axes.fill_between(mean.index, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
    axes.plot(mean.index, mean, dashes, color=colour, label=name, linewidth=1.4)


def _finish(axes: Axes) -> None:
    axes.axhline(0, color=INK, linewidth=0.5)
    axes.margins(x=0)
    scalp.mark_event(axes)


@styled
def _each_component(views: Sequence[CcaView]) -> Figure:
    columns = math.ceil(len(views) / math.ceil(len(views) / 4))
    width, height = (NARROW, 2.2) if len(views) == 1 else (WIDE, 1.8)
    groups = [(view.subject, view.component) for view in views]
    figure, panels = facets(groups, columns, width, height, margin=0.9, sharey=True)
    for axes, subject, component in panels:
        for label, wave in component.items():
            _draw_wave(axes, label, *(row for _, row in wave.iterrows()))
        axes.set_title(subject)
        _finish(axes)
    figure.supxlabel(scalp.TIME_LABEL, fontsize=10)
    figure.supylabel(_AMPLITUDE, fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


@styled
def _many_components(views: Sequence[CcaView]) -> Figure:
    figure = new_figure(WIDE, 3.6)
    left, right = figure.subplots(1, 2)
    means = {
        label: pd.DataFrame({v.subject: v.component[label].loc["mean"] for v in views})
        .sort_index()
        .T
        for label in _LINES
    }
    for label, waves in means.items():
        _draw_wave(left, label, waves.mean(), waves.sem())
    _finish(left)
    left.set(xlabel=scalp.TIME_LABEL, ylabel=_AMPLITUDE)
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2)
    difference = means[ERROR] - means[CORRECT]
    order = difference.pow(2).mean(axis=1).sort_values(ascending=False).index
    scale = scalp.centred_scale(difference, 0.99)
    scalp.draw_grid(right, difference.loc[order], scale, _MAX_LABELS)
    right.set_ylabel("Subjects, by the size of the difference")
    figure.colorbar(scale, ax=right, label="Error − no error (SD)")
    return figure


def _fisher_plot(views: Sequence[CcaView], layout: pd.DataFrame) -> Plot:
    # Noise alone scores about 1 / weight, so a subject with few errors would stand out in the mean.
    weighted = _mean([view.fisher * view.weight for view in views])
    fisher = weighted / _mean([0 * view.fisher + view.weight for view in views])
    kept = _mean([view.kept for view in views])
    if not any(view.component for view in views):
        order = [name for name in front_to_back(layout) if name in fisher.index]
        fisher, kept = fisher.loc[order], kept.loc[order]
    whose = " for half of the subjects or more" if len(views) > 1 else ""
    over = _over(views) and f"{_over(views)} by their numbers of trials"
    caption = (
        f"The Fisher score of each feature (Corbin's figure 5){over}: the squared "
        "difference of the class means over the sum of their variances. Dots mark the features "
        f"that are kept{whose}. These are the final model's training trials, so noise scores too."
    )
    return Plot("cca_fisher", _fisher_figure(fisher, kept >= 0.5), caption)


@styled
def _fisher_figure(fisher: pd.DataFrame, kept: pd.DataFrame) -> Figure:
    figure = new_figure(NARROW, scalp.grid_height(len(fisher)) + 0.2)
    axes = figure.subplots()
    scale = ScalarMappable(Normalize(0, fisher.max(axis=None) or 1), style.SEQUENTIAL)
    scalp.draw_grid(axes, fisher, scale)
    rows, columns = np.nonzero(kept.to_numpy())
    axes.plot(fisher.columns[columns], rows, "o", color="white", ms=3, markeredgecolor=INK, mew=0.4)
    figure.colorbar(scale, ax=axes, label="Fisher score")
    return figure


@styled
def _scalp_maps(views: Sequence[CcaView], layout: pd.DataFrame) -> Figure:
    """Placed by hand: a layout engine takes longer over thirty heads than drawing them does."""
    error, correct = (_mean([view.averages[label] for view in views]) for label in _LINES)
    times = error.columns.to_numpy(float)
    samples = max(math.ceil(len(times) / _MAX_MAPS), np.sum(times < times[0] + _MAP_SECONDS))
    spans = np.split(times, range(samples, len(times), samples))
    rows = {"Error": error, "No error": correct, "Difference": error - correct}
    maps = [[table[span].mean(axis=1) for span in spans] for table in rows.values()]
    scale = scalp.centred_scale(maps)
    left, right, top, cell = 0.3, 0.9, 0.3, 0.78  # inches
    height = top + 1.1 * cell * len(rows)
    figure = Figure((WIDE, height))
    step = (WIDE - left - right) / len(spans)
    for row, (name, values) in enumerate(zip(rows, maps, strict=True)):
        bottom, size = 1.1 * cell * (len(rows) - 1 - row) / height, 1.1 * cell / height
        figure.text(
            0.5 * left / WIDE, bottom + size / 2, name, rotation=90, ha="center", va="center"
        )
        for column, span in enumerate(spans):
            axes = figure.add_axes(((left + column * step) / WIDE, bottom, step / WIDE, size))
            scalp.draw_scalp_map(axes, layout, values[column], scale)
            for dots in axes.collections:  # those of a few channels are made for a larger head
                dots.set(sizes=[45])
            for line in axes.lines[:-1]:
                line.set_markersize(0.5)
            if not row:
                axes.set_title(f"{1000 * span.mean():.0f} ms", fontsize=9, pad=3)
    bar = figure.add_axes(((WIDE - right + 0.1) / WIDE, 0.1, 0.012, 0.75))
    figure.colorbar(scale, bar, label="Amplitude (µV)")
    return figure
