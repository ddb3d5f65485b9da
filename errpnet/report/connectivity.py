"""The sections of an analysis report that show connectivity."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from errpnet.analysis.layout import front_to_back
from errpnet.analysis.settings import ConnectivitySettings
from errpnet.report import scalp
from errpnet.report.erp import Tables, with_headings
from errpnet.report.page import Plot, Section, Table
from errpnet.report.style import BLUE, GREY, INK, PALETTE, VERMILION, facets, new_figure, styled

TITLE = "Coherence"
_MIN_LINKS = 10
_MAX_LINKS = 30
_MAX_ROWS = 8
_DIFFERENCE = "Error − correct coherence (Fisher's z)"
_PAIR = ["channel_a", "channel_b", "band"]


def findings(pairs: pd.DataFrame, alpha: float) -> str:
    """The result in two sentences."""
    found = _significant(pairs, "")
    leads = _significant(_with_leads(pairs), "lead_")
    text = (
        f"Coherence differs in {_count(found)} of {len(pairs):,} pairs and bands at a false "
        f"discovery rate of {100 * alpha:g}%"
    )
    if len(found):
        top = found.iloc[0]
        text += f", most clearly at {top.channel_a}–{top.channel_b} in {_band_name(top.band)}"
    text += f". The direction of flow differs in {_count(leads)}"
    if len(leads):
        top = leads.iloc[0]
        other = top.channel_b if top.leader == top.channel_a else top.channel_a
        text += f", most clearly with {top.leader} leading {other} in {_band_name(top.band)}"
        text += " after errors"
    return text + "."


def sections(
    tables: Tables,
    layout: pd.DataFrame,
    settings: ConnectivitySettings,
    window: tuple[float, float],
    alpha: float,
) -> list[Section]:
    pairs, subjects = tables["coherence"], tables["coherence_subjects"]
    band = _band_name(settings.band)
    placed = scalp.has_scalp(layout)
    caption = f"From {window[0]:.2f} to {window[1]:.2f} s. Channels run from front to back."
    section = Section(
        TITLE,
        [
            "One source that grows stronger changes the coherence of all the channels that it "
            "reaches, with no link between them. The imaginary part and the phase slope index, "
            "under Direction, need a delay. The tests speak of these subjects, not a population.",
            Plot("coherence", _matrices(pairs, layout), caption),
        ],
    )
    strongest = (
        f"under false discovery control, and of many the {_MAX_LINKS} clearest. Where few do, "
        f"grey shows the next clearest with an uncorrected p ≤ {alpha:g}, which chance also gives"
    )
    if placed:
        figure = _link_maps(pairs, "band", "", layout, alpha)
        section.parts.append(Plot("coherence_maps", figure, f"Pairs that differ {strongest}."))
    uncorrected = settings.subject_correction == "none"
    if placed and (uncorrected or subjects["subject"].nunique() > 1):
        in_band = subjects[subjects["band"] == settings.band]
        figure = _link_maps(in_band, "subject", "", layout, alpha)
        caption = f"The same for each subject, in {band}."
        if uncorrected:
            caption = (
                f"Each subject's pairs that differ in {band} at an uncorrected p ≤ {alpha:g}, and "
                f"of many the {_MAX_LINKS} clearest. Chance alone gives {100 * alpha:g}% of all."
            )
        section.parts.append(Plot("coherence_subjects", figure, caption))
    section.parts.extend(_top_pairs(pairs, "", "coherence"))
    if len(course := tables["coherence_time"]):
        caption = (
            f"Coherence in {band}, in windows of {settings.length:g} s. The pairs were chosen for "
            "their difference, so the curves show its timing and are no further evidence for it."
        )
        section.parts.append(Plot("coherence_time", _time_course(course), caption))
    else:
        section.parts.append(f"No time course: under two windows of {settings.length:g} s fit.")
    checks = with_headings(tables["mvar"], rate="Rate (Hz)", white="Share with white residuals")
    caption = "The MVAR models (stable if the root is below 1)"
    section.parts.append(Table(checks, caption, folded=True, name="mvar", keys=2))

    direction = Section("Direction")
    if placed and len(tables["psi"]):
        caption = (
            f"The phase slope index of errors in {band}, in windows of {settings.length:g} s. Each "
            "small head stands at one channel: red where that channel leads, blue where it follows."
        )
        direction.parts.append(Plot("psi", _heads_in_head(tables["psi"], layout), caption))
    if placed:
        caption = (
            "Arrows leave the channel that leads more in errors, by the phase slope index and the "
            f"imaginary coherence together. They join pairs that differ {strongest}."
        )
        figure = _link_maps(_with_leads(pairs), "band", "lead_", layout, alpha)
        direction.parts.append(Plot("psi_maps", figure, caption))
    direction.parts.extend(_top_pairs(pairs, "psi_", "phase slope index"))
    direction.parts.extend(_top_pairs(pairs, "imaginary_", "imaginary coherence"))
    return [section, direction]


def _count(rows: pd.DataFrame) -> str:
    return f"{len(rows):,}" if len(rows) else "none"


def _band_name(band: object) -> str:
    return str(band).replace("_", " ")


def _significant(pairs: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """The significant rows for one measure, clearest first."""
    found = pairs[pairs[f"{prefix}significant"]]
    return found.sort_values([f"{prefix}z", f"{prefix}difference"], key=abs, ascending=False)


def _with_leads(pairs: pd.DataFrame) -> pd.DataFrame:
    """The ``leader`` as a measure with the prefix ``lead_``, ranked by the clearer of its tests."""
    named = pairs["leader"] != ""
    sign = np.where(pairs["leader"] == pairs["channel_a"], 1, -1)
    size = pairs[["psi_z", "imaginary_z"]].abs().max(axis=1)
    return pairs.assign(
        lead_significant=named,
        lead_z=pairs["psi_z"].mask(named, sign * size),
        lead_p=pairs["psi_p"].mask(named, 0),
        lead_difference=pairs["imaginary_difference"],
    )


def _top_pairs(pairs: pd.DataFrame, prefix: str, measure: str) -> list[str | Table]:
    found = _significant(pairs, prefix)
    if not len(found):
        return [f"No pair differs in its {measure}."]
    columns = {prefix + key: key for key in ("error", "correct", "z", "q")}
    rows = found[[*_PAIR, *columns]].head(_MAX_ROWS).rename(columns=columns)
    rows = with_headings(rows, channel_a="A", channel_b="B", z="Rank-sum z")
    sign = {
        "psi_": " Positive says that A leads B, but in the band beside a rhythm the sign can turn.",
        "imaginary_": " Positive says that A leads B, unless their polarities are opposite.",
    }.get(prefix, "")
    caption = f"The clearest of {len(found):,} differences in {measure}.{sign}"
    return [Table(rows, caption, name=measure, keys=3)]


def _as_matrix(pairs: pd.DataFrame, column: str, names: list[str], mirror: int) -> np.ndarray:
    """A column as a matrix. ``mirror`` is -1 for a measure that is antisymmetric in the pair."""
    half = pairs.pivot(index="channel_a", columns="channel_b", values=column)
    matrix = half.reindex(index=names, columns=names).fillna(0).to_numpy(float)
    return matrix + mirror * matrix.T


@styled
def _matrices(pairs: pd.DataFrame, layout: pd.DataFrame) -> Figure:
    names = front_to_back(layout)
    groups = pairs.groupby("band", sort=False)
    figure, panels = facets(groups, columns=3, width=9, row_height=3.1, margin=0.8)
    scale = scalp.centred_scale(pairs["difference"])
    for axes, band, rows in panels:
        matrix = _as_matrix(rows, "difference", names, mirror=1)
        axes.imshow(matrix, interpolation="none", aspect="auto", **scalp.colours_of(scale))
        scalp.name_channels(axes.xaxis, names, 22, rotation=90)
        scalp.name_channels(axes.yaxis, names, 22)
        axes.set_title(_band_name(band))
    figure.colorbar(
        scale, ax=figure.axes, label=_DIFFERENCE, location="bottom", shrink=0.5, aspect=30
    )
    return figure


@styled
def _link_maps(
    pairs: pd.DataFrame, key: str, prefix: str, layout: pd.DataFrame, alpha: float
) -> Figure:
    groups = pairs.groupby(key, sort=False)
    columns = 3 if len(groups) < 7 else 4
    figure, panels = facets(groups, columns, width=9, row_height=9.4 / columns, margin=0.3)
    for axes, name, rows in panels:
        found = _significant(rows, prefix)
        links = rows.assign(**{key: rows[prefix + key] for key in ("z", "p", "significant")})
        links = links[links["p"] <= alpha]
        links = links.sort_values(["significant", "z", f"{prefix}difference"], key=abs)
        links = links.tail(max(min(len(found), _MAX_LINKS), _MIN_LINKS))
        scalp.draw_links(axes, layout, links, arrows=bool(prefix))
        title = _band_name(name) if key == "band" else name
        axes.set_title(f"{title}: {len(found):,} of {len(rows):,} pairs")
    if not prefix:
        keys = [Line2D([], [], color=VERMILION), Line2D([], [], color=BLUE, linestyle="--")]
        labels = ["more coherent in errors", "less coherent in errors"]
        figure.legend(keys, labels, loc="outside lower center", ncols=2)
    return figure


@styled
def _time_course(table: pd.DataFrame) -> Figure:
    figure = new_figure(9, 3.4)
    axes = figure.subplots()
    groups = list(table.groupby("rank"))
    for (rank, rows), colour, marker in zip(groups, PALETTE, itertools.cycle("osv^Dx")):
        label = "–".join(rows[["channel_a", "channel_b"]].iloc[0])
        if len(groups) > 1 and rank == groups[-1][0]:
            label += " (least)"
            colour = GREY
        axes.plot("time", "difference", data=rows, color=colour, marker=marker, ms=3.5, label=label)
    axes.axhline(0, color=INK, linewidth=0.5)
    scalp.mark_event(axes)
    axes.set(xlabel="Centre of the window (s)", ylabel=_DIFFERENCE.replace(" (", "\n("))
    figure.legend(loc="outside right upper")
    return figure


@styled
def _heads_in_head(table: pd.DataFrame, layout: pd.DataFrame) -> Figure:
    layout = layout.dropna()
    points = layout.to_numpy()
    scale = scalp.centred_scale(table["error"], 0.995)
    size = (9, 4.3) if table["time"].nunique() > 1 else (6.5, 5.5)
    figure, panels = facets(table.groupby("time"), 2, *size)
    tree = KDTree(points)
    radius = np.clip(0.47 * np.quantile(tree.query(points, 2)[0][:, 1], 0.25), 0.03, 0.25)
    # Each pixel takes the nearest small head, and within it the nearest channel.
    pixels = np.stack(np.meshgrid(*[np.linspace(-1.2, 1.2, 600)] * 2), axis=-1)
    distance, seed = tree.query(pixels, distance_upper_bound=radius)
    inside = np.isfinite(distance)
    seed = seed[inside]
    other = tree.query((pixels[inside] - points[seed]) / radius)[1]
    for axes, time, rows in panels:
        image = np.full(inside.shape, np.nan)
        image[inside] = _as_matrix(rows, "error", list(layout.index), mirror=-1)[seed, other]
        axes.imshow(scale.to_rgba(image), extent=(-1.2, 1.2, -1.2, 1.2), origin="lower")
        scalp.draw_head(axes, 1 + radius)
        axes.set_title(f"Around {time:.2f} s")
    figure.colorbar(scale, ax=figure.axes, label="Phase slope index (no unit)", shrink=0.7)
    return figure
