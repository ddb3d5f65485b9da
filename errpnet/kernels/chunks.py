"""Splitting a long batch into chunks, which bounds the memory of temporaries."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

# Elements in a chunk. A CPU's cache then holds its temporaries; a GPU wants long batches.
CPU_ELEMENTS, GPU_ELEMENTS = 2**19, 2**25


def chunk_length(x: Tensor, dim: int = 0) -> int:
    """How many entries of ``x`` along ``dim`` make a chunk."""
    budget = CPU_ELEMENTS if x.device.type == "cpu" else GPU_ELEMENTS
    return max(1, budget * x.shape[dim] // max(x.numel(), 1))


def in_chunks(function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """Apply a function of each matrix alone to ``(..., a, b)``, with bounded temporaries."""
    batch = x.shape[:-2]
    flat = x.reshape(math.prod(batch), *x.shape[-2:])
    results = [function(part) for part in flat.split(chunk_length(flat))]
    result = results[0] if len(results) == 1 else torch.cat(results)
    return result.reshape((*batch, *result.shape[1:]))
