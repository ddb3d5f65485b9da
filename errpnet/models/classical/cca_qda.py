"""Corbin 2019: a spatial filter, Fisher scores, PCA and a quadratic discriminant."""

import torch
from torch import Tensor

from errpnet.kernels.binning import bin_count, bin_means
from errpnet.kernels.eigen import generalized_eigh
from errpnet.messages import ErrpnetError, check_choice, check_number
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.classical.discriminants import gaussian_discriminant, linear_svm
from errpnet.models.layers import LinearScore, as_logits
from errpnet.preprocess.reference import laplacian_matrix

_MIN_FEATURES = 3  # kept whatever their Fisher scores


class CcaQda(Decoder, kind="cca_qda"):
    """A spatial filter, feature selection by Fisher score, PCA and a quadratic discriminant.

    Each filtered sample is a feature. All that comes before the classifier is linear, so it is
    stored as one projection, and scoring a window takes a few small products.

    Args:
        spec: The input's channels, sampling rate and window.
        rate: The sampling rate in Hz that faster trials are averaged down to.
        spatial_filter: ``cca`` (canonical correlation with the class means), ``car`` (the common
            average reference) or ``laplacian``.
        components: How many CCA filters to keep, at most.
        fisher_z: The least z-scored Fisher score of a feature that is kept. None keeps all.
        variance: The fraction of the variance that the principal components must explain.
        classifier: ``qda``, ``lda``, ``naive_bayes`` or ``svm`` (linear, with ``C = 1``).

    Shapes:
        Trials ``(batch, channels, times)`` in volts, embedded as ``(batch, channels, bins)``, give
        logits ``(batch, 2)``.

    References:
        Corbin, Frogg, Lefévère-Laoide and Spiess (2019). Decoding of error related potentials. A
        project report.

        Spüler et al. (2014). Spatial filtering based on canonical correlation analysis for
        classification of evoked or event-related potentials in EEG data.
    """

    binning: Tensor
    projection: Tensor
    centre: Tensor
    quadratic: Tensor

    def __init__(
        self,
        spec: InputSpec,
        rate: float,
        spatial_filter: str,
        components: int,
        fisher_z: float | None,
        variance: float,
        classifier: str,
    ) -> None:
        super().__init__(spec)
        check_number("model.rate", rate, 1)
        check_choice("model.spatial_filter", spatial_filter, ["cca", "car", "laplacian"])
        check_number("model.components", components, 1, whole=True)
        check_number("model.fisher_z", fisher_z, optional=True)
        check_number("model.variance", variance, 0.01, 1)
        check_choice("model.classifier", classifier, ["qda", "lda", "naive_bayes", "svm"])
        self.spatial_filter = spatial_filter
        self.components = components
        self.fisher_z = fisher_z
        self.variance = variance
        self.classifier = classifier
        self._fixed = None if spatial_filter == "cca" else _fixed_filter(spatial_filter, spec)
        width = max(spec.sfreq / rate, 1)
        if bin_count(spec.n_times, width) < 1:
            raise ErrpnetError(
                f"The epoch of {spec.n_times / spec.sfreq:.3g} s holds no sample at "
                f"model.rate={rate:g}. Raise the rate, or preprocess.tmax."
            )
        binning = bin_means(torch.eye(spec.n_times, dtype=torch.float64), width)
        self.register_buffer("binning", binning, persistent=False)
        for name in ("projection", "centre", "quadratic"):
            self.register_buffer(name, torch.empty(0))
        self.head = LinearScore()

    def embed(self, x: Tensor) -> Tensor:
        return self.spec.window(x).double() @ self.binning

    def spatial_filters(self, features: Tensor, y: Tensor) -> Tensor:
        """The filters ``(filters, channels)`` that a fit to some embedded trials uses."""
        if self._fixed is None:
            return cca_filters(features, y)[: self.components]
        return self._fixed.to(features)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        filters = self.spatial_filters(features, y)
        samples = (filters @ features).flatten(1)
        kept = fisher_selection(samples, y, self.fisher_z)
        axes = principal_axes(samples[:, kept], self.variance)
        padded_axes = axes.new_zeros(samples.shape[1], axes.shape[1]).index_copy(0, kept, axes)
        per_filter = padded_axes.view(len(filters), features.shape[-1], -1)
        self.projection = torch.einsum("fc,ftk->ctk", filters, per_filter).flatten(0, 1)
        scores = features.flatten(1) @ self.projection
        self.centre = scores.mean(0)
        scores = scores - self.centre
        if self.classifier == "svm":
            self.quadratic = scores.new_zeros(scores.shape[1], scores.shape[1])
            self.head.set(*linear_svm(scores, y, 1.0))
        else:
            self.quadratic, weight, bias = gaussian_discriminant(scores, y, self.classifier)
            self.head.set(weight, bias)

    def classify(self, features: Tensor) -> Tensor:
        scores = features.flatten(1) @ self.projection - self.centre
        return as_logits((scores @ self.quadratic * scores).sum(-1) + self.head(scores))


def cca_filters(x: Tensor, y: Tensor) -> Tensor:
    """Spatial filters as rows, best first, for trials ``(trials, channels, times)`` (Spüler 2014).

    CCA relates ``X``, the trials joined in time, to ``Y``, the same with each trial replaced by
    its class's mean. Here ``Cxy = Cyy``, so it reduces to ``Cyy w = r^2 Cxx w``.
    """
    x = x - x.mean((0, 2), keepdim=True)
    joined = x.transpose(0, 1).flatten(1)
    means = torch.cat([x[y == c].mean(0) * (y == c).sum().to(x).sqrt() for c in (0, 1)], dim=1)
    count = joined.shape[1]
    return generalized_eigh(means @ means.mT / count, joined @ joined.mT / count)[1].mT


def fisher_scores(features: Tensor, y: Tensor) -> Tensor:
    """``(m1 - m0)^2 / (v1 + v0)`` for each column of ``(trials, d)``; 0 for a flat one."""
    correct, errors = features[y == 0], features[y == 1]
    within = correct.var(0) + errors.var(0)
    flat = within <= 1e-12 * within.max()
    return torch.where(flat, 0, (errors.mean(0) - correct.mean(0)).square() / within)


def fisher_selection(features: Tensor, y: Tensor, threshold: float | None) -> Tensor:
    """The columns whose `fisher_scores` are high, best first.

    The scores are z-scored across the features, and must reach ``threshold``. The best few are
    kept even if none does.
    """
    fisher = fisher_scores(features, y)
    order = fisher.argsort(descending=True, stable=True)
    if threshold is None:
        return order
    passing = int((fisher - fisher.mean() >= threshold * fisher.std(correction=0)).sum())
    return order[: max(passing, _MIN_FEATURES)]


def principal_axes(features: Tensor, fraction: float) -> Tensor:
    """The fewest principal axes ``(d, k)`` that explain ``fraction`` of the variance."""
    _, singular_values, axes = torch.linalg.svd(features - features.mean(0), full_matrices=False)
    explained = singular_values.square().cumsum(0)
    count = int((explained < (fraction - 1e-10) * explained[-1]).sum()) + 1
    return axes[:count].mT


def _fixed_filter(name: str, spec: InputSpec) -> Tensor:
    identity = torch.eye(len(spec.channels), dtype=torch.float64)
    matrix = identity - 1 / len(identity)
    if name == "laplacian":
        matrix = torch.from_numpy(laplacian_matrix(spec.channels, spec.positions))
    if len(identity) < 2 or torch.equal(matrix, identity):
        which = " with known positions" if name == "laplacian" else ""
        raise ErrpnetError(
            f"model.spatial_filter={name} needs two channels or more{which}. Set it to cca."
        )
    return matrix
