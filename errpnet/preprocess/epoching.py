"""Cutting a recording into trials, as its filtered signal goes by."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Floats, Indices
from errpnet.data.events import with_metadata
from errpnet.data.recording import Recording
from errpnet.data.trials import Trials
from errpnet.memory import check_fits
from errpnet.messages import notify
from errpnet.preprocess.before_event import BeforeEvents
from errpnet.preprocess.fixed import NewGrid, Stretch, filtered_stretches, stretches
from errpnet.preprocess.losses import Loss, foreseen_losses, report_losses
from errpnet.preprocess.settings import Preprocessing


def filter_and_cut(
    recording: Recording,
    events: pd.DataFrame,
    labels: NDArray[np.int64],
    settings: Preprocessing,
    margin: int,
    before: BeforeEvents | None = None,
) -> Trials:
    """Apply the fixed steps, and keep only the window around some events.

    Where the recording does not hold the whole margin, the signal is mirrored into it. A trial
    whose window is not all there is left out with a note, or refused (``preprocess.missing``).
    ``meta.trial`` is the row of ``events``, so the trials that remain keep their numbers.
    """
    unbroken = filtered_stretches(recording, settings, before)
    return _trials(recording, unbroken, events, labels, settings, margin)


def cut_trials(
    recording: Recording,
    events: pd.DataFrame,
    labels: NDArray[np.int64],
    settings: Preprocessing,
    margin: int,
) -> Trials:
    """`filter_and_cut` for a recording that has been through the fixed steps."""
    unbroken = (
        Stretch(segment, first, [signal[:, first:stop]])
        for segment, signal in enumerate(np.asarray(recording.signals))
        for first, stop in stretches(np.isfinite(signal[0]))
    )
    return _trials(recording, unbroken, events, labels, settings, margin)


def usable_events(
    recording: Recording, events: pd.DataFrame, settings: Preprocessing
) -> NDArray[np.bool_]:
    """Which events give a trial, unless it has NaN samples. No signal is read."""
    return np.asarray(foreseen_losses(recording, events, settings) == Loss.NONE)


def _trials(
    recording: Recording,
    unbroken: Iterable[Stretch],
    events: pd.DataFrame,
    labels: NDArray[np.int64],
    settings: Preprocessing,
    margin: int,
) -> Trials:
    sfreq = settings.resample
    samples = NewGrid(recording, sfreq).nearest(events["sample"])
    losses = foreseen_losses(recording, events, settings)
    rows = np.flatnonzero(losses == Loss.NONE)
    cutter = _Cutter(events["segment"].to_numpy()[rows], samples[rows], settings, margin)
    n_values = len(rows) * (len(settings.channels) + len(recording.eog)) * cutter.length
    check_fits(4 * n_values, f"Holding the {len(rows):,} trials of {recording.name}")
    x = np.empty((len(rows), len(settings.channels), cutter.length), dtype=np.float32)
    eog = np.empty((len(rows), len(recording.eog), cutter.length), dtype=np.float32)
    losses[rows] = Loss.MISSING
    for stretch in unbroken:
        for index, trial in cutter.cut(stretch):
            x[index], eog[index] = np.split(trial, [x.shape[1]])
            losses[rows[index]] = Loss.NONE
    report_losses(recording, settings, losses)
    if cutter.mirrored:
        notify(
            f"The model filters with {margin / sfreq:.2g} s of signal on each side of "
            "its window. Where that is not recorded, the signal is mirrored.",
            recording.name,
        )

    kept = losses == Loss.NONE
    onset = samples / sfreq if recording.continuous else np.nan
    meta = pd.DataFrame({"trial": np.arange(len(events)), "onset": onset, "source": recording.name})
    given = events.drop(columns=["segment", "sample"]).reset_index(drop=True)
    return Trials(
        x=_compacted(x, kept[rows]),
        y=labels[kept],
        meta=with_metadata(meta, given)[kept].reset_index(drop=True),
        channels=tuple(settings.channels),
        sfreq=sfreq,
        tmin=settings.window()[0] / sfreq,
        margin=margin,
        eog=_compacted(eog, kept[rows]) if recording.eog else None,
        eog_channels=recording.eog,
        positions=recording.positions,
        preprocessing=settings.to_config(),
    )


class _Cutter:
    """Cuts the trials at some samples of some segments.

    Attributes:
        length: A trial's samples, with its margins.
        mirrored: Whether some trial's margin was not all there.
    """

    def __init__(
        self, segments: Indices, samples: Indices, settings: Preprocessing, margin: int
    ) -> None:
        start, length = settings.window()
        self.length, self.mirrored = length + 2 * margin, False
        self._left = start - margin
        self._baseline = settings.baseline_samples()
        self._low, self._high = settings.needed_samples()
        self._order = np.lexsort((samples, segments))
        self._segments, self._samples = segments[self._order], samples[self._order]

    def cut(self, stretch: Stretch) -> Iterator[tuple[int, Floats]]:
        """Each trial whose window and baseline lie in a stretch, with its event's index."""
        row, end = np.searchsorted(self._segments, [stretch.segment, stretch.segment + 1])
        row += np.searchsorted(self._samples[row:end], stretch.first - self._low)
        back, ahead = min(self._low, self._left), max(self._high, self._left + self.length)
        held: list[Floats] = []  # what the next trial needs of the pieces so far
        stop = stretch.first
        for piece in stretch.pieces:
            held.append(piece)
            stop += piece.shape[-1]
            while row < end and self._samples[row] + ahead <= stop:
                yield self._order[row], self._trial(held, self._samples[row] - stop, back, ahead)
                row += 1
            while sum(later.shape[-1] for later in held[1:]) >= ahead - back:
                del held[0]
        while row < end and self._samples[row] + self._high <= stop:
            yield self._order[row], self._trial(held, self._samples[row] - stop, back, ahead)
            row += 1

    def _trial(self, held: list[Floats], event: int, back: int, ahead: int) -> Floats:
        """The trial of the event at a sample that is counted from the end of what is held."""
        parts, stop = [], 0
        for piece in reversed(held):
            start = stop - piece.shape[-1]
            parts.append(piece[:, max(event + back - start, 0) : max(event + ahead - start, 0)])
            stop = start
        signal = np.concatenate(parts[::-1], axis=-1)
        zero = min(event - stop, -back)
        left, right = zero + self._left, zero + self._left + self.length
        trial = signal[:, max(left, 0) : right]
        if trial.shape[-1] < self.length:
            padding = (max(-left, 0), max(right - signal.shape[-1], 0))
            trial = np.pad(trial, ((0, 0), padding), mode="reflect")
            self.mirrored = True
        if self._baseline is not None:
            baseline = signal[:, zero + self._baseline[0] : zero + self._baseline[1]]
            trial = trial - baseline.mean(axis=-1, keepdims=True)
        return trial


def _compacted(x: NDArray[np.float32], kept: NDArray[np.bool_]) -> NDArray[np.float32]:
    """``x[kept]`` in place, since the trials may fill most of the memory."""
    for new, old in enumerate(np.flatnonzero(kept)):
        if new != old:
            x[new] = x[old]
    return x[: kept.sum()]
