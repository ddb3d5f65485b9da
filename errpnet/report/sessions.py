"""The section of an analysis report that sets sessions side by side."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from errpnet.analysis.settings import GRAND_AVERAGE
from errpnet.messages import counted
from errpnet.report import scalp
from errpnet.report.erp import Tables, add_amplitude_bar, finish_axes
from errpnet.report.page import Plot, Section, Table, cell_text
from errpnet.report.style import GREY, INK, NARROW, WIDE, facets, styled

_TITLE = "Sessions"


def session_sections(
    tables: Tables, layout: pd.DataFrame, left_out: Mapping[str, str]
) -> list[Section]:
    if "session_maps" not in tables:
        reason = left_out.get("sessions")
        return [Section(_TITLE, [f"Left out. {reason}"])] if reason else []
    maps, waves = tables["session_maps"], tables["session_waveforms"]
    window = f"from {1000 * maps['start'].iloc[0]:g} to {1000 * maps['stop'].iloc[0]:g} ms"
    channel = waves["channel"].iloc[0]
    section = Section(_TITLE)
    if scalp.has_scalp(layout):
        caption = (
            f"Error − correct {window} in each session, averaged over the subjects who have both "
            "classes in it. The nose is up."
        )
        section.parts.append(Plot("session_maps", _maps(maps, layout), caption))
    else:
        section.parts.append("No scalp maps: under two channels have a known position.")
    figure = _waveforms(waves[waves["channel"] == channel], *maps[["start", "stop"]].iloc[0])
    caption = f"Error − correct at {channel} in each session. The window {window} is shaded."
    section.parts.append(Plot("session_waveforms", figure, caption))
    if "session_anova" in tables:
        section.parts.append(_anova(tables["session_anova"], window))
    else:
        section.parts.append(f"There is no ANOVA between sessions. {left_out['session_anova']}")
    return [section]


def f_text(test: pd.Series) -> str:
    """A row of ``session_anova`` as a paper prints it."""
    if pd.isna(test["f"]):
        return "not defined: the subjects do not vary"
    corrected = f" (ε = {test['epsilon']:.2f})" if test["df_effect"] > 1 else ""
    degrees = f"{test['df_effect']:.0f}, {test['df_error']:.0f}"
    return f"F({degrees}) = {test['f']:.2f}, p = {cell_text(test['p_corrected'])}{corrected}"


def _anova(tests: pd.DataFrame, window: str) -> Table:
    headings = {"channel": "Channel", "effect": "Effect", "f": "F", "df_effect": "df effect"}
    headings |= {"df_error": "df error", "p": "p"}
    first = tests.iloc[0]
    caption = (
        f"A repeated-measures ANOVA of the mean amplitude {window}, over {first['n_subjects']} "
        f"subjects and {first['n_sessions']} sessions. Class is error against correct, and class × "
        "session asks whether their difference changes between sessions."
    )
    if first["n_sessions"] > 2:
        headings |= {"epsilon": "ε", "p_corrected": "Corrected p"}
        caption += " The correction is Greenhouse and Geisser's, for unequal variances."
    return Table(
        tests[list(headings)].rename(columns=headings), caption, name="session_anova", keys=2
    )


def _title(session: object) -> str:
    return f"Session {session}" if str(session).isdigit() else str(session)


@styled
def _maps(table: pd.DataFrame, layout: pd.DataFrame) -> Figure:
    groups = table.groupby("session", sort=False)
    scale = scalp.centred_scale(table["microvolts"])
    width = NARROW if len(groups) < 3 else WIDE
    row_height = 2.4 if len(groups) in (1, 3) else 1.9
    figure, panels = facets(groups, columns=5, width=width, row_height=row_height, margin=0.2)
    for axes, session, rows in panels:
        scalp.draw_scalp_map(axes, layout, rows.set_index("channel")["microvolts"], scale)
        axes.set_title(f"{_title(session)}\n{counted(rows['n_subjects'].iloc[0], 'subject')}")
    add_amplitude_bar(figure, scale)
    return figure


@styled
def _waveforms(table: pd.DataFrame, start: float, stop: float) -> Figure:
    groups = table.groupby("session", sort=False)
    width = NARROW if len(groups) == 1 else WIDE
    columns = 2 if len(groups) == 4 else 3
    figure, panels = facets(groups, columns, width, row_height=2.2, margin=0.8, sharey=True)
    for axes, session, rows in panels:
        waves = rows.pivot(index="time", columns="subject", values="microvolts")
        axes.axvspan(start, stop, color=GREY, alpha=0.2, linewidth=0)
        axes.plot(waves.drop(columns=GRAND_AVERAGE), color=GREY, linewidth=0.5)
        axes.plot(waves[GRAND_AVERAGE], color=INK, linewidth=1.4)
        finish_axes(axes, _title(session))
    figure.supxlabel(scalp.TIME_LABEL, fontsize=10)
    figure.supylabel("Error − correct (µV)", fontsize=10)
    if table["subject"].nunique() > 2:
        keys = [Line2D([], [], color=INK, linewidth=1.4), Line2D([], [], color=GREY, linewidth=0.5)]
        figure.legend(keys, ["grand average", "each subject"], loc="outside upper center", ncols=2)
    return figure
