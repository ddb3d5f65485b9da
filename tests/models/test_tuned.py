from dataclasses import replace

import numpy as np
import pytest

import errpnet
from errpnet.messages import ErrpnetError, collect_notes
from errpnet.models.meta.tuned import tuned
from tests.helpers import make_trials

BLOCKS = {"name": "within_session", "folds": 3, "shuffle": False}


def tuning(space, cost=None, **settings):
    model = errpnet.build_model("windowed_means", **settings)
    return tuned(model, {"trials": 4, "folds": 3, "space": space}, cost)


def test_it_finds_the_setting_that_suits_the_data_and_keeps_it():
    # One window over the whole trial averages the ERP's two peaks away.
    trials = make_trials(150, power=0)
    checkpoint = errpnet.fit(trials, tuning({"model.window": "0.4,0.05"}, window=0.8))
    assert checkpoint.decoder.config["chosen"] == {"model.window": 0.05}

    checkpoint.save("tuned.ckpt")
    plain = errpnet.fit(trials, errpnet.build_model("windowed_means", window=0.05))
    new = make_trials(20, seed=1)
    loaded = errpnet.load_checkpoint("tuned.ckpt", "cpu")
    np.testing.assert_allclose(loaded.p_error(new), plain.p_error(new), atol=1e-6)


@pytest.mark.slow
def test_a_folds_test_trials_have_no_say_in_its_choice():
    trials, model = make_trials(90, erp=0.3), tuning({"model.window": "interval(0.02,0.4)"})
    x, y = trials.x.copy(), trials.y.copy()
    x[1:30], y[:30] = make_trials(29, seed=9).x, 1 - y[:30]
    first, second = (
        errpnet.cross_validate(own, model, BLOCKS) for own in (trials, replace(trials, x=x, y=y))
    )
    assert first.metrics["tuning"][0] == second.metrics["tuning"][0]
    assert first.predictions["p_error"][0] == second.predictions["p_error"][0]
    assert first.predictions["p_error"][30] != second.predictions["p_error"][30]


def test_a_setting_that_cannot_be_used_is_passed_over():
    with collect_notes() as notes:
        checkpoint = errpnet.fit(make_trials(), tuning({"model.window": "-1,0.05"}, 3, window=0.8))
    assert checkpoint.decoder.config["chosen"] == {"model.window": 0.05}
    assert checkpoint.decoder.threshold == 0.25
    assert any("model.window=-1" in line for line in notes.lines())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"preprocess.tmax": "0.5,0.6"}, "add -m"),
        ({"model.windwo": "0.1,0.2"}, "model.windwo is not a setting"),
        ({}, "nothing to search"),
    ],
)
def test_a_space_that_cannot_be_tuned_is_refused(space, message):
    with pytest.raises(ErrpnetError, match=message):
        errpnet.fit(make_trials(), tuning(space))
