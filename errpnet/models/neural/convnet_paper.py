"""The ConvNet of Mayor Torres et al. 2018, which treats a trial as an image."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor, nn
from torch.nn import functional as F

from errpnet.kernels.convolution import conv_pool
from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.layers import Crop, Whitening, check_sizes
from errpnet.models.network import Network

Pair = tuple[int, int]


class Stage(nn.Conv2d):
    """Convolution, ELU and max-pooling.

    The bias and ELU are monotonic, so they commute with max-pooling. They are applied after it,
    when a fifth of the values are left.
    """

    def __init__(self, n_in: int, n_out: int, kernel: Pair, pool: Pair, step: Pair) -> None:
        super().__init__(n_in, n_out, kernel)
        self.pool = pool
        self.step = step

    def forward(self, input: Tensor) -> Tensor:
        assert self.bias is not None
        pooled = conv_pool(input, self.weight, self.pool, self.step)
        return F.elu(pooled + self.bias.view(-1, 1, 1), inplace=True)


class PaperConvNet(Network, kind="convnet_paper"):
    """ZCA, random crops over channels and time, two conv-pool stages and a linear layer.

    Its kernels slide over the list of channels, so the order of the channels matters.

    Args:
        spec: The input's channels, sampling rate and window.
        channels: The channels to use, in order. None is all.
        whitening: ZCA over channels: per ``trial``, fitted on the ``train`` set, or ``none``.
        epsilon: Added to ZCA's eigenvalues, as a fraction of their mean.
        crop: How crops are placed: a ``conf/crop`` entry.
        crop_size: A crop's length in samples, where ``crop.size`` is None.
        crop_channels: How many neighbouring channels a crop holds, at most.
        filters: Each stage's number of feature maps.
        kernels: Each stage's kernel size, as ``[channels, samples]``.
        pools: Each stage's max-pooling size, likewise.
        strides: Each stage's max-pooling stride, likewise.
        training: The gradient stage's settings, ``model.training``.

    Shapes:
        Trials ``(batch, channels, times)`` in volts give logits ``(batch, 2)``.

    References:
        Mayor Torres et al. (2018). Enhanced error decoding from error-related potentials using
        convolutional neural networks.
    """

    def __init__(
        self,
        spec: InputSpec,
        channels: list[str] | None,
        whitening: str | None,
        epsilon: float,
        crop: Mapping[str, Any],
        crop_size: float,
        crop_channels: int,
        filters: Sequence[int],
        kernels: Sequence[Pair],
        pools: Sequence[Pair],
        strides: Sequence[Pair],
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(spec, training)
        check_number("model.crop_channels", crop_channels, 1, whole=True)
        check_sizes("model.filters", filters, (2,))
        for key, sizes in (("kernels", kernels), ("pools", pools), ("strides", strides)):
            check_sizes(f"model.{key}", sizes, (2, 2))
        self.rows = spec.rows(channels)
        self.whitening = Whitening(len(self.rows), whitening, epsilon)
        self.crop = Crop(crop, (len(self.rows), spec.n_times), crop_size, crop_channels)

        stages = list(zip(kernels, pools, strides, strict=True))
        size = list(self.crop.shape)  # becomes that of the last feature map
        min_size = [1, 1]  # becomes that of the smallest crop that leaves one
        for axis in (0, 1):
            for kernel, pool, step in stages:
                size[axis] = (size[axis] - kernel[axis] + 1 - pool[axis]) // step[axis] + 1
            for kernel, pool, step in reversed(stages):
                min_size[axis] = (min_size[axis] - 1) * step[axis] + pool[axis] + kernel[axis] - 1
        if size[0] < 1:
            raise ErrpnetError(
                f"The paper's ConvNet needs {min_size[0]} channels or more, and has "
                f"{self.crop.shape[0]}. Use model=convnet, which works on any montage."
            )
        if size[1] < 1:
            raise ErrpnetError(
                f"The paper's ConvNet needs crops of {min_size[1]} samples or more, and these have "
                f"{self.crop.shape[1]}. Raise crop.size, or use model=convnet."
            )
        self.layers = nn.Sequential(
            nn.Unflatten(1, (1, -1)),
            Stage(1, filters[0], *stages[0]),
            Stage(filters[0], filters[1], *stages[1]),
            nn.Flatten(),
            nn.Linear(filters[1] * size[0] * size[1], 2),
        )

    def embed(self, x: Tensor) -> Tensor:
        return self.whitening.per_trial(self.spec.window(x)[:, self.rows])

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.whitening.fit(features)

    def transform(self, features: Tensor) -> Tensor:
        return self.whitening(features)

    def logits(self, inputs: Tensor) -> Tensor:
        return self.crop(inputs, self.layers)
