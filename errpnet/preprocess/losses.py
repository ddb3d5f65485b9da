"""Why an event gives no trial, and telling the user."""

from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.events import event_key
from errpnet.data.recording import Recording
from errpnet.data.sequences import THEN
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.preprocess.fixed import NewGrid
from errpnet.preprocess.settings import Preprocessing


class Loss(IntEnum):
    NONE = 0
    OUTSIDE = 1  # the window passes an end of the recording
    JOIN = 2
    MARKED = 3
    MISSING = 4  # NaN samples, which show only when the signal is read


def foreseen_losses(
    recording: Recording, events: pd.DataFrame, settings: Preprocessing
) -> NDArray[np.int64]:
    """Each event's `Loss`, as far as that is known without the signal."""
    new = NewGrid(recording, settings.resample)
    first, stop = (new.nearest(events["sample"]) + edge for edge in settings.needed_samples())
    joins = np.sort(new.at_or_after(recording.joins))
    crossing = np.searchsorted(joins, first, "right") < np.searchsorted(joins, stop)
    marked = np.zeros(len(events), dtype=bool)
    if settings.marked == "drop":
        segments = events["segment"].to_numpy()
        for mark in _marks(recording, events).itertuples():
            start, end = new.nearest([mark.start, mark.stop])
            marked |= (segments == mark.segment) & (first < max(end, start + 1)) & (start < stop)
    outside = (first < 0) | (stop > new.length)
    return np.select([outside, crossing, marked], [Loss.OUTSIDE, Loss.JOIN, Loss.MARKED], Loss.NONE)


def count_losses(
    recording: Recording, events: pd.DataFrame, settings: Preprocessing, n_trials: int
) -> dict[str, int]:
    """How many events were left out for each `Loss`, given how many gave a trial."""
    counts = np.bincount(foreseen_losses(recording, events, settings), minlength=len(Loss))
    counts[Loss.MISSING] = counts[Loss.NONE] - n_trials
    return {loss.name.lower(): int(counts[loss]) for loss in Loss if loss and counts[loss]}


def report_losses(recording: Recording, settings: Preprocessing, losses: NDArray[np.int64]) -> None:
    """Name the trials that are left out, or refuse those with NaN samples."""
    name = recording.name
    lost = {loss: np.flatnonzero(losses == loss) for loss in Loss}
    if len(with_nan := lost[Loss.MISSING]):
        # A gap in a recording is ordinary. In epochs that someone cut, NaN is more likely a fault.
        tolerated = recording.continuous and len(with_nan) < len(lost[Loss.NONE])
        if settings.missing == "refuse" or (settings.missing == "auto" and not tolerated):
            raise ErrpnetError(
                f"{name} has NaN samples in {len(with_nan)} of its trials (counting from 0: "
                f"{listing(with_nan)}). Set preprocess.missing=drop to leave those trials out."
            )
        notify(
            f"Left out for NaN samples or a gap: its trials {listing(with_nan)} (from 0).",
            name,
            always=True,
        )
    if len(crossing := lost[Loss.JOIN]):
        notify(
            "Left out, as the window crosses a pause or a cut in the recording: its trials "
            f"{listing(crossing)} (from 0).",
            name,
            always=True,
        )
    if len(marked := lost[Loss.MARKED]):
        notify(
            f"Left out, as they touch signal that is marked as bad: {len(marked):,} of "
            f"{len(losses):,} trials. Set preprocess.marked=keep to keep them.",
            name,
            always=True,
        )
    if len(outside := lost[Loss.OUTSIDE]):
        notify(
            f"Left out, as the window passes an end of the recording: its trials "
            f"{listing(outside)} (from 0).",
            name,
        )


def _marks(recording: Recording, events: pd.DataFrame) -> pd.DataFrame:
    """The marked stretches, but for those that are the trials' own events, such as ``bad``."""
    names = {event_key(part) for name in events["event"].unique() for part in name.split(THEN)}
    return recording.marked[~recording.marked["event"].map(event_key).isin(names)]
