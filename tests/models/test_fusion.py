import numpy as np
import pytest
import torch
from sklearn.metrics import balanced_accuracy_score, brier_score_loss, recall_score

import errpnet
from errpnet import ErrpnetError
from errpnet.models.meta.ensemble import combination, inner_folds
from errpnet.models.meta.fusion import with_cost
from tests.helpers import make_trials

WEAK = {"erp": 0.4, "power": 0.4, "error_rate": 0.2}


@pytest.fixture(scope="module")
def later():
    return make_trials(1500, seed=1, **WEAK)


@pytest.mark.slow
def test_probabilities_are_calibrated_and_the_threshold_suits_the_balance(later):
    model = errpnet.build_model("fusion", members={"network": None})
    checkpoint = errpnet.fit(make_trials(300, **WEAK), model)
    p_error = checkpoint.p_error(later)

    for third in np.array_split(np.argsort(p_error), 3):
        assert p_error[third].mean() == pytest.approx(later.y[third].mean(), abs=0.06)
    assert brier_score_loss(later.y, p_error) < 0.2 * 0.8 - 0.02
    assert checkpoint.decoder.threshold == pytest.approx(0.2)
    own, half = (balanced_accuracy_score(later.y, p_error > t) for t in (0.2, 0.5))
    assert own > half


def test_any_model_decides_at_the_cost_that_is_given(later):
    decisions = {}
    for cost in (1, 10):
        model = with_cost(errpnet.build_model("windowed_means"), cost)
        checkpoint = errpnet.fit(make_trials(300, **WEAK), model)
        decisions[cost] = checkpoint.p_error(later) > checkpoint.decoder.threshold

    def paid(called, cost):
        return (called & (later.y == 0)).sum() + cost * (~called & (later.y == 1)).sum()

    assert paid(decisions[1], 1) < paid(decisions[10], 1)
    assert paid(decisions[10], 10) < paid(decisions[1], 10)


@pytest.mark.slow
def test_with_few_errors_the_threshold_favours_neither_class():
    model = with_cost(errpnet.build_model("toeplitz_lda"), "balanced")
    effects = {"erp": 0.5, "power": 0, "error_rate": 0.1}
    later, recalls = make_trials(400, seed=99, **effects), []
    for seed in range(12):
        checkpoint = errpnet.fit(make_trials(90, seed=seed, **effects), model)
        called = checkpoint.p_error(later) > checkpoint.decoder.threshold
        recalls.append(recall_score(later.y, called, average=None))
    correct, error = np.mean(recalls, axis=0)
    assert abs(correct - error) < 0.1


def test_inner_folds_hold_out_whole_subjects_or_else_blocks_in_time():
    y, people = torch.arange(24) % 2, torch.arange(24) // 4
    assert [people[m].unique().tolist() for m in inner_folds(y, people, 2)] == [
        [0, 1, 2],
        [3, 4, 5],
    ]
    assert [m.nonzero().flatten().tolist() for m in inner_folds(y, None, 3)] == [
        list(range(start, start + 8)) for start in (0, 8, 16)
    ]


def test_members_count_by_their_weights_whatever_their_scale():
    torch.manual_seed(0)
    y = torch.arange(400) % 2
    scores = (y[:, None] + torch.randn(400, 2)).double() * torch.tensor([1, 1000])
    weight, _ = combination(scores, y, torch.tensor([1.0, 0.5]))
    first, second = weight * scores.std(0)
    assert first == pytest.approx(2 * second)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [({"cost": -1}, "cost=-1"), ({"weights": {"theta": 0}}, "model.weights.theta")],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(ErrpnetError, match=message):
        errpnet.fit(make_trials(20), {"name": "fusion", **settings})
