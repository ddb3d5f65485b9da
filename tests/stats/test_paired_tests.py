import itertools

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from errpnet.stats.paired_tests import (
    adjust,
    corrected_t,
    paired_t,
    sign_flip,
    tang_permutation,
    wilcoxon,
)

DIFFERENCES = np.random.default_rng(0).normal([[0.0], [0.5], [1.0], [1.5]], 1, (4, 9))


def test_the_paired_t_test_is_scipys():
    found, expected = paired_t(DIFFERENCES[1]), stats.ttest_1samp(DIFFERENCES[1], 0)
    assert found[1:] == pytest.approx(
        (*expected.confidence_interval(), *expected[:1], 8, expected[1])
    )


def test_the_corrected_t_test_widens_the_plain_one_by_nadeau_and_bengios_factor():
    d = np.random.default_rng(1).normal(0.02, 0.05, 100)
    t = stats.ttest_1samp(d, 0).statistic / np.sqrt(1 + 100 / 9)
    assert corrected_t([d], [1 / 9])[3:] == pytest.approx((t, 99, 2 * stats.t.sf(t, 99)))


def test_two_sessions_combine_as_in_welchs_test():
    a, b = DIFFERENCES[1], 3 * DIFFERENCES[2]
    expected = stats.ttest_ind(a, -b, equal_var=False)
    assert corrected_t([a, b], [0, 0])[3:] == pytest.approx((expected[0], expected.df, expected[1]))


def test_too_few_or_equal_differences_are_never_significant():
    assert np.isnan(paired_t(np.array([])).p)
    assert np.isnan(paired_t(np.array([0.1])).p)
    assert np.isnan(paired_t(np.full(5, 0.1)).p)
    assert paired_t(np.zeros(5)).p == 1
    alone, _ = sign_flip(np.array([[0, 0, 0], [0.1, np.nan, np.nan]]))
    np.testing.assert_array_equal(alone, [1, np.nan])
    assert tang_permutation([(np.ones(4), np.ones(4))]) == (0, 1)


def test_sign_flips_and_wilcoxon_are_scipys():
    tied = np.array([[0.1, -0.1, 0.3 - 0.2, 0, 0.2, 0.4, np.nan, 0.5, 0.2]])
    rows = np.vstack([DIFFERENCES, tied])
    for row, flip, rank in zip(rows, sign_flip(rows)[0], wilcoxon(rows)[0], strict=True):
        d = row[~np.isnan(row)].round(9)
        assert flip == pytest.approx(
            stats.permutation_test([d], np.mean, permutation_type="samples").pvalue
        )
        assert rank == pytest.approx(stats.wilcoxon(d).pvalue)


def test_many_subjects_get_random_flips_that_agree_with_the_exact_test():
    d = np.random.default_rng(0).normal(0.3, 1, (1, 30))
    assert wilcoxon(d)[0][0] == pytest.approx(stats.wilcoxon(d[0], method="exact").pvalue, abs=5e-3)
    assert sign_flip(np.ones((1, 40)))[0][0] == 2**-16


def test_max_t_is_the_closed_test_over_every_subset():
    signs = np.array(list(itertools.product([1, -1], repeat=9)))
    t = np.abs(stats.ttest_1samp(signs[:, None] * DIFFERENCES, 0, axis=-1).statistic)
    subsets = [list(s) for n in range(1, 5) for s in itertools.combinations(range(4), n)]
    p = [np.mean(t[:, s].max(1) >= t[0, s].max() - 1e-9) for s in subsets]
    expected = [max(q for q, s in zip(p, subsets, strict=True) if row in s) for row in range(4)]
    np.testing.assert_allclose(sign_flip(DIFFERENCES)[1], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ours", "theirs"), [("holm", "holm"), ("bonferroni", "bonferroni"), ("fdr", "fdr_bh")]
)
def test_corrections_are_those_of_statsmodels_and_skip_what_was_not_tested(ours, theirs):
    p = np.array([0.04, 0.001, 0.3, 0.04, 0.9, 0.012])
    found = adjust(np.insert(p, 2, np.nan), ours)
    np.testing.assert_allclose(found, np.insert(multipletests(p, method=theirs)[1], 2, np.nan))


def test_tangs_z_is_against_shuffles_of_each_subjects_scores():
    rng = np.random.default_rng(0)
    subjects = [(rng.normal(0.4, 1, 20), rng.normal(0, 1, 20)) for _ in range(3)]
    tests = [
        stats.permutation_test(
            pair, lambda a, b, axis: np.median(a, axis) - np.median(b, axis), rng=rng
        )
        for pair in subjects
    ]
    z = sum(t.statistic for t in tests) / sum(t.null_distribution for t in tests).std()
    assert tang_permutation(subjects)[0] == pytest.approx(z, rel=0.07)
    assert tang_permutation([pair[::-1] for pair in subjects])[0] == -tang_permutation(subjects)[0]


def test_with_no_true_difference_max_t_finds_one_in_a_twentieth_of_studies():
    scores = np.random.default_rng(0).standard_normal((1000, 4, 8))
    first, second = np.triu_indices(4, 1)
    found = np.array([sign_flip(study[first] - study[second]) for study in scores]) < 0.05
    assert 0.03 < found[:, 0].mean() < 0.06
    assert found[:, 0].any(1).mean() > 0.15  # uncorrected
    assert 0.025 < found[:, 1].any(1).mean() < 0.07


def resampled_null(rng):
    """Accuracy in 5 x 5 folds of two nearest-mean classifiers on equally good features."""
    y = np.arange(100) % 2
    x = rng.standard_normal((2, 100, 4)) + 0.5 * y[:, None]
    fold = rng.permuted(np.tile(np.arange(100) % 5, (5, 1)), axis=1)
    test = (fold[:, None] == np.arange(5)[:, None]).reshape(25, 100)
    low, high = ((m / m.sum(1, keepdims=True)) @ x for m in (~test & (y == 0), ~test & (y == 1)))
    margin = (high - low) @ x.transpose(0, 2, 1) - ((high**2 - low**2).sum(-1) / 2)[..., None]
    return (((margin > 0) == y) & test).sum(-1) / 20


def test_on_shared_folds_only_the_corrected_test_keeps_near_its_level():
    rng = np.random.default_rng(0)
    studies = [resampled_null(rng) for _ in range(300)]
    assert np.mean([corrected_t([a - b], [1 / 4]).p < 0.05 for a, b in studies]) < 0.09
    assert np.mean([paired_t(a - b).p < 0.05 for a, b in studies]) > 0.3
    assert np.mean([tang_permutation([tuple(pair)])[1] < 0.05 for pair in studies[:100]]) > 0.15
