"""A decoder's activation patterns, attributions and calibration, and signs of artifacts in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from errpnet.analysis.layout import beside_the_eyes, scalp_layout
from errpnet.data.trials import Trials
from errpnet.models.base import Decoder
from errpnet.stats.metrics import wilson

STEP = 0.02  # seconds averaged into one column of a map
_EARLY_RATIO = 0.75  # warn if a correlation before the event is this much of the largest after it
_NOISE_FLOOR = 4  # standard errors of a correlation
_PATHS, _BATCH = 128, 16  # for expected gradients
_CALIBRATION_BINS, _MIN_IN_BIN = 10, 20


@dataclass(frozen=True)
class ActivationPattern:
    """How one subject's EEG covaries with the decoder's score. Maps are channels by times.

    Attributes:
        pattern: Haufe's activation pattern ``cov(x, score)``, in microvolts per standard deviation
            of the score. For a linear model that is the data's covariance times its weights.
        correlation: The same as a correlation, so that noisy channels do not dominate. Before
            the event the mean of that period is removed first, since a baseline correction or a
            high-pass filter leaks the response into it.
        power: The correlation of each channel's log power with the score, ``before`` and ``after``
            the event; NaN where the window has no such part.
    """

    subject: str
    n_trials: int
    layout: pd.DataFrame
    pattern: pd.DataFrame
    correlation: pd.DataFrame
    power: pd.DataFrame

    def strongest(self) -> dict[str, float]:
        """The largest correlation, in amplitude or power, in each part of the scalp and window."""
        # Columns: each time, then the power before and after the event.
        both = np.column_stack([self.correlation.abs(), self.power.abs().fillna(0)])
        early = self.correlation.columns < 0
        early = np.append(early, [early.any(), False])
        eyes = beside_the_eyes(self.layout)
        parts = {"eyes": both[eyes], "elsewhere": both[~eyes]}
        parts |= {"before": both[:, early], "after": both[:, ~early]}
        return {name: float(part.max()) if part.size else np.nan for name, part in parts.items()}

    def artifact_warnings(self) -> list[str]:
        """Signs that a decoder which beats chance relies on something other than an ErrP."""
        top = self.strongest()
        noise = _NOISE_FLOOR / np.sqrt(self.n_trials)
        found = []
        # Unlike `a > b`, `not a <= b` also holds where b is NaN: a part that the data lacks.
        if top["eyes"] > noise and not top["eyes"] <= top["elsewhere"]:
            found.append(
                "The decoder's strongest evidence lies beside the eyes, so it may read blinks or "
                "glances. See whether its score survives preprocess.cleaning.ica=true."
            )
        if top["before"] > noise and not top["before"] < _EARLY_RATIO * top["after"]:
            found.append(
                "The decoder finds strong evidence before the event. Check the events' timing and "
                "what precedes an error, and see whether its score survives preprocess.tmin=0."
            )
        return found


def activation_pattern(subject: str, trials: Trials, scores: np.ndarray) -> ActivationPattern:
    """From one subject's trials and their log odds, which must not all be equal."""
    window = slice(trials.margin, trials.margin + trials.n_times)
    x, times = trials.x[..., window], trials.times[window]
    z = (scores - scores.mean()) / scores.std()
    means, centres = _binned(x, times)
    pattern, correlation = _covary(z, 1e6 * means)
    if (early := centres < 0).any():
        before = means[..., early]
        correlation[:, early] = _covary(z, 1e6 * (before - before.mean(-1, keepdims=True)))[1]
    power = pd.DataFrame(np.nan, list(trials.channels), ["before", "after"])
    for name, part in zip(power, np.split(x, [(times < -1e-9).sum()], axis=-1), strict=True):
        if part.shape[-1] > 1:
            variance = np.array([trial.var(-1) for trial in part], dtype=float)
            power[name] = _covary(z, np.log(np.maximum(variance, np.finfo(float).tiny)))[1]
    return ActivationPattern(
        subject=subject,
        n_trials=len(z),
        layout=scalp_layout(trials.channels, trials.positions),
        pattern=pd.DataFrame(pattern, power.index, centres),
        correlation=pd.DataFrame(correlation, power.index, centres),
        power=power,
    )


def attribution(decoder: Decoder, trials: Trials, seed: int) -> pd.DataFrame:
    """What each channel and time adds to the log odds of an error over those of a correct trial.

    These are expected gradients: the gradient at a point on the line from a correct trial to an
    error, times their difference, averaged over such lines. The map sums to about the mean gap in
    log odds between the classes. What the margin adds is left out.
    """
    rng = np.random.default_rng(seed)
    x = torch.from_numpy(trials.x)
    correct, error = (
        np.resize(rng.permutation(np.flatnonzero(trials.y == label)), _PATHS) for label in (0, 1)
    )
    alphas = (torch.arange(_PATHS, dtype=x.dtype).view(-1, 1, 1) + 0.5) / _PATHS
    total = torch.zeros(x.shape[1:])
    for first in range(0, _PATHS, _BATCH):
        batch = slice(first, first + _BATCH)
        change = x[error[batch]] - x[correct[batch]]
        point = (x[correct[batch]] + alphas[batch] * change).requires_grad_()
        with torch.enable_grad():
            (gradient,) = torch.autograd.grad(decoder(point).diff(dim=1).sum(), point)
        total += (gradient * change).sum(0) / _PATHS
    window = slice(trials.margin, trials.margin + trials.n_times)
    sums, centres = _binned(total.numpy()[:, window], trials.times[window], mean=False)
    return pd.DataFrame(sums, list(trials.channels), centres)


def calibration(p_error: np.ndarray, y: np.ndarray, n_trials: int) -> pd.DataFrame:
    """The fraction of errors, with Wilson's 95% interval, in bins of equally many predictions.

    A trial that was predicted in several repeats counts once in the intervals.
    """
    count = int(np.clip(n_trials // _MIN_IN_BIN, 1, _CALIBRATION_BINS))
    bins = np.searchsorted(np.quantile(p_error, np.arange(1, count) / count), p_error)
    groups = pd.DataFrame({"predicted": p_error, "observed": y}).groupby(bins)
    table = groups.mean()
    sizes = groups.size() * n_trials / len(y)
    table[["low", "high"]] = list(map(wilson, table["observed"], sizes))
    return table


def _binned(x: np.ndarray, times: np.ndarray, mean: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Means or sums on a grid of times that is the same at any sampling rate, and its centres."""
    bins = np.floor(times / STEP + 1e-6)
    cells = np.unique(bins)
    weights = (bins[:, None] == cells).astype(x.dtype)
    return np.tensordot(x, weights / weights.sum(0) if mean else weights, 1), (cells + 0.5) * STEP


def _covary(z: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance and correlation of ``(trials, ...)`` with standardised scores."""
    values = values - values[0]  # what is constant becomes exactly 0
    covariance = np.tensordot(z.astype(values.dtype), values, 1) / len(z)
    spread = values.std(0)
    return covariance, covariance / np.where(spread > 0, spread, np.inf)
