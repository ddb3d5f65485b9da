import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from errpnet.analysis.erp import long_table
from errpnet.stats.anova import two_way_anova


def table(shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(shape).cumsum(-1) + rng.standard_normal(shape[1:])


@pytest.mark.parametrize("shape", [(6, 2, 2), (7, 2, 5), (2, 2, 4), (5, 3, 3)])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_every_effect_is_that_of_statsmodels(shape, unit):
    values = table(shape)
    cells = long_table(dict(zip("sab", map(range, shape), strict=True)), value=values)
    oracle = AnovaRM(cells, "value", "s", ["a", "b"]).fit().anova_table
    found = [test[:4] for test in two_way_anova(unit * values)]
    np.testing.assert_allclose(found, oracle[["F Value", "Num DF", "Den DF", "Pr > F"]], rtol=1e-8)


def test_epsilon_is_that_of_the_double_centred_covariance():
    values = table((9, 2, 4))
    centre = np.eye(4) - 1 / 4
    eigenvalues = np.linalg.eigvalsh(centre @ np.cov((values[:, 1] - values[:, 0]).T) @ centre)
    epsilon = eigenvalues.sum() ** 2 / (3 * (eigenvalues**2).sum())
    two_levels, _, found = two_way_anova(values)
    assert found.epsilon == pytest.approx(epsilon) and epsilon < 0.8
    assert found.p_corrected == pytest.approx(stats.f.sf(found.f, 3 * epsilon, 24 * epsilon))
    assert (two_levels.epsilon, two_levels.p_corrected) == pytest.approx((1, two_levels.p))


def test_subjects_who_differ_by_a_constant_alone_give_no_test():
    values = table((1, 2, 3)) + np.array([0.1, 0.7, 5.3])[:, None, None]
    assert np.isnan([test.p for test in two_way_anova(values)]).all()
