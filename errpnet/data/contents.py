"""From what a reader found in a file to a `Recording`: the rules that all formats share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from errpnet.aliases import Floats
from errpnet.data.channels import find_channels, is_electrode, kind_by_name, standard_name
from errpnet.data.limits import check_shape
from errpnet.data.markers import channel_events, merge_events
from errpnet.data.options import Options
from errpnet.data.quality import kind_by_content, note_faults
from errpnet.data.recording import Recording
from errpnet.data.timeline import Timeline
from errpnet.data.units import band_rms, resolve_unit
from errpnet.messages import ErrpnetError, listing, notify


@dataclass(frozen=True)
class Contents:
    """A file as its format gives it.

    Attributes:
        signals: ``(segments, channels, samples)``; in volts if ``unit`` is known, else as written.
        types: MNE's type of each channel, if the file has types.
        events: An `events.event_table` by origin, such as ``annotations``. Marker channels aside.
        unit: The unit that the file states, a key of `units.VOLTS`.
        ignored: ``name -> kind`` of what the reader has already set aside.
        timeline: For a file with timestamps, how they map to samples.
        first_sample: What MNE's event files call the first sample.
    """

    signals: Floats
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
    others = dict(zip(names, kinds, strict=True)) | contents.ignored
    others = {n: "marker" if k == "unnamed marker" else k for n, k in others.items() if k != "eeg"}
    if shown := [n for n, kind in others.items() if kind != "time"]:
        notify(f"Not EEG, so kept from the decoder: {listing(shown)}.", name)

    rms = band_rms(signals, [r for r in rows if kinds[r] == "eeg"], contents.sfreq)
    factor, unit = resolve_unit(rms, contents.unit, options.unit, name)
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

    An ``unnamed marker`` is a channel whose samples look like markers, though its name does not.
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
            kind = "unnamed marker" if kind == "marker" else kind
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

    tables = contents.events | of_channels("marker")
    if options.markers:
        origins = list(tables)
        chosen, missing = find_channels(options.markers, origins)
        if missing:
            raise ErrpnetError(
                f"{name} has no events in '{missing[0]}'. Set data.markers to one of: "
                f"{listing([*tables, *of_channels('unnamed marker')]) or 'null'}."
            )
        tables = {origins[row]: tables[origins[row]] for row in chosen}
    elif not any(len(table) for table in tables.values()):
        # A dying electrode also jumps between a few values, so these are the last resort.
        tables = of_channels("unnamed marker")
    return merge_events(tables, name)
