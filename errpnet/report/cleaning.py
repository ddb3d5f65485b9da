"""The section of a training report that says what cleaning did."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from errpnet.analysis.layout import front_to_back, scalp_layout
from errpnet.messages import listing
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.preprocess.effect import Effect
from errpnet.report import scalp
from errpnet.report.page import Plot, Section, Table
from errpnet.report.style import BLUE, GREY, VERMILION, new_figure, styled

_MAX_FIGURES = 8
_MAX_MAPS = 8
# A step, which is also its setting, and its column in the summary.
_COLUMNS = {
    "bad_channels": "Channels interpolated",
    "asr": "Trials repaired by ASR",
    "eog_regression": "EOG regression fitted on",
    "ica": "Components removed",
    "reject": "Trials rejected",
}


def cleaning_section(settings: CleaningSettings, effects: Sequence[Effect]) -> Section:
    """What the cleaning was fitted on, what it found and why, and its effect on the signal."""
    columns = {name: title for name, title in _COLUMNS.items() if getattr(settings, name)}
    summary = pd.DataFrame(
        {"Subject": effect.name}
        | {title: _summary_cell(effect, name) for name, title in columns.items()}
        | {"Change": f"{effect.change:.0%}"}
        for effect in effects
    )
    parts: list[Any] = [
        _fitted_on(settings),
        *([_over_subjects(list(columns), effects)] if len(effects) > 1 else []),
        Table(
            summary,
            "Change is the RMS of the difference that cleaning makes, as a share of the signal's. "
            "The notes say why a step was not run.",
        ),
    ]
    if findings := [(effect.name, *row) for effect in effects for row in _findings(effect)]:
        table = pd.DataFrame(findings, columns=["Subject", "What", "Done", "Why"])
        caption = "Each channel and component, with the reason. Components count from 0."
        parts.append(Table(table, caption, name="cleaning_findings", keys=2))
    if rejected := [row for effect in effects for row in _rejected(effect)]:
        caption = (
            f"The trials left out of training for spanning over {settings.reject:g} µV. "
            "As test trials they are still scored."
        )
        parts.append(Table(pd.DataFrame(rejected), caption, True, "rejected_trials", 3))

    changed = [(index, effect) for index, effect in enumerate(effects, 1) if effect.change > 0]
    if len(changed) > _MAX_FIGURES:
        parts.append(f"The figures show the {_MAX_FIGURES} subjects whose signal changed most.")
        changed = sorted(changed, key=lambda pair: -pair[1].change)[:_MAX_FIGURES]
    parts += [
        Plot(f"cleaning_{index}", _before_and_after(effect), _caption(effect))
        for index, effect in changed
    ]
    return Section("Cleaning", parts)


def _fitted_on(settings: CleaningSettings) -> str:
    if settings.fit_on == "all":
        text = (
            "Cleaning was fitted without labels on all trials of the recordings, test trials "
            "included (preprocess.cleaning.fit_on=all). So the scores are not those of a system "
            "that has never seen its test data. The folds and the saved model share this cleaning."
        )
    else:
        text = (
            "Each fold fitted its own cleaning, on its training trials alone. Shown here is the "
            "saved model's, which was fitted on all trials; a fold's findings can differ."
        )
    if settings.eog_calibration_path:
        text += " EOG regression was fitted on the calibration recording."
    return text


def _over_subjects(steps: list[str], effects: Sequence[Effect]) -> str:
    """Each step's median and range, so that nobody must read a row for each subject."""
    counts: dict[str, Any] = {
        "bad_channels": lambda found: len(found["bad"]),
        "asr": lambda found: found["n_changed"],
        "eog_regression": lambda found: round(found["seconds"]),
        "ica": lambda found: len(found["removed"]),
        "reject": lambda found: len(found["rejected"]),
    }
    sentences = [f"Over {len(effects):,} subjects, as the median and the range."]
    for name in steps:
        values = [counts[name](one.steps[name].found) for one in effects if name in one.steps]
        told = []
        if values:
            unit = " s" if name == "eog_regression" else ""
            told.append(f"{np.median(values):g}{unit} ({min(values):,} to {max(values):,})")
        if len(values) < len(effects):
            told.append(f"not run for {len(effects) - len(values):,}")
        sentences.append(f"{_COLUMNS[name]}: {', '.join(told)}.")
    return " ".join(sentences)


def _summary_cell(effect: Effect, name: str) -> str:
    if name not in effect.steps:
        return "not run"
    found = effect.steps[name].found
    if name == "bad_channels":
        return listing(found["bad"], 6) or "none"
    if name == "eog_regression":
        return f"{found['seconds']:.1f} s"
    if name == "ica":
        return f"{len(found['removed'])} of {found['n_components']}"
    count = found["n_changed"] if name == "asr" else len(found["rejected"])
    return f"{count} of {found['n_trials']}"


def _found(effect: Effect, name: str) -> dict[str, Any]:
    return effect.steps[name].found if name in effect.steps else {}


def _findings(effect: Effect) -> Iterator[tuple[str, str, str]]:
    """What, what was done with it, and why."""
    if found := _found(effect, "bad_channels"):
        how = "by splines" if found["method"] == "spline" else "from the nearest channels"
        for channel, why in found["bad"].items():
            yield f"Channel {channel}", f"interpolated {how}", why
    if (found := _found(effect, "asr")) and found["n_changed"]:
        why = f"over {found['cutoff']:g} standard deviations above the clean windows"
        yield f"Bursts in {found['n_changed']} of the trials", "rebuilt by ASR", why
    if found := _found(effect, "eog_regression"):
        why = f"they predict the EEG in {found['seconds']:.1f} s of eye movements"
        yield f"Eye signals {listing(found['regressors'])}", "regressed out", why
    for one in _found(effect, "ica").get("removed", ()):
        what = f"Component {one['component']} ({one['share']:.1%} of the variance)"
        yield what, "removed", one["why"]


def _rejected(effect: Effect) -> Iterator[dict[str, Any]]:
    for one in _found(effect, "reject").get("rejected", ()):
        named = {key.capitalize(): one[key] for key in ("subject", "session", "trial", "channel")}
        yield named | {"Span (µV)": round(one["span"])}


def _maps(effect: Effect) -> list[tuple[str, pd.Series]]:
    """The scalp pattern of each artifact that was removed, the largest components first."""
    titles = {
        "eog_regression": _found(effect, "eog_regression").get("regressors", []),
        "ica": [f"Component {k['component']}" for k in _found(effect, "ica").get("removed", ())],
    }
    maps = [
        (title, pd.Series(effect.steps[name].arrays["patterns"][:, column], effect.channels))
        for name, step_titles in titles.items()
        for column, title in enumerate(step_titles)
    ]
    layout = scalp_layout(effect.channels, effect.positions)
    return maps[:_MAX_MAPS] if scalp.has_scalp(layout) else []


def _caption(effect: Effect) -> str:
    text = (
        f"{effect.name}, before (grey) and after (blue) cleaning: the trial and channel that "
        "changed most, the difference between the classes, and the size of each channel."
    )
    if _found(effect, "bad_channels").get("bad"):
        text += " A cross marks an interpolated channel."
    if _maps(effect):
        text += " Below: the scalp pattern of what was taken off, each on a scale of its own."
    return text


@styled
def _before_and_after(effect: Effect) -> Figure:
    maps = _maps(effect)
    layout = scalp_layout(effect.channels, effect.positions)
    heights = [2.2, 1.8, 1.3] if maps else [2.2, 1.8]
    figure = new_figure(9, sum(heights) + 0.3)
    figure.suptitle(effect.name, fontweight="bold", fontsize=11)
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    left, right = rows[0].subplots(1, 2)
    where = "{channel} in session {session}, trial {trial}".format(**effect.example_of)
    if effect.example_of["subject"] != effect.name:
        where = f"{effect.example_of['subject']}: {where}"
    _draw_pair(left, effect.times, effect.example, where)
    _draw_pair(right, effect.times, effect.wave, f"Error − correct at {effect.wave_channel}")
    right.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.2)
    _draw_rms(rows[1].subplots(), effect, front_to_back(layout))
    if maps:
        slots = rows[2].subplots(1, max(len(maps), 4))
        for axes in slots[len(maps) :]:
            axes.set_axis_off()
        for axes, (title, pattern) in zip(slots, maps, strict=False):
            scalp.draw_scalp_map(axes, layout, pattern, scalp.centred_scale(pattern))
            axes.set_title(title, fontsize=9)
    return figure


def _draw_pair(axes: Axes, times: np.ndarray, pair: np.ndarray, title: str) -> None:
    axes.plot(times, pair[0], color=GREY, linewidth=2, label="Before")
    axes.plot(times, pair[1], color=BLUE, linewidth=1.2, label="After")
    axes.set(title=title, xlabel=scalp.TIME_LABEL, ylabel="µV", xmargin=0)
    scalp.mark_event(axes)


def _draw_rms(axes: Axes, effect: Effect, order: list[str]) -> None:
    before, after = effect.sizes[:, [effect.channels.index(name) for name in order]]
    x = np.arange(len(order))
    axes.bar(x, before, 0.8, color=GREY)
    axes.bar(x, after, 0.4, color=BLUE)
    bad = np.isin(order, [*_found(effect, "bad_channels").get("bad", ())])
    tops = np.maximum(before, after) + 0.08 * effect.sizes.max()
    axes.plot(x[bad], tops[bad], "x", color=VERMILION)
    axes.set(ylabel="RMS (µV)", xmargin=0.01)
    scalp.name_channels(axes.xaxis, order, rotation=90 if len(order) > 16 else 0)
