"""``convnet`` and EEGNet. All that lies between two of their activations is linear."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from errpnet.aliases import Array, Floats, Indices
from errpnet.kernels.binning import bin_means, smooth
from errpnet.models.neural.braindecode import Braindecode
from errpnet.models.neural.convnet import ConvNet
from errpnet.online.folded.stages import (
    Batch,
    array,
    batch_norm,
    elu,
    pool_matrix,
    single,
)

_MAX_SAMPLES = 512  # of an EEGNet: its filters become matrices, whose size is the square of this


class FoldedConvNet:
    """A matrix over time, two convolutions as matrix products, and one weight for each output.

    The matrix smooths, bins and pools. Cleaning, ZCA and the batch norms are in the kernels. Each
    position that some crop needs is computed once, and the head averages over the crops.
    """

    def __init__(self, decoder: ConvNet, mix: Array) -> None:
        layers: Any = decoder.layers
        time = array(bin_means(smooth(_impulses(decoder), decoder.sigma), decoder.width))
        whitening, n_bins = decoder.whitening, time.shape[1]
        self._per_trial = None
        if whitening.mode == "trial":  # not linear, so what comes before it stays apart
            self._per_trial = (single(mix), single(time), whitening.per_trial)
            space, mean, time = np.eye(len(mix)), np.zeros(len(mix)), np.eye(n_bins)
        else:
            space = array(whitening.matrix) @ mix
            mean = array(whitening.matrix) @ array(whitening.mean).ravel()

        # An average commutes with a convolution, so the first pool moves ahead of it.
        (span,), (stride,) = layers[2].kernel_size, layers[2].stride
        self._time = single(time @ pool_matrix(nn.AvgPool1d(span, 1), n_bins)).T.copy()
        kernel, shift = _normalised(layers[0], layers[1])
        self._first = single((space.T @ kernel).reshape(-1, len(shift)))
        self._first_bias = single(shift - mean @ kernel.sum(0))
        first_taps = np.arange(len(kernel))

        kernel, shift = _normalised(layers[5], layers[6])
        (span,), (second_stride,) = layers[7].kernel_size, layers[7].stride
        kernel = np.mean(
            [np.pad(kernel, ((i, span - 1 - i), (0, 0), (0, 0))) for i in range(span)], 0
        )
        self._second, self._second_bias = single(kernel.reshape(-1, len(shift))), single(shift)

        # A unit's position is the first bin that it sees.
        head = (array(layers[-1].weight[1]) - array(layers[-1].weight[0])).reshape(len(shift), -1)
        starts = _crop_starts(decoder, n_bins)
        in_crops = starts[:, None] + stride * second_stride * np.arange(head.shape[1])
        outputs, output_of = np.unique(in_crops, return_inverse=True)
        hidden, self._second_taps = np.unique(
            outputs[:, None] + stride * np.arange(len(kernel)), return_inverse=True
        )
        self._first_taps = hidden[:, None] + first_taps
        weight = np.zeros((len(outputs), len(shift)))
        np.add.at(weight, output_of.reshape(in_crops.shape), head.T / len(starts))
        self._weight = single(weight.ravel())
        self._bias = float(layers[-1].bias[1] - layers[-1].bias[0])

    @staticmethod
    def suits(decoder: ConvNet) -> bool:
        """Whether its layers are still those that it was built with."""
        stage = [nn.Conv1d, nn.BatchNorm1d, nn.AvgPool1d, nn.ELU, nn.Dropout]
        return list(map(type, decoder.layers)) == [*stage, *stage, nn.Flatten, nn.Linear]

    def __call__(self, x: Batch) -> Floats:
        n = len(x)
        if self._per_trial is not None:
            mix, time, whiten = self._per_trial
            x = whiten(torch.from_numpy(mix @ x @ time)).numpy()
        x = (self._time @ x.mT).take(self._first_taps, axis=1)
        x = elu(x.reshape(-1, len(self._first)) @ self._first + self._first_bias)
        x = x.reshape(n, -1, x.shape[1]).take(self._second_taps, axis=1)
        x = elu(x.reshape(-1, len(self._second)) @ self._second + self._second_bias)
        return np.asarray(x.reshape(n, -1) @ self._weight + self._bias)


def _impulses(decoder: ConvNet | Braindecode) -> Tensor:
    """The window of an impulse at each sample, those of the margins included."""
    return decoder.spec.window(torch.eye(decoder.spec.shape[1]))


def _normalised(conv: nn.Conv1d, norm: nn.BatchNorm1d) -> tuple[Array, Array]:
    """The kernel ``(taps, inputs, outputs)`` and the bias of a convolution with its batch norm."""
    gain, shift = batch_norm(norm)
    return array(conv.weight).T * gain, shift


def _crop_starts(decoder: ConvNet, n_bins: int) -> Indices:
    """The first bin of each crop that a test trial is averaged over."""
    starts = []

    def record(crops: Tensor) -> Tensor:
        starts.extend(crops[:, 0, 0].int().tolist())
        return crops.new_zeros(len(crops), 2)

    bins = torch.arange(n_bins, dtype=torch.float32)
    decoder.crop(bins.expand(1, len(decoder.spec.channels), n_bins), record)
    return np.array(starts)


class FoldedEegNet:
    """A matrix over channels, one over time for each mixture, the same again, and the head."""

    def __init__(self, decoder: Braindecode, mix: Array) -> None:
        net: Any = decoder.net
        time = array(bin_means(_impulses(decoder), decoder.width))
        spatial = array(net.conv_spatial.weight)[:, 0, :, 0]
        scaled = spatial @ array(decoder.scale.matrix)
        self._space = single(scaled @ (mix if decoder.rows is None else mix[decoder.rows]))

        depth = len(spatial) // net.conv_temporal.out_channels
        filters = _filter_matrices(net.conv_temporal, time.shape[1]).repeat(depth, axis=0)
        gain, shift = (values.repeat(depth)[:, None] for values in batch_norm(net.bnorm_temporal))
        bias = shift * spatial.sum(1, keepdims=True)
        bias = bias - gain * (scaled @ array(decoder.scale.mean)) * filters.sum(1)
        outer_gain, outer_shift = (values[:, None] for values in batch_norm(net.bnorm_1))
        self._first = single((outer_gain * gain)[..., None] * (time @ filters))
        self._first_bias = single(outer_gain * bias + outer_shift)[:, None]

        pool = pool_matrix(net.pool_1, filters.shape[-1])
        self._second = single(pool @ _filter_matrices(net.conv_separable_depth, pool.shape[1]))
        gain, shift = batch_norm(net.bnorm_2)
        self._point = single(array(net.conv_separable_point.weight)[..., 0, 0].T * gain)
        self._second_bias = single(shift)

        pool = pool_matrix(net.pool_2, self._second.shape[-1])
        size = len(shift) * pool.shape[1]
        impulses = torch.eye(size + 1, size).view(size + 1, len(shift), 1, -1)  # the last is zero
        odds = np.diff(array(net.final_layer(impulses))).ravel()
        self._weight = single(pool @ (odds[:-1] - odds[-1]).reshape(len(shift), -1).T).ravel()
        self._bias = float(odds[-1])

    @staticmethod
    def suits(decoder: Braindecode) -> bool:
        """Whether it is an EEGNet with ELU and averages, and short enough for dense filters."""
        net = decoder.net
        kinds = {"elu_1": nn.ELU, "elu_2": nn.ELU, "pool_1": nn.AvgPool2d, "pool_2": nn.AvgPool2d}
        return (
            decoder.config["architecture"] == "EEGNet"
            and decoder.n_times <= _MAX_SAMPLES
            and all(type(getattr(net, name)) is kind for name, kind in kinds.items())
        )

    def __call__(self, x: Batch) -> Floats:
        n = len(x)
        x = elu((self._space @ x).swapaxes(0, 1) @ self._first + self._first_bias)
        x = elu((x @ self._second).reshape(len(x), -1).T @ self._point + self._second_bias)
        return np.asarray(x.reshape(n, -1) @ self._weight + self._bias)


def _filter_matrices(conv: Any, n_times: int) -> Array:
    """``(filters, n_times, outputs)``: a product with it is a padded convolution over time."""
    kernels, padding = array(conv.weight)[:, 0, 0], conv.padding[-1]
    length = kernels.shape[1]
    taps = np.arange(n_times)[:, None] + padding - np.arange(n_times + 2 * padding - length + 1)
    return np.where((taps >= 0) & (taps < length), kernels[:, taps.clip(0, length - 1)], 0)
