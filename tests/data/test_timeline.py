import numpy as np
import pytest

from errpnet.data.timeline import fit_timeline
from errpnet.messages import ErrpnetError


def stamped(kind, rate, n, rng):
    """The stamps of a clock that is a little off, with the jitter of one kind of recorder."""
    true = np.arange(n) / (rate * (1 + rng.uniform(-2e-4, 2e-4)))
    packet = int(rng.choice([4, 12, 40]))
    delay = rng.exponential(0.005, n // packet + 1).repeat(packet)[:n]
    if kind == "each sample":
        return true + rng.uniform(0, 0.004, n)
    if kind == "counted back from each packet":
        return true + delay
    if kind == "one for each packet":
        return np.maximum.accumulate(true[::packet].repeat(packet)[:n] + delay)
    return true.round(3)


KINDS = ["rounded", "each sample", "counted back from each packet", "one for each packet"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_jitter_is_no_gap(kind):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        rate = rng.choice([128, 250, 256, 500, 1000])
        timeline = fit_timeline(1e6 + stamped(kind, rate, 20_000, rng), "a")
        assert (timeline.sfreq, timeline.indices[-1]) == (rate, 19_999), seed


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_gap_is_found_under_jitter(kind):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        rate, start = rng.choice([128, 250, 256, 500, 1000]), 120 * rng.integers(30, 130)
        kept = np.r_[:start, start + 600 : 20_000]
        timeline = fit_timeline(stamped(kind, rate, 20_000, rng)[kept], "a")
        assert timeline.sfreq == rate, seed
        assert np.flatnonzero(np.diff(timeline.indices) > 1).tolist() == [start - 1], seed
        assert np.abs(timeline.indices - kept).max() <= 2, seed


def test_single_lost_samples_are_found_on_a_good_clock():
    kept = np.delete(np.arange(5000), [100, 900, 901, 2500, 4000])
    assert fit_timeline((kept / 250).round(3), "a").indices.tolist() == kept.tolist()


def test_a_long_pause_is_shortened_and_events_stay_on_their_samples():
    stamps = np.r_[np.arange(500), 360_000 + np.arange(500)] / 100
    timeline = fit_timeline(stamps, "a")
    assert timeline.indices[500] == 500 + 60 * 100
    assert timeline.samples_at(stamps[[10, 700]]).tolist() == timeline.indices[[10, 700]].tolist()


def test_a_clock_that_is_set_back_is_refused():
    with pytest.raises(ErrpnetError, match="backwards in a after 3,000 samples"):
        fit_timeline(np.r_[np.arange(3000), np.arange(2000, 9000)] / 250, "a")


@pytest.mark.parametrize("burst", [60, 120, 250])
def test_samples_that_are_stamped_as_each_burst_is_unpacked(burst):
    index = np.arange(6000)
    timeline = fit_timeline(1.7e9 + index // burst * burst / 250 + index % burst * 1e-5, "a")
    assert (timeline.sfreq, timeline.length) == (250, 6000)
