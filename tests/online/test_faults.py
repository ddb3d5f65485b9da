"""A damaged signal gets a message and a restart, and makes no detection of its own."""

import itertools

import numpy as np
import pytest

from errpnet import Detector
from errpnet.online import live
from tests.online.signals import feed, onsets

SPAN = slice(13 * 128, 14 * 128)  # between the second and the third error
# The offsets after a fault. Filters that ran across such a step would ring like an error.
SHIFT = 4e-3 * np.array([0.7, 0.6, 1.0, 0.6, 0.3, 0.8, 0.3, -0.3, 0])[:, None]


def damaged(raw, fault):
    x, stamps = raw.get_data(), raw.times.copy()
    if fault != "frozen":
        x[:, SPAN.start :] += SHIFT / (1 if fault == "jump" else 20)
    if fault in ("nan", "inf"):
        x[2, SPAN] = float(fault)
    elif fault == "frozen":
        x[:, SPAN] = x[:, SPAN.start, None]
    elif fault == "zeros":
        x[:, SPAN] = 0
    elif fault == "dropped":
        x, stamps = np.delete(x, SPAN, axis=1), np.delete(stamps, SPAN)
    return x, stamps


@pytest.mark.parametrize("size", [29, 10_000])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("nan", "at 13.0 s: There are NaN samples on FCz"),
        ("inf", "at 13.0 s: There are NaN samples on FCz"),
        ("frozen", "at 13.1 s: The signal is frozen"),
        ("zeros", "at 13.0 s: The signal jumps"),
        ("jump", "at 13.0 s: The signal jumps"),
        ("dropped", "at 13.0 s: 1 s of signal is missing"),
    ],
)
def test_detection_pauses_and_recovers(checkpoint, raw, caplog, fault, message, size):
    x, stamps = damaged(raw, fault)
    detector = Detector(checkpoint, raw.ch_names, 128)
    windows, found = feed(detector, x, np.arange(size, x.shape[1], size), stamps)
    np.testing.assert_allclose(found[:, 2], onsets(raw, "error"), atol=0.1)
    assert np.isfinite(windows).all()
    assert not ((windows[:, 0] > 13.15) & (windows[:, 0] < 14.3)).any()
    assert len(caplog.messages) == 1 and message in caplog.text


def test_the_same_step_does_fool_a_detector_that_is_not_told(checkpoint, raw):
    """The control of the test above: without timestamps, lost samples cannot be seen."""
    x, _ = damaged(raw, "dropped")
    _, found = feed(Detector(checkpoint, raw.ch_names, 128), x)
    assert (np.abs(found[:, 2] - 13) < 1).any()


def test_a_clock_that_is_set_back_restarts_the_filters(checkpoint, raw, caplog):
    x, stamps = damaged(raw, "reset")
    stamps[SPAN.start :] -= 100
    _, found = feed(Detector(checkpoint, raw.ch_names, 128), x, [999], stamps)
    np.testing.assert_allclose(found[:, 2], onsets(raw, "error") - [0, 0, 100, 100], atol=0.1)
    assert "The timestamps go backwards" in caplog.text


def test_jitter_and_mains_hum_are_no_faults(checkpoint, raw, caplog):
    late = np.repeat(np.random.default_rng(0).uniform(0, 0.05, raw.n_times // 8), 8)
    x = raw.get_data() + 1e-3 * np.sin(2 * np.pi * 50 * raw.times)
    windows, _ = feed(
        Detector(checkpoint, raw.ch_names, 128), x, range(8, 3840, 8), raw.times + late
    )
    assert len(windows) > 28 * 32 and not caplog.messages


def test_a_few_lost_samples_are_told_of_and_detection_goes_on(checkpoint, raw, caplog):
    x, stamps = (np.delete(v, slice(1700, 1705), axis=-1) for v in (raw.get_data(), raw.times))
    _, found = feed(Detector(checkpoint, raw.ch_names, 128), x, range(16, 3800, 16), stamps)
    np.testing.assert_allclose(found[:, 2], onsets(raw, "error"), atol=0.1)
    assert "fewer samples come than 128 Hz would give" in caplog.text


def test_an_event_in_a_fault_or_long_past_is_not_scored(checkpoint, raw, caplog):
    x, _ = damaged(raw, "nan")
    detector = Detector(checkpoint, raw.ch_names, 128, events="feedback")
    for time in (10.75, 12.75, 16.75):
        detector.mark("feedback", time)
    assert feed(detector, x[:, :3000], [1800])[0][:, 2].tolist() == [10.75, 16.75]
    detector.mark("feedback", 4.75)
    assert not len(feed(detector, x[:, 3000:])[0])
    lost = [message for message in caplog.messages if "not scored" in message]
    assert len(lost) == 2 and "12.75" in lost[0] and "4.75" in lost[1]


def test_a_slow_model_skips_to_the_present(checkpoint, raw, caplog, monkeypatch):
    x, plain = raw.get_data(), Detector(checkpoint, raw.ch_names, 128)
    expected = dict(feed(plain, x)[0][:, :2])
    detector = Detector(checkpoint, raw.ch_names, 128)
    pacer = live.Pacer(detector, 128, 1.0, "amp")
    monkeypatch.setattr(live.time, "monotonic", itertools.count(step=3).__next__)
    for low, high in [(0, 128), (128, 256), (256, 640), (640, 1024)]:
        pacer.push(x[:, low:high], raw.times[low:high])
        if high > 256:
            assert detector.rule.count <= len(detector.windows) <= detector.rule.count + 1
            assert detector.windows[-1].time > (high - 5) / 128
            for time, probability, _ in detector.windows:
                assert probability == pytest.approx(expected[time], rel=1e-3)
    assert len(caplog.messages) == 1
    assert "The model is slower than the stream: 3.0 s was waiting" in caplog.text
