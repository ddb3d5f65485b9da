"""Decoders that are a linear or quadratic form of a window's samples."""

import numpy as np

from errpnet.aliases import Array, Floats
from errpnet.models.classical.cca_qda import CcaQda
from errpnet.models.classical.linear import LinearDecoder
from errpnet.online.folded.stages import Batch, array, time_matrix


class FoldedLinear:
    """Cleaning, window means and the head, as one weight for each sample."""

    def __init__(self, decoder: LinearDecoder, mix: Array) -> None:
        weight = array(decoder.head.weight).reshape(len(mix), -1)
        precision = decoder.head.weight.detach().numpy().dtype
        self._weight = (mix.T @ weight @ time_matrix(decoder).T).ravel().astype(precision)
        self._bias = float(decoder.head.bias)

    def __call__(self, x: Batch) -> Floats:
        return np.asarray(x.reshape(len(x), -1) @ self._weight + self._bias)


class FoldedCcaQda:
    """Cleaning, binning, the spatial filters and PCA, as one projection."""

    def __init__(self, decoder: CcaQda, mix: Array) -> None:
        time = time_matrix(decoder)
        axes = array(decoder.projection).T.reshape(-1, len(mix), time.shape[1])
        self._projection = (mix.T @ axes @ time.T).reshape(len(axes), -1).T
        self._centre, self._quadratic = array(decoder.centre), array(decoder.quadratic)
        self._weight, self._bias = array(decoder.head.weight), float(decoder.head.bias)

    def __call__(self, x: Batch) -> Floats:
        scores = x.reshape(len(x), -1).astype(np.float64) @ self._projection - self._centre
        return np.asarray(np.vecdot(scores @ self._quadratic + self._weight, scores) + self._bias)
