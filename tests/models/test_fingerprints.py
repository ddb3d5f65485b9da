"""A copy of a trial is known by its fingerprint, and no other trial is taken for it."""

import numpy as np
import pytest
from scipy import signal

import errpnet
from errpnet.models.fingerprints import Fingerprints, FingerprintSet, magnitudes
from tests.helpers import make_trials

SFREQ = 100.0


def of(x, sfreq=SFREQ):
    return magnitudes([x], sfreq)


def noise(seed, shape=(300, 4, 80)):
    return 1e-5 * np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize(
    "copy",
    [
        pytest.param(lambda x: np.nextafter(x, 1), id="last bit"),
        pytest.param(lambda x: np.round(x, 7), id="0.1 microvolt"),
        pytest.param(lambda x: np.round(2 * x, 6) / 2, id="0.5 microvolt"),
        pytest.param(lambda x: 1e6 * x, id="unit"),
        pytest.param(lambda x: x + 1e-3, id="offset"),
        pytest.param(lambda x: x[::-1], id="order of trials"),
    ],
)
def test_a_copy_is_known(copy):
    x = make_trials().x
    assert FingerprintSet.of(of(x), {}).holds(of(copy(x))).all()


def with_marker(x):
    x[:, 0] = 1e-2 * (np.arange(80) == 40)
    return x


@pytest.mark.parametrize(
    "alike",
    [
        pytest.param(lambda x: x, id="noise"),
        pytest.param(lambda x: x + 2e-3 * signal.windows.gaussian(80, 3), id="huge ERP"),
        pytest.param(with_marker, id="marker channel"),
        pytest.param(lambda x: x * np.array([1, 0, 0, 0])[:, None], id="flat channels"),
        pytest.param(
            lambda x: signal.sosfilt(signal.butter(4, 0.16, output="sos"), x[:, :1])[..., 50:],
            id="one slow, short channel",
        ),
    ],
)
def test_trials_that_resemble_each_other_are_told_apart(alike):
    old, new = (of(alike(noise(seed))) for seed in (0, 1))
    known = FingerprintSet.of(old, {})
    assert known.holds(old).all() and not known.holds(new).any()


def test_a_window_that_overlaps_a_trial_is_another_trial():
    x = noise(0, (300, 4, 90))
    assert not FingerprintSet.of(of(x[..., :80]), {}).holds(of(x[..., 10:])).any()


def test_flat_trials_match_nothing():
    x = noise(0)
    x[:3] = 0
    x[3:6] = 1e-3
    x[6:9] = 1e-15 * np.exp(-np.arange(80) / 20)  # a filter that rings out
    assert FingerprintSet.of(of(x), {}).holds(of(x)).tolist() == [False] * 9 + [True] * 291
    assert FingerprintSet.of(of(x[:3]), {}) is None


def test_a_trial_takes_48_bytes_which_tell_neither_its_sign_nor_its_size_nor_its_place():
    x = noise(0)
    one, other = (FingerprintSet.of(of(given), {}).points for given in (x, -4 * x[::-1]))
    assert one.nbytes == 48 * len(x)
    np.testing.assert_array_equal(one, other)


def test_trials_that_are_known_are_not_stored_again():
    fingerprints = Fingerprints()
    fingerprints.add(of(noise(0)), {})
    fingerprints = Fingerprints.from_state(fingerprints.state())
    for batch in (noise(0)[:50], noise(1)[:20], noise(2)[:10]):
        fingerprints.add(of(batch), {})
    assert [len(one.points) for one in fingerprints.sets()] == [300, 30]


def test_fingerprints_are_computed_as_stored_checkpoints_have_them():
    x = np.sin(np.arange(240.0).reshape(1, 3, 80) ** 1.5) * np.array([1, 2, 9])[:, None]
    np.testing.assert_allclose(of(x)[0, ::8], [8.470642, 2.627127, 1.953692], rtol=1e-6)


@pytest.mark.slow
def test_real_trials_on_one_channel_are_told_apart(real_data):
    trials = errpnet.load_trials(
        real_data / "rewp-8ch",
        error="error",
        correct="correct",
        preprocess={"channels": ["FCz"], "lowpass": 10},
    )
    values = of(trials.x, trials.sfreq)
    even = np.arange(len(trials)) % 2 == 0
    np.testing.assert_array_equal(FingerprintSet.of(values[even], {}).holds(values), even)
