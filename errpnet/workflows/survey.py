"""What ``errpnet inspect`` keeps of each recording: all but its samples, and its logs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from errpnet.aliases import Progress
from errpnet.config import Config
from errpnet.data.catalog import open_dataset
from errpnet.data.columns import fields_of, labels_in
from errpnet.data.dataset import Dataset, Source
from errpnet.data.events import LOCKED_TO, event_key, mark_table
from errpnet.data.formats.event_files import is_mne_list
from errpnet.data.formats.logs import frame_of, read_log
from errpnet.data.quality import rank_of
from errpnet.data.reader import read_file
from errpnet.data.recording import Recording
from errpnet.data.sequences import find_events
from errpnet.data.side_files import logs_beside, side_files
from errpnet.messages import ErrpnetError, Notes, collect_notes
from errpnet.preprocess.fixed import stretches

_MAX_CLASSES = 8


@dataclass(frozen=True)
class Summary:
    """One recording.

    Attributes:
        recording: With zeros that take no memory in place of its signals.
        gaps: A `mark_table` of its NaN samples, if it was read whole.
        empty: The EEG channels that have only NaN samples.
        logs: The tables that belong to it.
    """

    source: Source
    recording: Recording
    rank: int
    gaps: pd.DataFrame
    empty: list[str]
    logs: dict[Path, pd.DataFrame]

    @property
    def events(self) -> pd.DataFrame:
        return self.recording.events

    @property
    def kinds(self) -> dict[str, str]:
        """What each channel is, by name."""
        recording = self.recording
        kinds = {name: "eog" if name in recording.eog else "eeg" for name in recording.channels}
        return kinds | recording.ignored


@dataclass
class Columns:
    """The logs that have the same headers, or else the fields of the recordings' own events."""

    files: list[str] = field(default_factory=list)
    frames: list[pd.DataFrame] = field(default_factory=list)

    @property
    def headers(self) -> list[str]:
        return list(dict.fromkeys(str(header) for frame in self.frames for header in frame))

    def classes(self) -> dict[str, "pd.Series[int]"]:
        """The counts of the values of each column that could be classes."""
        found = {}
        for header in self.headers:
            parts = [labels_in(frame[header]) for frame in self.frames if header in frame]
            counts = pd.Series(np.concatenate(parts)).value_counts().drop("", errors="ignore")
            varies = any(len(set(part) - {""}) > 1 for part in parts)
            if varies and len(counts) <= min(_MAX_CLASSES, counts.sum() / 2):
                found[header] = counts
        return found


@dataclass(frozen=True)
class Survey:
    """A data set, read. ``failures`` say why each of the other recordings cannot be."""

    dataset: Dataset
    recordings: list[Summary]
    failures: list[str]
    notes: Notes

    def events(self) -> pd.DataFrame:
        """Every recording's events, in one spelling: each file may have its own."""
        events = pd.concat(
            [
                one.events[["event", "code"]].assign(source=one.source.name)
                for one in self.recordings
            ]
        )
        spellings = events["event"].groupby(events["event"].map(event_key).to_numpy())
        return events.assign(event=spellings.transform("first").to_numpy())

    def present(self, names: Sequence[str]) -> set[str]:
        """Those of some names and sequences that an event goes by."""
        found = (find_events(one.events, names, one.recording.joins) for one in self.recordings)
        return {name for rows in found for name in names if rows[name].any()}

    def columns(self) -> list[Columns]:
        logs = {path: frame for one in self.recordings for path, frame in one.logs.items()}
        groups: dict[frozenset[str], Columns] = {}
        for path, frame in logs.items():
            group = groups.setdefault(frozenset(frame.columns), Columns())
            group.files.append(path.name)
            group.frames.append(frame)
        shown = {LOCKED_TO, *(header for headers in groups for header in headers)}
        own = Columns()
        for one in self.recordings:
            fields = {c: name for name, c in fields_of(one.events).items() if name not in shown}
            own.frames.append(one.events[list(fields)].rename(columns=fields))
        return [*groups.values(), *([own] if own.headers else [])]


def survey(data: Config, progress: Progress) -> Survey:
    """Read the recordings one at a time. One that cannot be read does not stop the others."""
    found, failures = [], []
    with collect_notes(hold=True) as notes:  # they are shown together, below the tables
        dataset = open_dataset(data)
        for done, source in enumerate(dataset.sources):
            progress("Reading", done, len(dataset.sources))
            try:
                found.append(_summary(source))
            except ErrpnetError as failure:
                failures.append(str(failure))
    return Survey(dataset, found, list(dict.fromkeys(failures)), notes)


def _summary(source: Source) -> Summary:
    recording = source.load()
    gaps, empty = _missing_samples(recording)
    no_signal = np.broadcast_to(np.float32(0), recording.signals.shape)
    light = replace(recording, signals=no_signal)
    return Summary(source, light, rank_of(recording), gaps, empty, _logs(source))


def _missing_samples(recording: Recording) -> tuple[pd.DataFrame, list[str]]:
    if not isinstance(recording.signals, np.ndarray):
        return mark_table(), []
    missing = np.zeros(recording.signals[:, 0].shape, dtype=bool)  # (segments, samples)
    empty = []
    for channel in recording.eeg:
        lost = ~np.isfinite(recording.signals[:, recording.channels.index(channel)])
        if lost.all():
            empty.append(channel)
        else:
            missing |= lost
    spans = [(i, *span) for i, row in enumerate(missing) for span in stretches(row)]
    segments, starts, stops = np.reshape(spans, (-1, 3)).T
    return mark_table(starts, stops, ["NaN"] * len(spans), segments), empty


def _logs(source: Source) -> dict[Path, pd.DataFrame]:
    """The tables that are used, and those that ``data.markers`` would find."""
    if not isinstance(source.load, partial) or source.load.func is not read_file:
        return {}
    path, options, _, identity = source.load.args
    files = side_files(path, options, identity)
    unasked = [] if options.log else logs_beside(path)
    logs = {}
    for file in dict.fromkeys([files.events, files.log, *unasked]):
        if file is not None and not is_mne_list(file):
            with suppress(ErrpnetError), collect_notes(hold=True):  # it may be no table at all
                logs[file] = frame_of(read_log(file, options.encoding, options.columns))
    return logs
