from functools import cache

import numpy as np
import pytest

import errpnet
from errpnet.models.meta.fusion import with_cost
from tests.helpers import make_trials

TRAIN, TEST = (make_trials(n, erp=0.5, power=0, seed=n) for n in (80, 200))
NAMES = ("svm", "cca_qda", "windowed_means")
config = cache(errpnet.build_model)


def vote(members, voting):
    model = {"name": "vote", "kind": "majority_vote", "members": members, "voting": voting}
    return errpnet.fit(TRAIN, model).p_error(TEST)


@pytest.fixture(scope="module")
def alone():
    return np.array([errpnet.fit(TRAIN, config(name)).p_error(TEST) for name in NAMES])


@pytest.mark.slow
def test_hard_voting_follows_the_majority_and_soft_voting_the_mean(alone):
    members, majority = {name: config(name) for name in NAMES}, (alone > 0.5).sum(0) >= 2
    assert (majority != (alone.mean(0) > 0.5)).any()
    np.testing.assert_array_equal(vote(members, "hard") > 0.5, majority)
    np.testing.assert_allclose(vote(members, "soft"), alone.mean(0), atol=1e-5)


def test_a_member_can_be_switched_off_and_the_mean_settles_a_tie(alone):
    members = {name: config(name) for name in NAMES} | {"windowed_means": None}
    np.testing.assert_array_equal(vote(members, "hard") > 0.5, alone[:2].mean(0) > 0.5)


def test_a_member_votes_by_its_own_threshold():
    member = with_cost(config("windowed_means"), 4)
    p = errpnet.fit(TRAIN, member).p_error(TEST)
    assert ((p > 0.2) != (p > 0.5)).any()
    np.testing.assert_array_equal(vote({"only": member}, "hard") > 0.5, p > 0.2)
