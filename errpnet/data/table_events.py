"""What a table of events and a log make of the events that a recording itself holds."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.data.agreement import checked_against, note_other_codes, note_other_names
from errpnet.data.clocks import MIN_MATCHES
from errpnet.data.columns import OWN_COLUMNS, field_named, find_header, joined_labels
from errpnet.data.contents import Contents
from errpnet.data.events import describe_events, event_table, masked, with_metadata
from errpnet.data.formats import event_files
from errpnet.data.formats.text import Table
from errpnet.data.locking import events_at, no_such_event, renamed
from errpnet.data.naming import Identity
from errpnet.data.options import Options
from errpnet.data.pairing import pair_rows
from errpnet.messages import ErrpnetError, listing, notify


@dataclass
class TableEvents:
    """A recording's events, as one table after another changes them.

    Attributes:
        options: The settings that are still to be applied.
        replaced: Whether a table's rows have taken the place of the recording's own events.
    """

    events: pd.DataFrame
    contents: Contents
    options: Options
    identity: Identity | None
    name: str
    replaced: bool = False

    def take_mne_list(self, path: Path) -> None:
        if self.contents.tmin is None:
            events = masked(event_files.mne_events(path, self.contents), self.options.mask)
            self._replace_by(events, path.name)
        elif self.events["event"].nunique() < 2:
            notify(f"{path.name} is not read: epochs have their own events.", self.name)

    def take_events(self, table: Table, *, has_log: bool) -> None:
        """A table under one of the names that are read unasked."""
        options = self.options
        asked = self._asked(table)
        named = bool(event_files.name_columns(table))
        in_file = any(field_named(marker, self.events) for marker in options.markers)
        if in_file and not asked:
            return  # the user asked for a field of the recording's own events
        if table.cells.empty:
            self._pass_over(table, "it has no rows")
        elif (named or asked or (self.events.empty and options.markers)) and self._is_timed(table):
            self._take_timed(table)
        elif asked or (named and not options.markers and not has_log):
            self._take_untimed(table, insist=bool(asked or options.at))
        elif not options.markers and not has_log:
            lack = f"has no column of event names among {listing(filter(None, table.headers), 40)}"
            if self.events.empty:
                raise ErrpnetError(f"{table.name} {lack}. Set data.markers to it.")
            self._pass_over(table, f"it {lack}. Set data.markers to the one with the classes")

    def take_log(self, table: Table) -> None:
        options = self.options
        if not self._asked(table):
            if options.log is None or any(not self._known(c) for c in options.columns):
                return  # the missing column is refused later, with all that there are
            if options.markers or not event_files.name_columns(table):
                if "log" in options.remembered:
                    return
                raise ErrpnetError(
                    f"No column of {table.name} is used, so data.log would change nothing. Set "
                    f"data.markers to one of: {listing(filter(None, table.headers), 40)}."
                )
        if not self._targets(table, insist=False).any() and self._is_timed(table):
            self._take_timed(table)
        else:
            self._pair(table)

    def _is_timed(self, table: Table) -> bool:
        """Whether its rows have onsets: ``latency`` or ``time`` may be response times."""
        column = event_files.onset_column(table)
        if column is None or self.contents.tmin is not None:
            return False
        if len(self.events) < MIN_MATCHES or len(table.cells) < MIN_MATCHES:
            return True
        samples = pd.Series(event_files.samples_of(table, column, self.contents)).dropna()
        is_early = (samples.abs() < self.contents.signals.shape[-1] / 4).all()
        is_unordered = (samples.diff() < 0).mean() > 0.25 or samples.nunique() < len(samples) / 4
        return not (is_early and is_unordered)

    def _asked(self, table: Table) -> list[str]:
        """The table's columns that the settings name."""
        found = (find_header(column, table.headers) for column in self.options.columns)
        return [header for header in found if header is not None]

    def _known(self, column: str) -> bool:
        return field_named(column, self.events) is not None

    def _pass_over(self, table: Table, reason: str) -> None:
        notify(f"{Path(table.name).name} is not used, as {reason}.", self.name)

    def _take_timed(self, table: Table) -> None:
        at, joins = self.options.at, self.contents.joins
        rows = event_files.timed_events(table, self.contents, self.options)
        if at and not events_at(rows, at, joins).any() and events_at(self.events, at, joins).any():
            self._pair(table)
            return
        self._replace_by(rows, Path(table.name).name)
        length = self.contents.signals.shape[-1]
        if 2 * (~self.events["sample"].between(0, length - 1)).sum() > len(self.events):
            raise ErrpnetError(
                f"Most events in {table.name} lie outside the recording's "
                f"{length / self.contents.sfreq:.0f} s. Give onsets in seconds from its start, or "
                "put their unit in the header: 'onset (ms)'."
            )

    def _replace_by(self, rows: pd.DataFrame, table: str) -> None:
        inside = self.events["sample"].between(0, self.contents.signals.shape[-1] - 1)
        own, at = self.events[self._triggers() & inside], self.options.at
        lock = bool(at) and bool(events_at(own, at, self.contents.joins).any())
        self.events = checked_against(rows, own, self.contents.sfreq, table, self.name, lock=lock)
        self.replaced = True

    def _take_untimed(self, table: Table, *, insist: bool) -> None:
        """Unasked, a table that does not fit may be that of the recording before it was cut."""
        own, epochs = self.events, self.contents.tmin is not None
        has_classes = own["event"].nunique() > 1
        if not insist and has_classes and len(table.cells) != len(own):
            what = "epochs" if epochs else "events"
            self._pass_over(table, f"it has {len(table.cells)} rows, for {len(own)} {what}")
            return
        try:
            self._pair(table)
        except ErrpnetError as error:
            if insist or not epochs:
                raise
            self._pass_over(table, f"it does not fit. {error}".rstrip("."))

    def _triggers(self) -> NDArray[np.bool_]:
        """The events, but for those that mark bad stretches of continuous signal."""
        marked = self.contents.marked
        lasting = marked["event"][marked["stop"] - marked["start"] > 1]  # "bad" may be a class
        marks = self.events["event"].isin(lasting).to_numpy()
        return np.asarray(~marks | (self.contents.tmin is not None))

    def _targets(self, table: Table, *, insist: bool) -> NDArray[np.bool_]:
        """The events that the rows of a table label."""
        events, options = self.events, self.options
        triggers = self._triggers()
        if options.at:
            at = events_at(events, options.at, self.contents.joins)
            if insist and not at.any():
                raise no_such_event(events, options.at, self.name)
            return at
        if self.contents.tmin is not None or events["event"][triggers].nunique() == 1:
            return triggers
        n_rows = int(self._valued(table).sum())
        if triggers.sum() in (n_rows, len(table.cells)):
            return triggers
        at = events_at(events, options.locked_to)
        if insist and not at.any():
            raise ErrpnetError(
                f"{table.name} has no column 'onset' (in seconds) or 'sample', and {self.name} has "
                "no triggers for its rows to label. Add that column."
                if events.empty
                else f"{table.name} has {n_rows} rows with a label, and {self.name} has "
                f"{len(events)} events: {describe_events(events)}. Set data.at to the event that "
                "each row labels."
            )
        return at

    def _valued(self, table: Table) -> "pd.Series[bool]":
        """The rows with a value in a column that is asked for, or else with a name."""
        markers = [find_header(marker, table.headers) for marker in self.options.markers]
        columns = [table.headers.index(h) for h in markers if h is not None]
        if not columns and not self.options.markers:
            columns = event_files.name_columns(table)
        columns = columns or [table.headers.index(header) for header in self._asked(table)]
        return pd.Series(joined_labels([table.cells[i] for i in columns]) != "", table.cells.index)

    def _pair(self, table: Table) -> None:
        """Give events the cells of their rows, and the rows' names unless a column is asked for."""
        contents, options = self.contents, self.options
        if contents.tmin is not None and len(self.events) != len(contents.signals):
            zero = round(-contents.tmin * contents.sfreq)
            n_epochs = len(contents.signals)
            self.events = event_table(zero, [""] * n_epochs, None, np.arange(n_epochs))
        rows = event_files.named_rows(table, options)
        if contents.tmin is not None and options.at and (kept := events_at(rows, options.at)).any():
            table, rows = replace(table, cells=table.cells[kept]), rows[kept]
            if not events_at(self.events, options.at).any():
                self.options = options.changed(at=())
        at = self._targets(table, insist=True)
        own = self.events
        found = pair_rows(table, self._valued(table), own[at], contents, self.identity, self.name)
        note_other_codes(table, found, own[at], self.name)
        cells = (
            rows.reset_index(drop=True).reindex(found).set_axis(own.index[at]).reindex(own.index)
        )
        fields = cells.drop(columns=list(OWN_COLUMNS))
        asked = {
            field_named(column, cells) and field_named(column, own) for column in options.columns
        }
        events = with_metadata(own.drop(columns=list(asked - {None})), fields)
        # A log that is asked only for delays leaves the triggers the classes that they have.
        only_delays = self._asked(table) and own["event"][at].nunique() > 1
        if options.markers or only_delays or not event_files.name_columns(table):
            self.events = events
            if not self.options.at and contents.tmin is None:
                self.options = options.changed(at=tuple(own["event"][at].unique()))
            return
        names = cells[["event", "code"]].fillna("")
        note_other_names(names[at], own[at], Path(table.name).name, self.name, own)
        self.events = renamed(events, names["event"].to_numpy(object), at)
        self.events.loc[at, "code"] = names["code"][at]
        self.options = options.changed(at=())
