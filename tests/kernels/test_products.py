import pytest
import torch

from errpnet.kernels import products
from errpnet.kernels.products import matmul


@pytest.mark.parametrize("stack", [(), (3,)])
def test_values_and_gradients_have_the_precision_of_float32(stack):
    torch.manual_seed(0)
    a, b = (torch.randn(*stack, *shape, requires_grad=True) for shape in ((90, 200), (200, 70)))
    upstream = torch.randn(*stack, 90, 70)

    def results(product):
        return product, *torch.autograd.grad(product, (a, b), upstream)

    pairs = zip(results(matmul(a, b)), results((a.double() @ b.double()).float()), strict=True)
    assert all((found - exact).norm() < 1e-6 * exact.norm() for found, exact in pairs)


def test_the_callers_precision_setting_is_left_as_it_was():
    before = torch.get_float32_matmul_precision(), torch.backends.mkldnn.matmul.fp32_precision
    matmul(torch.ones(64, 64), torch.ones(64, 64))
    with pytest.raises(RuntimeError):
        matmul(torch.ones(64, 64), torch.ones(3, 64))
    assert before[1] == torch.backends.mkldnn.matmul.fp32_precision
    assert before[0] == torch.get_float32_matmul_precision()


def test_a_library_that_does_round_is_not_used(monkeypatch):
    monkeypatch.setattr(products, "_by_onednn", lambda a, b: (a.bfloat16() @ b.bfloat16()).float())
    monkeypatch.setattr(products, "has_exact_onednn", products.has_exact_onednn.__wrapped__)
    a = torch.full((4, 4), 1.001)
    assert torch.equal(matmul(a, torch.eye(4)), a)


def test_mixed_precision_still_applies():
    a = torch.ones(64, 64, requires_grad=True)
    with torch.autocast("cpu", torch.bfloat16):
        product = matmul(a, a)
    assert product.dtype == torch.bfloat16
    assert torch.autograd.grad(product.sum(), a)[0].unique().tolist() == [128]
