from dataclasses import replace

import mne
import numpy as np
import pytest

import errpnet
from errpnet import Detector, ErrpnetError
from errpnet.models.fingerprints import Fingerprints
from tests.online.signals import continuous, feed, onsets, trained

CLEANING = {"bad_channels": True, "asr": True, "eog_regression": True, "reject": True}
CHAINS = {
    "corbin": ("cca_qda", 512.0, {}),
    "uneven resampling": ("windowed_means", 250.0, {"reference": "laplacian", "notch": 50}),
    "baseline": ("tangent_space", 128.0, {"tmin": -0.1, "baseline": [-0.3, 0], "resample": None}),
    "margin": (
        {"name": "csp", "bands": [[4, 8], [8, 14]]},
        128.0,
        {"lowpass": 40, "resample": None},
    ),
    "cleaning": ("toeplitz_lda", 128.0, {"reference": "average", "cleaning": CLEANING}),
    "ica": ("toeplitz_lda", 128.0, {"baseline": "mean", "cleaning": {"ica": "eye"}}),
}


def detector(checkpoint, raw, **options):
    return Detector(checkpoint, raw.ch_names, raw.info["sfreq"], **options)


def log_odds(p):
    return np.log(np.clip(p, 1e-300, None)) - np.log(np.clip(1 - p, 1e-6, None))


@pytest.mark.slow
@pytest.mark.parametrize("chain", CHAINS)
def test_chunks_of_any_size_give_the_offline_causal_posteriors(chain):
    model, sfreq, preprocess = CHAINS[chain]
    checkpoint, raw = trained(model, sfreq, **preprocess), continuous(7, sfreq)
    x = raw.get_data()
    x[:4, round(6.2 * sfreq) : round(6.4 * sfreq)] += 3e-4  # a burst, for ASR to work on
    whole, detections = feed(detector(checkpoint, raw, threshold=0.5, count=2), x)
    probed = mne.io.RawArray(x, raw.info, verbose="error")
    probed.set_annotations(mne.Annotations(whole[:, 2], 0, "probe"))
    offline = errpnet.predict(checkpoint, probed, events="probe")["p_error"].to_numpy()
    assert len(whole) > 80 and len(detections) and np.ptp(log_odds(offline)) > 1
    np.testing.assert_allclose(np.diff(whole[:, 2]), 1 / 32, atol=1e-9)

    for seed, largest in enumerate([4, 40, 700]):
        cuts = np.cumsum(np.random.default_rng(seed).integers(0, largest + 1, x.shape[1]))
        one = detector(checkpoint, raw, threshold=0.5, count=2)
        windows, found = feed(one, x, cuts[cuts < x.shape[1]])
        np.testing.assert_allclose(log_odds(windows[:, 1]), log_odds(offline), 1e-3, 1e-3)
        np.testing.assert_array_equal(windows[:, ::2], whole[:, ::2])
        np.testing.assert_array_equal(found[:, ::2], detections[:, ::2])


@pytest.mark.slow
@pytest.mark.parametrize("sfreq", [128.0, 250.0])
@pytest.mark.parametrize("future", [3e-5, 1.0, np.nan])
def test_future_samples_change_no_earlier_output(checkpoint, sfreq, future):
    raw = continuous(12, sfreq)
    x = raw.get_data()
    before = feed(detector(checkpoint, raw), x)
    for cut in np.random.default_rng(0).integers(6 * sfreq, 11 * sfreq, 4):
        changed = x.copy()
        changed[:, cut:] += future * np.arange(1, len(x) + 1)[:, None]
        after = feed(detector(checkpoint, raw), changed)
        for old, new in zip(before, after, strict=True):
            old, new = (rows[rows[:, 0] < (cut - 0.5) / sfreq] for rows in (old, new))
            assert len(old)
            np.testing.assert_allclose(new, old, rtol=1e-4)
        assert not np.array_equal(before[0], after[0])


@pytest.mark.slow
def test_a_window_comes_with_the_sample_that_completes_it(checkpoint):
    raw = continuous(4, 250.0)
    one, times = detector(checkpoint, raw), []
    for index, sample in enumerate(raw.get_data().T):
        one.push(sample[:, None])
        times += [(window.time, index / 250) for window in one.windows]
    assert len(times) > 50
    np.testing.assert_array_equal(*np.transpose(times))


def test_it_finds_the_planted_errors_at_another_rate(checkpoint_file):
    raw = continuous(sfreq=500.0)
    _, found = feed(detector(checkpoint_file, raw), raw.get_data())
    np.testing.assert_allclose(found[:, 2], onsets(raw, "error"), atol=0.1)
    np.testing.assert_allclose(found[:, 0] - found[:, 2], 51 / 64, atol=1 / 500)


def test_channels_go_by_name_and_units_by_row(checkpoint, raw):
    expected, _ = feed(detector(checkpoint, raw), raw.get_data())
    names = ["Status", *[name.upper() for name in raw.ch_names[::-1]]]
    x = np.vstack([np.full(raw.n_times, np.nan), 1e6 * raw.get_data()[::-1]])
    x[-1] /= 1e3
    other = Detector(checkpoint, names, 128, unit=["none", *["microvolts"] * 8, "mV"])
    np.testing.assert_allclose(feed(other, x)[0], expected, rtol=1e-3)


def test_times_are_on_the_clock_of_the_timestamps(checkpoint, raw):
    _, plain = feed(detector(checkpoint, raw), raw.get_data())
    _, found = feed(detector(checkpoint, raw), raw.get_data(), [1000], 5000 + raw.times)
    np.testing.assert_allclose(found - [5000, 0, 5000], plain, atol=1e-5)


def test_a_trial_start_silences_the_dead_time(checkpoint, raw):
    one, errors = detector(checkpoint, raw, start="go", dead_time=0.5), onsets(raw, "error")
    one.mark("go", errors[0] - 0.2)
    one.mark("go", errors[1] - 0.8)
    one.mark("other", errors[2] - 0.2)
    np.testing.assert_allclose(feed(one, raw.get_data())[1][:, 2], errors[1:], atol=0.1)


def test_a_stored_rule_keeps_its_dead_time(checkpoint, raw):
    untuned = trained()

    def first_window(stored):
        one = errpnet.Detector(
            stored, raw.ch_names, 128, start="go", threshold=0, count=1, refractory=0
        )
        one.mark("go", 5)
        found = feed(one, raw.get_data()[:, :1024])[1][:, 2]
        return found[found > 4.5].min() + checkpoint.preprocessing.tmin - 5

    older = {key: value for key, value in checkpoint.detector.items() if key != "from_window_start"}
    assert first_window(checkpoint) == pytest.approx(0.25, abs=0.02)
    assert first_window(replace(checkpoint, detector=older)) == pytest.approx(0.45, abs=0.02)
    assert first_window(untuned) == pytest.approx(0.25, abs=0.02)
    untuned.decoder.trial_fingerprints = Fingerprints()
    assert first_window(untuned) == pytest.approx(0.45, abs=0.02)


@pytest.mark.parametrize("late", [-1, 0, 3])
def test_marker_mode_scores_as_predict_does_whenever_the_marker_comes(checkpoint, raw, late):
    table = errpnet.predict(checkpoint, raw, error="error", correct="correct")
    one, x = detector(checkpoint, raw, events=["error", "correct"]), raw.get_data()
    windows, found = [], []
    for second in range(30):
        for mark in raw.annotations:
            if int(mark["onset"]) + late == second:
                one.mark(mark["description"], mark["onset"])
        found += one.push(x[:, 128 * second : 128 * (second + 1)])
        windows += one.windows
    np.testing.assert_allclose([w.onset for w in windows], table["onset"])
    np.testing.assert_allclose([w.probability for w in windows], table["p_error"], rtol=1e-3)
    assert [w.onset for w in found] == table["onset"][table["decision"] == 1].tolist() != []


@pytest.mark.slow
def test_a_model_keeps_its_own_rule(raw, caplog):
    off = dict.fromkeys(["covariance", "focused", "delta", "theta", "network"])
    checkpoint = trained({"name": "fusion", "members": off, "cost": 4})
    assert detector(checkpoint, raw, events="error").rule.threshold == pytest.approx(0.2)
    assert detector(checkpoint, raw).rule.threshold == pytest.approx(9 / (9 + 4), abs=1e-4)
    assert "no tuned rule" in caplog.text


def test_memory_holds_no_more_after_five_minutes_than_after_one(checkpoint, raw):
    def held(value):
        if isinstance(value, np.ndarray):
            return value.size
        if isinstance(value, list | tuple):
            return 1 + sum(map(held, value))
        online = type(value).__module__.startswith("errpnet.online")
        return sum(map(held, vars(value).values())) if online else 1

    one, x, sizes = detector(checkpoint, raw, start="start"), raw.get_data(), []
    for turn in range(10):
        for start in onsets(raw, "start"):
            one.mark("start", 30 * turn + start)
        one.push(x)
        sizes.append(held(one))
    assert sizes[-1] == sizes[1]


def test_a_whole_rule_is_used_as_it_is(checkpoint, raw):
    first = detector(checkpoint, raw, threshold=0.5, count=2, refractory=0.1)
    second = detector(checkpoint, raw, rule=first.rule)
    assert second.rule == first.rule != detector(checkpoint, raw).rule
    assert second.push(raw.get_data()) == first.push(raw.get_data()) != []
    with pytest.raises(ErrpnetError, match="rule is not a setting"):
        detector(checkpoint, raw, rule=first.rule, count=3)


def test_a_zero_phase_checkpoint_is_refused(raw):
    with pytest.raises(ErrpnetError, match="zero-phase.*preprocess.causal=true"):
        detector(trained(causal=False), raw)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": ["Fz", "Cz"]}, "lacks the channels FC1, FCz"),
        ({"sfreq": 16}, "runs at 16 Hz.*needs 20 Hz"),
        ({"unit": "furlongs"}, "unit=furlongs is not known"),
        ({"treshold": 0.5}, "treshold is not a setting"),
        ({"threshold": 90}, "from 0 to 1"),
        ({"events": "a", "count": 3}, "count is for a sliding window"),
        ({"events": "a", "start": "b"}, "start is for a sliding window"),
        ({"events": "a", "false_alarms": 0}, "false_alarms is for a sliding window"),
        ({"false_alarms": 1, "threshold": 0.5}, "one or the other"),
    ],
)
def test_settings_that_cannot_work_are_refused(checkpoint, raw, options, message):
    with pytest.raises(ErrpnetError, match=message):
        Detector(checkpoint, **{"channels": raw.ch_names, "sfreq": 128} | options)


def test_chunks_that_cannot_be_right_are_refused(checkpoint, raw):
    x = raw.get_data()
    with pytest.raises(ErrpnetError, match="Transpose"):
        detector(checkpoint, raw).push(x.T)
    with pytest.raises(ErrpnetError, match="one finite timestamp for each"):
        detector(checkpoint, raw).push(x, raw.times[1:])
    for scale in (1e6, 1e3, 1e-3):
        with pytest.raises(ErrpnetError, match="another unit"):
            detector(checkpoint, raw).push(scale * x)
