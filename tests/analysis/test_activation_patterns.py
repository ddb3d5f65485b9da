from dataclasses import replace

import numpy as np
import pytest
import torch
from statsmodels.stats.proportion import proportion_confint

import errpnet
from errpnet.analysis.activation_patterns import activation_pattern, attribution, calibration
from tests.helpers import make_trials

CHANNELS = ("Fp1", "Fp2", "Fz", "FCz", "Cz", "Pz")


def test_the_pattern_of_a_linear_score_is_the_covariance_times_the_weights():
    trials = make_trials(sfreq=50.0, margin=3)  # one sample to a column
    flat = 1e6 * trials.x[..., 3:-3].reshape(len(trials), -1).astype(float)
    weights = np.random.default_rng(0).standard_normal(flat.shape[1])
    expected = np.cov(flat.T, ddof=0) @ weights / (flat @ weights).std()
    found = activation_pattern("S", trials, flat @ weights).pattern
    np.testing.assert_allclose(found.to_numpy().ravel(), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("channel", "time", "sign", "warning"),
    [
        ("FCz", 0.3, "fixed", None),
        ("Fp1", 0.3, "fixed", "beside the eyes"),
        ("Fp1", 0.3, "random", "beside the eyes"),
        ("Cz", -0.15, "fixed", "before the event"),
    ],
)
def test_a_pattern_in_the_wrong_place_gives_a_warning(channel, time, sign, warning):
    trials = make_trials(200, CHANNELS, tmin=-0.3, erp=0, power=0)
    rng = np.random.default_rng(1)
    size = trials.y * (rng.choice([-1, 1], 200) if sign == "random" else 1)
    wave = 4e-5 * np.exp(-0.5 * ((trials.times - time) / 0.05) ** 2)
    trials.x[:, CHANNELS.index(channel)] += size[:, None] * wave
    trials = replace(trials, x=trials.x - trials.x.mean(-1, keepdims=True))
    artifact_warnings = activation_pattern(
        "S", trials, trials.y + 0.3 * rng.standard_normal(200)
    ).artifact_warnings()
    assert [warning in text for text in artifact_warnings] == ([True] if warning else [])


@pytest.mark.slow
def test_attribution_lies_on_the_potential_and_sums_to_the_gap_in_log_odds():
    trials = make_trials(128, error_rate=0.5, power=0)
    model = errpnet.build_model("convnet", training={"steps": 30})
    decoder = errpnet.fit(trials, model).decoder
    odds = decoder.log_odds(decoder.embed_all(torch.from_numpy(trials.x))).numpy()
    found = attribution(decoder, trials, 0)
    gap = odds[trials.y == 1].mean() - odds[trials.y == 0].mean()
    assert found.sum(axis=None) == pytest.approx(gap, rel=0.2)
    assert found.loc[["Fz", "FC1", "FCz", "FC2", "Cz"], 0.18:0.46].sum(axis=None) > 0.7 * gap


def test_calibration_has_wilsons_intervals_and_counts_repeats_once():
    rng = np.random.default_rng(0)
    p = rng.random(2000)
    y = (rng.random(2000) < p**2).astype(float)
    curve = calibration(np.tile(p, 3), np.tile(y, 3), 2000)
    np.testing.assert_allclose(curve["observed"], curve["predicted"] ** 2, atol=0.08)
    expected = proportion_confint(200 * curve["observed"], 200, method="wilson")
    np.testing.assert_allclose(curve[["low", "high"]].T, expected, atol=1e-9)
