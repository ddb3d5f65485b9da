"""Trials: equal windows of EEG around events, with their labels and where each came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ERROR, CORRECT, UNLABELLED = 1, 0, -1


@dataclass(frozen=True)
class Trials:
    """Trials in recording order.

    Attributes:
        x: EEG in volts, float32, ``(trials, channels, margin + window + margin)``.
        y: 1 for an error, 0 for a correct trial, -1 where it is not known.
        meta: A row per trial: ``subject``, ``session``, ``run``, ``trial`` (from 0 within the
            session), ``onset`` (seconds into the recording; NaN if the file holds epochs),
            ``event``, ``code``, ``source`` (the file), then the events' own metadata.
        tmin: The time of the window's first sample, margin aside, in seconds from the event.
        margin: Extra samples on each side of the window, for a model that filters for itself.
        eog: Eye channels ``(trials, eog_channels, times)``, filtered and cut like ``x``.
        positions: ``name -> (x, y, z)`` in metres, where the files had them.
        preprocessing: The settings that were in effect, after adapting to the recordings. Given
            to `preprocess.Preprocessing`, they repeat the same steps on new data.
    """

    x: NDArray[np.float32]
    y: NDArray[np.int64]
    meta: pd.DataFrame
    channels: tuple[str, ...]
    sfreq: float
    tmin: float
    margin: int = 0
    eog: NDArray[np.float32] | None = None
    eog_channels: tuple[str, ...] = ()
    positions: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    preprocessing: dict[str, Any] = field(default_factory=dict)
    simulated: bool = False

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: NDArray[Any] | Sequence[int] | slice) -> "Trials":
        """The trials at some positions, or under a mask."""
        rows = np.arange(len(self))[index]
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            meta=self.meta.iloc[rows].reset_index(drop=True),
            eog=None if self.eog is None else self.eog[rows],
        )

    def __repr__(self) -> str:
        return (
            f"<Trials: {len(self)} ({int((self.y == ERROR).sum())} errors), "
            f"{len(self.channels)} channels, {self.sfreq:g} Hz, "
            f"{self.tmin:g} to {self.tmin + self.n_times / self.sfreq:g} s>"
        )

    @property
    def n_times(self) -> int:
        """Samples in the window, margin aside."""
        return int(self.x.shape[-1]) - 2 * self.margin

    @property
    def times(self) -> NDArray[np.float64]:
        """Seconds from the event, for each sample of ``x``."""
        return self.tmin + (np.arange(self.x.shape[-1]) - self.margin) / self.sfreq


def join_trials(parts: Sequence[Trials]) -> Trials:
    """Join trials that share their channels, rate and window.

    Eye channels are kept if every part has them.
    """
    first = parts[0]
    shared = tuple(n for n in first.eog_channels if all(n in p.eog_channels for p in parts))
    eyes = [p.eog[:, [p.eog_channels.index(n) for n in shared]] for p in parts if p.eog is not None]
    return replace(
        first,
        x=np.concatenate([part.x for part in parts]),
        y=np.concatenate([part.y for part in parts]),
        meta=pd.concat([part.meta for part in parts], ignore_index=True),
        eog=np.concatenate(eyes) if shared else None,
        eog_channels=shared,
    )
