"""A training report draws the scores of the run's own predictions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import confusion_matrix, roc_auc_score

import errpnet
from errpnet.report.page import plots_of
from errpnet.report.training import score_sections
from errpnet.testing import CHANNELS, planted
from tests.workflows.runs import NETWORK, write_subjects


@pytest.fixture(scope="module")
def results():
    x, y = planted(180, CHANNELS, 100.0, 0.0, 0.8, erp=0.5, power=0)
    subjects = np.repeat(["S01", "S02", "S03"], 60)
    trials = errpnet.Trials.from_arrays(x, y, 100.0, channels=CHANNELS, subject=subjects)
    return errpnet.cross_validate(trials, "windowed_means", {"name": "within_subject", "folds": 3})


@pytest.fixture(scope="module")
def figures(results):
    return {plot.name: plot.figure for plot in plots_of(score_sections(results, "auc"))}


@pytest.fixture(scope="module")
def aucs(results):
    """A row for each subject, and a column for each fold."""
    folds = results.predictions.groupby(["subject", "fold"])[["label", "p_error"]]
    table = folds.apply(lambda fold: roc_auc_score(fold["label"], fold["p_error"])).unstack()
    assert np.diff(np.sort(table.mean(axis=1))).min() > 0.006, "subjects must be told apart"
    return table


def test_each_subjects_score_interval_and_folds_stand_over_its_name(results, figures, aucs):
    (axes,) = figures["scores"].axes

    def drawn(marker):
        return np.array([line.get_xydata() for line in axes.lines if line.get_marker() == marker])

    assert [label.get_text() for label in axes.get_xticklabels()] == [*aucs.index, "Mean"]
    assert list(axes.get_xticks()) == [0, 1, 2, 3]
    np.testing.assert_allclose(drawn("o")[:, 0], list(enumerate(aucs.mean(axis=1))))
    np.testing.assert_allclose(drawn("D")[0, 0], [3, aucs.mean(axis=None)])
    folds = [line for line in axes.lines if line.get_marker() == "." and len(line.get_xdata())]
    np.testing.assert_allclose([line.get_ydata() for line in folds], aucs)
    assert [set(line.get_xdata().round()) for line in folds] == [{0}, {1}, {2}]
    *intervals, chance = drawn("None")[:, :, 1]
    entries = [*results.metrics["subjects"], results.metrics["mean"]]
    np.testing.assert_allclose(intervals, [entry["intervals"]["auc"] for entry in entries])
    assert list(chance) == [0.5, 0.5]


@pytest.mark.slow
def test_the_area_under_each_roc_curve_follows_from_its_folds_aucs(results, figures, aucs):
    """A fold's n correct trials make n + 1 strips, whose heights sum to n AUC + 1/2."""
    n = results.predictions.query("label == 0").groupby(["subject", "fold"]).size().unstack()
    expected = ((n * aucs + 0.5) / (n + 1)).mean(axis=1)
    lines = figures["roc"].axes[0].lines
    areas = [np.trapezoid(line.get_ydata(), line.get_xdata()) for line in lines]
    assert [line.get_label() for line in lines[-2:]] == ["mean", "chance"]
    np.testing.assert_allclose(areas, [*expected, expected.mean(), 0.5], atol=0.001)


def test_the_confusion_matrix_has_true_classes_in_rows(results, figures):
    axes, table = figures["roc"].axes[1], results.predictions
    counts = confusion_matrix(table["label"], table["decision"])
    shares = confusion_matrix(table["label"], table["decision"], normalize="true")

    assert len(np.unique(counts)) == 4
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Decision", "True class")
    for labels in (axes.get_xticklabels(), axes.get_yticklabels()):
        assert [label.get_text() for label in labels] == ["correct", "error"]
    np.testing.assert_allclose(axes.images[0].get_array(), shares)
    assert {text.get_position(): text.get_text() for text in axes.texts} == {
        (column, row): f"{count}\n{shares[row, column]:.0%}"
        for (row, column), count in np.ndenumerate(counts)
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "more"),
    [
        (["model=windowed_means", "cv=cross_subject"], set()),
        ([*NETWORK, "model.training.validation=0.3"], {"loss", "attribution"}),
    ],
)
def test_a_normal_runs_report_leaves_no_figure_out(cli, words, more):
    printed = cli("train", *write_subjects(), *words, "report=true", "out=run")
    page = Path("run/report.html").read_text(encoding="utf-8")
    drawn = {file.stem for file in Path("run/figures").iterdir()}

    assert "Left out." not in page and "The report" not in printed
    assert drawn == {"scores", "roc", "controls", "pattern", "calibration", *more}
    assert page.count("data:image/svg+xml") == len(drawn)
    first_screen = page.split("<details")[0]
    assert first_screen.count("<img") == 1 and "<table" not in first_screen
    assert " of 2</strong>" in first_screen and "Above chance: " in printed
    assert "We analysed the EEG of 2 participants" in page and "@article{" in page
    table = pd.read_csv("run/tables/scores.csv")
    metrics = errpnet.load_run("run").metrics
    np.testing.assert_allclose(
        table["auc"], [e["auc"] for e in [*metrics["subjects"], metrics["mean"]]]
    )
