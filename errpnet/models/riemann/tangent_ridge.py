"""Covariances of smoothed trials in a tangent space, and a ridge regression."""

from collections.abc import Sequence

import torch
from torch import Tensor

from errpnet.kernels import invsqrtm, logm, shrink, vectorize
from errpnet.kernels.binning import bin_count, bin_means, cosine_band, smooth
from errpnet.kernels.chunks import in_chunks
from errpnet.kernels.whitening import rms
from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.layers import LinearScore, as_logits, check_interval

_RATE = 50  # Hz
_SPATIAL_SHRINKAGE = 0.03


class TangentRidge(Decoder, kind="tangent_ridge"):
    """Spatial filters, optional prototypes, ``log(M^-1/2 C M^-1/2)`` and a ridge regression.

    Trials are averaged down to 50 Hz, and ``M`` is the arithmetic mean of the training covariances.
    `fusion` uses it in three ways: on all channels with prototypes, on the few directions that
    hold the response, and on one band with no prototypes, where it sees power alone.

    Args:
        spec: The input's channels, sampling rate and window.
        smoothing: The standard deviation of the Gaussian that smooths each trial, in seconds.
        band: ``[low, high]`` in Hz, up to 25, to band-pass the trials first. None keeps all.
        components: The most principal components of the channels that are kept.
        focus: Keep only this many whitened directions, those in which the class means differ most.
            The prototype is then the difference of the means. 0 keeps all.
        rank: The rows kept of each prototype, by SVD. 0 uses no prototypes.
        shrinkage: Of each covariance toward a sphere, from 0.0001 to 1.
        ridge: The penalty, as a fraction of the centred tangent vectors' sum of squares.

    Shapes:
        Trials ``(batch, channels, times)`` in volts, embedded as ``(batch, channels, bins)``, give
        logits ``(batch, 2)``.

    References:
        Barachant and Congedo (2014). A plug&play P300 BCI using information geometry.
        arXiv:1409.0107.

        Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface
        classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4).
    """

    filters: Tensor
    prototypes: Tensor
    whitener: Tensor

    def __init__(
        self,
        spec: InputSpec,
        smoothing: float,
        band: Sequence[float] | None,
        components: int,
        focus: int,
        rank: int,
        shrinkage: float,
        ridge: float,
    ) -> None:
        super().__init__(spec)
        check_number("model.smoothing", smoothing, 0)
        check_number("model.components", components, 1, whole=True)
        check_number("model.focus", focus, 0, whole=True)
        check_number("model.rank", rank, 0, whole=True)
        check_number("model.shrinkage", shrinkage, 1e-4, 1)
        check_number("model.ridge", ridge, 1e-6)
        check_interval("model.band", band, "Hz", 0, _RATE / 2)
        self.width = max(spec.sfreq / _RATE, 1)
        if bin_count(spec.n_times, self.width) < 4:
            raise ErrpnetError("tangent_ridge needs 0.08 s or more. Raise preprocess.tmax.")
        self.smoothing = smoothing
        self.band = band
        self.components = components
        self.focus = focus
        self.rank = rank
        self.shrinkage = shrinkage
        self.ridge = ridge
        for name in ("filters", "prototypes", "whitener"):
            self.register_buffer(name, torch.empty(0))
        self.head = LinearScore()

    def embed(self, x: Tensor) -> Tensor:
        x = self.spec.window(x)
        sfreq = self.spec.sfreq
        if self.band is not None:
            x = cosine_band(x, self.band[0] / sfreq, self.band[1] / sfreq)
        return bin_means(smooth(x, self.smoothing * sfreq), self.width)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        scale = rms(features)
        x = features / scale
        means = torch.stack([x[y == 0].mean(0), x[y == 1].mean(0)])
        values, axes = torch.linalg.eigh(shrink((x @ x.mT).mean(0), _SPATIAL_SHRINKAGE))
        filters = axes[:, -self.components :].mT
        if self.focus:
            filters = filters * values[-self.components :].clamp_min(1e-12).rsqrt().unsqueeze(1)
            means = (means[1] - means[0]).unsqueeze(0)
        left, singular_values, right = torch.linalg.svd(filters @ means, full_matrices=False)
        if self.focus:
            filters = left[0, :, : self.focus].mT @ filters
        self.filters = filters / scale
        self.prototypes = (singular_values.unsqueeze(-1) * right)[:, : self.rank].flatten(0, 1)
        self.whitener = invsqrtm(self._covariances(features).mean(0))
        self.head.set(*_ridge(in_chunks(self._vectors, features), y, self.ridge))

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(in_chunks(self._vectors, features)))

    def _covariances(self, x: Tensor) -> Tensor:
        rows = torch.cat([self.prototypes.expand(len(x), -1, -1), self.filters @ x], dim=1)
        cov = shrink(rows @ rows.mT, self.shrinkage)
        # The rows have an RMS near 1, so this is relative. It gives a flat trial full rank.
        return cov + 1e-6 * torch.eye(cov.shape[-1], dtype=cov.dtype, device=cov.device)

    def _vectors(self, x: Tensor) -> Tensor:
        return vectorize(logm(self.whitener @ self._covariances(x) @ self.whitener))


def _ridge(vectors: Tensor, y: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
    """Weights and bias of a ridge regression on the classes, with the midpoint at zero.

    The penalty is ``ridge`` times the vectors' summed square, so it keeps its strength however
    many trials there are: those of many subjects are far from independent.
    """
    x = vectors - vectors.mean(0)
    labels = y.to(vectors.dtype)
    target = (labels - labels.mean()) / labels.var()
    wide = x.shape[1] > len(x)
    system = x @ x.mT if wide else x.mT @ x
    system.diagonal().add_(ridge * system.trace().clamp_min(1e-12))
    solved = torch.linalg.solve_ex(system, target if wide else target @ x).result
    weight = solved @ x if wide else solved
    return weight, -weight @ (vectors[y == 0].mean(0) + vectors[y == 1].mean(0)) / 2
