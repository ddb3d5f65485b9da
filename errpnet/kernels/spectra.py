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
        for wave in _lag_phases(weights, frequencies, sfreq)
    )
    return torch.complex(torch.eye(n, dtype=weights.dtype, device=weights.device) - cosines, sines)


def transfer_matrix(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """``H(f) = A(f)^-1``; ``[i, j]`` carries channel j's noise into channel i."""
    return torch.linalg.inv_ex(frequency_response(model, frequencies, sfreq)).inverse


def cross_spectrum(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """A model's two-sided spectral density, ``S(f) = H(f) noise H(f)^* / sfreq``.

    ``H`` is the transfer matrix: the inverse of ``A(f) = I - sum_k A(k) exp(-2 pi i f k / sfreq)``.

    Args:
        model: An `Mvar` with the batch shape ``(...)``.
        frequencies: ``(frequencies,)`` in Hz.
        sfreq: The sampling rate in Hz of the signal that the model was fitted to.

    Returns:
        Complex ``(..., frequencies, channels, channels)``, in the signal's unit squared per Hz.

    Example:
        >>> model = fit_mvar(lagged_products(torch.randn(10, 4, 50).double(), order=2))
        >>> cross_spectrum(model, torch.arange(4.0, 9.0), sfreq=100).shape
        torch.Size([5, 4, 4])
    """
    transfer = transfer_matrix(model, frequencies, sfreq)
    return transfer @ model.noise.unsqueeze(-3).to(transfer.dtype) @ transfer.mH / sfreq


def coherency(spectrum: Tensor) -> Tensor:
    """The normalised cross-spectrum, ``S_ij / sqrt(S_ii S_jj)``.

    Args:
        spectrum: Cross-spectra ``(..., channels, channels)``, as from `cross_spectrum`.

    Returns:
        Complex ``(..., channels, channels)``, with a modulus from 0 to 1.

    References:
        Nolte et al. (2004). Identifying true brain interaction from EEG data using the imaginary
        part of coherency. Clinical Neurophysiology 115(10).
    """
    scale = _inverse_root(spectrum.diagonal(dim1=-2, dim2=-1).real)
    return spectrum * scale.unsqueeze(-1) * scale.unsqueeze(-2)


def coherence(spectrum: Tensor) -> Tensor:
    """The modulus of the `coherency`, ``|S_ij| / sqrt(S_ii S_jj)``. It is not squared.

    Args:
        spectrum: Cross-spectra ``(..., channels, channels)``, as from `cross_spectrum`.

    Returns:
        Real ``(..., channels, channels)``, from 0 to 1.

    Example:
        >>> float(coherence(torch.tensor([[4, 1j], [-1j, 1]]))[0, 1])
        0.5
    """
    return coherency(spectrum).abs()


def imaginary_coherence(spectrum: Tensor) -> Tensor:
    """``Im S_ij / sqrt(S_ii S_jj)``, which volume conduction alone cannot cause.

    Args:
        spectrum: Cross-spectra ``(..., channels, channels)``, as from `cross_spectrum`.

    Returns:
        Real ``(..., channels, channels)``, from -1 to 1.

    References:
        Nolte et al. (2004). Identifying true brain interaction from EEG data using the imaginary
        part of coherency. Clinical Neurophysiology 115(10).
    """
    return coherency(spectrum).imag


def pair_coherency(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """The coherency ``(..., frequencies)`` between the channels of two-channel models.

    ``H`` is the adjugate of ``A(f)`` up to a factor that cancels, so no matrix is inverted.
    """
    weights = model.coefficients
    noise = model.noise.unsqueeze(-1)
    cosines, sines = _lag_phases(weights, frequencies, sfreq)
    by_cell = weights.flatten(-2).movedim(-1, 0).contiguous()
    a, b, c, d = torch.complex(by_cell @ cosines.mT, -(by_cell @ sines.mT))
    first, second = (1 - d, b), (c, 1 - a)  # the rows of the adjugate

    def product(u: tuple[Tensor, Tensor], v: tuple[Tensor, Tensor]) -> Tensor:
        left, right = (u[0] * noise[..., 0, k, :] + u[1] * noise[..., 1, k, :] for k in (0, 1))
        return left * v[0].conj() + right * v[1].conj()

    scale = _inverse_root(product(first, first).real) * _inverse_root(product(second, second).real)
    return product(first, second) * scale


def phase_slope_index(coherencies: Tensor, dim: int = -3) -> Tensor:
    """The phase slope index, ``Im sum_f conj(C(f)) C(f + df)``, not divided by its standard error.

    Args:
        coherencies: The `coherency` at a band's evenly spaced frequencies, in ascending order:
            ``(..., frequencies, channels, channels)``.
        dim: The dimension of the frequencies.

    Returns:
        ``(..., channels, channels)``. A positive ``[i, j]`` says that channel i leads channel j.

    References:
        Nolte et al. (2008). Robustly estimating the flow direction of information in complex
        physical systems. Physical Review Letters.
    """
    steps = coherencies.shape[dim] - 1
    lower, upper = coherencies.narrow(dim, 0, steps), coherencies.narrow(dim, 1, steps)
    return (lower.conj() * upper).imag.sum(dim)


def partial_directed_coherence(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """``|A_ij(f)| / |A_:j(f)|``: the direct flow from j to i, relative to all that leaves j.

    Args:
        model: An `Mvar` with the batch shape ``(...)``.
        frequencies: ``(frequencies,)`` in Hz.
        sfreq: The sampling rate in Hz of the signal that the model was fitted to.

    Returns:
        ``(..., frequencies, channels, channels)``, from 0 to 1. Each column's squares sum to 1.

    References:
        Baccalá and Sameshima (2001). Partial directed coherence: a new concept in neural structure
        determination. Biological Cybernetics 84(6).
    """
    magnitude = frequency_response(model, frequencies, sfreq).abs()
    return magnitude * _inverse_root(magnitude.square().sum(-2, keepdim=True))


def directed_transfer_function(model: Mvar, frequencies: Tensor, sfreq: float) -> Tensor:
    """``|H_ij(f)| / |H_i:(f)|``: the flow from j to i by any path, relative to all that enters i.

    Args:
        model: An `Mvar` with the batch shape ``(...)``.
        frequencies: ``(frequencies,)`` in Hz.
        sfreq: The sampling rate in Hz of the signal that the model was fitted to.

    Returns:
        ``(..., frequencies, channels, channels)``, from 0 to 1. Each row's squares sum to 1.

    References:
        Kamiński and Blinowska (1991). A new method of the description of the information flow in
        the brain structures. Biological Cybernetics 65(3).
    """
    magnitude = transfer_matrix(model, frequencies, sfreq).abs()
    return magnitude * _inverse_root(magnitude.square().sum(-1, keepdim=True))


def fisher_z(coherences: Tensor) -> Tensor:
    """Fisher's z-transform, ``atanh``, kept finite for two identical channels."""
    return coherences.clamp(-1 + 1e-6, 1 - 1e-6).atanh()


def _lag_phases(weights: Tensor, frequencies: Tensor, sfreq: float) -> tuple[Tensor, Tensor]:
    """The cosine and sine ``(frequencies, order)`` of the phase that each lag adds."""
    lags = torch.arange(1, weights.shape[-3] + 1, dtype=weights.dtype, device=weights.device)
    phase = 2 * math.pi / sfreq * frequencies.to(weights).unsqueeze(-1) * lags
    return phase.cos(), phase.sin()


def _inverse_root(power: Tensor) -> Tensor:
    return torch.where(power > 0, power, 1).rsqrt()
