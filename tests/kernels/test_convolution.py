import pytest
import torch
from torch.nn import functional as F

from errpnet.kernels.convolution import conv_pool


@pytest.mark.parametrize(
    ("maps", "kernel"),
    [
        ((1, 32, 32), (20, 20)),
        ((1, 29, 35), (9, 12)),
        ((5, 21, 21), (10, 10)),
        ((3, 16, 19), (8, 9)),
        ((1, 2, 40), (2, 20)),
    ],
)
def test_values_and_gradients_are_those_of_conv2d(maps, kernel):
    torch.manual_seed(0)
    x = torch.randn(3, *maps, dtype=torch.float64, requires_grad=True)
    weight = torch.randn(4, maps[0], *kernel, dtype=torch.float64, requires_grad=True)
    pool, stride = (min(3, maps[1] - kernel[0] + 1), 3), (2, 2)

    ours, plain = (
        conv_pool(x, weight, pool, stride),
        F.max_pool2d(F.conv2d(x, weight), pool, stride),
    )

    torch.testing.assert_close(ours, plain)
    upstream = torch.randn_like(plain)
    torch.testing.assert_close(
        torch.autograd.grad(ours, (x, weight), upstream),
        torch.autograd.grad(plain, (x, weight), upstream),
    )


@pytest.mark.parametrize("n_in", [1, 4])
def test_mixed_precision_is_as_close_as_bfloat16_allows(n_in):
    torch.manual_seed(0)
    x, weight = torch.randn(2, n_in, 21, 21), torch.randn(3, n_in, 10, 10, requires_grad=True)
    with torch.autocast("cpu", torch.bfloat16):
        ours = conv_pool(x, weight, (2, 2), (2, 2))
    plain = F.max_pool2d(F.conv2d(x, weight), 2, 2)

    assert ours.dtype == torch.bfloat16 and (ours - plain).norm() < 0.01 * plain.norm()
    assert torch.autograd.grad(ours.sum(), weight)[0].dtype == torch.float32
