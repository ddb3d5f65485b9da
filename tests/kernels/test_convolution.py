from functools import partial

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
        ((1, 1, 70), (1, 64)),
        ((2, 1, 70), (1, 64)),
        ((2, 8, 10), (8, 8)),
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
    found, expected = (torch.autograd.grad(maps.sum(), weight)[0] for maps in (ours, plain))
    # Rounding moves a few maxima to their neighbours.
    assert found.dtype == torch.float32 and (found - expected).norm() < 0.2 * expected.norm()


@pytest.mark.parametrize("n_in", [1, 2])
def test_first_and_second_derivatives_are_those_of_finite_differences(n_in):
    torch.manual_seed(0)
    x = torch.randn(2, n_in, 11, 12, dtype=torch.float64, requires_grad=True)
    weight = torch.randn(2, n_in, 8, 8, dtype=torch.float64, requires_grad=True)
    function = partial(conv_pool, pool=(2, 3), stride=(2, 1))

    assert torch.autograd.gradcheck(function, (x, weight), fast_mode=True)
    assert torch.autograd.gradgradcheck(function, (x, weight), fast_mode=True)


@pytest.mark.parametrize("batch", [0, 1, 3])
@pytest.mark.parametrize("wanted", [0, 1], ids=["input", "weight"])
@pytest.mark.parametrize(("n_in", "n_out"), [(1, 1), (1, 32), (32, 1), (32, 32)])
def test_float32_keeps_its_precision_for_either_gradient_alone(batch, wanted, n_in, n_out):
    torch.manual_seed(0)
    exact = [torch.randn(shape).double() for shape in ((batch, n_in, 30, 33), (n_out, n_in, 9, 8))]
    single = [tensor.float() for tensor in exact]
    ours = conv_pool(*_with_gradient(single, wanted), (5, 5), (2, 2))
    plain = F.max_pool2d(F.conv2d(*_with_gradient(exact, wanted)), 5, 2)
    ours.square().sum().backward()
    plain.square().sum().backward()

    for found, expected in ((ours, plain), (single[wanted].grad, exact[wanted].grad)):
        assert found.shape == expected.shape
        assert (found - expected).norm() <= 2e-6 * expected.norm()


def _with_gradient(tensors, index):
    tensors[index].requires_grad_()
    return tensors
