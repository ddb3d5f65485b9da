"""The MVAR kernels against plain formulas, statsmodels, mne-connectivity and known networks."""

import numpy as np
import pytest
import torch
from mne_connectivity import vector_auto_regression
from scipy import signal
from sklearn.linear_model import Ridge
from statsmodels.tsa.api import VAR

from errpnet.kernels import spectra
from errpnet.kernels.lagged import lagged_products, sliding_products
from errpnet.kernels.mvar import (
    Mvar,
    fit_mvar,
    information_criterion,
    residuals,
    spectral_radius,
    whiteness,
)
from errpnet.messages import ErrpnetError

SFREQ = 100.0
HERTZ = torch.arange(2.0, 21.0, dtype=torch.float64)
# A chain: channel 0 resonates and drives 1, which drives 2.
CHAIN = np.zeros((2, 3, 3))
CHAIN[:, 0, 0] = 1.4, -0.7
CHAIN[1, 1, 0], CHAIN[0, 1, 1], CHAIN[0, 2, 1] = 0.5, 0.2, 0.6


def simulate(n_trials, n_times, weights=CHAIN, seed=0):
    x = np.random.default_rng(seed).standard_normal((n_trials, weights.shape[-1], n_times + 60))
    for t in range(len(weights), x.shape[-1]):
        x[..., t] += sum(x[..., t - k] @ a.T for k, a in enumerate(weights, 1))
    return torch.from_numpy(x[..., 60:].copy())


def true_model(weights):
    return Mvar(torch.from_numpy(weights), torch.eye(weights.shape[-1], dtype=torch.float64))


def stacked(x, order):
    """A row [x(t), ..., x(t - order)] for each trial and time."""
    times = range(order, x.shape[-1])
    return torch.stack(
        [trial[:, t - order : t + 1].flip(1).T.flatten() for trial in x for t in times]
    )


@pytest.mark.parametrize("order", [1, 4])
def test_products_are_the_plain_sums_within_trials(order):
    x = simulate(6, 20).unflatten(0, (2, 3))
    products = lagged_products(x, order)
    for matrix, trials in zip(products.matrix, x, strict=True):
        rows = stacked(trials, order)
        torch.testing.assert_close(matrix, rows.T @ rows)
    assert products.n_equations == len(rows)
    torch.testing.assert_close(
        products.pairs().matrix[:, 1], lagged_products(x[:, :, [0, 2]], order).matrix
    )


def test_sliding_windows_equal_windows_cut_and_centred_one_by_one():
    x, starts = simulate(8, 60).unflatten(0, (2, 4)) + 1e3, [0, 3, 16, 35]
    windows = torch.stack([x[..., start : start + 25] for start in starts], dim=1)
    wanted = lagged_products(windows - windows.mean(-1, keepdim=True), 3)
    found = sliding_products(x, 3, torch.tensor(starts), 25)
    torch.testing.assert_close(found.matrix, wanted.matrix)
    assert found.n_equations == wanted.n_equations


def test_single_trial_fits_and_checks_match_statsmodels():
    x = simulate(2, 300)
    model = fit_mvar(lagged_products(x.unsqueeze(1), 3))
    statistic, p = whiteness(model, x.unsqueeze(1), 10)
    for index, trial in enumerate(x.numpy()):
        theirs = VAR(trial.T).fit(3, trend="n")
        np.testing.assert_allclose(model.coefficients[index], theirs.coefs, atol=1e-9)
        np.testing.assert_allclose(model.noise[index], theirs.sigma_u_mle, atol=1e-9)
        np.testing.assert_allclose(residuals(model, x.unsqueeze(1))[index, 0].T, theirs.resid, 1e-5)
        assert spectral_radius(model)[index] == pytest.approx(1 / np.abs(theirs.roots).min())
        test = theirs.test_whiteness(10, adjusted=True)
        assert (statistic[index], p[index]) == pytest.approx((test.test_statistic, test.pvalue))


@pytest.mark.parametrize("kind", ["aic", "bic"])
def test_order_selection_matches_statsmodels_and_finds_the_true_order(kind):
    x = simulate(1, 1500)
    ours = information_criterion(lagged_products(x, 6), kind)
    np.testing.assert_allclose(ours, VAR(x[0].numpy().T).select_order(6, "n").ics[kind], atol=1e-9)
    assert ours.argmin() + 1 == 2


def test_pooled_fit_matches_mne_connectivity():
    x = simulate(12, 40)
    theirs = vector_auto_regression(x.numpy(), lags=3, model="avg-epochs", verbose=False)
    ours = fit_mvar(lagged_products(x, 3)).coefficients
    np.testing.assert_allclose(ours.permute(1, 2, 0), theirs.get_data("dense"), atol=1e-9)


def test_ridge_matches_scikit_learn_on_scaled_regressors():
    x = simulate(3, 40)
    rows = stacked(x, 2).numpy()
    size = np.linalg.norm(rows[:, 3:], axis=0)
    theirs = Ridge(0.1, fit_intercept=False).fit(rows[:, 3:] / size, rows[:, :3]).coef_ / size
    ours = fit_mvar(lagged_products(x, 2), ridge=0.1).coefficients
    np.testing.assert_allclose(ours.transpose(0, 1).flatten(1), theirs, atol=1e-10)


def test_checks_catch_a_low_order_and_an_explosive_model():
    x = simulate(40, 80)
    p = [whiteness(fit_mvar(lagged_products(x, order)), x, 10)[1] for order in (1, 2)]
    assert p[0] < 1e-6 and p[1] > 0.01
    assert spectral_radius(true_model(CHAIN)) == pytest.approx(np.sqrt(0.7))
    assert spectral_radius(true_model(np.full((1, 1, 1), -1.1))) == pytest.approx(1.1)


def test_a_delayed_copy_has_the_closed_form_coherency_and_direction():
    gain, delay = 0.8, 3
    weights = np.zeros((delay, 2, 2))
    weights[-1, 1, 0] = gain  # x1(t) = gain * x0(t - delay) + noise
    size, phase = gain / np.hypot(1, gain), 2 * np.pi * delay / SFREQ
    wanted = size * torch.exp(1j * phase * HERTZ)
    fitted = fit_mvar(lagged_products(simulate(200, 100, weights), delay))
    for model, error in ((true_model(weights), 1e-12), (fitted, 0.03)):
        spectrum = spectra.cross_spectrum(model, HERTZ, SFREQ)
        coherency = spectra.coherency(spectrum)
        np.testing.assert_allclose(coherency[:, 0, 1], wanted, atol=error)
        np.testing.assert_allclose(spectra.pair_coherency(model, HERTZ, SFREQ), coherency[:, 0, 1])
        np.testing.assert_allclose(spectra.coherence(spectrum)[:, 0, 1], size, atol=error)
        imaginary = spectra.imaginary_coherence(spectrum)
        np.testing.assert_allclose(imaginary[:, 0, 1], wanted.imag, atol=error)
        slope = (len(HERTZ) - 1) * size**2 * np.sin(phase)
        psi = spectra.phase_slope_index(coherency)
        np.testing.assert_allclose(psi, [[0, slope], [-slope, 0]], atol=3 * error)
        for directed in (spectra.partial_directed_coherence, spectra.directed_transfer_function):
            flow = directed(model, HERTZ, SFREQ)
            np.testing.assert_allclose(flow[:, 1, 0], size, atol=error)
            np.testing.assert_allclose(flow[:, 0, 1], 0, atol=error)


def test_pdc_shows_direct_links_and_dtf_indirect_ones():
    model = true_model(CHAIN)
    pdc = spectra.partial_directed_coherence(model, HERTZ, SFREQ)
    dtf = spectra.directed_transfer_function(model, HERTZ, SFREQ)
    assert pdc[:, 2, 0].max() == 0 and dtf[:, 2, 0].min() > 0.2
    np.testing.assert_allclose(pdc.square().sum(-2), 1)
    np.testing.assert_allclose(dtf.square().sum(-1), 1)


def test_the_spectrum_is_that_of_the_filtered_noise():
    power = spectra.cross_spectrum(true_model(CHAIN), HERTZ, SFREQ)[:, 0, 0].real
    gain = signal.freqz(1, [1, -1.4, 0.7], HERTZ.numpy(), fs=SFREQ)[1]
    np.testing.assert_allclose(power, np.abs(gain) ** 2 / SFREQ)


def coherence_of(x, order=2):
    model = fit_mvar(lagged_products(x, order))
    return spectra.coherence(spectra.cross_spectrum(model, HERTZ, SFREQ))


def test_an_average_reference_a_flat_channel_and_the_unit_change_nothing():
    x = simulate(30, 80)
    x = (x - x.mean(1, keepdim=True)).float().double()
    wanted = coherence_of(x[:, :2])[:, 0, 1]  # two of the channels span all three
    wider = torch.cat([x, torch.zeros_like(x[:, :1])], dim=1)
    for unit in (1, 1e-6):
        found = coherence_of(unit * wider)
        np.testing.assert_allclose(found[:, 0, 1], wanted, atol=1e-4)
        assert found[:, 3, :3].max() == 0
    assert information_criterion(lagged_products(wider, 6), "bic").isfinite().all()
    assert whiteness(fit_mvar(lagged_products(wider, 8)), wider, 12)[1] > 0.01


def test_too_little_data_is_refused_and_pairs_still_fit():
    products = lagged_products(torch.randn(1, 32, 205, dtype=torch.float64), 11)
    with pytest.raises(ErrpnetError, match="352 unknowns per channel.* 194 equations"):
        fit_mvar(products)
    assert fit_mvar(products.pairs()).coefficients.shape == (496, 11, 2, 2)
    with pytest.raises(ErrpnetError, match="order 11 cannot be fitted to windows of 8"):
        lagged_products(torch.zeros(5, 2, 8), 11)


def every_measure(x):
    products = sliding_products(x, 2, torch.arange(2, device=x.device), 14)
    model, hertz = fit_mvar(products, 0.01), HERTZ[:2]
    pairs = fit_mvar(lagged_products(x, 2).pairs())
    return (
        spectra.phase_slope_index(spectra.coherency(spectra.cross_spectrum(model, hertz, SFREQ))),
        spectra.fisher_z(spectra.pair_coherency(pairs, hertz, SFREQ).abs()),
        spectra.partial_directed_coherence(model, hertz, SFREQ),
        spectra.directed_transfer_function(model, hertz, SFREQ),
        information_criterion(products),
    )


def test_gradients_are_right():
    assert torch.autograd.gradcheck(every_measure, simulate(2, 15).requires_grad_(), fast_mode=True)


def test_device_and_dtype_are_followed():
    for result in every_measure(torch.empty(2, 3, 15, device="meta")):
        assert (result.device.type, result.dtype) == ("meta", torch.float32)
