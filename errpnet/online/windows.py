"""Where the sliding windows lie in a preprocessed signal, and the model's posteriors for them."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import expit

from errpnet.aliases import Array, Indices
from errpnet.online.folded.checkpoints import cleaned, folded
from errpnet.online.folded.stages import Batch
from errpnet.preprocess.settings import Preprocessing
from errpnet.training.checkpoint import Checkpoint

BATCH = 256  # windows that are held at once


class Windows:
    """A window is cut as a trial would be for an event at one sample, its *anchor*.

    Window number ``k`` has its anchor at the sample nearest to ``k / rate`` seconds.

    Attributes:
        first, stop: The samples that a window needs, counted from its anchor. They include the
            baseline and the model's margin, which is real signal and never padding.
        start: Seconds from the anchor to the first sample of the window proper. It is 0 for a
            window that begins before its anchor: the one at an error must not count as early.
        end: Seconds from the anchor to the last sample of the window proper.
        rate: Windows a second: at most one per sample.
    """

    def __init__(self, settings: Preprocessing, margin: int, rate: float) -> None:
        self.sfreq = settings.resample
        self.margin = margin
        self.rate = min(rate, self.sfreq)
        self._hop = self.sfreq / self.rate
        start, length = settings.window()
        self.start = max(start, 0) / self.sfreq
        self.end = (start + length - 1) / self.sfreq
        low, high = settings.needed_samples()
        self._low, self._high = start - margin, start + length + margin
        self._baseline = settings.baseline_samples()
        self.first, self.stop = min(low, self._low), max(high, self._high)

    @property
    def delay(self) -> float:
        """Seconds from a window's anchor to its last sample."""
        return (self.stop - 1) / self.sfreq

    def anchor(self, number: int) -> int:
        return math.floor(number * self._hop + 0.5)

    def anchors(self, numbers: Indices) -> Indices:
        return np.floor(numbers * self._hop + 0.5).astype(np.int64)

    def number_from(self, sample: int) -> int:
        """The first window whose anchor is at a sample or after it."""
        number = math.floor((sample - 0.5) / self._hop)
        while self.anchor(number) < sample:
            number += 1
        return number

    def numbers(self, low: int, high: int) -> Indices:
        """The windows with an anchor from sample ``low`` up to, but not including, ``high``."""
        return np.arange(self.number_from(low), self.number_from(high))

    def complete(self, signal: NDArray[np.floating], anchors: Indices) -> NDArray[np.bool_]:
        """Which windows lie within ``(channels, samples)`` and hold no NaN."""
        present = np.concatenate([[0], np.cumsum(np.isfinite(signal[0]))])
        low, high = (np.clip(anchors + end, 0, signal.shape[1]) for end in (self.first, self.stop))
        return present[high] - present[low] == self.stop - self.first

    def cut(self, signal: NDArray[np.floating], anchors: Indices | list[int]) -> Batch:
        """Complete windows ``(anchors, channels, times)`` of ``(channels, samples)``."""
        x = np.empty((len(anchors), len(signal), self._high - self._low), dtype=np.float32)
        for index, anchor in enumerate(anchors):
            samples = signal[:, anchor + self._low : anchor + self._high]
            if self._baseline is not None:
                low, high = self._baseline
                samples = samples - signal[:, anchor + low : anchor + high].mean(1, keepdims=True)
            x[index] = samples
        return x


def posteriors(checkpoints: Sequence[Checkpoint], x: Batch, eog: Sequence[str]) -> Array:
    """``(checkpoints, windows)``: the probability of an error under several fits of one model.

    ``x`` is at most `BATCH` windows, whose last rows are the channels ``eog``.
    """
    forms = [form for checkpoint in checkpoints if (form := folded(checkpoint, eog))]
    # Fits of an ensemble that folds only in part gain more by sharing the rest's embedding.
    shared = len(checkpoints) > 1 and not checkpoints[0].preprocessing.cleaning
    if len(forms) < len(checkpoints) or (shared and not all(form.whole for form in forms)):
        return plain_posteriors(checkpoints, x, eog)
    return expit(np.array([form(x) for form in forms], dtype=np.float64))


@torch.no_grad()
def plain_posteriors(checkpoints: Sequence[Checkpoint], x: Batch, eog: Sequence[str]) -> Array:
    """`posteriors` from the decoders' own layers, which serves any model and device.

    Without fitted cleaning, the part of the model that learns nothing runs once for all fits.
    """
    features = None
    logits = np.empty((len(checkpoints), len(x), 2))
    for index, checkpoint in enumerate(checkpoints):
        decoder = checkpoint.decoder
        if features is None or checkpoint.preprocessing.cleaning:
            clean = cleaned(checkpoint.cleaning, x, eog)
            features = decoder.embed(torch.from_numpy(clean).to(decoder.device))
        logits[index] = decoder.classify(features).numpy(force=True)
    return expit(logits[..., 1] - logits[..., 0])
