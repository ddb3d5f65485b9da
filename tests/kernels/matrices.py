"""Seeded matrices for the kernel tests."""

import pytest
import torch

both_dtypes = pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=["32", "64"])
some_seeds = pytest.mark.parametrize("seed", range(4))


def normal(*shape, seed=0):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def rotation(n, seed=0):
    return torch.linalg.qr(normal(n, n, seed=seed)).Q


def mixing(n, seed=0):
    """An invertible matrix that is neither symmetric nor orthogonal."""
    return rotation(n, seed + 100) * torch.linspace(0.5, 2, n) @ rotation(n, seed + 200)


def signals(count=12, n=6, samples=30, seed=0):
    """Correlated rows of unequal power, which also varies from trial to trial."""
    gains = (0.4 * normal(count, n, 1, seed=seed + 300)).exp()
    return mixing(n) @ (gains * normal(count, n, samples, seed=seed))


def covariances(count=12, n=6, seed=0):
    x = signals(count, n, 5 * n, seed)
    return x @ x.mT / x.shape[-1]


def assert_near(found, expected, tolerance=None):
    """Agreement relative to the largest entry; by default, what ``found``'s dtype can give."""
    tolerance = tolerance or (2e-4 if found.dtype == torch.float32 else 1e-9)
    expected = torch.as_tensor(expected).detach().double()
    scale = float(expected.abs().max())
    torch.testing.assert_close(found.detach().double(), expected, rtol=0, atol=tolerance * scale)


def symmetric(a):
    return (a + a.mT) / 2
