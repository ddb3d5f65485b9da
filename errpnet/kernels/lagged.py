"""Sums of lagged products: all that a least-squares autoregressive fit needs of the data."""

from typing import NamedTuple

import torch
from torch import Tensor

from errpnet.messages import ErrpnetError


class Products(NamedTuple):
    """``sum z z^T`` over trials and times, for ``z = [x(t), x(t - 1), ..., x(t - order)]``.

    It is all that `fit_mvar` and `information_criterion` need of the data.

    Attributes:
        matrix: ``(..., (order + 1) * channels, (order + 1) * channels)``, in the unit squared.
        order: The largest lag, in samples.
        n_equations: How many ``z`` were summed. None of them spans two trials.

    Example:
        >>> products = lagged_products(torch.randn(10, 4, 50).double(), order=2)
        >>> fit_mvar(products.pairs()).noise.shape  # a model for each of the 6 pairs
        torch.Size([6, 2, 2])
    """

    matrix: Tensor
    order: int
    n_equations: int

    @property
    def n_channels(self) -> int:
        return self.matrix.shape[-1] // (self.order + 1)

    def pairs(self, pairs: Tensor | None = None) -> "Products":
        """The products of each pair of channels ``(2, pairs)`` alone, as a last batch dimension.

        By default these are all the pairs, in the order of ``torch.triu_indices(n, n, 1)``.
        """
        n = self.n_channels
        device = self.matrix.device
        if pairs is None:
            pairs = torch.triu_indices(n, n, 1, device=device)
        lags = n * torch.arange(self.order + 1, device=device)
        rows = (lags.unsqueeze(-1) + pairs.mT.unsqueeze(-2)).flatten(-2)
        cells = rows.unsqueeze(-1) * self.matrix.shape[-1] + rows.unsqueeze(-2)
        picked = self.matrix.flatten(-2).index_select(-1, cells.flatten())
        return self._replace(matrix=picked.unflatten(-1, cells.shape))


def lagged_products(x: Tensor, order: int) -> Products:
    """``sum z z^T`` for ``z = [x(t), ..., x(t - order)]``, pooled over trials.

    Args:
        x: Signals of zero mean ``(..., trials, channels, times)``, best in float64. For a model
            per trial, pass ``x.unsqueeze(-3)``.
        order: The largest lag, in samples.

    Returns:
        `Products` with the batch shape ``(...)``.

    Example:
        >>> lagged_products(torch.randn(10, 4, 50).double(), order=2).n_equations
        480
    """
    n_trials, _, n_times = x.shape[-3:]
    _check_length(n_times, order)
    # With trials innermost, a lag is a slice of one matrix and never crosses a trial's edge.
    flat = x.movedim(-3, -1).flatten(-2)
    lags = [flat[..., (order - k) * n_trials : (n_times - k) * n_trials] for k in range(order + 1)]
    first_row = torch.cat([lags[0] @ lag.mT for lag in lags], dim=-1)
    matrix = _complete(first_row, x[..., :order], x[..., n_times - order :])
    return Products(matrix, order, n_trials * (n_times - order))


def sliding_products(x: Tensor, order: int, starts: Tensor, length: int) -> Products:
    """`lagged_products` in each window ``x[..., start : start + length]``, less its mean.

    Overlapping windows cost little: the products are formed once per sample, and a window is a
    difference of their running sums.

    Args:
        x: Signals ``(..., trials, channels, times)``, best in float64.
        order: The largest lag, in samples.
        starts: Each window's first sample, as integers ``(windows,)``.
        length: The samples in a window.

    Returns:
        `Products` with the batch shape ``(..., windows)``.

    Example:
        >>> x = torch.randn(10, 4, 50).double()
        >>> sliding_products(x, 2, starts=torch.tensor([0, 10, 20]), length=30).matrix.shape
        torch.Size([3, 12, 12])
    """
    _check_length(length, order)
    n_trials, _, n_times = x.shape[-3:]
    count = length - order  # equations per trial and window
    x = x - x.mean(-1, keepdim=True)  # an offset would cost the running sums their precision
    samples = x.transpose(-1, -3).contiguous()  # (..., times, channels, trials)
    running = _running_sum(samples)
    mean = _window_sums(running, starts, length) / length
    present = _window_sums(running, starts + order, count) - count * mean
    blocks = []
    for lag in range(order + 1):
        products = samples[..., order:, :, :] @ samples[..., order - lag : n_times - lag, :, :].mT
        past = _window_sums(running, starts + order - lag, count)
        raw = _window_sums(_running_sum(products), starts, count)
        blocks.append(raw - present @ mean.mT - mean @ past.mT)

    def edge(first: Tensor) -> Tensor:
        rows = first.unsqueeze(-1) + torch.arange(order, device=x.device)
        return (samples[..., rows, :, :] - mean.unsqueeze(-3)).transpose(-1, -3)

    matrix = _complete(torch.cat(blocks, dim=-1), edge(starts), edge(starts + count))
    return Products(matrix, order, n_trials * count)


def _complete(first_row: Tensor, head: Tensor, tail: Tensor) -> Tensor:
    """The whole matrix from its first row of blocks and each trial's first and last samples.

    A block differs from its upper left neighbour only by one product at each end of a trial, so
    this costs about as much as two samples do in the plain ``Z^T Z``.
    """
    n = first_row.shape[-2]
    head, tail = (end.flip(-1).mT.flatten(-2) for end in (head, tail))
    change = torch.cat([head, -tail], dim=-2).mT @ torch.cat([head, tail], dim=-2)
    rows = [first_row]
    for start in range(0, change.shape[-1], n):
        left = first_row[..., start + n : start + 2 * n].mT
        rows.append(torch.cat([left, rows[-1][..., :-n] + change[..., start : start + n, :]], -1))
    return torch.cat(rows, dim=-2)


def _running_sum(x: Tensor) -> Tensor:
    return torch.nn.functional.pad(x, (0, 0, 0, 0, 1, 0)).cumsum(-3)


def _window_sums(running: Tensor, starts: Tensor, length: int) -> Tensor:
    return running.index_select(-3, starts + length) - running.index_select(-3, starts)


def _check_length(n_times: int, order: int) -> None:
    if not 1 <= order < n_times:
        raise ErrpnetError(
            f"An MVAR model of order {order} cannot be fitted to windows of {n_times} samples. "
            "Use an order from 1 to well below that length."
        )
