"""The request, its adapted form, and the form that is stored."""

import pickle
from dataclasses import replace

import pytest

from errpnet.config import group_config
from errpnet.messages import ErrpnetError
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.preprocess.settings import Preprocessing, PreprocessSettings
from tests.preprocess.signals import NAMES, continuous, noise, prepare

RECORDING = continuous(noise(6, 1600), 100)


def requested(**changes):
    return PreprocessSettings.parse(group_config("preprocess", "default") | changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "given", "parsed"),
    [
        ("notch", 50, [50]),
        ("notch", False, []),
        ("channels", "fcz", ["FCz"]),
        ("exclude", ["t3", "t7", "T7", 12], ["T3", "T7", "12"]),  # T3 may name a socket
        ("reference", "none", None),
        ("reference", "m1", ["M1"]),
        ("baseline", "none", None),
        ("baseline", (-1, 0), [-1, 0]),
        ("causal", 1, True),
        ("cleaning", False, None),
        ("cleaning", {"fit_on": "all", "ica": "none"}, None),
        ("cleaning", {"asr": True, "ica": "eye"}, CleaningSettings(asr=20, ica=["eye"])),
    ],
)
def test_shorthands_are_understood(key, given, parsed):
    assert getattr(requested(**{key: given}), key) == parsed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lowpas": 3}, "preprocess.lowpas is not a setting. There are: tmin, tmax"),
        ({"highpass": 0}, "preprocess.highpass=0 cannot be used. .* a number of 0.001 or more"),
        ({"notch": [50, "x"]}, r"notch=\[50,x\] cannot .* a number of 1 or more, or a list"),
        ({"baseline": "after"}, r"baseline=after is not known. .* mean, before, null, \[from,to\]"),
        ({"baseline": [0, -1]}, "preprocess.baseline=-1.* a number of 0 or more"),
        ({"tmin": 1}, "preprocess.tmin=1 is not below preprocess.tmax=0.8"),
        ({"cleaning": True}, "preprocess.cleaning=True cannot be used. Turn on steps"),
        ({"cleaning": {"ica": "ear"}}, "cleaning.ica=ear is not known.* adjust, eye, muscle"),
        ({"cleaning": {"asr": 0}}, "preprocess.cleaning.asr=0 cannot be used"),
        ({"cleaning": {"eog_derivations": "A-B"}}, "eog_derivations has no effect alone"),
    ],
)
def test_a_refusal_names_the_key_and_what_it_takes(changes, message):
    with pytest.raises(ErrpnetError, match=message):
        requested(**changes)


@pytest.mark.parametrize("cleaning", [None, {"ica": True}])
def test_the_stored_form_can_be_loaded_and_requested(cleaning):
    adapted = requested(reference="laplacian", cleaning=cleaning).adapt(RECORDING)
    stored = adapted.to_config()
    assert stored["cleaning"].get("ica") == (["eye", "muscle"] if cleaning else None)
    assert Preprocessing(**stored) == PreprocessSettings.parse(stored).adapt(RECORDING) == adapted
    old = object.__new__(Preprocessing)
    vars(old).update(stored)
    assert pickle.loads(pickle.dumps(old)) == adapted


def test_a_stored_form_without_rate_and_channels_takes_those_of_the_data():
    trials = prepare(RECORDING)
    stored = trials.preprocessing | dict.fromkeys(["resample", "channels", "inputs"])
    assert Preprocessing(**stored).to_config() == stored
    for settings in (
        Preprocessing(**stored).adapt(RECORDING, exact=True),
        Preprocessing.of(replace(trials, preprocessing=stored)),
        Preprocessing.of(replace(trials, preprocessing={})),
    ):
        assert (settings.resample, settings.window()) == (100, (0, 60))
        assert settings.channels == settings.inputs == list(NAMES)
