"""A recording's events, from its own markers and from a table that belongs to it."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from errpnet.data.channels import find_channels
from errpnet.data.contents import Contents
from errpnet.data.formats import event_files
from errpnet.data.markers import merge_events
from errpnet.data.options import Options
from errpnet.data.signals import channel_pieces
from errpnet.data.triggers import line_events
from errpnet.messages import ErrpnetError, listing


def gather_events(
    contents: Contents,
    lines: Mapping[str, int],
    suspects: Mapping[str, int],
    log: Path | None,
    options: Options,
    name: str,
) -> pd.DataFrame:
    """`Recording.events`.

    ``lines`` are the rows of the marker channels, by name. ``suspects`` are channels whose samples
    look like markers, though their names do not.
    """
    if log is not None and (events := event_files.read(log, contents, options)) is not None:
        return events

    def decoded(rows: Mapping[str, int]) -> dict[str, pd.DataFrame]:
        return {
            line: line_events(
                channel_pieces(contents.signals, row), contents.sfreq, options.mask, line, name
            )
            for line, row in rows.items()
            if contents.tmin is None
        }

    tables = contents.events | decoded(lines)
    if options.markers:
        origins = list(tables)
        chosen, missing = find_channels(options.markers, origins)
        if missing:
            raise ErrpnetError(
                f"{name} has no events in '{missing[0]}'. Set data.markers to one of: "
                f"{listing([*tables, *suspects]) or 'null'}."
            )
        tables = {origins[row]: tables[origins[row]] for row in chosen}
    elif not any(len(table) for table in tables.values()):
        # A dying electrode also jumps between a few values, so these are the last resort.
        tables = decoded(suspects)
    return merge_events(tables, name)
