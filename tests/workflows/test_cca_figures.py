"""The first CCA component, the Fisher scores and the scalp maps of a ``cca_qda`` run."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.feature_selection import f_classif

import errpnet
from errpnet.analysis.cca import cca_views, held_out_component
from errpnet.models.base import InputSpec, build_decoder
from errpnet.models.classical.cca_qda import cca_filters
from errpnet.report import cca
from errpnet.report.page import plots_of
from errpnet.workflows import cca_figures, training
from tests.helpers import CHANNELS, SMALL, make_trials

pytestmark = pytest.mark.slow

NAMES = ["cca_component", "cca_fisher", "scalp_maps_over_time"]
BUMP = np.exp(-0.5 * ((np.arange(48) / 64 - 0.375) / 0.04) ** 2)


def planted(channels=CHANNELS):
    """White noise of 10 µV, where every second trial has a bump of 30 µV at the third channel."""
    x = 1e-5 * np.random.default_rng(0).standard_normal((120, len(channels), 48))
    y = np.arange(120) % 2
    x[y == 1, min(2, len(channels) - 1)] += 3e-5 * BUMP
    trials = make_trials(120, sfreq=64.0, tmax=0.75)
    return replace(trials, x=x.astype(np.float32), y=y, channels=tuple(channels))


def views_of(trials, **settings):
    model = errpnet.build_model("cca_qda", **settings)
    return cca_views(build_decoder(model, InputSpec.of(trials)), trials)


def figures(views):
    return {plot.name: plot.figure for plot in plots_of([cca.section(views)])}


@pytest.mark.parametrize("sign", [1, -1])
def test_the_component_is_the_planted_wave_with_its_sign(sign):
    trials = planted()
    axes = figures(views_of(replace(trials, x=sign * trials.x)))["cca_component"].axes[0]
    drawn = {line.get_label(): line.get_xydata() for line in axes.lines}
    np.testing.assert_allclose(drawn["error"][:, 0], trials.times, atol=1e-4)
    assert np.corrcoef(drawn["error"][:, 1], sign * BUMP)[0, 1] > 0.95
    assert np.abs(drawn["no error"][:, 1]).max() < 0.5


def test_noise_gives_the_component_no_difference_as_it_would_on_its_training_trials():
    x = torch.randn(40, 64, 3, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    y = torch.arange(40) % 2
    weights = cca_filters(x, y)[0]
    held_out, own = (
        f_classif(component, y)[1].min()
        for component in (held_out_component(x, y, weights), weights @ x)
    )
    assert own < 1e-6 and held_out > 0.01


def test_the_fisher_scores_are_scikit_learns_f_and_the_kept_ones_are_marked():
    trials = planted()
    axes = figures(views_of(trials))["cca_fisher"].axes[0]
    x = torch.from_numpy(trials.x).double()
    features = (cca_filters(x, torch.from_numpy(trials.y))[:4] @ x).flatten(1)
    f = f_classif(features, trials.y)[0]  # with 60 trials of each class, 60 times the Fisher score
    np.testing.assert_allclose(axes.collections[0].get_array().ravel(), f / 60, rtol=1e-6)
    kept = trials.times[np.flatnonzero((f - f.mean()) / f.std() >= 0.8)]
    np.testing.assert_allclose(axes.lines[-1].get_xydata(), np.c_[kept, 0 * kept], atol=1e-4)


def test_the_maps_show_the_bump_where_and_when_it_is():
    *heads, _ = figures(views_of(planted()))["scalp_maps_over_time"].axes
    values = np.array([axes.collections[0].get_array() for axes in heads]).reshape(3, 10, -1)
    assert np.unravel_index(values[0].argmax(), values[0].shape) == (
        4,
        sorted(CHANNELS).index(CHANNELS[2]),
    )
    assert heads[4].get_title() == "344 ms"
    assert values[0].max() == pytest.approx(30 * BUMP[20:25].mean(), abs=2)
    np.testing.assert_allclose(values[2], values[0] - values[1], atol=1e-9)


def test_many_subjects_take_no_more_room_than_a_few():
    (one,) = views_of(planted())
    (other,) = views_of(planted(("Cz", "Pz", "O1")), rate=32)
    drawn = figures([replace(one if n % 9 else other, subject=f"S{n}") for n in range(200)])
    assert list(drawn) == NAMES and all(figure.get_figheight() < 4 for figure in drawn.values())
    assert len(drawn["cca_component"].axes[1].get_yticks()) <= 24


def test_what_cannot_be_drawn_is_named():
    fixed = cca.section(views_of(planted(), spatial_filter="car"))
    assert "no CCA component" in fixed.parts[0]
    assert len(plots_of([fixed])[0].figure.axes[0].get_yticks()) == len(CHANNELS)
    assert "No scalp maps" in cca.section(views_of(planted(("a",)))).parts[-1]


@pytest.mark.parametrize(
    "words",
    [
        ["experiment=corbin_2019", "cost=1", "cv=cross_subject"],
        ["experiment=corbin_2019_online", "preprocess.cleaning.eog_regression=true"],
    ],
    ids=["trials", "detector"],
)
def test_a_finished_plan_gives_the_section_or_says_why_not(cli, monkeypatch, words):
    conclude, found = training.conclude, []

    def watched(plan, *others, **options):
        concluded = conclude(plan, *others, **options)
        found.extend(s for s in concluded[1] if [plot.name for plot in plots_of([s])] == NAMES)
        next(iter(plan.checkpoints.values())).write_text("spoilt")
        found.extend(cca_figures.cca_sections(plan))
        return concluded

    monkeypatch.setattr(training, "conclude", watched)
    printed = cli("train", *words, *SMALL, "cv.folds=3", "trainer.workers=1", "out=run")
    whole, spoilt = found
    plots = plots_of([whole])
    assert "not the paper" in Path("run/report.html").read_text()
    assert [axes.get_title() for axes in plots[0].figure.axes] == ["S01", "S02"]
    assert "Left out" in spoilt.parts[0] and "does not show the spatial filter" in printed
