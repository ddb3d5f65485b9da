"""The arithmetic that a detector needs for each window, counted as in `benchmarks.arithmetic`.

Whatever mixes channels and comes before any step over time is needed only for the samples that
are new since the last window, and is left out. So are all but one of a network's crops.
"""

from typing import Any

import torch

from benchmarks.arithmetic import gram, tangent_vector
from errpnet.preprocess.filters import design_filter
from errpnet.training.checkpoint import Checkpoint

_PER_SECTION = 9  # five products and four sums for each sample


def per_window(checkpoint: Checkpoint, sfreq: float, rate: float) -> float:
    """Of the filters and the model, with ``rate`` windows a second from a source at ``sfreq``."""
    sections = len(design_filter(checkpoint.preprocessing, sfreq))
    channels = len(checkpoint.preprocessing.inputs) + len(checkpoint.cleaning.eog_channels)
    return _PER_SECTION * sections * channels * sfreq / rate + _model(checkpoint.decoder)


def _model(decoder: Any) -> float:
    channels, times = decoder.spec.shape
    if decoder.kind == "fusion":
        return sum(map(_model, decoder.decoders))
    if decoder.kind == "toeplitz_lda":
        return 2 * channels * times
    if decoder.kind == "cca_qda":
        filters = min(decoder.components, channels)
        return 2 * filters * times * decoder.projection.shape[1]
    bins = decoder.embed(torch.zeros(1, channels, times)).shape[-1]
    if decoder.kind == "convnet":
        first, second = decoder.layers[0], decoder.layers[5]
        # Each average is taken first, so a convolution gives only the positions that it keeps.
        hidden = (decoder.crop.shape[1] - first.kernel_size[0] - 2) // 2 + 1
        outputs = (hidden - second.kernel_size[0] + 1) // 2
        layers = first.weight.numel() * hidden + second.weight.numel() * outputs
        return 2 * (channels * times * bins + layers)
    n, prototypes = len(decoder.whitener), len(decoder.prototypes)
    smoothing = 2 * (n - prototypes) * times * bins if decoder.kind == "tangent_ridge" else 0
    return smoothing + gram(n, bins) - gram(prototypes, bins) + tangent_vector(n)
