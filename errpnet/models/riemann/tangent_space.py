"""Tang et al. 2021: super-trial covariances, their tangent space, and a logistic regression."""

import torch
from torch import Tensor

from errpnet.kernels.chunks import in_chunks
from errpnet.kernels.covariance import Shrinkage
from errpnet.kernels.geometry import to_tangent, vectorize
from errpnet.kernels.logistic import logistic_regression
from errpnet.kernels.means import log_euclidean_mean, tangent_at_mean
from errpnet.kernels.spd import invsqrtm, logm
from errpnet.messages import check_choice, check_number
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.layers import LinearScore, as_logits
from errpnet.models.riemann.super_trials import SuperTrialDecoder


class TangentSpace(SuperTrialDecoder, kind="tangent_space"):
    """A linear score of ``log(M^-1/2 C M^-1/2)``, with ``M`` the training covariances' mean."""

    whitener: Tensor

    def __init__(
        self,
        spec: InputSpec,
        rank: int | None,
        shrinkage: Shrinkage,
        mean: str,
        l2: float,
        balanced: bool,
    ) -> None:
        super().__init__(spec, rank, shrinkage)
        check_choice("model.mean", mean, ["riemann", "log_euclidean", "arithmetic"])
        check_number("model.l2", l2, 1e-6)
        check_choice("model.balanced", balanced, [True, False])
        self.mean, self.l2, self.balanced = mean, l2, balanced
        self.register_buffer("whitener", torch.empty(0))
        self.head = LinearScore()

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.fit_prototypes(features, y)
        cov = self.covariances(features)
        if self.mean == "riemann":
            reference, vectors = tangent_at_mean(cov)
        else:
            reference = cov.mean(0) if self.mean == "arithmetic" else log_euclidean_mean(cov)
            vectors = to_tangent(cov, reference)
        self.whitener = invsqrtm(reference)
        self.head.set(*logistic_regression(vectors, y, self.l2, self.balanced))

    def classify(self, features: Tensor) -> Tensor:
        return as_logits(self.head(in_chunks(self._vectors, features)))

    def _vectors(self, x: Tensor) -> Tensor:
        return vectorize(logm(self.whitener @ self.covariances(x) @ self.whitener))
