"""The steps that learn nothing: reference, filters and resampling, once per recording.

A recording is read and filtered a piece at a time, so memory does not depend on its length.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from errpnet.aliases import Array, Floats, Indices
from errpnet.data.channels import find_channels
from errpnet.data.recording import Recording
from errpnet.data.signals import piece_bounds
from errpnet.messages import ErrpnetError, listing
from errpnet.preprocess.before_event import BeforeEvents
from errpnet.preprocess.filters import CausalFilter
from errpnet.preprocess.reference import reference_matrix
from errpnet.preprocess.settings import Preprocessing
from errpnet.preprocess.zero_phase import filter_zero_phase


class Stretch(NamedTuple):
    """Unbroken signal from the sample ``first`` of a segment on, in pieces ``(channels, samples)``.

    Its pieces must be taken before the next stretch is.
    """

    segment: int
    first: int
    pieces: Iterable[Floats]


class NewGrid:
    """Where a recording's samples lie at another rate. Time zero stays on a sample.

    Attributes:
        step: The old samples from one new sample to the next.
        start, new_start: A segment's first sample at each rate, counted from time zero.
        length: A segment's samples at the new rate.
    """

    def __init__(self, recording: Recording, sfreq: float) -> None:
        self.step = recording.sfreq / sfreq
        self.start = 0 if recording.tmin is None else round(recording.tmin * recording.sfreq)
        self.new_start = int(np.ceil(self.start / self.step - 1e-6))
        last = self.start + recording.signals.shape[-1] - 1
        self.length = int(np.floor(last / self.step + 1e-6)) + 1 - self.new_start

    def nearest(self, samples: ArrayLike) -> Indices:
        return np.round(self._position(samples)).astype(np.int64) - self.new_start

    def at_or_after(self, samples: ArrayLike) -> Indices:
        return np.ceil(self._position(samples) - 1e-6).astype(np.int64) - self.new_start

    def _position(self, samples: ArrayLike) -> Array:
        return (np.asarray(samples, dtype=float) + self.start) / self.step


def filtered_stretches(
    recording: Recording, settings: Preprocessing, before: BeforeEvents | None = None
) -> Iterator[Stretch]:
    """Reference, filter and resample a recording with settings that were adapted to it.

    Each stretch between joins and missing samples is filtered by itself, so a break never spreads.
    Samples count at the new rate. Eye channels follow the EEG ones and keep their own reference.
    ``before`` is shown the referenced signal ahead of the filters.
    """
    new = NewGrid(recording, settings.resample)
    inputs = _Inputs(recording, settings, before)

    def filtered(pieces: Iterable[Array], first: int) -> Iterator[Array]:
        if settings.causal:
            return map(CausalFilter(settings, recording.sfreq, new.start + first).push, pieces)
        return filter_zero_phase(pieces, settings, recording.sfreq, new.start + first)

    def stretch(segment: int, first: int, pieces: Iterable[Array]) -> Stretch:
        return Stretch(segment, int(new.at_or_after(first)), filtered(pieces, first))

    n_segments, n_channels, n_samples = recording.signals.shape
    if recording.continuous:
        for first, pieces in groupby(_unbroken_pieces(recording, inputs), itemgetter(0)):
            yield stretch(0, first, map(itemgetter(1), pieces))
    else:
        for low, high in piece_bounds(n_segments, n_channels * n_samples):
            x, complete = inputs.read(slice(low, high), slice(None))
            gapless = complete.all(axis=-1)
            if gapless.any():  # many short epochs are filtered much faster together
                batch = np.concatenate(list(filtered([x[gapless]], 0)), axis=-1)
                for row, epoch in zip(np.flatnonzero(gapless), batch, strict=True):
                    yield Stretch(low + int(row), 0, [epoch])
            for row in np.flatnonzero(~gapless):
                for first, stop in stretches(complete[row]):
                    yield stretch(low + int(row), first, [x[row, :, first:stop]])
    inputs.refuse_empty_channels()


def apply_fixed_steps(recording: Recording, settings: Preprocessing) -> Recording:
    """All of `filtered_stretches` in memory. A sample is NaN on every channel or on none."""
    new = NewGrid(recording, settings.resample)
    channels = (*settings.channels, *recording.eog)
    signals = np.full((len(recording.signals), len(channels), new.length), np.nan)
    for segment, at, pieces in filtered_stretches(recording, settings):
        for piece in pieces:
            signals[segment, :, at : at + piece.shape[-1]] = piece
            at += piece.shape[-1]
    return resampled(recording, settings.resample, signals, channels)


def resampled(
    recording: Recording, sfreq: float, signals: Floats, channels: tuple[str, ...]
) -> Recording:
    """A recording with signals at another rate, and its events and marks on their samples.

    The sample before each join becomes NaN in ``signals``.
    """
    new = NewGrid(recording, sfreq)
    signals[..., np.clip(new.at_or_after(recording.joins) - 1, 0, new.length - 1)] = np.nan
    marked = recording.marked
    start, stop = new.nearest(marked["start"]), new.nearest(marked["stop"])
    return replace(
        recording,
        signals=signals,
        sfreq=sfreq,
        channels=channels,
        eog=tuple(name for name in recording.eog if name in channels),
        events=recording.events.assign(sample=new.nearest(recording.events["sample"])),
        tmin=None if recording.tmin is None else new.new_start / sfreq,
        joins=(),
        marked=marked.assign(start=start, stop=np.maximum(stop, start + 1)),
    )


def stretches(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The runs of True in a mask, as ``(first, stop)``."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


class _Inputs:
    """Reads the referenced EEG with the eye channels below it, from start to end."""

    def __init__(
        self, recording: Recording, settings: Preprocessing, before: BeforeEvents | None
    ) -> None:
        self._recording, self._names, self._before = recording, settings.inputs, before
        self._rows, _ = find_channels([*settings.inputs, *recording.eog], recording.channels)
        matrix = reference_matrix(settings)
        self._reference = None if np.array_equal(matrix, np.eye(len(matrix))) else matrix
        self._seen = np.zeros(len(settings.inputs), dtype=bool)
        self._last_eyes = np.full(len(recording.eog), np.nan)

    def read(self, segments: slice, samples: slice) -> tuple[Array, NDArray[np.bool_]]:
        """``(segments, channels, samples)``, and whether each sample has all of its EEG."""
        x = self._recording.signals[segments, self._rows, samples].astype(np.float64, copy=False)
        eeg, eyes = np.split(x, [len(self._names)], axis=1)
        present = np.isfinite(eeg)
        self._seen |= present.any(axis=(0, 2))
        complete = np.asarray(present.all(axis=1))
        if not complete.all():
            eeg[~present] = 0
        self._fill_in(eyes)
        if self._reference is not None:
            x = np.concatenate([self._reference @ eeg, eyes], axis=1)
        if self._before is not None:
            self._before.take(segments.start or 0, samples.start or 0, x, complete)
        return x, complete

    def refuse_empty_channels(self) -> None:
        if empty := [name for name, seen in zip(self._names, self._seen, strict=True) if not seen]:
            raise ErrpnetError(
                f"{self._recording.name} has only NaN samples on {listing(empty)}. "
                f"Leave them out with preprocess.exclude=[{','.join(empty)}]."
            )

    def _fill_in(self, eyes: Array) -> None:
        """Interpolate the eye channels' missing samples linearly, so that no trial is lost to them.

        Zeros would leave a step as large as the electrode's offset, for EOG regression to spread.
        """
        for segment, row in np.argwhere(~np.isfinite(eyes).all(axis=-1)):
            values = np.append(self._last_eyes[row], eyes[segment, row])
            known = np.flatnonzero(np.isfinite(values))
            samples = np.arange(1, len(values))
            eyes[segment, row] = np.interp(samples, known, values[known]) if len(known) else 0
        if self._recording.continuous:
            self._last_eyes = eyes[0, :, -1].copy()


def _unbroken_pieces(recording: Recording, inputs: _Inputs) -> Iterator[tuple[int, Array]]:
    """Continuous signal without its gaps, each piece with the first sample of its stretch."""
    _, n_channels, n_samples = recording.signals.shape
    joins = set(recording.joins)
    starts = joins | {start for start, _ in piece_bounds(n_samples, n_channels)}
    first = reached = 0
    for low, high in pairwise([*sorted(starts), n_samples]):
        x, complete = inputs.read(slice(None), slice(low, high))
        for start, stop in stretches(complete[0]):
            if low + start > reached or low + start in joins:
                first = low + start
            reached = low + stop
            yield first, x[0, :, start:stop]
