"""A table of events, checked against the triggers that the recording itself holds."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.clocks import (
    JITTER,
    Match,
    Rows,
    match_in_order,
    match_times,
    nearest,
    tolerance_for,
)
from errpnet.data.columns import header_key, labels_in
from errpnet.data.events import describe_events, event_key
from errpnet.data.formats.text import Table
from errpnet.messages import listing, notify

_SENT = re.compile(r"trig|marker|code|ttl")
_MOST = 0.9
_MAX_DRIFT = 0.1  # seconds over the whole table that may still be jitter
_FEW = 0.1  # so few triggers for the rows are a recorder's remarks, and no record of the trials


def checked_against(
    rows: pd.DataFrame, own: pd.DataFrame, sfreq: float, table: str, name: str, *, lock: bool
) -> pd.DataFrame:
    """The events ``rows`` of a ``table``, on the clock of the recording with the events ``own``.

    Rows that keep step with the triggers on another clock are moved onto them. A lag of less than
    a trial may be meant, so it stays, unless ``lock`` says that the triggers are time zero.
    """
    if rows.empty or len(own) < max(3, _FEW * len(rows)):
        return rows
    times, triggers = (events["sample"].to_numpy() / sfreq for events in (rows, own))
    exact = max(2 / sfreq, 0.004) * 1.001
    has_row = pd.Series(nearest(times, triggers)[1] <= exact)
    kinds = has_row.groupby(own["event"].to_numpy()).agg(["sum", "size"])
    on_trigger = nearest(triggers, times)[1] <= exact
    covered = kinds[kinds["sum"] >= _MOST * kinds["size"]]
    if on_trigger.mean() >= _MOST or covered["sum"].sum() >= max(3, _FEW * len(rows)):
        _note_missing_rows(kinds, table, name)
        note_other_names(
            rows[on_trigger], own.iloc[nearest(triggers, times)[0][on_trigger]], table, name, own
        )
        return rows
    distinct = np.unique(times)
    found = next(_matches(distinct, own, sfreq), None)
    if found is None:
        share = f"Only {on_trigger.sum()} of the" if on_trigger.any() else "None of the"
        notify(
            f"{share} {len(rows)} rows of {table} fall on a trigger. The table's times are used, "
            f"in place of the triggers: {describe_events(own)}. If its rows label some of these in "
            "order, name them in data.at.",
            name,
        )
        return rows
    match, targets, unit = found
    lags = unit * distinct[match.time_rows] - targets[match.trigger_rows]
    lag, drift = float(np.median(lags)), abs(match.rate - 1) * unit * np.ptp(distinct)
    trial = np.median(np.diff(distinct[match.time_rows]))
    if not lock and unit == 1 and drift <= _MAX_DRIFT and abs(lag) < trial:
        if abs(lag) > exact or drift > JITTER:
            most = lags[np.abs(lags).argmax()]
            notify(
                f"The rows of {table} do not fall on the triggers, but up to {abs(most):.2g} s "
                f"{'after' if most > 0 else 'before'} them. The table's times are used. If the "
                "triggers are time zero, name them in data.at.",
                name,
            )
        return rows
    moved = match.rate * unit * distinct + match.offset
    moved[match.time_rows] = targets[match.trigger_rows]
    side = "ahead" if lag > 0 else "behind"
    causes = [f"is {round(abs(lag), 3):,.13g} s {side}"] if abs(lag) > exact else []
    causes += [f"drifts by {drift:.2g} s"] if drift > JITTER else []
    causes += ["has another unit"] if unit != 1 else []
    causes = causes or ["jitters"]
    notify(
        f"The rows of {table} do not fall on the triggers: its clock {' and '.join(causes)}. "
        f"{len(match)} of its {len(distinct)} times fit the triggers' intervals, so all are moved "
        "onto the recording's clock.",
        name,
    )
    samples = np.round(moved[np.searchsorted(distinct, times)] * sfreq).astype(np.int64)
    return rows.assign(sample=samples).sort_values("sample", kind="stable", ignore_index=True)


def note_other_names(
    rows: pd.DataFrame, partners: pd.DataFrame, table: str, name: str, own: pd.DataFrame
) -> None:
    """Note where a table has the names of the recording's own events, but on other events."""
    ours = partners["event"].map(event_key).to_numpy()
    names, codes = (rows[key].map(event_key).to_numpy() for key in ("event", "code"))
    # mne-bids numbers the names anew in its column of codes.
    n_pairs = len(set(zip(codes, ours, strict=True)))
    is_renumbered = set(names) != set(ours) and n_pairs == len(set(ours))
    if (
        len(set(ours)) < 2
        or set(ours) not in (set(names), set(codes))
        or is_renumbered
        or own.duplicated(["segment", "sample"]).any()
    ):
        return
    differ = (names != ours) & (codes != ours)
    if differ.any():
        notify(
            f"{table} and the recording disagree on the names of {differ.sum()} of {len(rows)} "
            "events. The table's are used.",
            name,
        )


def note_other_codes(table: Table, rows: Rows, own: pd.DataFrame, name: str) -> None:
    """Note where a log lists the triggers that were sent, but its ``rows`` meet other ones."""
    ours = own["event"][rows >= 0].map(event_key).to_numpy()
    for column, header in enumerate(table.headers):
        if _SENT.search(header_key(header)) and len(set(ours)) > 1:
            cells = labels_in(table.cells[column].iloc[rows[rows >= 0]])
            theirs = np.array([event_key(cell) for cell in cells], dtype=object)
            if set(theirs) == set(ours) and (differ := (theirs != ours).sum()):
                notify(
                    f"The column {header} of {Path(table.name).name} has another code than the "
                    f"trigger in {differ} of {len(ours)} trials. Check that it is this recording's "
                    "log, and in the same order.",
                    name,
                )


def _matches(times: Array, own: pd.DataFrame, sfreq: float) -> Iterator[tuple[Match, Array, float]]:
    """Ways to lay the times on triggers: the match, those triggers, and the times' unit."""
    triggers = np.unique(own["sample"].to_numpy()) / sfreq
    tolerance = tolerance_for(triggers, sfreq)
    kinds = [np.unique(samples) / sfreq for _, samples in own.groupby("event")["sample"]]
    # Read as seconds, they may be samples or a clock's ticks; read as samples, milliseconds.
    units = (1.0, 1 / sfreq, 1e-3, sfreq / 1e3, 1e-4, 1e-6)
    for unit in units:
        for series in ([triggers], kinds):
            found = [(match_in_order(unit * times, one, tolerance), one) for one in series]
            if len(fitting := [(match, one, unit) for match, one in found if match]) == 1:
                yield fitting[0]
    for unit in units:
        if match := match_times(unit * times, triggers, tolerance):
            yield match, triggers, unit


def _note_missing_rows(kinds: pd.DataFrame, table: str, name: str) -> None:
    """A table may leave out a kind of trigger altogether. Leaving out some of a kind is news."""
    partly = kinds[(kinds["sum"] >= kinds["size"] / 4) & (kinds["sum"] < kinds["size"])]
    if len(partly):
        counts = (f"{n - found} of {n} '{kind}'" for kind, (found, n) in partly.iterrows())
        notify(f"Left out, as {table} has no row for them: {listing(counts, 6)}.", name)
