"""Joins and bad stretches that only a table of events records, as when mne-bids wrote it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from errpnet.data.annotations import sort_annotations
from errpnet.data.columns import find_header, numbers_in
from errpnet.data.contents import Contents
from errpnet.data.formats import event_files
from errpnet.data.formats.cells import split_unit, time_unit
from errpnet.data.formats.logs import read_log
from errpnet.data.options import Options
from errpnet.data.side_files import SideFiles
from errpnet.data.timeline import SECONDS
from errpnet.messages import ErrpnetError, collect_notes


def with_table_marks(contents: Contents, files: SideFiles, options: Options) -> Contents:
    """Continuous signal, with the rows such as ``boundary`` and ``BAD_blink`` of its table."""
    path = files.events
    if path is None or contents.tmin is not None or event_files.is_mne_list(path):
        return contents
    with collect_notes(hold=True):  # they are given when its events are read
        table = read_log(path, options.encoding)
    column = event_files.onset_column(table)
    if column is None:
        return contents
    try:
        starts = event_files.samples_of(table, column, contents)
    except ErrpnetError:  # it is refused if its events are used
        return contents
    lengths = np.zeros(len(starts))
    if header := find_header("duration", table.headers):
        with suppress(ErrpnetError):
            durations = numbers_in(table.cells[table.headers.index(header)], header)
            lengths = durations * SECONDS[time_unit(split_unit(header)[1]) or "s"] * contents.sfreq
    n_samples = contents.signals.shape[-1]
    inside = (starts >= -n_samples) & (starts < n_samples)
    lengths = np.nan_to_num(lengths).clip(0, 2 * n_samples)
    rows = event_files.named_rows(table, options)[inside]
    # Marks go by their events' names, so that one that is named as a class is known for that.
    named, coded = (
        sort_annotations(starts[inside], lengths[inside], texts, n_samples)
        for texts in (rows["event"], rows["code"])
    )
    own = set(contents.joins)
    # The file's own join may be a sample off, and two so close would cut that sample out.
    joins = own | {join for join in named.joins + coded.joins if not {join - 1, join + 1} & own}
    marked = pd.concat([contents.marked, named.marked], ignore_index=True)
    return replace(contents, joins=sorted(joins), marked=marked)
