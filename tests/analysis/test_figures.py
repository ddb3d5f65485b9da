"""The values that the ERP and explanation figures show, against trials whose answer is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import errpnet
from errpnet.analysis.activation_patterns import activation_pattern, calibration
from errpnet.report.explanation import attribution_plot, calibration_plot, pattern_parts
from tests.helpers import make_trials

CHANNELS = ("Pz", "Cz", "Fz", "FCz")
FRONT_TO_BACK = [2, 3, 1, 0]
GAINS = np.array([-2.0, 6, 3, 10])  # of the planted peak, in microvolts


@pytest.fixture(scope="module")
def trials():
    """Errors have a peak at 0.3 s. Half of each class is 1 µV higher, and half 1 µV lower."""
    trials = make_trials(40, CHANNELS, sfreq=50.0, tmin=-0.2, tmax=0.6)
    y = np.repeat([0, 1], 20)
    x = y[:, None, None] * difference(trials) + np.tile([1, -1], 20)[:, None, None]
    return replace(trials, x=(1e-6 * x).astype(np.float32), y=y)


@pytest.fixture(scope="module")
def figures(trials):
    settings = {"ers": None, "connectivity": None, "erp": {"baseline": None}, "resamples": 40}
    return errpnet.analyze(trials, **settings).figures


def difference(trials):
    return GAINS[:, None] * np.exp(-0.5 * ((trials.times - 0.3) / 0.05) ** 2)


def cells(axes):
    """A map's values, and the names of its rows."""
    return axes.collections[0].get_array(), [tick.get_text() for tick in axes.get_yticklabels()]


def test_the_waveforms_are_the_class_means_in_microvolts(trials, figures):
    assert [axes.get_title() for axes in figures["waveforms"].axes] == ["FCz", "Cz"]
    for axes in figures["waveforms"].axes:
        wave = difference(trials)[CHANNELS.index(axes.get_title())]
        lines = {line.get_label(): line.get_data() for line in axes.lines}
        for label, mean in {"error": wave, "correct": 0 * wave, "error − correct": wave}.items():
            np.testing.assert_allclose(lines[label], [trials.times, mean], atol=1e-4)


def test_the_scalp_map_has_each_channels_peak_at_its_position(trials, figures):
    head = figures["scalp_maps"].axes[0]
    dots = head.collections[0]
    front_first = np.argsort(-dots.get_offsets()[:, 1])
    assert head.get_title() == "300 ms"
    np.testing.assert_allclose(dots.get_array()[front_first], GAINS[FRONT_TO_BACK], rtol=0.06)


def test_the_fisher_map_runs_from_front_to_back(trials, figures):
    values, names = cells(figures["fisher"].axes[0])
    assert names == ["Fz", "FCz", "Cz", "Pz"]
    expected = difference(trials)[FRONT_TO_BACK] ** 2 / (2 * 20 / 19)
    np.testing.assert_allclose(values, expected, atol=1e-3)


def test_the_pattern_is_the_change_per_standard_deviation_of_the_score(trials):
    plot, _ = pattern_parts([activation_pattern("S", trials, 3.0 * trials.y)])
    values, names = cells(plot.figure.axes[0])
    assert names == ["Fz", "FCz", "Cz", "Pz"]
    np.testing.assert_allclose(values, difference(trials)[FRONT_TO_BACK] / 2, atol=1e-4)


@pytest.mark.slow
def test_the_attribution_is_the_mean_over_subjects_with_a_head_at_its_peak(trials):
    subjects = [activation_pattern("S", trials, 1.0 * trials.y)]
    first = pd.DataFrame(difference(trials), CHANNELS, trials.times)
    grid, _, head = attribution_plot("convnet", [first, 3 * first], subjects).figure.axes
    np.testing.assert_allclose(cells(grid)[0], 2 * difference(trials)[FRONT_TO_BACK])
    assert head.texts[0].get_text() == "At 300 ms"
    np.testing.assert_allclose(sorted(head.collections[0].get_array()), sorted(2 * GAINS))


def test_calibration_has_the_predicted_across_and_the_observed_up():
    p_error = np.repeat([0.2, 0.9], 20)
    y = np.repeat([1.0, 0, 1, 0], [2, 18, 10, 10])
    (axes,) = calibration_plot(calibration(p_error, y, 40)).figure.axes
    np.testing.assert_allclose(axes.lines[1].get_xydata(), [[0.2, 0.1], [0.9, 0.5]])
    # Tables of Wilson's interval give 0.299 to 0.701 for 10 of 20.
    bar = axes.collections[0].get_segments()[1]
    np.testing.assert_allclose(bar, [[0.9, 0.299], [0.9, 0.701]], atol=1e-3)
