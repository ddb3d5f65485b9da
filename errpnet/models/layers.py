"""Layers that several decoders share."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from errpnet.kernels.whitening import rms, zca, zca_matrix
from errpnet.messages import ErrpnetError, check_choice, check_number


def as_logits(log_odds: Tensor) -> Tensor:
    """Turn the log odds of an error into the logits that a decoder gives.

    Args:
        log_odds: ``(batch,)``.

    Returns:
        Logits ``(batch, 2)`` for (correct, error), whose difference is the log odds.

    Example:
        >>> as_logits(torch.tensor([4.0]))
        tensor([[-2.,  2.]])
    """
    return torch.stack([-log_odds, log_odds], dim=-1) / 2


class LinearScore(nn.Module):
    """The log odds ``features @ weight + bias``, with weights from a closed-form solver.

    `set` stores the weights, of any shape, and the scalar bias as buffers. The layer then maps
    features ``(batch, ...)`` with as many values per trial to ``(batch,)``.

    Example:
        >>> score = LinearScore()
        >>> score.set(torch.tensor([1.0, 2.0]), torch.tensor(0.5))
        >>> score(torch.ones(1, 2))
        tensor([3.5000])
    """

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
    """ZCA whitening of trials ``(batch, channels, times)`` over channels, to unit variance.

    Args:
        n_channels: The trials' channel count.
        mode: ``trial`` whitens each trial by its covariance, and ``train`` by the training set's.
            ``none`` only removes the training set's channel means and divides by its RMS.
        epsilon: Added to the eigenvalues, as a fraction of their mean.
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
    """Crop each trial for a network: at random in training, evenly spaced at test time.

    Args:
        config: A ``conf/crop`` entry.
        shape: The trial's ``(channels, samples)``, as the network gets it.
        size: The model's crop length, used where the config has none: in samples, or below 1 as a
            fraction of the trial.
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
        # The first and last index at which a crop may start, along channels and along time.
        self.starts = []
        for whole, part, jitter in zip(shape, self.shape, (None, config["jitter"]), strict=True):
            last = whole - part
            shift = last if jitter is None else jitter  # the largest, from the centre
            if mode == "centre":
                shift = 0
            self.starts.append((max(last // 2 - shift, 0), min(last // 2 + shift, last)))

    def forward(self, x: Tensor, network: Callable[[Tensor], Tensor]) -> Tensor:
        """The network's logits: on one random crop per trial, or averaged over fixed crops."""
        crops = x.unfold(1, self.shape[0], 1).unfold(2, self.shape[1], 1)
        if self.training:
            row, time = (
                torch.randint(a, b + 1, (len(x),), device=x.device) for a, b in self.starts
            )
            return network(crops[torch.arange(len(x), device=x.device), row, time])
        count = min(self.test_crops, max(b - a + 1 for a, b in self.starts))
        fractions = [index / (count - 1) for index in range(count)] if count > 1 else [0.5]
        corners = [
            [round(a + fraction * (b - a)) for a, b in self.starts] for fraction in fractions
        ]
        return torch.stack([network(crops[:, row, time]) for row, time in corners]).mean(0)


def check_interval(
    key: str, value: Any, unit: str, low: float, high: float = math.inf, min_width: float = 0
) -> None:
    """Refuse a setting that is neither None nor a rising pair from ``low`` to ``high``."""
    if value is None:
        return
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ErrpnetError(f"{key}={value} cannot be used. Set it to [from, to] in {unit} or null.")
    check_number(f"{key}[0]", value[0], low, high)
    check_number(f"{key}[1]", value[1], value[0] + min_width, high)


def check_sizes(key: str, sizes: Any, shape: tuple[int, ...]) -> None:
    """Refuse layer sizes that are not nested lists of positive whole numbers of that shape."""
    if not shape:
        check_number(key, sizes, 1, whole=True)
        return
    if not isinstance(sizes, list | tuple) or len(sizes) != shape[0]:
        raise ErrpnetError(f"{key} holds {sizes} where it needs a list of {shape[0]}.")
    for size in sizes:
        check_sizes(key, size, shape[1:])
