"""Giving a checkpoint the channels that it was trained on, though they do not count as EEG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from errpnet.aliases import Array
from errpnet.data.channels import find_channels
from errpnet.data.recording import Recording
from errpnet.data.signals import OnDisk, Signals
from errpnet.messages import listing, notify


def with_eeg(recording: Recording, names: Sequence[str]) -> Recording:
    """The recording with those of ``names`` as EEG that it had set aside.

    An earlier release knew fewer names of other inputs, so its checkpoints may need such a one.
    """
    _, lacking = find_channels(names, recording.eeg)
    candidates = [*recording.eog, *recording.aside]
    recalled = [candidates[row] for row in find_channels(lacking, candidates)[0]]
    if not recalled:
        return recording
    notify(
        f"The checkpoint took {listing(recalled)} for EEG, and is given them. Train it again, so "
        "that it decodes the brain alone.",
        recording.name,
    )
    added = [name for name in recalled if name in recording.aside]
    return replace(
        recording,
        signals=_stacked([recording.signals, *(recording.aside[name] for name in added)]),
        channels=(*recording.channels, *added),
        eog=tuple(name for name in recording.eog if name not in recalled),
    )


def _stacked(parts: list[Signals]) -> Signals:
    if not isinstance(first := parts[0], OnDisk):
        return np.concatenate([np.asarray(part) for part in parts], axis=1)

    def read(rows: Sequence[int], start: int, stop: int) -> Array:
        return np.vstack([part[0, :, start:stop] for part in parts], dtype=float)[list(rows)]

    return replace(first, read=read, n_channels=sum(part.shape[1] for part in parts))
