import numpy as np
import pytest
import torch
from scipy import ndimage, signal

from errpnet.kernels.filter_bank import filter_bank
from tests.kernels.matrices import assert_near, normal

BANDS = [[1, 3], [7, 12], [30, 40]]


@pytest.mark.parametrize("n_samples", [20, 190])
def test_matches_scipys_kaiser_filters_on_a_mirrored_signal(n_samples):
    x = normal(3, n_samples)
    bank = filter_bank(BANDS, 100, n_samples, torch.arange(n_samples).double(), 0.5, 3.4)
    for band, matrix in zip(BANDS, bank, strict=True):
        taps = signal.firwin(101, band, window=("kaiser", 3.4), pass_zero=False, fs=100)
        assert_near(x @ matrix, ndimage.convolve1d(x.numpy(), taps, mode="mirror"))


def test_resamples_a_wave_in_the_band_without_delay_and_stops_one_outside():
    places = 128 + 2.56 * torch.arange(60).double()
    matrix = filter_bank([[7, 12]], 256, 420, places, 0.5, 3.4)[0]

    def wave(frequency, samples):
        return torch.sin(2 * np.pi * frequency * samples / 256 + 1)

    samples = torch.arange(420).double()
    assert_near(wave(9.5, samples) @ matrix, wave(9.5, places), 2e-3)
    for frequency in (0, 4, 15, 90.5):  # at 100 Hz, the last would alias into the band
        assert (wave(frequency, samples) @ matrix).abs().max() < 0.01
