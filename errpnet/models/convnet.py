"""The default decoder: Mayor Torres's recipe, sized for a few hundred trials on any montage."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor, nn

from errpnet.kernels.binning import bin_count, bin_means
from errpnet.messages import ErrpnetError, check_number
from errpnet.models.base import FitContext, InputSpec
from errpnet.models.layers import Crop, Whitening, check_sizes
from errpnet.models.network import Network


class ConvNet(Network, kind="convnet"):
    """ZCA, a random crop, two conv-pool stages with ELU, and a linear head.

    The first kernel spans all channels, so their order and number do not matter. The trial is
    averaged to ``rate`` first, so a kernel covers the same time whatever the amplifier's rate.
    """

    def __init__(
        self,
        spec: InputSpec,
        rate: float,
        whitening: str | None,
        epsilon: float,
        crop: Mapping[str, Any],
        crop_size: float,
        filters: Sequence[int],
        kernels: Sequence[int],
        dropout: float,
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(spec, training)
        check_number("model.rate", rate, 1)
        check_number("model.dropout", dropout, 0, 0.99)
        check_sizes("model.filters", filters, (2,))
        check_sizes("model.kernels", kernels, (2,))
        n_channels = len(spec.channels)
        self.width = spec.sfreq / rate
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
        self.layers = nn.Sequential(
            *_stage(n_channels, filters[0], kernels[0], 3, dropout),
            *_stage(filters[0], filters[1], kernels[1], 2, dropout),
            nn.Flatten(),
            nn.Linear(filters[1] * ((length - shortest) // 4 + 1), 2),
        )

    def embed(self, x: Tensor) -> Tensor:
        return self.whitening.per_trial(bin_means(self.spec.window(x), self.width))

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        self.whitening.fit(features)

    def transform(self, features: Tensor) -> Tensor:
        return self.whitening(features)

    def logits(self, inputs: Tensor) -> Tensor:
        return self.crop(inputs, self.layers)


def _stage(n_in: int, n_out: int, kernel: int, pool: int, dropout: float) -> list[nn.Module]:
    # ELU rises with its input, so pooling first gives the same result for half the work.
    return [
        nn.Conv1d(n_in, n_out, kernel, bias=False),
        nn.BatchNorm1d(n_out),
        nn.MaxPool1d(pool, 2),
        nn.ELU(),
        nn.Dropout(dropout),
    ]
