"""One recording in memory, whatever it was read from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from errpnet.aliases import Array, Floats
from errpnet.data.events import mark_table
from errpnet.data.signals import Signals


@dataclass(frozen=True)
class Recording:
    """Signals in volts with their events.

    A continuous recording is one long segment. A file of epochs has one segment per epoch, each
    with one event, so filtering and cutting treat both alike. Missing samples are NaN.

    Attributes:
        name: What messages call it: the file's name.
        signals: ``(segments, channels, samples)``. EEG and eye channels only. Those of a long
            continuous recording stay `signals.OnDisk`.
        channels: A name per channel, in standard spelling (`channels.standard_name`).
        events: A row per event, in recording order, with the columns ``segment``, ``sample``
            (from the segment's start), ``event`` (its name) and ``code`` (its number as text, or
            ``""``). Further columns are metadata that follows the trial.
        tmin: For epochs, the time of each segment's first sample. None if continuous.
        eog: The eye channels among ``channels``. They serve cleaning and never reach a decoder.
        positions: ``name -> (x, y, z)`` in metres in MNE's head frame, where the file has them.
            A socket with an electrode's name, such as BioSemi's C3, has `channels.NOWHERE`.
        ignored: ``name -> kind`` of the file's other channels (marker, ECG...), left unread.
        unit: The unit that the file held, and how that is known, for `errpnet inspect`.
        joins: The samples that do not follow on from the one before. Nothing may cross one.
        marked: The stretches that the user marked as bad, as an `events.mark_table`.
        aside: The signals of the ignored channels that the file calls EEG, for `recall.with_eeg`.
    """

    name: str
    signals: Signals
    sfreq: float
    channels: tuple[str, ...]
    events: pd.DataFrame
    tmin: float | None = None
    eog: tuple[str, ...] = ()
    positions: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    ignored: dict[str, str] = field(default_factory=dict)
    unit: str = "V"
    joins: tuple[int, ...] = ()
    marked: pd.DataFrame = field(default_factory=mark_table)
    aside: dict[str, Signals] = field(default_factory=dict)

    @property
    def continuous(self) -> bool:
        return self.tmin is None

    @property
    def eeg(self) -> tuple[str, ...]:
        """The channels that a decoder may see."""
        return tuple(name for name in self.channels if name not in self.eog)

    def pick(self, names: Sequence[str]) -> Floats:
        """The signals of the named channels, in that order."""
        return self.signals[:, [self.channels.index(name) for name in names]]

    def piece(self, start: int, stop: int) -> Array:
        """Continuous signal ``(channels, samples)`` as a stream has it: NaN before each join."""
        x = np.array(self.signals[0, :, start:stop], dtype=np.float64)
        x[:, [join - 1 - start for join in self.joins if start < join <= start + x.shape[1]]] = (
            np.nan
        )
        return x
