"""Products of many small matrices, by whichever library is faster for the amount of work."""

import numpy as np
import torch
from torch import Tensor

from errpnet.kernels.products import has_exact_onednn, matmul

# Multiply-adds. With fewer, oneDNN loses more by building a kernel for the shape than it gains.
_WORTH_A_KERNEL = 2**23
_WORTH_A_MIRROR = 64  # rows; with fewer, copying a triangle takes as long as computing it


def product(a: Tensor, b: Tensor) -> Tensor:
    """``A B`` of two equally long stacks, or of ``(..., rows, k)`` and one ``(k, columns)``."""
    if a.numel() * b.shape[-1] < _WORTH_A_KERNEL:
        return a @ b
    if b.dim() == 2:
        return matmul(a.flatten(0, -2), b).unflatten(0, a.shape[:-1])
    return matmul(a, b)


def gram(a: Tensor) -> Tensor:
    """``A A^T`` of a matrix or of a stack."""
    if not gram_is_halved(a):
        return product(a, a.mT)
    with np.errstate(all="ignore"):
        return torch.from_numpy(a.numpy() @ a.numpy().mT)


def gram_is_halved(a: Tensor) -> bool:
    """Whether `gram` computes one triangle and mirrors it, which NumPy can and torch cannot.

    With several threads torch is faster all the same, as it shares out the stack.
    """
    plain = a.is_cpu and a.dtype in (torch.float32, torch.float64) and not a.requires_grad
    if not plain or a.shape[-2] < _WORTH_A_MIRROR or torch.get_num_threads() > 1:
        return False
    return a.dtype == torch.float64 or not has_exact_onednn()


def congruence(a: Tensor, w: Tensor) -> Tensor:
    """``W A W^T`` of a stack ``(count, n, n)`` and one ``(rows, n)``."""
    return product(w.expand(len(a), -1, -1), product(a, w.mT))
