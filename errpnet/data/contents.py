"""From what a reader found in a file to a `Recording`: the rules that all formats share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.channels import is_electrode, kind_by_name, standard_name
from errpnet.data.limits import check_shape
from errpnet.data.markers import channel_events, merge_events
from errpnet.data.options import Options
from errpnet.data.quality import kind_by_content, note_faults
from errpnet.data.recording import Recording
from errpnet.data.timeline import Timeline
from errpnet.data.units import band_rms, settle_unit
from errpnet.messages import ErrpnetError, listing, notify


@dataclass(frozen=True)
class Contents:
    """A file as its format gives it.

    Attributes:
        signals: ``(segments, channels, samples)``; in volts if ``unit`` is known, else as written.
        types: MNE's type of each channel, if the file has types.
        events: An `events.event_table` from each place that holds events, marker channels aside.
        unit: The unit that the file states, a key of `units.VOLTS`.
        ignored: ``name -> kind`` of what the reader has already set aside.
        timeline: For a file with timestamps, how they map to samples.
        first_sample: What MNE's event files call the first sample.
    """

    signals: NDArray[np.floating]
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


def make_recording(
    contents: Contents, name: str, options: Options, events: pd.DataFrame | None = None
) -> Recording:
    """Sort the channels, gather the events and scale to volts.

    ``events`` come from a table beside the file, and replace the file's own.
    """
    signals = contents.signals
    check_shape(name, signals.shape[1], signals.shape[0] * signals.shape[2])
    if not 0 < contents.sfreq < np.inf:
        raise ErrpnetError(f"{name} claims a rate of {contents.sfreq} Hz. Export it again.")
    names = [standard_name(channel) for channel in contents.names]
    kinds = _kinds(contents, names, options, name)
    rows = [row for row, kind in enumerate(kinds) if kind in ("eeg", "eog")]
    channels = tuple(names[row] for row in rows)
    if twice := [c for c, count in Counter(map(str.casefold, channels)).items() if count > 1]:
        both = [contents.names[row] for row in rows if names[row].casefold() == twice[0]]
        raise ErrpnetError(f"{name} has one channel twice: {listing(both)}. Rename one.")
    others = {n: "marker" if k == "steps" else k for n, k in zip(names, kinds, strict=True)}
    others = {n: kind for n, kind in (others | contents.ignored).items() if kind != "eeg"}
    if shown := [n for n, kind in others.items() if kind != "time"]:
        notify(f"Not EEG, so kept from the decoder: {listing(shown)}.", name)

    size = band_rms(signals, [r for r in rows if kinds[r] == "eeg"], contents.sfreq)
    factor, unit = settle_unit(size, contents.unit, options.unit, name)
    volts = signals[:, rows].astype(np.float64, copy=False)
    volts *= factor
    volts[np.isinf(volts)] = np.nan
    recording = Recording(
        name=name,
        signals=volts,
        sfreq=float(contents.sfreq),
        channels=channels,
        events=_events(contents, names, kinds, options, name) if events is None else events,
        tmin=contents.tmin,
        eog=tuple(names[row] for row in rows if kinds[row] == "eog"),
        positions={
            names[row]: contents.positions[contents.names[row]]
            for row in rows
            if contents.names[row] in contents.positions
        },
        ignored={n: kind for n, kind in others.items() if n not in channels},
        unit=unit,
    )
    note_faults(recording)
    return recording


def _kinds(contents: Contents, names: list[str], options: Options, name: str) -> list[str]:
    """What each channel is. Its name and its content outrank the type that the file gives it.

    ``steps`` is a marker channel that only its content betrays.
    """
    types = contents.types or ["eeg"] * len(names)
    if "eeg" not in types:  # MNE's type for a channel that was given none is misc
        types = ["eeg" if kind == "misc" else kind for kind in types]
    chosen = {marker.casefold() for marker in options.markers}
    kinds = []
    for row, (channel, declared) in enumerate(zip(names, types, strict=True)):
        kind = "marker" if declared == "stim" or channel.casefold() in chosen else None
        kind = kind or kind_by_name(channel)
        if kind is None and not is_electrode(channel):
            kind = kind_by_content(contents.signals[:, row])
            kind = "steps" if kind == "marker" else kind
        kinds.append(kind or (declared if declared in ("eeg", "eog") else "other"))
    if "eeg" not in kinds:
        raise ErrpnetError(
            f"{name} has no EEG channel among {listing(names)}. Give the EEG channels the names "
            "of their electrodes, and the type EEG where the format has types."
        )
    return kinds


def _events(
    contents: Contents, names: list[str], kinds: list[str], options: Options, name: str
) -> pd.DataFrame:
    def of_channels(kind: str) -> dict[str, pd.DataFrame]:
        rows = [row for row, k in enumerate(kinds) if k == kind and contents.tmin is None]
        return {names[row]: channel_events(contents.signals[0, row]) for row in rows}

    places = contents.events | of_channels("marker")
    if options.markers:
        known = {place.casefold(): place for place in places}
        if absent := [m for m in options.markers if m.casefold() not in known]:
            raise ErrpnetError(
                f"{name} has no events in '{absent[0]}'. Set data.markers to one of: "
                f"{listing([*places, *of_channels('steps')]) or 'null'}."
            )
        places = {known[m.casefold()]: places[known[m.casefold()]] for m in options.markers}
    elif not any(len(table) for table in places.values()):
        # A dying electrode also moves in steps, so these are the last resort.
        places = of_channels("steps")
    return merge_events(places, name)
