"""Decoders of whitened covariances. What is left of each after folding is mostly one ``eigh``."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from errpnet.aliases import Array, Floats
from errpnet.kernels.covariance import Shrinkage, shrinkage_weight
from errpnet.kernels.geometry import unvectorize
from errpnet.models.riemann.mdm import MinimumDistance
from errpnet.models.riemann.tangent_net import TangentNet
from errpnet.models.riemann.tangent_ridge import TangentRidge
from errpnet.models.riemann.tangent_space import TangentSpace
from errpnet.online.folded.stages import Batch, array, single, time_matrix

_LIMITS = np.finfo(np.float32)
_ZERO_LEVEL = _LIMITS.eps**0.8  # as `errpnet.kernels.logm` has it


class WhitenedCovariances:
    """``W C W`` for ``C = (1 - a) R R^T + c I``, with ``c = a tr(R R^T)/n + floor``.

    ``R`` is the prototypes on top of ``S X T``. It has few columns, so the result is computed as
    ``(1 - a) (W R) (W R)^T + c W W``. Windows give ``(windows, whiteners, n, n)``.

    Args:
        space: ``S``.
        time: ``T``; or the window's samples, for a covariance about their mean.
        whiteners: ``W``, one or several.
    """

    def __init__(
        self,
        prototypes: Array,
        space: Array,
        time: Array | slice,
        whiteners: Tensor,
        shrinkage: Shrinkage,
        floor: float = 0.0,
    ) -> None:
        if isinstance(time, slice):
            scale = prototypes.shape[1] ** -0.5
            prototypes = scale * (prototypes - prototypes.mean(1, keepdims=True))
            space = scale * space
        self._prototypes, self._space = single(prototypes), single(space)
        self._time = time if isinstance(time, slice) else single(time)
        matrices = array(whiteners).reshape(-1, *whiteners.shape[-2:])
        self._whiteners, self._squares = single(matrices), single(matrices @ matrices)
        self._shrinkage, self._floor = shrinkage, floor

    def __call__(self, x: Batch) -> Batch:
        first, length = self._prototypes.shape
        n = first + len(self._space)
        rows = np.empty((len(x), n, length), dtype=np.float32)
        rows[:, :first] = self._prototypes
        if isinstance(self._time, slice):
            x = x[..., self._time]
            np.matmul(self._space, x - x.mean(-1, keepdims=True), out=rows[:, first:])
        else:
            np.matmul(self._space @ x, self._time, out=rows[:, first:])
        weight: Any = self._shrinkage
        if isinstance(weight, str):
            centred = torch.from_numpy(rows)
            weight = shrinkage_weight(length**0.5 * centred, centred @ centred.mT, weight)
            weight = weight.numpy().reshape(-1, 1, 1, 1)
        flat = rows.reshape(len(x), 1, 1, 1, -1)
        white = self._whiteners @ rows[:, None]
        cov: Batch = white @ np.multiply(white.mT, 1 - weight, order="C")
        cov += (np.vecdot(flat, flat) * (weight / n) + self._floor) * self._squares
        return cov


class FoldedTangent:
    """A linear function ``tr(G log A)`` of the tangent vector, with ``A`` the whitened covariance.

    That is ``sum log(s) v^T G v`` over the eigenpairs of ``A``, so the logarithm is never formed.
    """

    def __init__(self, covariances: WhitenedCovariances, weight: Tensor, bias: Tensor) -> None:
        self._covariances = covariances
        self._weight, self._bias = single(array(unvectorize(weight))), float(bias)

    def __call__(self, x: Batch) -> Floats:
        values, vectors = torch.linalg.eigh(torch.from_numpy(self._covariances(x)[:, 0]))
        axes = vectors.numpy().mT
        loads = np.vecdot(axes @ self._weight, axes)
        return np.asarray(np.vecdot(_log(values.numpy()), loads) + self._bias)


class FoldedMdm:
    """The squared distance to the mean of the correct trials, less that to the errors' mean."""

    def __init__(self, decoder: MinimumDistance, mix: Array) -> None:
        self._covariances = _super_trials(decoder, decoder.prototypes, mix, decoder.whiteners)

    def __call__(self, x: Batch) -> Floats:
        logs = _log(torch.linalg.eigvalsh(torch.from_numpy(self._covariances(x))).numpy())
        squares = np.vecdot(logs, logs)
        return np.asarray(squares[:, 0] - squares[:, 1])


def fold_tangent_ridge(decoder: TangentRidge, mix: Array) -> FoldedTangent:
    rows = array(decoder.prototypes), array(decoder.filters) @ mix, time_matrix(decoder)
    cov = WhitenedCovariances(*rows, decoder.whitener, decoder.shrinkage, floor=1e-6)
    return FoldedTangent(cov, decoder.head.weight, decoder.head.bias)


def fold_tangent_space(decoder: TangentSpace, mix: Array) -> FoldedTangent:
    cov = _super_trials(decoder, decoder.prototypes, mix, decoder.whitener)
    return FoldedTangent(cov, decoder.head.weight, decoder.head.bias)


def fold_tangent_net(decoder: TangentNet, mix: Array) -> FoldedTangent:
    space = array(decoder.filters()) @ mix / float(decoder.scale)
    cov = _super_trials(decoder, decoder.prototypes(), space, decoder.whitener)
    return FoldedTangent(cov, decoder.weight(), decoder.bias())


def _super_trials(
    decoder: TangentSpace | TangentNet | MinimumDistance,
    prototypes: Tensor,
    space: Array,
    whiteners: Tensor,
) -> WhitenedCovariances:
    spec = decoder.spec
    window = slice(spec.margin, spec.margin + spec.n_times)
    return WhitenedCovariances(array(prototypes), space, window, whiteners, decoder.shrinkage)


def _log(values: Batch) -> Batch:
    """Of ascending eigenvalues, after raising those that cannot be told from rounding."""
    return np.log(np.maximum(values, _ZERO_LEVEL * values[..., -1:] + _LIMITS.tiny))
