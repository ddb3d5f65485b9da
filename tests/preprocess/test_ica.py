"""ICA, ADJUST and the other rules, on planted sources."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.mixture import GaussianMixture

from errpnet.preprocess.artifacts.adjust import adjust, features, threshold
from errpnet.preprocess.artifacts.ica import decompose, fit_ica
from errpnet.preprocess.scalp import centred, polar, textbook_directions
from tests.helpers import make_trials
from tests.preprocess.signals import prepare, rms, simulated, simulated_trials, without_eyes


def likeness(patterns, wanted):
    return abs(wanted @ patterns) / np.linalg.norm(patterns, axis=0) / np.linalg.norm(wanted)


def test_sources_are_recovered_from_a_mixture_of_low_rank():
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((8, 5))
    x = centred((1e-5 * mixing @ rng.laplace(size=(60, 5, 100))).astype(np.float32))
    patterns, filters = decompose(x, 100, None, 0)
    assert_allclose(filters @ patterns, np.eye(5), atol=1e-8)
    assert min(likeness(patterns, column).max() for column in mixing.T) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "seed"), [("adjust", 0), ("adjust", 1), ("eye", 0)])
def test_the_planted_blink_source_is_removed_and_no_brain_source(rule, seed):
    recording, truth = simulated(seed=seed)
    trials = simulated_trials(seed=seed)
    arrays, found = fit_ica(trials, [rule], None, seed)
    blink = likeness(arrays["patterns"], truth.patterns["blink"])
    saccade = likeness(arrays["patterns"], truth.patterns["saccade"])
    assert blink.max() > 0.98 and np.maximum(blink, saccade).min() > 0.9
    assert {"adjust": "blink", "eye": "VEOG"}[rule] in found["removed"][blink.argmax()]["why"]
    still = prepare(without_eyes(recording, truth), preset="default", tmin=-0.2, tmax=0.8)
    assert rms(arrays["matrix"] @ trials.x - still.x) < 0.4 * rms(trials.x - still.x)


def test_without_an_eye_channel_the_eye_rule_is_adjusts(caplog):
    trials = replace(simulated_trials(), eog=None, eog_channels=())
    arrays, _ = fit_ica(trials, ["eye"], 12, 0)
    assert likeness(arrays["patterns"], simulated()[1].patterns["blink"]).max() > 0.98
    assert "chosen by ADJUST's rules" in caplog.text


def test_a_planted_muscle_is_removed():
    trials, rng = simulated_trials(), np.random.default_rng(0)
    pattern = np.array([{"T7": 1, "FC5": 0.4, "F7": 0.3}.get(name, 0) for name in trials.channels])
    bursts = rng.standard_normal((len(trials), 1, 128)) * rng.lognormal(0, 0.7, (len(trials), 1, 1))
    x = (trials.x + 1.5e-5 * pattern[:, None] * bursts).astype(np.float32)
    arrays, found = fit_ica(replace(trials, x=x), ["muscle"], 12, 0)
    assert len(found["removed"]) == 1 and likeness(arrays["patterns"], pattern)[0] > 0.98


def test_too_few_channels_is_a_note(caplog):
    assert fit_ica(make_trials(channels=("Fz", "Cz", "Pz")), ["adjust"], None, 0) is None
    assert "No ICA" in caplog.text


def test_polar_coordinates_are_eeglabs():
    azimuth, radius = polar(np.array([[0.0, 1, 0], [-1, 0, 0], [0.5**0.5, 0, 0.5**0.5]]))
    assert_allclose([azimuth, radius], [[0, -90, 90], [0.5, 0.5, 0.25]])


def test_adjusts_features_follow_their_definitions():
    names = ("Fp1", "Fp2", "AF7", "AF8", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2")
    rng, directions = np.random.default_rng(0), textbook_directions(names)
    pattern, activation = rng.standard_normal(12), rng.laplace(size=(100, 50))
    found = features(pattern[:, None], activation[:, None], directions)
    a = pattern / np.linalg.norm(pattern)
    steps = []
    for row, place in enumerate(directions):
        near = sorted((np.linalg.norm(place - other), a[k]) for k, other in enumerate(directions))
        steps.append(abs(a[row] - np.mean([np.exp(-d) * value for d, value in near[1:11]])))
    variances = np.sort(activation.var(axis=1))[:99]
    expected = {
        "SAD": abs(a[:4].mean()) - abs(a[7:].mean()),
        "SVD": a[:4].var(ddof=1) - a[7:].var(ddof=1),
        "SED": abs(a[2] - a[3]),
        "LR": a[2] * a[3],
        "GDSF": max(steps),
        "TK": np.sort(stats.kurtosis(activation, axis=1))[:99].mean(),
        "MEV": variances.max() / variances.mean(),
    }
    assert {name: value[0] for name, value in found.items()} == pytest.approx(expected)


def test_adjusts_threshold_is_where_scikit_learns_mixture_changes_class():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(0, 1, 50), rng.normal(7, 2, 10)])
    mixture = GaussianMixture(2, tol=1e-9, random_state=0).fit(values[:, None])
    odds = mixture.predict_proba([[threshold(values)]])
    assert_allclose(odds, 0.5, atol=0.01)
    assert threshold(np.ones(4)) == 1
    assert 0.1 < threshold(np.array([0, 0.05, 0.1, 9])) < 9


def test_adjust_names_each_kind_of_artifact():
    recording, truth = simulated()
    rng, directions = np.random.default_rng(0), textbook_directions(recording.eeg)
    brain = [truth.patterns[name] for name in ("parietal", "visual", "alpha_left", "alpha_right")]
    popping = np.eye(32)[recording.eeg.index("CP5")]
    patterns = np.column_stack(
        [truth.patterns["blink"], truth.patterns["saccade"], popping, *brain]
    )
    activations = rng.standard_normal((60, 7, 100))
    activations[:, 0, 50] += 15  # peaked in every trial
    activations[:2, 1:3] *= 8  # large in a few
    found = adjust(patterns, activations, directions)
    assert set(found) == {0, 1, 2} and found[0] == ["blink"] and found[2] == ["discontinuity"]
    assert "horizontal eye movement" in found[1]


@pytest.mark.parametrize(
    ("channels", "note"),
    [("abcd", "ADJUST removes nothing"), (("C3", "Cz", "C4", "Pz"), "So it cannot find: blink")],
)
def test_adjust_says_what_the_montage_hides(channels, note, caplog):
    rng = np.random.default_rng(0)
    found = adjust(np.eye(4), rng.standard_normal((9, 4, 50)), textbook_directions(tuple(channels)))
    assert all(kinds == ["discontinuity"] for kinds in found.values())
    assert note in caplog.text
