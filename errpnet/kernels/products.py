"""Float32 matrix products that use AVX-512 on AMD's processors too.

Torch gives them to MKL, which there runs at half of oneDNN's speed. It gives them to oneDNN only
when told that they may be rounded to bfloat16. oneDNN takes that offer only on Intel's matrix unit,
AMX, so on a processor without one the result is an ordinary float32 product.
"""

from functools import cache
from typing import Any

import torch
from torch import Tensor


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """``a @ b`` of two matrices, or of two equally long stacks of them, at full precision."""
    in_float32 = a.dtype == b.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    if not (a.is_cpu and in_float32 and has_exact_onednn()):
        return a @ b
    return _Product.apply(a, b) if torch.is_grad_enabled() else _by_onednn(a, b)


@cache
def has_exact_onednn() -> bool:
    """Whether `matmul` goes to oneDNN. It is also tried once, in case this version rounds."""
    if torch.backends.cpu.get_cpu_capability() != "AVX512" or torch.cpu._is_amx_tile_supported():
        return False
    identity = torch.eye(256, dtype=torch.float32, device="cpu")
    needs_every_bit = torch.full_like(identity, 1 + 2**-23)
    return torch.equal(_by_onednn(needs_every_bit, identity), needs_every_bit)


def _by_onednn(a: Tensor, b: Tensor) -> Tensor:
    settings = torch.backends.mkldnn.matmul  # type: ignore[attr-defined]
    before, settings.fp32_precision = settings.fp32_precision, "bf16"
    try:
        return a @ b
    finally:
        settings.fp32_precision = before


class _Product(torch.autograd.Function):
    """Has the backward pass go to oneDNN as well."""

    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor) -> Tensor:
        for_a, for_b = ctx.needs_input_grad
        ctx.save_for_backward(a if for_b else None, b if for_a else None)
        return _by_onednn(a, b)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        a, b = ctx.saved_tensors
        return None if b is None else matmul(grad, b.mT), None if a is None else matmul(a.mT, grad)
