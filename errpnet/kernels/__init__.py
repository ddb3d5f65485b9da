"""Batched torch functions for EEG: covariances, their geometry, linear classifiers and MVAR.

They keep no state, follow their input's device and dtype, and use only relative tolerances, so a
signal may have any unit. ``...`` in a shape stands for any batch dimensions. The names in
``__all__`` are public, and ``docs/kernels.md`` lists them. The modules under this one may change.
"""

from errpnet.kernels.covariance import (
    class_prototypes,
    prototype_covariance,
    shrink,
    spatial_covariance,
    temporal_covariance,
)
from errpnet.kernels.eigen import canonical_correlation, common_patterns, generalized_eigh, xdawn
from errpnet.kernels.geometry import (
    from_tangent,
    log_euclidean_distance,
    recentre,
    riemann_distance,
    to_tangent,
    vectorize,
)
from errpnet.kernels.lagged import Products, lagged_products, sliding_products
from errpnet.kernels.lda import shrinkage_lda
from errpnet.kernels.logistic import logistic_regression
from errpnet.kernels.means import log_euclidean_mean, riemann_mean, tangent_at_mean
from errpnet.kernels.mvar import Mvar, fit_mvar, information_criterion, spectral_radius, whiteness
from errpnet.kernels.spd import expm, invsqrtm, logm, powm, sqrtm
from errpnet.kernels.spectra import (
    coherence,
    coherency,
    cross_spectrum,
    directed_transfer_function,
    imaginary_coherence,
    partial_directed_coherence,
    phase_slope_index,
)
from errpnet.kernels.toeplitz import toeplitz_lda
from errpnet.kernels.whitening import zca, zca_matrix

__all__ = [  # noqa: RUF022
    "spatial_covariance", "temporal_covariance", "prototype_covariance", "class_prototypes",
    "shrink", "zca", "zca_matrix",
    "logm", "expm", "powm", "sqrtm", "invsqrtm",
    "riemann_distance", "log_euclidean_distance", "riemann_mean", "log_euclidean_mean",
    "recentre", "to_tangent", "from_tangent", "tangent_at_mean", "vectorize",
    "generalized_eigh", "common_patterns", "xdawn", "canonical_correlation",
    "shrinkage_lda", "toeplitz_lda", "logistic_regression",
    "Products", "lagged_products", "sliding_products",
    "Mvar", "fit_mvar", "information_criterion", "spectral_radius", "whiteness",
    "cross_spectrum", "coherency", "coherence", "imaginary_coherence", "phase_slope_index",
    "partial_directed_coherence", "directed_transfer_function",
]  # fmt: skip
