"""The limit of a piece of work: its arithmetic, over this processor's rate for matrix products.

Counts are floating-point operations, with a multiply-add as two. They leave out what is of lower
order, and nothing but a large product reaches the measured rate, so no code attains a limit.
"""

import time
from collections.abc import Callable
from functools import cache

import torch
from threadpoolctl import threadpool_limits
from torch.nn import functional as F

_CPU = torch.device("cpu")


@cache
def product_rate(dtype: torch.dtype = torch.float32, device: torch.device = _CPU) -> float:
    """Operations per second in a large matrix product, on one core or on a whole GPU.

    It is that of the fastest library at hand. On AMD's processors that is not torch's BLAS.
    """
    n = 1024 if device.type == "cpu" else 8192
    a, b = torch.randn(2, n, n, device=device).to(dtype)
    products: list[Callable[[], object]] = [lambda: (a @ b)[0, 0].item()]
    if device.type == "cpu" and dtype in (torch.float32, torch.float64):
        products.append(lambda: a.numpy() @ b.numpy())
    if device.type == "cpu" and dtype == torch.float32 and torch.backends.mkldnn.is_available():
        packed = a.to_mkldnn(), b.to_mkldnn()
        products.append(lambda: F.linear(*packed))
    clock = time.thread_time if device.type == "cpu" else time.perf_counter
    seconds, threads = [], torch.get_num_threads()
    with threadpool_limits(1):
        torch.set_num_threads(1)
        for product in products * 10:
            started = clock()
            product()
            seconds.append(clock() - started)
    torch.set_num_threads(threads)
    return 2 * n**3 / min(seconds)


def gram(rows: float, columns: float) -> float:
    """``X X^T``, of which half is needed."""
    return rows**2 * columns


def eigenvalues(n: int) -> float:
    """Of a symmetric matrix: its reduction to tridiagonal form."""
    return 4 / 3 * n**3


def eigenvectors(n: int) -> float:
    """That reduction, divide and conquer, and the transformation back."""
    return eigenvalues(n) + (4 / 3 + 2) * n**3


def whitening(n: int) -> float:
    """``W C W^T`` with a triangular ``W``."""
    return n**3


def tangent_vector(n: int) -> float:
    """``log(W C W^T)``."""
    return whitening(n) + eigenvectors(n) + gram(n, n)


def tangent_fit(trials: int, n: int, channels: int, times: int) -> float:
    """Covariances of ``n`` rows, their tangent vectors, and the Gram matrix of those.

    The prototypes' own block is the same in all trials. A mean needs at least the one logarithm
    of each matrix that its tangent vector needs too.
    """
    covariance = gram(n, times) - gram(n - channels, times)
    size = n * (n + 1) / 2
    return trials * (covariance + tangent_vector(n)) + gram(min(trials, size), max(trials, size))


def training_step(forward: float, first_layer: float) -> float:
    """A forward pass, and two products backward for each layer but the first, which needs one."""
    return 3 * forward - first_layer
