from functools import partial

import pytest
import torch
from pyriemann.geometry import base
from torch.autograd import gradcheck

from errpnet.kernels import spd
from tests.kernels.matrices import (
    assert_near,
    both_dtypes,
    covariances,
    normal,
    rotation,
    signals,
    symmetric,
)

FUNCTIONS = {
    "log": (spd.logm, base.logm),
    "exp": (spd.expm, base.expm),
    "sqrt": (spd.sqrtm, base.sqrtm),
    "invsqrt": (spd.invsqrtm, base.invsqrtm),
    "power": (partial(spd.powm, exponent=-1.3), partial(base.powm, alpha=-1.3)),
}
SPECTRA = {
    "distinct": [0.3, 1, 2, 4],
    "identity": [1, 1, 1, 1],
    "pairs": [0.5, 0.5, 3, 3],
    "nearly_equal": [1, 1 + 1e-12, 1 + 1e-7, 1 + 1e-4],
}
every_function = pytest.mark.parametrize("name", FUNCTIONS)
every_spectrum = pytest.mark.parametrize("spectrum", SPECTRA)


def with_spectrum(name):
    return spd.from_spectrum(torch.tensor(SPECTRA[name], dtype=torch.float64), rotation(4))


def gradient(function, a):
    a = a.clone().requires_grad_()
    return torch.autograd.grad(function(a), a, normal(*a.shape, seed=7).to(a.dtype))[0]


@both_dtypes
@every_function
def test_values_match_pyriemann(name, dtype):
    ours, theirs = FUNCTIONS[name]
    cov = covariances().view(3, 4, 6, 6)
    found = ours(cov.to(dtype))
    assert found.dtype == dtype
    assert_near(found, theirs(cov.numpy()))


@every_spectrum
@every_function
def test_gradcheck(name, spectrum):
    a = with_spectrum(spectrum).requires_grad_()
    assert gradcheck(lambda a: FUNCTIONS[name][0](symmetric(a)), a, atol=1e-7, rtol=1e-6)


@every_spectrum
@every_function
def test_float32_gradients_are_those_of_float64(name, spectrum):
    a, function = with_spectrum(spectrum), FUNCTIONS[name][0]
    assert_near(gradient(function, a.float()), gradient(function, a))


@both_dtypes
@pytest.mark.parametrize("unit", [1e-14, 1e8])
def test_values_and_gradients_follow_the_unit(unit, dtype):
    a = with_spectrum("pairs")
    scaled = (unit * a).to(dtype)
    assert_near(spd.invsqrtm(scaled), spd.invsqrtm(a) / unit**0.5)
    assert_near(spd.logm(scaled), spd.logm(a) + a.new_full([4], unit).log().diag())
    assert_near(gradient(spd.logm, scaled), gradient(spd.logm, a) / unit)


@both_dtypes
def test_singular_matrices_get_a_pseudo_inverse_and_finite_gradients(dtype):
    x = signals(3).float()
    x = (x - x.mean(1, keepdim=True)).to(dtype)  # the rank is lost in float32, as in a stored file
    cov = x @ x.mT
    whitener = spd.invsqrtm(cov)
    assert_near(whitener @ cov @ whitener, (torch.eye(6) - 1 / 6).expand(3, 6, 6), 2e-4)
    assert_near(whitener @ whitener, torch.linalg.pinv(cov.double(), rtol=1e-5), 2e-4)
    for function in (spd.logm, spd.sqrtm, spd.invsqrtm):
        for a in (cov, torch.zeros_like(cov)):
            assert function(a).isfinite().all()
            assert gradient(function, a).isfinite().all()


def test_gradcheck_of_whitening_within_a_subspace():
    x = normal(4, 2).requires_grad_()
    assert gradcheck(lambda x: spd.invsqrtm(x @ x.mT), x)
