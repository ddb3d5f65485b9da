"""The spectra of MVAR models, and the measures of connectivity that follow from them.

Frequencies are in hertz. Matrices are ``(..., frequencies, channels, channels)``.
"""

import math

import torch
from torch import Tensor

from errpnet.kernels.mvar import Mvar


def frequency_response(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """``A(f) = I - sum_k A(k) exp(-2 pi i f k / sfreq)``."""
    weights = model.coefficients
    n = weights.shape[-1]
    cosines, sines = (
        (wave @ weights.flatten(-2)).unflatten(-1, (n, n))
        for wave in _waves(weights, frequencies, sfreq)
    )
    return torch.complex(torch.eye(n, dtype=weights.dtype, device=weights.device) - cosines, sines)


def transfer_matrix(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """``H(f) = A(f)^-1``; ``[i, j]`` carries channel j's noise into channel i."""
    return torch.linalg.inv_ex(frequency_response(model, frequencies, sfreq)).inverse


def cross_spectrum(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """The two-sided density ``S(f) = H noise H^* / sfreq``, in the signal's unit squared per Hz."""
    transfer = transfer_matrix(model, frequencies, sfreq)
    return transfer @ model.noise.unsqueeze(-3).to(transfer.dtype) @ transfer.mH / sfreq


def coherency(spectrum: Tensor) -> Tensor:
    """``S_ij / sqrt(S_ii S_jj)``, complex."""
    scale = _inverse_root(spectrum.diagonal(dim1=-2, dim2=-1).real)
    return spectrum * scale.unsqueeze(-1) * scale.unsqueeze(-2)


def coherence(spectrum: Tensor) -> Tensor:
    """The modulus of the coherency, not its square."""
    return coherency(spectrum).abs()


def imaginary_coherence(spectrum: Tensor) -> Tensor:
    """The coherency's imaginary part, which one source that reaches both channels cannot cause."""
    return coherency(spectrum).imag


def pair_coherency(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """The coherency ``(..., frequencies)`` between the channels of two-channel models.

    ``H`` is the adjugate of ``A(f)`` up to a factor that cancels, so no matrix is inverted.
    """
    weights, noise = model.coefficients, model.noise.unsqueeze(-1)
    cosines, sines = _waves(weights, frequencies, sfreq)
    by_cell = weights.flatten(-2).movedim(-1, 0).contiguous()
    a, b, c, d = torch.complex(by_cell @ cosines.mT, -(by_cell @ sines.mT))
    first, second = (1 - d, b), (c, 1 - a)

    def product(u: tuple[Tensor, Tensor], v: tuple[Tensor, Tensor]) -> Tensor:
        left, right = (u[0] * noise[..., 0, k, :] + u[1] * noise[..., 1, k, :] for k in (0, 1))
        return left * v[0].conj() + right * v[1].conj()

    scale = _inverse_root(product(first, first).real) * _inverse_root(product(second, second).real)
    return product(first, second) * scale


def phase_slope_index(coherencies: Tensor, dim: int = -3) -> Tensor:
    """``Im sum_f conj(C(f)) C(f + df)`` over the evenly spaced frequencies along ``dim``.

    A positive ``[i, j]`` says that channel i leads channel j.
    """
    steps = coherencies.shape[dim] - 1
    return (coherencies.narrow(dim, 0, steps).conj() * coherencies.narrow(dim, 1, steps)).imag.sum(
        dim
    )


def partial_directed_coherence(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """``|A_ij| / |A_:j|``: the direct flow from j to i, as a share of all that leaves j."""
    size = frequency_response(model, frequencies, sfreq).abs()
    return size * _inverse_root(size.square().sum(-2, keepdim=True))


def directed_transfer_function(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """``|H_ij| / |H_i:|``: the flow from j to i by any path, as a share of all that enters i."""
    size = transfer_matrix(model, frequencies, sfreq).abs()
    return size * _inverse_root(size.square().sum(-1, keepdim=True))


def fisher_z(coherences: Tensor) -> Tensor:
    """``atanh``, kept finite for two channels that are the same."""
    return coherences.clamp(-1 + 1e-6, 1 - 1e-6).atanh()


def _waves(weights: Tensor, frequencies: Tensor, sfreq: float) -> tuple[Tensor, Tensor]:
    """The cosine and sine ``(frequencies, order)`` of the phase that each lag adds."""
    lags = torch.arange(1, weights.shape[-3] + 1, dtype=weights.dtype, device=weights.device)
    phase = 2 * math.pi / sfreq * frequencies.to(weights).unsqueeze(-1) * lags
    return phase.cos(), phase.sin()


def _inverse_root(power: Tensor) -> Tensor:
    return torch.where(power > 0, power, 1).rsqrt()
