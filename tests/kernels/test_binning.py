import numpy as np
import pytest
import torch
from scipy import fft, ndimage

from errpnet.kernels.binning import bin_count, bin_means, cosine_band, smooth
from tests.kernels.matrices import assert_near, both_dtypes, normal

X = normal(2, 3, 31)


@both_dtypes
@pytest.mark.parametrize(("samples", "parts"), [(5, 1), (5, 2), (1, 1)])
def test_bins_are_block_means_of_the_held_signal(samples, parts, dtype):
    held = X.repeat_interleave(parts, -1)
    assert_near(bin_means(X.to(dtype), samples / parts), held.unfold(-1, samples, samples).mean(-1))


def test_rounding_loses_no_bin():
    assert bin_count(21, 0.07 * 100) == 3


@both_dtypes
def test_smoothing_is_a_gaussian_filter_whose_weights_sum_to_one_at_the_ends(dtype):
    def blurred(x):
        return ndimage.gaussian_filter1d(x, 1.5, mode="constant", truncate=8)

    assert_near(smooth(X.to(dtype), 1.5), blurred(X.numpy()) / blurred(np.ones(31)))
    assert torch.equal(smooth(X, 0), X)


@both_dtypes
def test_a_cosine_band_keeps_those_terms_of_scipys_transform(dtype):
    frequencies = np.arange(31) / 62
    kept = fft.dct(X.numpy()) * ((frequencies >= 0.1) & (frequencies < 0.3))
    assert_near(cosine_band(X.to(dtype), 0.1, 0.3), fft.idct(kept))
