"""The default decoder: Mayor Torres's recipe, sized for a few hundred trials on any montage."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from errpnet.kernels.binning import bin_count, bin_means, smooth
from errpnet.kernels.toeplitz import toeplitz_lda
from errpnet.kernels.whitening import rms
from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import FitContext, InputSpec, ModelConfig
from errpnet.models.layers import Crop, Whitening, as_logits, check_sizes
from errpnet.models.network import Network
from errpnet.models.neural.convnet_stack import ConvNetStack
from errpnet.models.stack import Stack


class ConvNet(Network, kind="convnet"):
    """ZCA, a random crop, two conv-pool stages with ELU, and a linear head.

    It maps trials ``(batch, channels, times)`` in volts to logits ``(batch, 2)``. The first kernel
    spans all channels, so their order and number do not matter. A few hundred labels are too few
    for a network, so it is trained by knowledge distillation from a linear teacher, with mixup and
    noise augmentation. The teacher is a block-Toeplitz LDA, fitted on the same trials.

    Args:
        spec: The channels, rate and window of the input.
        rate: Hz; the trial is averaged to this first, so that a kernel covers the same time
            whatever the amplifier's rate.
        smoothing: Seconds; the standard deviation of a Gaussian that smooths each trial.
        whitening: ZCA over channels: fitted on the ``train`` set, per ``trial``, or ``none``.
        epsilon: Added to ZCA's eigenvalues, as a share of their mean.
        crop: An entry of ``conf/crop``.
        crop_size: Samples at ``rate``, or below 1 a share of the window; where ``crop`` has none.
        filters: The number of feature maps in each of the two stages.
        kernels: Their kernels' lengths, in samples at ``rate``.
        dropout: The probability of dropping a unit, after each stage.
        teacher: The share of each target that comes from the teacher. 0 trains on labels alone.
        training: As for `errpnet.Network`.

    References:
        Mayor Torres et al. (2018) for ZCA, crops and the two stages; ``convnet_paper`` has their
        layers. Hinton, Vinyals and Dean (2015) for distillation. Zhang et al. (2018) for mixup.
    """

    teacher_weight: Tensor
    teacher_bias: Tensor

    def __init__(
        self,
        spec: InputSpec,
        rate: float,
        smoothing: float,
        whitening: str | None,
        epsilon: float,
        crop: Mapping[str, Any],
        crop_size: float,
        filters: Sequence[int],
        kernels: Sequence[int],
        dropout: float,
        teacher: float,
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(spec, training)
        check_number("model.rate", rate, 1)
        check_number("model.dropout", dropout, 0, 0.99)
        check_number("model.smoothing", smoothing, 0)
        check_number("model.teacher", teacher, 0, 1)
        check_sizes("model.filters", filters, (2,))
        check_sizes("model.kernels", kernels, (2,))
        n_channels = len(spec.channels)
        self.width = spec.sfreq / rate
        self.sigma = smoothing * spec.sfreq
        self.teacher = teacher
        for name in ("teacher_weight", "teacher_bias"):  # only training needs them
            self.register_buffer(name, torch.zeros(()), persistent=False)
        self.whitening = Whitening(n_channels, whitening, epsilon)
        self.crop = Crop(crop, (n_channels, bin_count(spec.n_times, self.width)), crop_size)
        length = self.crop.shape[1]
        shortest = kernels[0] + 2 * kernels[1] + 2
        if length < shortest:
            raise ErrpnetError(
                f"convnet needs crops of {shortest} samples ({shortest / rate:.2g} s) or more, and "
                f"these have {length}. Raise crop.size, lengthen the window with preprocess.tmax, "
                "or shorten model.kernels."
            )
        self.layers = _Layers(
            *_stage(n_channels, filters[0], kernels[0], 3, dropout),
            *_stage(filters[0], filters[1], kernels[1], 2, dropout),
            nn.Flatten(),
            nn.Linear(filters[1] * ((length - shortest) // 4 + 1), 2),
        )

    def embed(self, x: Tensor) -> Tensor:
        x = bin_means(smooth(self.spec.window(x), self.sigma), self.width)
        return self.whitening.per_trial(x)

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.whitening.fit(features)

    def transform(self, features: Tensor) -> Tensor:
        return self.whitening(features)

    def fit_targets(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        if not self.teacher:
            return
        weight, bias = toeplitz_lda(features, y, self.sigma / self.width)
        # Scale the teacher's log odds to an RMS of 2, so that its targets are around 0.12 and 0.88.
        scale = 2 / rms(features.flatten(1) @ weight.flatten() + bias)
        self.teacher_weight = scale * torch.linalg.solve_ex(self.whitening.matrix.mT, weight).result
        self.teacher_bias = scale * (bias + (weight * self.whitening.mean).sum())

    def targets(self, inputs: Tensor, labels: Tensor) -> Tensor:
        if not self.has_teacher:
            return labels
        return self.distilled(labels, (inputs * self.teacher_weight).sum((1, 2)))

    @property
    def has_teacher(self) -> bool:
        """False too for a model from a checkpoint, which does not keep its teacher."""
        return self.teacher_weight.dim() > 0

    def distilled(self, labels: Tensor, projection: Tensor) -> Tensor:
        """The targets for trials with that ``projection`` on the teacher's weights."""
        teacher = as_logits(projection + self.teacher_bias).softmax(-1)
        return labels.lerp(teacher.to(labels.dtype), self.teacher)

    def logits(self, inputs: Tensor) -> Tensor:
        return self.crop(inputs, self.layers)

    @classmethod
    def _stacked_stages(cls, config: ModelConfig) -> int:
        return 1

    def _stack(self) -> type[Stack]:
        return ConvNetStack


class _Layers(nn.Sequential):
    """Each stage pools before its batch norm, which lets a stack convolve at half the places.

    The order matters only to the statistics of training. Checkpoints number the layers as listed.
    """

    def forward(self, x: Tensor) -> Tensor:
        layers = list(self)
        for index, layer in enumerate(self):
            if isinstance(layer, nn.AvgPool1d) and index:
                layers[index - 1 : index + 1] = layer, layers[index - 1]
        for layer in layers:
            x = layer(x)
        return x


def _stage(n_in: int, n_out: int, kernel: int, pool: int, dropout: float) -> list[nn.Module]:
    return [
        nn.Conv1d(n_in, n_out, kernel, bias=False),
        nn.BatchNorm1d(n_out),
        nn.AvgPool1d(pool, 2),
        nn.ELU(),
        nn.Dropout(dropout),
    ]
