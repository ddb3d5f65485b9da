"""Trials: equal windows of EEG around events, with their labels and where each came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from errpnet.data.channels import own_positions
from errpnet.data.units import note_if_not_volts
from errpnet.data.validation import checked_channels, checked_ids, checked_labels, checked_signals
from errpnet.messages import check_number

if TYPE_CHECKING:
    from torch.utils.data import TensorDataset

ERROR = 1
CORRECT = 0
UNLABELLED = -1
TRIAL_KEY = ["subject", "session", "trial"]  # the columns that together name one trial


@dataclass(frozen=True)
class Trials:
    """Equal windows of EEG around events, in recording order, with their labels and origins.

    `errpnet.load_trials` cuts them from recordings, and `from_arrays` makes them from arrays.

    Attributes:
        x: EEG in volts, float32, ``(trials, channels, margin + n_times + margin)``.
        y: ``(trials,)``: 1 for an error, 0 for a correct trial, -1 where it is not known.
        meta: A row per trial: ``subject``, ``session``, ``run``, ``trial`` (from 0 within the
            session), ``onset`` (seconds into the recording; NaN if the file holds epochs),
            ``event``, ``code``, ``source`` (the file), then the events' own metadata.
        channels: The names of the channels of ``x``.
        sfreq: The sampling rate in Hz.
        tmin: The time of the window's first sample, margin aside, in seconds from the event.
        margin: Extra samples on each side of the window, for a model that filters for itself.
        eog: Eye channels in volts ``(trials, eog_channels, times)``, filtered and cut like ``x``.
        eog_channels: The names of the channels of ``eog``.
        positions: ``name -> (x, y, z)`` in metres in MNE's head frame, where the files had them.
            A socket that has an electrode's name and no position is at ``(0, 0, 0)``.
        preprocessing: The ``preprocess`` settings that were in effect, after adapting to the
            recordings. A checkpoint keeps them, and repeats the same steps on new data.
        simulated: Whether the trials come from errpnet's simulator.
        labelling: ``data.markers``, ``at``, ``delay`` and ``mask``, where they were set. A
            checkpoint keeps them too.

    Example:
        >>> trials = errpnet.load_trials("simulated")
        >>> errors = trials[trials.y == 1]
        >>> wave = errors.x[:, trials.channels.index("FCz")].mean(axis=0)  # against trials.times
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
    labelling: dict[str, Any] | None = None

    @classmethod
    def from_arrays(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        sfreq: float,
        *,
        tmin: float = 0.0,
        channels: Sequence[str] | None = None,
        subject: ArrayLike = "1",
        session: ArrayLike = "1",
        run: ArrayLike = "1",
    ) -> "Trials":
        """Trials that are already cut. Nothing is filtered, referenced or cropped.

        Args:
            x: EEG in volts, ``(trials, channels, times)``, in recording order. It is copied.
            y: ``(trials,)``: 1 or True for an error, 0 or False for a correct trial.
            sfreq: The sampling rate in Hz.
            tmin: The time of the first sample, in seconds from the event.
            channels: A name per channel; those of the 10-05 system get their standard spelling and
                position. Without names, the channels are called ``"0"``, ``"1"`` and so on.
            subject, session, run: One name or number for all trials, or one per trial. The folds
                of cross-validation follow them.

        Raises:
            ErrpnetError: For a wrong shape, NaN, other labels, or names that do not fit.

        Example:
            >>> x = 1e-5 * np.random.default_rng(0).normal(size=(100, 2, 128))
            >>> errpnet.Trials.from_arrays(x, np.arange(100) % 5 == 0, 128, channels=["Fz", "Cz"])
            <Trials: 100 (20 errors), 2 channels, 128 Hz, 0 to 1 s>
        """
        x = checked_signals(x)
        y = checked_labels(y, len(x))
        names = checked_channels(channels, x.shape[1])
        check_number("sfreq", sfreq, 1, 1e6)
        check_number("tmin", tmin, -1e3, 1e3)
        ids = {"subject": subject, "session": session, "run": run}
        meta = pd.DataFrame({key: checked_ids(value, len(x), key) for key, value in ids.items()})
        meta = meta.assign(
            trial=meta.groupby(["subject", "session"]).cumcount(),
            onset=np.nan,
            source="array",
            event=np.where(y == ERROR, "error", "correct"),
            code="",
        )
        note_if_not_volts(x, sfreq)
        trials = cls(
            x, y, meta, names, float(sfreq), float(tmin), positions=own_positions(names, {})
        )
        return replace(trials, preprocessing=unprocessed(trials))

    def to_dataset(self) -> "TensorDataset":
        """The trials as a torch data set of ``(x, y)``, which shares their memory.

        Each ``x`` is float32 in volts, ``(channels, times)`` with any margin, and each ``y`` is an
        int64 label. No fitted cleaning is applied.

        Example:
            >>> x, y = next(iter(DataLoader(trials.to_dataset(), batch_size=32, shuffle=True)))
        """
        import torch

        x = np.require(self.x, np.float32, ["C_CONTIGUOUS", "WRITEABLE"])
        y = np.require(self.y, np.int64, ["C_CONTIGUOUS", "WRITEABLE"])
        return torch.utils.data.TensorDataset(torch.from_numpy(x), torch.from_numpy(y))

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: NDArray[Any] | Sequence[int] | slice) -> "Trials":
        """A copy of the trials in a slice, at a list of positions, or under a Boolean mask."""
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
            f"{self.tmin:g} to {self.tmax:g} s>"
        )

    @property
    def n_times(self) -> int:
        """Samples in the window, margin aside."""
        return int(self.x.shape[-1]) - 2 * self.margin

    @property
    def tmax(self) -> float:
        """The end of the window in seconds from the event. The sample at that time is not in it."""
        return self.tmin + self.n_times / self.sfreq

    @property
    def times(self) -> NDArray[np.float64]:
        """Seconds from the event, for each sample of ``x``: the margin's too."""
        return self.tmin + (np.arange(self.x.shape[-1]) - self.margin) / self.sfreq

    @property
    def window(self) -> slice:
        """The samples of the window without the margin: ``trials.x[..., trials.window]``."""
        return slice(self.margin, self.margin + self.n_times)


def unprocessed(trials: Trials) -> dict[str, Any]:
    """The `Trials.preprocessing` that cuts such trials from a recording, and does nothing else."""
    return {
        "tmin": trials.tmin,
        "tmax": trials.tmax,
        "resample": trials.sfreq,
        "channels": list(trials.channels),
        "inputs": list(trials.channels),
    }


def join_trials(parts: Sequence[Trials]) -> Trials:
    """Join trials that share their channels, rate and window.

    Eye channels are kept if every part has them.
    """
    first = parts[0]
    if len(parts) == 1:
        return replace(first, meta=first.meta.reset_index(drop=True))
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
