"""Layers that several decoders share."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from errpnet.kernels.whitening import rms, zca, zca_matrix
from errpnet.messages import ErrpnetError, check_choice, check_number


def as_logits(log_odds: Tensor) -> Tensor:
    """Logits ``(batch, 2)`` for (correct, error) from the log odds of an error."""
    return torch.stack([-log_odds, log_odds], dim=-1) / 2


class LinearScore(nn.Module):
    """The log odds ``features @ weight + bias``, with weights from a closed-form solver."""

    weight: Tensor
    bias: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("weight", torch.empty(0))
        self.register_buffer("bias", torch.empty(0))

    def set(self, weight: Tensor, bias: Tensor) -> None:
        self.weight, self.bias = weight.flatten(), bias.reshape(())

    def forward(self, features: Tensor) -> Tensor:
        return features.flatten(1).to(self.weight.dtype) @ self.weight + self.bias


class Whitening(nn.Module):
    """ZCA over channels, to unit variance: per ``trial``, or fitted on the ``train`` set.

    With ``none`` the signal is only divided by its size in the training set.
    """

    mean: Tensor
    matrix: Tensor

    def __init__(self, n_channels: int, mode: str | bool | None, epsilon: float) -> None:
        super().__init__()
        self.mode = "none" if mode in (None, False, "off") else mode
        check_choice("model.whitening", self.mode, ["train", "trial", "none"])
        check_number("model.epsilon", epsilon, 0)
        self.epsilon = epsilon
        self.register_buffer("mean", torch.zeros(n_channels, 1))
        self.register_buffer("matrix", torch.eye(n_channels))

    def per_trial(self, x: Tensor) -> Tensor:
        """The part that learns nothing, for a decoder's ``embed``."""
        return zca(x, self.epsilon) if self.mode == "trial" else x

    def fit(self, x: Tensor) -> None:
        if self.mode == "trial":
            return
        samples = x.transpose(0, 1).flatten(1).double()
        mean = samples.mean(1, keepdim=True)
        samples -= mean
        matrix = self.matrix.double()
        if self.mode == "train":
            matrix = zca_matrix(samples @ samples.mT / samples.shape[1], self.epsilon)
        self.mean, self.matrix = mean.to(x), (matrix / rms(matrix @ samples)).to(x)

    def forward(self, x: Tensor) -> Tensor:
        return x if self.mode == "trial" else self.matrix @ (x - self.mean)


class Crop(nn.Module):
    """Show a network part of each trial: at random in training, evenly spaced at test time.

    Args:
        config: A ``conf/crop`` entry.
        shape: The trial's ``(channels, samples)``, as the network gets it.
        size: The model's own crop length, used where the config has none.
        rows: How many neighbouring channels a crop holds; None is all.
    """

    def __init__(
        self,
        config: Mapping[str, Any],
        shape: tuple[int, int],
        size: float,
        rows: int | None = None,
    ) -> None:
        super().__init__()
        mode = "centre" if config["mode"] == "center" else config["mode"]
        size = size if config["size"] is None else config["size"]
        check_choice("crop.mode", mode, ["random", "centre", "none"])
        check_number("crop.size", size, 1e-3)
        check_number("crop.jitter", config["jitter"], 0, whole=True, optional=True)
        check_number("crop.test_crops", config["test_crops"], 1, whole=True)
        length = max(1, round(size * shape[1] if size < 1 else size))
        if mode != "none" and length > shape[1]:
            raise ErrpnetError(
                f"The crop of {length} samples is longer than the epoch, which has {shape[1]} at "
                f"the network's rate. Set crop.size to {shape[1]} or less, or lengthen the window "
                "with preprocess.tmin and preprocess.tmax."
            )
        self.shape = shape if mode == "none" else (min(rows or shape[0], shape[0]), length)
        self.test_crops = config["test_crops"]
        # The first and last place where a crop may start, along channels and along time.
        self.starts = []
        for whole, part, jitter in zip(shape, self.shape, (None, config["jitter"]), strict=True):
            room = whole - part
            reach = 0 if mode == "centre" else room if jitter is None else jitter
            self.starts.append((max(room // 2 - reach, 0), min(room // 2 + reach, room)))

    def forward(self, x: Tensor, network: Callable[[Tensor], Tensor]) -> Tensor:
        """The network's logits: on one random crop per trial, or averaged over fixed crops."""
        crops = x.unfold(1, self.shape[0], 1).unfold(2, self.shape[1], 1)
        if self.training:
            row, time = (
                torch.randint(a, b + 1, (len(x),), device=x.device) for a, b in self.starts
            )
            return network(crops[torch.arange(len(x), device=x.device), row, time])
        count = min(self.test_crops, max(b - a + 1 for a, b in self.starts))
        shares = [index / (count - 1) for index in range(count)] if count > 1 else [0.5]
        places = [[round(a + share * (b - a)) for a, b in self.starts] for share in shares]
        return torch.stack([network(crops[:, row, time]) for row, time in places]).mean(0)


def check_sizes(key: str, sizes: Any, shape: tuple[int, ...]) -> None:
    """Refuse layer sizes that are not nested lists of positive whole numbers of that shape."""
    if not shape:
        check_number(key, sizes, 1, whole=True)
        return
    if not isinstance(sizes, list | tuple) or len(sizes) != shape[0]:
        raise ErrpnetError(f"{key} holds {sizes} where it needs a list of {shape[0]}.")
    for size in sizes:
        check_sizes(key, size, shape[1:])
