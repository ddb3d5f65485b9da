"""Decoders of whitened covariances. What is left of each after folding is mostly one ``eigh``."""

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


class Covariances:
    """``(1 - a) R R^T + (a tr(R R^T)/n + floor) I``, with ``R`` the prototypes on top of ``S X T``.

    Args:
        space: ``S``.
        time: ``T``; or the window's samples, for a covariance about their mean.
    """

    def __init__(
        self,
        prototypes: Array,
        space: Array,
        time: Array | slice,
        shrinkage: Shrinkage,
        floor: float = 0.0,
    ) -> None:
        if isinstance(time, slice):
            scale = prototypes.shape[1] ** -0.5
            prototypes = scale * (prototypes - prototypes.mean(1, keepdims=True))
            space = scale * space
        self._prototypes, self._space = single(prototypes), single(space)
        self._time = time if isinstance(time, slice) else single(time)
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
        # Without the copy NumPy calls BLAS's symmetric product, which is slower at these sizes.
        cov = rows @ rows.mT.copy()
        diagonal = cov.reshape(len(x), -1)[:, :: n + 1]
        level = diagonal.sum(1, keepdims=True)
        if isinstance(self._shrinkage, str):
            centred = torch.from_numpy(rows * length**0.5)
            weight = shrinkage_weight(centred, torch.from_numpy(cov), self._shrinkage).numpy()
            cov *= 1 - weight[:, None, None]
            diagonal += weight[:, None] / n * level
        else:
            cov *= 1 - self._shrinkage
            diagonal += self._shrinkage / n * level + self._floor
        return cov


class FoldedTangent:
    """A linear function ``tr(G log A)`` of the tangent vector, with ``A`` the whitened covariance.

    That is ``sum log(s) v^T G v`` over the eigenpairs of ``A``, so the logarithm is never formed.
    """

    def __init__(self, cov: Covariances, whitener: Tensor, weight: Tensor, bias: Tensor) -> None:
        self._covariances, self._whitener = cov, single(array(whitener))
        self._weight, self._bias = single(array(unvectorize(weight))), float(bias)

    def __call__(self, x: Batch) -> Floats:
        white = self._whitener @ self._covariances(x) @ self._whitener
        values, vectors = torch.linalg.eigh(torch.from_numpy(white))
        axes = vectors.numpy().mT
        loads = np.vecdot(axes @ self._weight, axes)
        return np.asarray(np.vecdot(_log(values.numpy()), loads) + self._bias)


class FoldedMdm:
    """The squared distance to the mean of the correct trials, less that to the errors' mean."""

    def __init__(self, decoder: MinimumDistance, mix: Array) -> None:
        self._covariances = _super_trials(decoder, array(decoder.prototypes), mix)
        self._whiteners = single(array(decoder.whiteners))

    def __call__(self, x: Batch) -> Floats:
        white = self._whiteners @ self._covariances(x)[:, None] @ self._whiteners
        logs = _log(torch.linalg.eigvalsh(torch.from_numpy(white)).numpy())
        squares = np.vecdot(logs, logs)
        return np.asarray(squares[:, 0] - squares[:, 1])


def fold_tangent_ridge(decoder: TangentRidge, mix: Array) -> FoldedTangent:
    space, time = array(decoder.filters) @ mix, time_matrix(decoder)
    cov = Covariances(array(decoder.prototypes), space, time, decoder.shrinkage, floor=1e-6)
    return FoldedTangent(cov, decoder.whitener, decoder.head.weight, decoder.head.bias)


def fold_tangent_space(decoder: TangentSpace, mix: Array) -> FoldedTangent:
    cov = _super_trials(decoder, array(decoder.prototypes), mix)
    return FoldedTangent(cov, decoder.whitener, decoder.head.weight, decoder.head.bias)


def fold_tangent_net(decoder: TangentNet, mix: Array) -> FoldedTangent:
    space = array(decoder.filters()) @ mix / float(decoder.scale)
    cov = _super_trials(decoder, array(decoder.prototypes()), space)
    return FoldedTangent(cov, decoder.whitener, decoder.weight(), decoder.bias())


def _super_trials(
    decoder: TangentSpace | TangentNet | MinimumDistance, prototypes: Array, space: Array
) -> Covariances:
    spec = decoder.spec
    window = slice(spec.margin, spec.margin + spec.n_times)
    return Covariances(prototypes, space, window, decoder.shrinkage)


def _log(values: Batch) -> Batch:
    """Of ascending eigenvalues, after raising those that cannot be told from rounding."""
    return np.log(np.maximum(values, np.maximum(_ZERO_LEVEL * values[..., -1:], _LIMITS.tiny)))
