"""Convolution and max-pooling for large kernels, through the discrete Fourier transform.

On a CPU, a 20 x 20 kernel costs far less as a product of spectra. The transforms are short, so they
are plain matrix products. Maps lie in memory as ``(height, width, batch, channels)``: a transform
is then one product, which the next step reads without a copy, forward and backward.
"""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from errpnet.kernels.products import matmul

Pair = tuple[int, int]


def conv_pool(x: Tensor, weight: Tensor, pool: Pair, stride: Pair) -> Tensor:
    """``max_pool2d(conv2d(x, weight), pool, stride)`` of maps ``(batch, in, height, width)``."""
    _, n_in, height, width = weight.shape
    if x.device.type != "cpu" or height * width < 64 or not len(x):
        x, weight = (t.contiguous(memory_format=torch.channels_last) for t in (x, weight))
        return F.max_pool2d(F.conv2d(x, weight), pool, stride)
    if torch.is_autocast_enabled("cpu"):
        x, weight = (t.to(torch.get_autocast_dtype("cpu")) for t in (x, weight))
    if n_in == 1:
        return _one_map(x[:, 0], weight[:, 0], pool, stride).permute(2, 3, 0, 1)
    pooled = F.max_pool2d(_as_image(_many_maps(x, weight).flatten(2)), pool, stride)
    return pooled.permute(0, 2, 3, 1).view(*pooled.shape[2:], len(x), -1).permute(2, 3, 0, 1)


def _as_image(maps: Tensor) -> Tensor:
    """``(height, width, channels)`` as a batch of one, in the layout that pooling is fastest in."""
    return maps.contiguous().unsqueeze(0).permute(0, 3, 1, 2)


def _one_map(x: Tensor, weight: Tensor, pool: Pair, stride: Pair) -> Tensor:
    """One input map and many filters: transform along the height, slide along the width."""
    height, k_height = x.shape[1], weight.shape[1]
    basis = _real_dft(height, height).to(x)
    inverse = _inverse_real_dft(height, height - k_height + 1).to(x).contiguous()
    kernel = torch.einsum("fch,ohw->fwco", basis[..., :k_height], weight).flatten(1, 2)
    # Correlation multiplies by the kernel's conjugate. These give the real and the imaginary part.
    real, imag = basis.unbind(1)
    parts = torch.stack([basis, torch.stack([imag, -real], dim=1)], dim=1)
    signal = torch.einsum("fpch,bhw->bfpwc", parts, x).flatten(3)
    return _SlideAndPool.apply(signal, kernel.contiguous(), inverse, pool, stride)


class _SlideAndPool(torch.autograd.Function):
    """From spectra to pooled maps ``(height, width, batch, filters)``, a trial at a time.

    A trial's maps are large, so they are pooled while they are in the cache. Only the positions of
    the maxima are kept for the backward pass. ``signal`` is ``(batch, frequencies, 2, width * 2)``,
    and ``kernel`` is ``(frequencies, kernel's width * 2, filters)``.
    """

    @staticmethod
    def forward(
        ctx: Any, signal: Tensor, kernel: Tensor, inverse: Tensor, pool: Pair, stride: Pair
    ) -> Tensor:
        patches = signal.unfold(3, kernel.shape[1], 2)
        ctx.shape = len(inverse), patches.shape[3], kernel.shape[2]
        size = [(n - p) // s + 1 for n, p, s in zip(ctx.shape[:2], pool, stride, strict=True)]
        pooled = signal.new_empty(*size, len(signal), kernel.shape[2])
        position_type = torch.int16 if math.prod(ctx.shape[:2]) <= 2**15 else torch.int64
        positions = []
        for trial, of_trial in zip(patches, pooled.unbind(2), strict=True):
            spectra = matmul(trial.flatten(1, 2), kernel).view(inverse.shape[1], -1)
            maps = _as_image(matmul(inverse, spectra).view(ctx.shape))
            maxima, where = F.max_pool2d(maps, pool, stride, return_indices=True)
            of_trial.copy_(maxima[0].permute(1, 2, 0))
            positions.append(where.to(position_type))
        ctx.save_for_backward(signal, kernel, inverse, *positions)
        ctx.window = pool, stride
        return pooled

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor, None, None, None]:
        signal, kernel, inverse, *positions = ctx.saved_tensors
        patches = signal.unfold(3, kernel.shape[1], 2)
        like_maps, adjoint = _as_image(grad.new_empty(ctx.shape)), inverse.mT.contiguous()
        of_kernel = torch.zeros_like(kernel, dtype=torch.promote_types(grad.dtype, torch.float32))
        of_signal = []
        for trial, where, of_maxima in zip(patches, positions, grad.unbind(2), strict=True):
            of_maps = torch.ops.aten.max_pool2d_with_indices_backward(
                _as_image(of_maxima), like_maps, *ctx.window, 0, 1, False, where.long()
            )
            of_spectra = matmul(adjoint, of_maps[0].permute(1, 2, 0).flatten(1))
            of_spectra = of_spectra.view(len(kernel), -1, kernel.shape[2])
            of_kernel += matmul(trial.flatten(1, 2).mT, of_spectra)
            if ctx.needs_input_grad[0]:
                of_patches = matmul(of_spectra, kernel.mT).view(trial.shape)
                of_signal.append(
                    torch.ops.aten.unfold_backward(
                        of_patches, signal.shape[1:], 2, kernel.shape[1], 2
                    )
                )
        return torch.stack(of_signal) if of_signal else None, of_kernel, None, None, None


def _many_maps(x: Tensor, weight: Tensor) -> Tensor:
    """Many input maps: for each 2-D frequency, a complex matrix product as three real ones.

    With ``u = exp(i k pi / 3)`` for k = 0, 1, 2, ``a conj(b) = 4/3 sum Re(a / u) Re(b u) u^2``.
    The factors ``u`` and the sum are part of the transforms along the width.
    """
    batch, n_in, height, width = x.shape
    n_out, _, k_height, k_width = weight.shape
    out_height, out_width = height - k_height + 1, width - k_width + 1
    signal = _along_height(x.permute(2, 3, 0, 1), height)
    kernel = _along_height(weight.permute(2, 3, 1, 0), height)
    of_signal = _three_phases(width, width, math.pi / 3).to(x)
    of_kernel = _three_phases(width, k_width, -math.pi / 3).to(x)
    inverse = (_three_phases(width, out_width, 2 * math.pi / 3).mT * 4 / (3 * width)).to(x)
    rows = []
    for signal_row, kernel_row in zip(signal, kernel, strict=True):  # each stays in the cache
        product = matmul(
            matmul(of_signal, signal_row).view(-1, batch, n_in),
            matmul(of_kernel, kernel_row).view(-1, n_in, n_out),
        )
        rows.append(matmul(inverse, product.flatten(1)).view(2, -1))
    maps = matmul(_inverse_real_dft(height, out_height).to(x), torch.cat(rows))
    return maps.view(out_height, out_width, batch, n_out)


def _along_height(maps: Tensor, n: int) -> Tensor:
    """Half an n-point spectrum ``(n // 2 + 1, 2 * width, -1)`` of ``(height, width, ...)``."""
    height, width = maps.shape[:2]
    spectrum = matmul(_real_dft(n, height).flatten(0, 1).to(maps), maps.flatten(1))
    return spectrum.view(n // 2 + 1, 2 * width, -1)


def _angles(n: int, frequencies: int, samples: int) -> Tensor:
    """``2 pi f t / n`` as ``(frequencies, 1, samples)``."""
    steps = torch.outer(torch.arange(frequencies), torch.arange(samples)).double()
    return steps[:, None] * (2 * math.pi / n)


def _real_dft(n: int, samples: int) -> Tensor:
    """Real and imaginary parts ``(n // 2 + 1, 2, samples)`` of ``exp(-2 pi i f t / n)``."""
    angle = _angles(n, n // 2 + 1, samples)
    return torch.cat([angle.cos(), -angle.sin()], dim=1)


def _inverse_real_dft(n: int, samples: int) -> Tensor:
    """``(samples, frequencies * 2)``: the first samples of a real signal from half its spectrum."""
    basis = _real_dft(n, samples) / n
    basis[1 : (n + 1) // 2] *= 2
    return basis.flatten(0, 1).mT


def _three_phases(n: int, samples: int, turn: float) -> Tensor:
    """``(n * 3, 2 * samples)``: each frequency's ``Re(Z exp(-i k turn))`` for k = 0, 1, 2.

    ``Z`` is the spectrum of a complex signal, which is given as its real and then imaginary parts.
    """
    angle = _angles(n, n, samples) + turn * torch.arange(3.0, dtype=torch.float64)[:, None]
    return torch.cat([angle.cos(), angle.sin()], dim=2).flatten(0, 1)
