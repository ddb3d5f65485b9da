"""From what a reader found in a file to a `Recording`: the rules that all formats share."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from errpnet.aliases import Floats
from errpnet.data.channels import is_electrode, own_positions, spare_inputs, standard_names
from errpnet.data.contents import Contents
from errpnet.data.events import LOCKED_TO, event_key
from errpnet.data.from_mne import blaming_plugin, contents_of, plugin_contents
from errpnet.data.inputs import kind_by_name
from errpnet.data.labelling import gather_events
from errpnet.data.limits import check_shape
from errpnet.data.options import Options
from errpnet.data.quality import kind_by_content, note_faults
from errpnet.data.recording import Recording
from errpnet.data.side_files import SideFiles
from errpnet.data.signals import OnDisk, excerpts, scaled_rows
from errpnet.data.units import band_rms, resolve_unit
from errpnet.messages import ErrpnetError, listing, notify


def recording_from_mne(
    data: mne.io.BaseRaw | mne.BaseEpochs, name: str, options: Options | None = None
) -> Recording:
    """Take the EEG, the eye channels and the events of continuous data or epochs."""
    options = options or Options()
    return make_recording(contents_of(data, name, options), name, options)


def recording_from_plugin(load: Callable[[], Any], name: str, failure: str) -> Recording:
    """The recording that the ``load`` of a plugin's source gives."""
    with blaming_plugin(failure):
        data = load()
    if isinstance(data, Recording):
        return data
    return make_recording(plugin_contents(data, name, Options(), failure), name, Options())


def make_recording(
    contents: Contents, name: str, options: Options, files: SideFiles | None = None
) -> Recording:
    """Sort the channels, gather the events and scale to volts."""
    files = files or SideFiles()
    signals = contents.signals
    n_segments, n_channels, n_samples = signals.shape
    check_shape(name, n_channels, n_segments * n_samples, in_memory=not isinstance(signals, OnDisk))
    if not 0 < contents.sfreq < np.inf:
        raise ErrpnetError(f"{name} claims a rate of {contents.sfreq} Hz. Export it again.")
    names = standard_names(contents.names)
    sample = excerpts(signals, contents.sfreq)
    kinds = _kinds(contents, sample, names, options, name)
    rows = [row for row, kind in enumerate(kinds) if kind in ("eeg", "eog")]
    channels = tuple(names[row] for row in rows)
    if twice := [c for c, count in Counter(map(str.casefold, channels)).items() if count > 1]:
        both = [contents.names[row] for row in rows if names[row].casefold() == twice[0]]
        raise ErrpnetError(f"{name} has one channel twice: {listing(both)}. Rename one.")
    others = dict(zip(names, kinds, strict=True)) | contents.ignored
    others = {n: "marker" if k == "unnamed marker" else k for n, k in others.items() if k != "eeg"}
    if shown := [n for n, kind in others.items() if kind != "time"]:
        notify(f"Not EEG, so kept from the decoder: {listing(shown)}.", name)

    rms = band_rms(sample, [r for r in rows if kinds[r] == "eeg"], contents.sfreq)
    if contents.authoritative and options.unit == "auto":
        rms = 0.0  # no evidence against the file's word
    factor, unit = resolve_unit(rms, contents.unit, options.unit, name)
    lines = {names[row]: row for row, kind in enumerate(kinds) if kind == "marker"}
    suspects = {names[row]: row for row, kind in enumerate(kinds) if kind == "unnamed marker"}
    events = gather_events(contents, lines, suspects, files, options, name)
    # These are trials, and no marks.
    locked_to = set(map(event_key, {*options.at, *events.get(LOCKED_TO, ())}))
    placed = [row for row in rows if contents.names[row] in contents.positions]
    positions = {names[row]: contents.positions[contents.names[row]] for row in placed}
    types = contents.types or ["eeg"] * len(names)
    aside = [row for row, kind in enumerate(kinds) if (kind, types[row]) == ("other", "eeg")]
    recording = Recording(
        name=name,
        signals=scaled_rows(signals, rows, factor),
        sfreq=float(contents.sfreq),
        channels=channels,
        events=events,
        tmin=contents.tmin,
        eog=tuple(names[row] for row in rows if kinds[row] == "eog"),
        positions=own_positions(channels, positions),
        ignored={n: kind for n, kind in others.items() if n not in channels},
        unit=unit,
        joins=tuple(sorted({int(join) for join in contents.joins if 0 < join < n_samples})),
        marked=contents.marked[~contents.marked["event"].map(event_key).isin(locked_to)],
        aside={names[row]: scaled_rows(signals, [row], factor) for row in aside},
    )
    note_faults(recording, sample, rows)
    return recording


def _kinds(
    contents: Contents, sample: Floats, names: list[str], options: Options, name: str
) -> list[str]:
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
        if kind is None and not is_electrode(channel) and not contents.authoritative:
            kind = kind_by_content(contents.signals, sample, row)
            kind = "unnamed marker" if kind == "marker" else kind
        kinds.append(kind or (declared if declared in ("eeg", "eog") else "other"))
    if "eeg" not in kinds:
        raise ErrpnetError(
            f"{name} has no EEG channel among {listing(names)}. Give the EEG channels the names "
            "of their electrodes, and the type EEG where the format has types."
        )
    spare = spare_inputs([n for n, kind in zip(names, kinds, strict=True) if kind == "eeg"])
    return [spare.get(channel, kind) for channel, kind in zip(names, kinds, strict=True)]
