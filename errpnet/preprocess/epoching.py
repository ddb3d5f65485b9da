"""Cutting a filtered recording into trials."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.events import with_metadata
from errpnet.data.recording import Recording
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.preprocess.fixed import stretches
from errpnet.preprocess.settings import Preprocessing


def cut_trials(
    recording: Recording,
    events: pd.DataFrame,
    labels: NDArray[np.int64],
    settings: Preprocessing,
    margin: int,
) -> Trials:
    """Cut the window around some events of a recording that went through the fixed steps.

    Where the recording does not hold the whole margin, the signal is mirrored into it. A trial
    whose window is not all there is left out with a note, or refused (``preprocess.missing``).
    ``meta.trial`` is the row of ``events``, so the trials that remain keep their numbers.
    """
    start, length = settings.window()
    low, high = needed_samples(settings)
    baseline = baseline_samples(settings)
    spans = [stretches(np.isfinite(segment[0])) for segment in np.asarray(recording.signals)]
    x = np.empty((len(events), len(recording.channels), length + 2 * margin), dtype=np.float32)
    kept: list[int] = []
    with_nan: list[int] = []
    outside: list[int] = []
    mirrored = False
    for row, (segment, sample) in enumerate(zip(events["segment"], events["sample"], strict=True)):
        around = [(a, b) for a, b in spans[segment] if a <= sample + low and sample + high <= b]
        if not around:
            inside = sample + low >= 0 and sample + high <= recording.signals.shape[-1]
            (with_nan if inside else outside).append(row)
            continue
        signal = recording.signals[segment]
        first, stop = around[0]
        left, right = sample + start - margin, sample + start + length + margin
        trial = signal[:, max(left, first) : min(right, stop)]
        if trial.shape[-1] < x.shape[-1]:
            padding = (max(first - left, 0), max(right - stop, 0))
            trial = np.pad(trial, ((0, 0), padding), mode="reflect")
            mirrored = True
        if baseline is not None:
            baseline_signal = signal[:, sample + baseline[0] : sample + baseline[1]]
            trial = trial - baseline_signal.mean(axis=-1, keepdims=True)
        x[row] = trial
        kept.append(row)
    _report_losses(recording, settings, with_nan, outside, len(kept))
    if mirrored:
        notify(
            f"The model filters with {margin / recording.sfreq:.2g} s of signal on each side of "
            "its window. Where that is not recorded, the signal is mirrored.",
            recording.name,
        )

    onset = events["sample"].to_numpy() / recording.sfreq if recording.continuous else np.nan
    meta = pd.DataFrame({"trial": np.arange(len(events)), "onset": onset, "source": recording.name})
    given = events.drop(columns=["segment", "sample"]).reset_index(drop=True)
    n_eeg = len(recording.eeg)
    return Trials(
        x=x[kept, :n_eeg],
        y=labels[kept],
        meta=with_metadata(meta, given).iloc[kept].reset_index(drop=True),
        channels=recording.eeg,
        sfreq=recording.sfreq,
        tmin=start / recording.sfreq,
        margin=margin,
        eog=x[kept, n_eeg:] if recording.eog else None,
        eog_channels=recording.eog,
        positions=recording.positions,
        preprocessing=settings.to_config(),
    )


def baseline_samples(settings: Preprocessing) -> tuple[int, int] | None:
    """The samples, counted from the event, whose mean is subtracted: ``(first, stop)``."""
    start, length = settings.window()
    if isinstance(settings.baseline, list):
        first, stop = (round(time * settings.resample) for time in settings.baseline)
        return first, stop
    return (start, start + length) if settings.baseline == "mean" else None


def needed_samples(settings: Preprocessing) -> tuple[int, int]:
    """The samples, counted from the event, that window and baseline cover: ``(first, stop)``."""
    start, length = settings.window()
    first, stop = baseline_samples(settings) or (start, start)
    return min(start, first), max(start + length, stop)


def _report_losses(
    recording: Recording,
    settings: Preprocessing,
    with_nan: list[int],
    outside: list[int],
    kept: int,
) -> None:
    name = recording.name
    if with_nan:
        # A gap in a recording is ordinary. In epochs that someone cut, NaN is more likely a fault.
        tolerated = recording.continuous and len(with_nan) < kept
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
    if outside:
        notify(
            f"Left out, as the window passes an end of the recording: its trials "
            f"{listing(outside)} (from 0).",
            name,
        )
