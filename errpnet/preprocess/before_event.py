"""The signal before each event, for the control that decodes from it.

It is taken as it is read, ahead of every filter, since a zero-phase filter spreads the response
backwards in time. Its own mean is taken off, since a file's baseline may hold the response too.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.recording import Recording

# The bins, in seconds from the event. They narrow towards it, as epochs often start late.
EDGES = np.array([800, 700, 600, 500, 400, 300, 250, 200, 150, 100, 75, 50, 25, 0]) / -1000


class BeforeEvents:
    """Sums the first ``n_channels`` in each bin before some events, as a recording goes by."""

    def __init__(self, recording: Recording, events: pd.DataFrame, n_channels: int) -> None:
        self._segments = events["segment"].to_numpy()
        samples = events["sample"].to_numpy(np.int64)
        joins = np.sort([0, *recording.joins])
        unbroken_from = joins[np.maximum(np.searchsorted(joins, samples, "right") - 1, 0)]
        edges = samples[:, None] + np.ceil(EDGES * recording.sfreq - 1e-6).astype(np.int64)
        self._edges = np.maximum(edges, unbroken_from[:, None])
        self._sums = np.zeros((len(events), n_channels, len(EDGES) - 1))
        self._counts = np.zeros((len(events), 1, len(EDGES) - 1))

    def take(self, segment: int, first: int, x: Array, complete: NDArray[np.bool_]) -> None:
        """Add a piece ``(segments, channels, samples)`` that starts at that segment and sample."""
        segments = self._segments - segment
        edges = np.clip(self._edges - first, 0, x.shape[-1])
        touched = (segments >= 0) & (segments < len(x)) & (edges[:, 0] < edges[:, -1])
        for event in np.flatnonzero(touched):
            row, bounds = segments[event], edges[event]
            span = slice(bounds[0], bounds[-1])
            bins = np.repeat(np.eye(len(bounds) - 1), np.diff(bounds), axis=0)
            bins *= complete[row, span, None]
            self._sums[event] += x[row, : self._sums.shape[1], span] @ bins
            self._counts[event] += bins.sum(0)

    def means(self) -> NDArray[np.float32]:
        """``(events, channels, bins)`` in volts. A bin that was not recorded is NaN."""
        level = self._sums.sum(-1, keepdims=True) / self._counts.sum(-1, keepdims=True).clip(1)
        means = self._sums / self._counts.clip(1) - level
        return np.where(self._counts > 0, means, np.nan).astype(np.float32)
