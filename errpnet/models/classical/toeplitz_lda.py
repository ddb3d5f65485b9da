"""Block-Toeplitz LDA on window means, which needs few training trials."""

from torch import Tensor

from errpnet.kernels.binning import bin_means
from errpnet.kernels.toeplitz import toeplitz_lda
from errpnet.messages import check_number
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.classical.linear import LinearDecoder, window_width


class ToeplitzLDA(LinearDecoder, kind="toeplitz_lda"):
    """Block-Toeplitz LDA (Sosulski and Tangermann) on each channel's means in short windows.

    The noise is taken to be stationary within a trial, so its covariance has few free parameters.
    `errpnet.kernels.toeplitz_lda` says what errpnet adds to the published method.

    Args:
        spec: The input's channels, sampling rate and window.
        window: The length of each mean, in seconds.
        smoothing: The standard deviation, in seconds, of the Gaussian that smooths the difference
            of the class means.
        stationarity: The weight of the block-Toeplitz covariance against the sample one, 0 to 1.
        shrinkage: Of the noise covariance toward a sphere, from 0.0001 to 1.

    Shapes:
        Trials ``(batch, channels, times)`` in volts, embedded as ``(batch, channels, windows)``,
        give logits ``(batch, 2)``.

    References:
        Sosulski and Tangermann (2022). Introducing block-Toeplitz covariance matrices to remaster
        linear discriminant analysis for event-related potential brain-computer interfaces. Journal
        of Neural Engineering 19(6). doi:10.1088/1741-2552/ac9c98. Their implementation is the
        ``toeplitzlda`` package.
    """

    def __init__(
        self,
        spec: InputSpec,
        window: float,
        smoothing: float,
        stationarity: float,
        shrinkage: float,
    ) -> None:
        super().__init__(spec)
        check_number("model.smoothing", smoothing, 0)
        check_number("model.stationarity", stationarity, 0, 1)
        check_number("model.shrinkage", shrinkage, 1e-4, 1)
        self.width = window_width(window, spec.sfreq, spec.n_times)
        self.sigma = smoothing * spec.sfreq / self.width
        self.stationarity = stationarity
        self.shrinkage = shrinkage

    def embed(self, x: Tensor) -> Tensor:
        return bin_means(self.spec.window(x), self.width)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.head.set(*toeplitz_lda(features, y, self.sigma, self.stationarity, self.shrinkage))
