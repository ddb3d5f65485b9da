"""Convolution and max-pooling for large kernels, through the discrete Fourier transform.

On a CPU, a 20 x 20 kernel costs far less as a product of spectra. The transforms are short, so they
are plain matrix products, which keeps every array in the channels-last layout that the products
and the pooling are fastest in.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

_BLOCK = 2**20  # elements of a feature map to make at a time, so that it stays in the cache


def conv_pool(x: Tensor, weight: Tensor, pool: tuple[int, int], stride: tuple[int, int]) -> Tensor:
    """``max_pool2d(conv2d(x, weight), pool, stride)`` of maps ``(batch, in, height, width)``."""
    _, n_in, height, width = weight.shape
    if x.device.type != "cpu" or height * width < 64:
        x, weight = (t.contiguous(memory_format=torch.channels_last) for t in (x, weight))
        return F.max_pool2d(F.conv2d(x, weight), pool, stride)
    if torch.is_autocast_enabled("cpu"):
        x, weight = (t.to(torch.get_autocast_dtype("cpu")) for t in (x, weight))
    if n_in == 1:
        return _one_map(x[:, 0], weight[:, 0], pool, stride)
    return F.max_pool2d(_many_maps(x, weight), pool, stride)


def _dft(n: int, frequencies: int, samples: int, like: Tensor) -> Tensor:
    """Real and imaginary parts ``(frequencies, 2, samples)`` of ``exp(-2 pi i f t / n)``."""
    steps = torch.outer(torch.arange(frequencies), torch.arange(samples)).double()
    angle = steps * (2 * math.pi / n)
    return torch.stack([angle.cos(), -angle.sin()], dim=1).to(like)


def _inverse_real_dft(n: int, samples: int, like: Tensor) -> Tensor:
    """``(samples, frequencies * 2)``: the first samples of a real signal from half its spectrum."""
    basis = _dft(n, n // 2 + 1, samples, like) / n
    basis[1 : (n + 1) // 2] *= 2
    return basis.flatten(0, 1).mT


def _one_map(x: Tensor, weight: Tensor, pool: tuple[int, int], stride: tuple[int, int]) -> Tensor:
    """One input map and many filters: transform along the height, slide along the width."""
    _, height, width = x.shape
    n_out, k_height, k_width = weight.shape
    out_height, out_width = height - k_height + 1, width - k_width + 1
    n_freq = height // 2 + 1
    basis = _dft(height, n_freq, height, x)
    signal = torch.einsum("fch,bhw->fcbw", basis, x).unfold(-1, k_width, 1)
    real, imag = signal.unbind(1)
    # Correlation multiplies by the kernel's conjugate: rows give the real, then the imaginary part.
    patches = torch.stack([torch.cat([real, imag], -1), torch.cat([imag, -real], -1)], dim=1)
    kernel = torch.einsum("fch,ohw->fcwo", basis[..., :k_height], weight).flatten(1, 2).contiguous()
    inverse = _inverse_real_dft(height, out_height, x)
    pooled = []
    for block in patches.split(max(1, _BLOCK // (out_height * out_width * n_out)), dim=2):
        spectra = torch.bmm(block.flatten(1, 3), kernel).view(2 * n_freq, -1, out_width * n_out)
        maps = torch.bmm(inverse.expand(block.shape[2], -1, -1), spectra.transpose(0, 1))
        maps = maps.view(-1, out_height, out_width, n_out).permute(0, 3, 1, 2)
        pooled.append(F.max_pool2d(maps, pool, stride))
    return torch.cat(pooled)


def _spectrum(x: Tensor, height: int, width: int) -> Tensor:
    """Half the 2-D spectrum ``(width // 2 + 1, height, 2, n)`` of maps ``(rows, columns, n)``."""
    rows, columns, n = x.shape
    n_freq = width // 2 + 1
    along_width = _dft(width, n_freq, columns, x).flatten(0, 1) @ x
    along_width = along_width.view(rows, n_freq, 2, n).permute(1, 0, 2, 3).flatten(1, 2)
    return (_complex(_dft(height, height, rows, x)) @ along_width).view(n_freq, height, 2, n)


def _complex(basis: Tensor) -> Tensor:
    """The real matrix that multiplies interleaved complex vectors by ``basis`` ``(m, 2, n)``."""
    real, imag = basis.unbind(1)
    blocks = torch.stack([torch.stack([real, -imag], -1), torch.stack([imag, real], -1)], dim=1)
    return blocks.flatten(0, 1).flatten(1)


def _many_maps(x: Tensor, weight: Tensor) -> Tensor:
    """Many input maps: one complex matrix product per 2-D frequency."""
    batch, n_in, height, width = x.shape
    n_out, _, k_height, k_width = weight.shape
    out_height, out_width = height - k_height + 1, width - k_width + 1
    signal = _spectrum(x.permute(2, 3, 0, 1).flatten(2), height, width)
    kernel = _spectrum(weight.permute(2, 3, 1, 0).flatten(2), height, width)
    n_freq = len(signal)
    signal = signal.view(-1, 2 * batch, n_in)
    real, imag = kernel.view(-1, 2, n_in, n_out).unbind(1)
    by_real = torch.bmm(signal, real).view(-1, 2, batch * n_out)
    by_imag = torch.bmm(signal, imag).view(-1, 2, batch * n_out)
    times_minus_i = x.new_tensor([[0.0, 1.0], [-1.0, 0.0]])
    product = (by_real + times_minus_i @ by_imag).view(n_freq, 2 * height, -1)
    inverse = _complex(_dft(height, height, out_height, x)).mT / height
    rows = (inverse @ product).view(n_freq, out_height, 2, -1).permute(1, 0, 2, 3).flatten(1, 2)
    maps = _inverse_real_dft(width, out_width, x) @ rows
    maps = maps.view(out_height, out_width, batch, n_out).permute(2, 3, 0, 1)
    return maps.contiguous(memory_format=torch.channels_last)
