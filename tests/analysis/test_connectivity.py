from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from errpnet.analysis.connectivity import matched_sets, rank_sum, subject_connectivity
from errpnet.analysis.connectivity_tables import (
    connectivity_tables,
    pair_table,
    psi_table,
    time_course_table,
)
from errpnet.analysis.settings import LeftOut
from errpnet.config import compose, with_settings
from errpnet.workflows.analysis import AnalyzeCommand
from tests.helpers import make_trials

CHANNELS, SFREQ = ("Pz", "C3", "Fz", "C4", "Oz"), 64.0
DEFAULTS = compose("analyze")


def settings(**connectivity):
    return AnalyzeCommand.parse(with_settings(DEFAULTS, {"connectivity": connectivity}, "analyze"))


def network(n=200, error_rate=0.3, link=0.0, seed=0, tmin=-0.7, tmax=1.0):
    """Theta at Fz and Pz in white noise. After an error, Fz's reaches Pz two samples later."""
    trials = make_trials(n, CHANNELS, SFREQ, tmin, tmax, error_rate=error_rate, seed=seed)
    rng, length = np.random.default_rng(seed), trials.n_times
    band = signal.butter(2, [3.5, 6.5], "bandpass", fs=SFREQ, output="sos")
    frontal, parietal = 3 * signal.sosfilt(band, rng.standard_normal((2, n, length + 66)))[..., 64:]
    x = rng.standard_normal(trials.x.shape)
    share = link * trials.y[:, None] * (trials.times >= 0)
    x[:, 2] += frontal[:, 2:]
    x[:, 0] += share * frontal[:, :-2] + np.sqrt(1 - share**2) * parietal[:, 2:]
    return replace(trials, x=(1e-5 * x).astype(np.float32))


@pytest.mark.parametrize("model", ["pairwise", "full"])
def test_a_planted_link_is_found_with_its_band_pair_direction_and_time(model):
    found = [subject_connectivity("S01", network(link=0.8), settings(model=model))]
    pairs = pair_table(found, 0.05)
    assert len(pairs) == 3 * 10 and found[0].models[0]["model"] == model
    for measure in ("difference", "imaginary_difference", "psi_difference"):
        top = pairs.loc[pairs[measure].abs().idxmax()]
        assert (top.channel_a, top.channel_b, top.band) == ("Pz", "Fz", "theta")
    assert top.significant and top.leader == "Fz"
    assert top.error > 0.5 > 0.2 > top.correct
    others = pairs[(pairs["channel_a"] != "Pz") | (pairs["channel_b"] != "Fz")]
    assert others["significant"].sum() <= 1 and (others["leader"] != "").sum() <= 1

    course = (
        time_course_table(found, pairs, "theta").query("rank == 1").set_index("time")["difference"]
    )
    assert course[:-0.25].abs().max() < 0.25 < 0.4 < course[0.3:].min()
    before, after = psi_table(found).query("channel_a == 'Pz' and channel_b == 'Fz'")["error"]
    assert after < -0.15 and abs(before) < 0.05


def test_standardized_windows_give_a_loud_trial_no_more_weight():
    trials, chosen = network(link=0.8), settings(order=4, step=0.25, standardize=True)
    gains = np.random.default_rng(0).lognormal(0, 2, (*trials.x.shape[:2], 1))
    loud = replace(trials, x=(gains * trials.x).astype(np.float32))
    options = chosen.connectivity.changed(remove_evoked=False)
    plain, scaled = (
        subject_connectivity("S", one, chosen.changed(connectivity=options)).coherence
        for one in (trials, loud)
    )
    np.testing.assert_allclose(scaled, plain, atol=1e-4)
    pair = 1  # Pz and Fz
    assert plain[1, -1, pair] > 0.5 > 0.2 > plain[1, 0, pair]


def test_subjects_tests_can_go_uncorrected_and_the_groups_cannot():
    chosen = settings(order=4, step=0.5, subject_correction="none")
    found = [subject_connectivity("S", network(), chosen)]
    tables = connectivity_tables(found, chosen.connectivity, 0.2)
    each, group = tables["coherence_subjects"], tables["coherence"]
    assert each["significant"].equals(each["p"] <= 0.2)
    assert each["significant"].sum() > group["significant"].sum()


@pytest.mark.slow
def test_two_classes_of_one_process_do_not_differ_however_unequal_their_counts():
    chosen = settings(order=4, step=0.5)
    found = [subject_connectivity("S", network(200, 0.1, seed=seed), chosen) for seed in range(30)]
    tables = [pair_table([one], 0.05) for one in found]
    for prefix in ("", "imaginary_", "psi_"):
        # With no true effect, the false discovery rate is the chance of any discovery.
        assert sum(table[f"{prefix}significant"].any() for table in tables) <= 4
        assert np.mean([table[f"{prefix}p"] < 0.05 for table in tables]) < 0.08
    # Fitted to all 180 correct trials, their coherence would be a third of the errors' 0.08.
    pooled = pair_table(found, 0.05)
    assert pooled["error"].mean() > 0.05 and abs(pooled["difference"].mean()) < 0.006
    assert abs(np.mean([np.diff(one.coherence, axis=0) for one in found])) < 0.01
    assert not pooled["significant"].any()


def test_a_source_of_opposite_polarity_does_not_turn_the_direction():
    trials = network(600, link=0.95)
    trials.x[:, 0] *= -1
    pairs = pair_table([subject_connectivity("S", trials, settings(step=0.5))], 0.05)
    link = pairs.query("channel_a == 'Pz' and channel_b == 'Fz' and band == 'theta'").iloc[0]
    assert link.imaginary_z > 0 and link.leader == "Fz"


def test_a_slope_that_turns_beside_the_rhythm_names_no_leader():
    one = subject_connectivity("S", network(link=0.8), settings(step=0.5))
    one.rank_sum[2, 1, 1] = 6  # the phase slope of Pz and Fz in alpha, as if Pz led
    link = pair_table([one], 0.05).query("channel_a == 'Pz' and channel_b == 'Fz'")
    assert list(link["leader"]) == ["Fz", "", ""]


def test_an_evoked_response_alone_is_no_link():
    trials = network()
    trials.x[trials.y == 1] += 3e-5 * np.sin(2 * np.pi * 5 * trials.times).astype(np.float32)
    removed, kept = (
        pair_table([subject_connectivity("S", trials, settings(remove_evoked=flag))], 0.05)
        for flag in (True, False)
    )
    assert not removed["significant"].any() and kept["significant"].sum() >= 10


@pytest.mark.parametrize("model", ["pairwise", "full"])
def test_an_average_reference_and_a_flat_channel_give_finite_values(model):
    trials = network(link=0.8)
    trials.x[:, :4] -= trials.x[:, :4].mean(1, keepdims=True)
    trials.x[:, 4] = 0
    pairs = pair_table([subject_connectivity("S", trials, settings(model=model))], 0.05)
    assert np.isfinite(pairs.select_dtypes(float)).all(axis=None)
    assert not pairs.query("channel_b == 'Oz'")["significant"].any()


def test_too_few_trials_for_the_full_model_fall_back_on_pairs(caplog):
    trials = make_trials(24, [f"E{n}" for n in range(12)], SFREQ, error_rate=0.5)
    found = subject_connectivity("S", trials, settings(model="full", order=8))
    assert found.models[0]["model"] == "pairwise"
    assert "needs 16 trials of each class" in caplog.text


@pytest.mark.parametrize(
    ("shape", "changes", "reason"),
    [
        ({"tmax": 0.1}, {}, "holds under 12 samples"),
        ({"n": 12}, {}, "trials of each class"),
        ({}, {"order": 20}, "Lower connectivity.order"),
        ({}, {"rate": None, "bands": {"low_beta": [30, 40]}}, "beyond half of 64 Hz"),
    ],
)
def test_too_little_data_gives_a_reason(shape, changes, reason):
    with pytest.raises(LeftOut, match=reason):
        subject_connectivity("S", network(**shape), settings(**changes))


def test_rank_sum_is_scipys_with_ties():
    first, second = np.split(np.random.default_rng(0).integers(0, 9, (30, 2, 5)), [8])
    np.testing.assert_allclose(rank_sum(first, second), stats.ranksums(first, second).statistic)


def test_matched_sets_cover_the_trials_and_repeat_none_within_a_set():
    sets = matched_sets(np.arange(25), 10)
    assert set(sets.flat) == set(range(25)) and [len(set(rows)) for rows in sets] == [10] * 3
