"""The steps that learn nothing: reference, filters and resampling, once per recording."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.channels import find_channels
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing
from errpnet.preprocess.filters import CausalFilter, filter_zero_phase, grid
from errpnet.preprocess.reference import reference_matrix
from errpnet.preprocess.settings import Preprocessing


def apply_fixed_steps(recording: Recording, settings: Preprocessing) -> Recording:
    """Reference, filter and resample a recording with settings that were adapted to it.

    Each stretch between missing samples is filtered by itself, so a gap never spreads. In the
    result a sample is NaN on every EEG channel or on none. Eye channels follow the EEG ones and
    keep their own reference.
    """
    rows, _ = find_channels(settings.inputs, recording.channels)
    eeg = recording.signals[:, rows].astype(np.float64)
    present = np.isfinite(eeg)
    if empty := [name for row, name in enumerate(settings.inputs) if not present[:, row].any()]:
        raise ErrpnetError(
            f"{recording.name} has only NaN samples on {listing(empty)}. "
            f"Leave them out with preprocess.exclude=[{','.join(empty)}]."
        )
    eeg[~present] = 0
    eyes = _interpolated(recording.pick(recording.eog).astype(np.float64))
    signals = np.concatenate([reference_matrix(settings) @ eeg, eyes], axis=1)

    step = recording.sfreq / settings.resample
    start = 0 if recording.tmin is None else round(recording.tmin * recording.sfreq)
    indices = grid(start, start + signals.shape[-1] - 1, step)
    result = np.full((*signals.shape[:2], len(indices)), np.nan)

    def fill(segments: NDArray[np.intp], first: int, stop: int) -> None:
        x = signals[segments, :, first:stop]
        if settings.causal:
            x = CausalFilter(settings, recording.sfreq, start + first).push(x)
        else:
            x = filter_zero_phase(x, settings, recording.sfreq, start + first)
        if x.shape[-1]:
            at = grid(start + first, start + stop - 1, step)[0] - indices[0]
            result[segments, :, at : at + x.shape[-1]] = x

    complete = np.logical_and.reduce(present, axis=1)  # (segments, samples)
    gapless = complete.all(axis=1)  # (segments,)
    if gapless.any():
        fill(np.flatnonzero(gapless), 0, signals.shape[-1])
    for segment in np.flatnonzero(~gapless):
        for first, stop in stretches(complete[segment]):
            fill(np.array([segment]), first, stop)

    samples = np.round((recording.events["sample"] + start) / step).astype(np.int64) - indices[0]
    return replace(
        recording,
        signals=result,
        sfreq=settings.resample,
        channels=(*settings.channels, *recording.eog),
        events=recording.events.assign(sample=samples),
        tmin=None if recording.tmin is None else indices[0] / settings.resample,
    )


def _interpolated(eyes: Array) -> Array:
    """Eye channels with missing samples interpolated linearly, so that no trial is lost to them.

    Zeros would leave a step as large as the electrode's offset, for EOG regression to spread.
    """
    present = np.isfinite(eyes)
    eyes = np.where(present, eyes, 0)
    samples = np.arange(eyes.shape[-1])
    for segment, row in np.argwhere(present.any(axis=-1) & ~present.all(axis=-1)):
        known = present[segment, row]
        eyes[segment, row] = np.interp(samples, samples[known], eyes[segment, row, known])
    return eyes


def stretches(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The runs of True in a mask, as ``(first, stop)``."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
