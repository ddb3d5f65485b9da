"""Tang et al. 2021: super-trial covariances, their tangent space, and a logistic regression."""

import torch
from torch import Tensor

from errpnet.kernels import invsqrtm, logistic_regression, logm, to_tangent, vectorize
from errpnet.kernels.chunks import in_chunks
from errpnet.kernels.covariance import Shrinkage
from errpnet.kernels.means import log_euclidean_mean, tangent_at_mean
from errpnet.messages import check_choice, check_number
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.layers import LinearScore, as_logits
from errpnet.models.riemann.super_trials import SuperTrialDecoder


class TangentSpace(SuperTrialDecoder, kind="tangent_space"):
    """A logistic regression on the tangent vectors of prototype covariances.

    Each class's mean response is stacked on top of the trial. The covariance ``C`` of this
    super-trial is mapped to ``log(M^-1/2 C M^-1/2)``, with ``M`` the training covariances' mean.

    Args:
        spec: The input's channels, sampling rate and window.
        rank: The rows kept of each class's mean response, by SVD. None keeps one per channel.
        shrinkage: Of each covariance toward a sphere: a weight from 0.001 to below 1, or ``oas``,
            ``ledoit_wolf`` or ``schafer_strimmer``.
        mean: Which mean ``M`` is: ``riemann``, ``log_euclidean`` or ``arithmetic``.
        l2: The logistic regression's penalty: ``1 / C`` in scikit-learn.
        balanced: Weight the two classes equally. Otherwise each trial counts equally.

    Shapes:
        Trials ``(batch, channels, times)`` in volts give logits ``(batch, 2)``.

    References:
        Tang, Zhang, Corballis and Hallum (2021). Towards the classification of error-related
        potentials using Riemannian geometry.

        Barachant and Congedo (2014). A plug&play P300 BCI using information geometry.
        arXiv:1409.0107.

        Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface
        classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4).
    """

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
        self.mean = mean
        self.l2 = l2
        self.balanced = balanced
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
