"""Products of many small matrices, by whichever library is faster for the amount of work."""

from torch import Tensor

from errpnet.kernels.products import matmul

# Multiply-adds. With fewer, oneDNN loses more by building a kernel for the shape than it gains.
_WORTH_A_KERNEL = 2**23


def product(a: Tensor, b: Tensor) -> Tensor:
    """``A B`` of two equally long stacks, or of ``(..., rows, k)`` and one ``(k, columns)``."""
    if a.numel() * b.shape[-1] < _WORTH_A_KERNEL:
        return a @ b
    if b.dim() == 2:
        return matmul(a.flatten(0, -2), b).unflatten(0, a.shape[:-1])
    return matmul(a, b)


def congruence(a: Tensor, w: Tensor) -> Tensor:
    """``W A W^T`` of a stack ``(count, n, n)`` and one ``(rows, n)``."""
    return product(w.expand(len(a), -1, -1), product(a, w.mT))
