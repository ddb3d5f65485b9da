"""What a channel's samples say about it: EEG or not, flat, clipped."""

import numpy as np
from numpy.typing import NDArray

from errpnet.data.recording import Recording
from errpnet.messages import listing, notify

Array = NDArray[np.floating]


def kind_by_content(signal: Array) -> str | None:
    """``marker`` for a channel that holds a few values in turn, ``other`` for a count or a clock.

    EEG neither keeps its value nor rises steadily for long.
    """
    values = signal[np.isfinite(signal)]
    steps = np.diff(values)
    changes = np.count_nonzero(steps)
    if changes < 2:
        return None
    if changes < 0.05 * len(steps):
        return "marker" if len(np.unique(values)) <= 1024 else "other"
    return "other" if np.count_nonzero(steps < 0) < 0.02 * len(steps) else None


def note_faults(recording: Recording) -> None:
    """Name the EEG channels that are flat or clipped."""
    faults = {
        name: _fault(recording.signals[:, row]) for row, name in enumerate(recording.channels)
    }
    for fault in ("Flat", "Clipped"):
        if names := [name for name in recording.eeg if faults[name] == fault]:
            notify(
                f"{fault} channels: {listing(names)}. They are kept, unless preprocess.exclude "
                "names them or cleaning repairs them.",
                recording.name,
            )


def _fault(signal: Array) -> str | None:
    """Flat is still for most of the time; clipped is resting at an extreme for 0.1% of it."""
    still = signal[:, 1:] == signal[:, :-1]
    if not still.any():
        return None
    if still.mean() > 0.9:
        return "Flat"
    top, bottom = (f.reduce(signal, axis=-1, keepdims=True) for f in (np.fmax, np.fmin))
    railed = still & ((signal == top) | (signal == bottom))[:, 1:]
    # Coarse steps give the peaks of any segment a short plateau.
    return "Clipped" if railed.sum() > max(1e-3 * signal.size, 8 * len(signal)) else None
