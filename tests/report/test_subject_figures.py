"""The figure of several runs for each subject draws the tables' numbers, under legible names."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection

from errpnet.evaluation.comparison import Comparison
from errpnet.report.subject_figures import session_plot, subject_plot

pytestmark = pytest.mark.slow


def made(n_subjects, n_runs, error_bars="interval"):
    """Random scores. The first has no interval, and the last subject's runs differ."""
    runs = [f"model_{n}" for n in range(n_runs)]
    subjects = [f"sub-{n:03}" for n in range(n_subjects)]
    table = pd.DataFrame(itertools.product(runs, subjects), columns=["run", "subject"])
    auc = np.random.default_rng(0).uniform(0.5, 0.9, len(table))
    table = table.assign(auc=auc, low=auc - 0.1, high=auc + 0.05, standard_error=0.02)
    table.loc[0, ["low", "high"]] = math.nan
    scores = table.groupby("run", sort=False)[["auc", "low", "high"]].mean().reset_index()
    within = pd.DataFrame({"run": runs[0], "against": runs[1], "subject": subjects})
    within["significant"] = within["subject"] == subjects[-1]
    sessions = pd.concat(
        [table.assign(session="a"), table.assign(session="b", auc=auc - 0.01)], ignore_index=True
    )
    none = pd.DataFrame()
    comparison = Comparison(
        "auc", "t", "none", scores, table, none, within, none, {}, [], sessions, error_bars
    )
    return comparison, dict(zip(runs, runs, strict=True))


def drawn(axes, number):
    """A run's scores, by the name under each."""
    line = [line for line in axes.lines if line.get_linestyle() == "None"][number]
    names = [label.get_text() for label in axes.get_xticklabels()]
    return {names[round(x)]: y for x, y in line.get_xydata()}


@pytest.mark.parametrize(("n_subjects", "n_runs"), [(1, 2), (8, 3), (8, 10), (95, 3), (130, 10)])
def test_each_score_stands_over_its_subjects_name_and_no_names_collide(n_subjects, n_runs):
    comparison, names = made(n_subjects, n_runs)
    figure = subject_plot(comparison, names, []).figure
    for number, run in enumerate(names):
        found = {name: y for axes in figure.axes for name, y in drawn(axes, number).items()}
        expected = comparison.subjects[comparison.subjects["run"] == run].set_index("subject")[
            "auc"
        ]
        assert found.pop("Mean", expected.mean()) == pytest.approx(expected.mean())
        assert found == expected.to_dict()
    figure.draw_without_rendering()
    for axes in figure.axes:
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
    assert figure.legends[0].get_window_extent().width < figure.bbox.width


@pytest.mark.parametrize(
    ("error_bars", "lengths"),
    [("interval", [0.15] * 2), ("standard_error", [0.04] * 3), ("none", [])],
)
def test_the_bars_are_those_that_were_asked_for_and_a_star_marks_the_test(error_bars, lengths):
    [axes] = subject_plot(*made(3, 2, error_bars), []).figure.axes
    bars = next(part for part in axes.collections if isinstance(part, LineCollection))
    found = [np.ptp(bar[:, 1]) for bar in bars.get_segments()[:3] if len(bar) == 2]
    assert found == pytest.approx(lengths)
    assert [round(star.get_position()[0]) for star in axes.texts] == [2]


def test_each_session_has_a_panel_unless_the_subjects_are_too_many():
    comparison, names = made(4, 2)
    first, second = session_plot(comparison, names, []).figure.axes
    assert second.get_title("left") == "Session b"
    assert drawn(second, 1)["sub-002"] == pytest.approx(drawn(first, 1)["sub-002"] - 0.01)
    assert list(drawn(session_plot(*made(1, 2), []).figure.axes[0], 0)) == ["a", "b"]
    assert session_plot(*made(95, 2), []) is None
