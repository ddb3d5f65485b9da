"""The benchmark of Tang et al. 2021: statistics of windows, and a logistic regression."""

from collections.abc import Sequence

import torch
from torch import Tensor

from errpnet.kernels.logistic import logistic_regression
from errpnet.messages import ErrpnetError, check_choice, check_number, listing, notify
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.classical.linear import LinearDecoder
from errpnet.models.filterbank.bands import check_spans


class WindowedStats(LinearDecoder, kind="windowed_stats"):
    """Each channel's mean and standard deviation per window, then a logistic regression.

    Each feature is divided by its largest absolute value in the training set.

    Args:
        spec: The input's channels, sampling rate and window.
        windows: Each window's ``[from, to]`` in seconds from the event. They are cut to the epoch.
        l2: The logistic regression's penalty: ``1 / C`` in scikit-learn.
        balanced: Weight the two classes equally. Otherwise each trial counts equally.

    Shapes:
        Trials ``(batch, channels, times)`` in volts, embedded as ``(batch, features)``, give logits
        ``(batch, 2)``.

    References:
        Tang, Zhang, Corballis and Hallum (2021). Towards the classification of error-related
        potentials using Riemannian geometry.
    """

    def __init__(
        self, spec: InputSpec, windows: Sequence[Sequence[float]], l2: float, balanced: bool
    ) -> None:
        super().__init__(spec)
        check_spans("model.windows", windows, "seconds")
        check_number("model.l2", l2, 1e-6)
        check_choice("model.balanced", balanced, [True, False])
        self.l2 = l2
        self.balanced = balanced
        self.slices, cut = [], []
        for window in windows:
            first, stop = (round((time - spec.tmin) * spec.sfreq) for time in window)
            inside = slice(max(first, 0), min(stop, spec.n_times))
            if inside.stop - inside.start >= 2:
                self.slices.append(inside)
            if inside.stop - inside.start < max(stop - first, 2):
                cut.append(f"{window[0]:g}–{window[1]:g}")
        epoch = f"the epoch, {spec.tmin:.3g} to {spec.tmax:.3g} s"
        if not self.slices:
            raise ErrpnetError(
                f"None of model.windows holds two samples of {epoch}. Set them to lie within it."
            )
        if cut:
            notify(
                f"The windows {listing(cut)} s are cut to {epoch}, and left out if under two "
                "samples remain."
            )

    def embed(self, x: Tensor) -> Tensor:
        x = self.spec.window(x).double()
        stats = [torch.std_mean(x[..., inside], -1, correction=0) for inside in self.slices]
        return torch.cat([part for pair in stats for part in pair], 1)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        largest = features.abs().amax(0)
        # A flat channel, or one that is flat but for rounding, is not to be scaled up.
        scale = torch.where(largest > 1e-6 * largest.max(), 1 / largest, 0)
        weight, bias = logistic_regression(features * scale, y, self.l2, self.balanced)
        self.head.set(weight * scale, bias)
