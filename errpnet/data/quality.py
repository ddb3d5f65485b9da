"""What a channel's samples say about it: EEG or not, flat, clipped, or a sum of others."""

from collections.abc import Iterable, Sequence

import numpy as np

from errpnet.aliases import Floats
from errpnet.data.recording import Recording
from errpnet.data.signals import Signals, channel_pieces, excerpts
from errpnet.messages import listing, notify


def kind_by_content(signals: Signals, sample: Floats, row: int) -> str | None:
    """``marker`` for a channel that holds a few values in turn, ``other`` for a count or a clock.

    EEG neither keeps its value nor rises steadily for long. ``sample`` has the signals' `excerpts`.
    """
    signal = sample[:, row]
    if signal.size < signals.shape[-1] and len(np.unique(signal)) <= 2:  # they may miss rare events
        return _kind_by_changes(channel_pieces(signals, row))
    values = signal[np.isfinite(signal)]
    if 0 < len(values) < 0.05 * signal.size:  # filled in at events only
        return "other" if (values % 1).any() else "marker"
    steps = np.diff(values)
    changes = np.count_nonzero(steps)
    if changes < 2:
        return None
    if changes < 0.05 * len(steps) or len(np.unique(values[:: len(values) // 4096 + 1])) <= 4:
        return "marker" if len(np.unique(values)) <= 1024 else "other"
    return "other" if np.count_nonzero(steps < 0) < 0.02 * len(steps) else None


def _kind_by_changes(pieces: Iterable[Floats]) -> str | None:
    """``marker`` for a mostly still channel that steps now and then, or None if it is flat."""
    changes = 0
    last: Floats = np.empty(0)
    for piece in pieces:
        values = np.append(last, np.nan_to_num(piece))
        changes += int(np.count_nonzero(np.diff(values)))
        last = values[-1:]
        if changes >= 2:
            return "marker"
    return None


def note_faults(recording: Recording, sample: Floats, rows: Sequence[int]) -> None:
    """Name the channels that are flat, clipped or without numbers in these rows of a sample."""
    faults = {
        name: _fault(sample[:, row]) for name, row in zip(recording.channels, rows, strict=True)
    }
    if empty := [name for name in recording.channels if faults[name] == "Empty"]:
        notify(
            f"Mostly NaN: {listing(empty)}. Trials with NaN cannot be used, so name these channels "
            "in preprocess.exclude.",
            recording.name,
        )
    for fault in ("Flat", "Clipped"):
        if names := [name for name in recording.eeg if faults[name] == fault]:
            notify(
                f"{fault} channels: {listing(names)}. They are kept, unless preprocess.exclude "
                "names them or cleaning repairs them.",
                recording.name,
            )


def rank_of(recording: Recording) -> int:
    """How many EEG channels are independent. Re-referencing, ICA and flat channels lower it."""
    sample = excerpts(recording.signals, recording.sfreq)
    length = sample.shape[-1]
    stride = max(1, min(len(sample) * length // 50_000, length // 4))
    rows = [recording.channels.index(name) for name in recording.eeg]
    differences = np.hstack(list(np.diff(sample[:, :, ::stride][:, rows])))
    differences = differences[np.isfinite(differences).any(axis=1)]
    differences = differences[:, np.isfinite(differences).all(axis=0)]
    norms = np.linalg.norm(differences, axis=1, keepdims=True)
    if not norms.any():
        return 0
    differences = differences / np.where(norms > 0, norms, np.inf)
    # Single precision leaves a dependent channel about this far from the others' span.
    return int(np.linalg.matrix_rank(differences @ differences.T, rtol=1e-9, hermitian=True))


def _fault(signal: Floats) -> str | None:
    """Flat: constant for most of the time. Clipped: stuck at an extreme for 0.1% of it."""
    if np.isfinite(signal[:, ::8]).mean() < 0.1:
        return "Empty"
    unchanged = signal[:, 1:] == signal[:, :-1]
    if not unchanged.any():
        return None
    if unchanged.mean() > 0.9:
        return "Flat"
    top, bottom = (f.reduce(signal, axis=-1, keepdims=True) for f in (np.fmax, np.fmin))
    railed = unchanged & ((signal == top) | (signal == bottom))[:, 1:]
    # Coarse quantisation gives the peaks of any segment a short plateau, which is not clipping.
    return "Clipped" if railed.sum() > max(1e-3 * signal.size, 8 * len(signal)) else None
