"""What a reader found in a file, before the rules that all formats share are applied."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.events import mark_table
from errpnet.data.signals import Signals
from errpnet.data.timeline import Timeline


@dataclass(frozen=True)
class Contents:
    """A file as its format gives it.

    Attributes:
        signals: ``(segments, channels, samples)``; in volts if ``unit`` is known, else as written.
            Continuous signal may stay `signals.OnDisk`.
        types: MNE's type of each channel, if the file has types.
        events: An `events.event_table` by origin, such as ``annotations``. Marker channels aside.
            Further columns are what the file says of each event.
        unit: The unit that the file states, a key of `units.VOLTS`.
        ignored: ``name -> kind`` of what the reader has already set aside.
        timeline: For a file with timestamps, how they map to samples.
        first_sample: What MNE's event files call the first sample.
        joins: The samples of continuous signal that do not follow on from the one before, as
            recording was paused there or a stretch was cut out.
        marked: An `events.mark_table` of the stretches that the user marked as bad.
        selection: For epochs of which some were dropped, each one's number from 0 before that.
        n_selected_from: How many there were then, or 0 if that is not known.
        authoritative: Whether the format leaves no doubt of its types and unit. Samples then do
            not overrule them, which those of loose electrodes would.
    """

    signals: Signals
    sfreq: float
    names: Sequence[str]
    types: Sequence[str] | None = None
    events: dict[str, pd.DataFrame] = field(default_factory=dict)
    tmin: float | None = None
    unit: str | None = None
    positions: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    ignored: dict[str, str] = field(default_factory=dict)
    timeline: Timeline | None = None
    first_sample: int = 0
    joins: Sequence[int] = ()
    marked: pd.DataFrame = field(default_factory=mark_table)
    selection: NDArray[np.int64] | None = None
    n_selected_from: int = 0
    authoritative: bool = False
