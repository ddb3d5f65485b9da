"""A recording's events, from its own markers and from the tables that belong to it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from errpnet.data import side_tables
from errpnet.data.channels import find_channels
from errpnet.data.columns import field_named, fields_of
from errpnet.data.contents import Contents
from errpnet.data.delays import delayed
from errpnet.data.events import AWAITS_CLASS, event_key, is_code, is_set_aside, masked, set_aside
from errpnet.data.locking import Mask, events_at, labels_nearby, named_by, no_such_event, renamed
from errpnet.data.markers import merge_events
from errpnet.data.options import Options
from errpnet.data.side_files import SideFiles
from errpnet.data.signals import channel_pieces
from errpnet.data.triggers import line_events
from errpnet.messages import ErrpnetError, collect_notes, listing, notify

_OUTSIDE = 0.1  # of the events; a few before the amplifier was started are ordinary


def gather_events(
    contents: Contents,
    lines: Mapping[str, int],
    suspects: Mapping[str, int],
    files: SideFiles,
    options: Options,
    name: str,
) -> pd.DataFrame:
    """`Recording.events`.

    ``lines`` are the rows of the marker channels, by name. ``suspects`` are channels whose samples
    look like markers, though their names do not.
    """
    with collect_notes(hold=True) as notes_on_triggers:
        origins = _origins(contents, lines, suspects, options, name)
    tables = side_tables.read(files, origins, options, name)
    # A column of a table comes before an origin of the same name.
    asked = [marker for marker in options.markers if not tables.has(marker)]
    chosen = [list(origins)[row] for row in find_channels(asked, list(origins))[0]]
    if chosen and len(chosen) == len(options.markers):
        tables = tables.without_events()
        own, options = _of_origins(origins, chosen, contents, options, name)
    else:
        with collect_notes(hold=True, on_note=notes_on_triggers.add):
            own = merge_events(origins, name)
    events, options, replaced = tables.applied(own, contents, options, name)
    for note in () if replaced else notes_on_triggers:
        notify(*note)
    _check_mask(origins, tables, bool(lines), options, name)
    offered = [*origins, *suspects, *fields_of(events), *tables.headers]
    _check_delay(events, tables, options, name)
    events = _locked(events, contents, options, offered, name)
    events = delayed(events, options, contents.sfreq, name)
    if contents.tmin is not None:
        return events[~is_set_aside(events)].reset_index(drop=True)
    _note_outside(events, contents, name)
    return events


def _origins(
    contents: Contents,
    lines: Mapping[str, int],
    suspects: Mapping[str, int],
    options: Options,
    name: str,
) -> dict[str, pd.DataFrame]:
    """The events that the file itself holds, by where they are."""

    def decoded(rows: Mapping[str, int]) -> dict[str, pd.DataFrame]:
        return {
            line: line_events(
                channel_pieces(contents.signals, row), contents.sfreq, options.mask, line, name
            )
            for line, row in rows.items()
            if contents.tmin is None
        }

    origins = {origin: masked(table, options.mask) for origin, table in contents.events.items()}
    if contents.tmin is not None and origins:
        # Epochs have one event each, so a field that a reader also gives as an origin is a field.
        (first, events), *others = origins.items()
        origins = {first: events} | {o: t for o, t in others if o not in fields_of(events)}
    origins |= decoded(lines)
    if not any(len(table) for table in origins.values()):
        # A dying electrode also jumps between a few values, so these are the last resort.
        origins |= decoded(suspects)
    return origins


def _of_origins(
    origins: dict[str, pd.DataFrame],
    chosen: list[str],
    contents: Contents,
    options: Options,
    name: str,
) -> tuple[pd.DataFrame, Options]:
    """The events of the origins that ``data.markers`` names, and what is left to do."""
    events = merge_events({origin: origins[origin] for origin in chosen}, name)
    others = {origin: table for origin, table in origins.items() if origin not in chosen}
    if not options.at or events.empty or events_at(events, options.at, contents.joins).any():
        return events, options.changed(markers=())
    rest = merge_events(others, name)
    anchors = rest[events_at(rest, options.at, contents.joins)]
    if anchors.empty:
        raise no_such_event(pd.concat([rest, events]), options.at, name)
    both = pd.concat([anchors, events], keys=[True, False]).sort_values(["segment", "sample"])
    at = both.index.get_level_values(0).to_numpy(bool)
    both = both.reset_index(drop=True)
    labels = labels_nearby(both, both["event"].to_numpy(object), at, name)
    return renamed(both, labels, at), options.changed(markers=(), at=())


def _locked(
    events: pd.DataFrame, contents: Contents, options: Options, offered: list[str], name: str
) -> pd.DataFrame:
    """The events after ``data.at`` and ``data.markers``."""
    columns = {marker: field_named(marker, events) for marker in options.markers}
    if missing := [marker for marker, column in columns.items() if column is None]:
        if "markers" in options.remembered:
            return _without_labels(events, contents, options, name)
        raise ErrpnetError(
            f"{name} has no events in '{missing[0]}'. Set data.markers to one of: "
            f"{listing(dict.fromkeys(offered), 40) or 'null'}. If it is a column of a log that is "
            "elsewhere, set data.log."
        )
    at = events_at(events, options.at, contents.joins) if options.at else None
    if at is not None and not at.any():
        raise no_such_event(events, options.at, name)
    if columns:
        if at is None and contents.tmin is not None:
            at = np.ones(len(events), dtype=bool)
        events = named_by(events, [c for c in columns.values() if c is not None], at, name)
    elif at is not None:
        events = _at_alone(events, at, contents, options, name)
    if contents.tmin is None:
        events = events[events["event"] != ""]
    return events.drop_duplicates(["segment", "sample", "event", "code"], ignore_index=True)


def _without_labels(
    events: pd.DataFrame, contents: Contents, options: Options, name: str
) -> pd.DataFrame:
    """New data lacks what a checkpoint's classes came from, so its trials get no label."""
    typed = options.at and "at" not in options.remembered
    names = options.at if typed else options.locked_to
    at = events_at(events, names, contents.joins)
    lacks = f"It has no {listing(options.markers)}, which gave the checkpoint its classes"
    if at.any():
        notify(f"{lacks}, so the events {listing(names, 6)} are scored without a label.", name)
        return renamed(events, np.full(len(events), "", dtype=object), at)
    if names and options.at:
        raise no_such_event(events, names, name)
    notify(f"{lacks}, so its own events are used.", name)
    return events[events["event"] != ""].reset_index(drop=True)


def _at_alone(
    events: pd.DataFrame, at: Mask, contents: Contents, options: Options, name: str
) -> pd.DataFrame:
    """``data.at`` without a column: the class is in those events' names, or in other events'."""
    named = set(map(event_key, options.at))
    own = events[at]
    says_more = not own["event"].map(event_key).isin(named).all() or own["code"].nunique() > len(
        named
    )
    if says_more or isinstance(options.delay, str):
        return set_aside(events, ~at)
    if contents.tmin is None and not at.all():
        return events.assign(**{AWAITS_CLASS: at})
    if options.delay is None and "at" not in options.remembered and len(named) < 2:
        raise ErrpnetError(
            f"In {name}, data.at={listing(options.at)} says where time zero is, but nothing gives "
            "those events a class. Set data.markers to the column or stream that does."
        )
    return set_aside(events, ~at)


def _check_delay(
    events: pd.DataFrame, tables: side_tables.SideTables, options: Options, name: str
) -> None:
    if isinstance(options.delay, str) and field_named(options.delay, events) is None:
        whose = ", by which the checkpoint's trials were moved" * ("delay" in options.remembered)
        columns = listing(dict.fromkeys([*fields_of(events), *tables.headers]), 40)
        other = f"to one of: {columns}" if columns else "set data.log to the log that has it"
        raise ErrpnetError(
            f"{name} has no column '{options.delay}'{whose}. Set data.delay to a number of "
            f"seconds, or {other}."
        )


def _check_mask(
    origins: Mapping[str, pd.DataFrame],
    tables: side_tables.SideTables,
    has_lines: bool,
    options: Options,
    name: str,
) -> None:
    if options.mask is None or has_lines or "mask" in options.remembered:
        return
    names = {n for table in origins.values() for key in ("event", "code") for n in table[key]}
    if not any(map(is_code, names | tables.names)):
        raise ErrpnetError(
            f"{name} has no trigger line, and no event with a number, so data.mask={options.mask} "
            "would change nothing. Leave it out."
        )


def _note_outside(events: pd.DataFrame, contents: Contents, name: str) -> None:
    length = contents.signals.shape[-1]
    outside = ~events["sample"].between(0, length - 1)
    if outside.sum() > _OUTSIDE * len(events):
        seconds = events["sample"][outside] / contents.sfreq
        share = "All" if outside.all() else f"{outside.sum()} of its"
        notify(
            f"{share} {len(events)} events lie outside the recording's "
            f"{length / contents.sfreq:.0f} s, at {seconds.min():.4g} to {seconds.max():.4g} s. "
            "They may be on another clock.",
            name,
        )
