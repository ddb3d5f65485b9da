"""Reading the table of events and the log that belong to a recording."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from errpnet.data.columns import field_named, find_header
from errpnet.data.contents import Contents
from errpnet.data.formats import event_files
from errpnet.data.formats.logs import read_log
from errpnet.data.formats.text import Table
from errpnet.data.naming import Identity
from errpnet.data.options import Options
from errpnet.data.pairing import rows_of_subject
from errpnet.data.side_files import SideFiles
from errpnet.data.table_events import TableEvents


@dataclass(frozen=True)
class SideTables:
    """`SideFiles`, read. ``log`` is None unless the settings ask for it."""

    events: Table | None
    log: Table | None
    mne_list: Path | None
    identity: Identity | None

    @property
    def headers(self) -> list[str]:
        return [h for table in (self.events, self.log) if table for h in table.headers if h]

    @property
    def names(self) -> set[str]:
        """The names and codes that the tables give their rows."""
        tables = filter(None, (self.events, self.log))
        rows = [event_files.named_rows(table, Options()) for table in tables]
        listed = {"1"} if self.mne_list else set()
        return listed | {name for one in rows for key in ("event", "code") for name in one[key]}

    def has(self, column: str) -> bool:
        return find_header(column, self.headers) is not None

    def without_events(self) -> "SideTables":
        """For a user who asks for the events of a channel or stream."""
        return replace(self, events=None, mne_list=None)

    def applied(
        self, own: pd.DataFrame, contents: Contents, options: Options, name: str
    ) -> tuple[pd.DataFrame, Options, bool]:
        """The events with the tables' columns, the settings that are still to be applied to them,
        and whether a table took the place of the recording's ``own`` events.
        """
        step = TableEvents(own, contents, options, self.identity, name)
        if self.mne_list is not None:
            step.take_mne_list(self.mne_list)
        if self.events is not None:
            step.take_events(self.events, has_log=self.log is not None)
        if self.log is not None:
            step.take_log(self.log)
        return step.events, step.options, step.replaced


def read(
    files: SideFiles, origins: Mapping[str, pd.DataFrame], options: Options, name: str
) -> SideTables:
    """A log under the recording's name is read only for a column that nothing else has."""

    def table_in(path: Path) -> Table:
        table = read_log(path, options.encoding, options.columns)
        shared = options.log is not None and path == files.log
        return replace(table, cells=rows_of_subject(table, files.identity, name, shared=shared))

    listed = files.events is not None and event_files.is_mne_list(files.events)
    events = table_in(files.events) if files.events and not listed else None
    known = [*origins, *(events.headers if events else ())]
    unknown = [
        column
        for column in options.columns
        if find_header(column, known) is None
        and all(field_named(column, table) is None for table in origins.values())
    ]
    log = table_in(files.log) if files.log and (unknown or options.log) else None
    return SideTables(events, log, files.events if listed else None, files.identity)
