"""Event tables, and matching what the user typed against them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from errpnet.messages import listing

_NUMBER = re.compile(r"(?:stimulus/)?(?:s ?)?(-?\d+)(?:[.,]0*)?")
_RESPONSE = re.compile(r"r \d+")  # as BrainVision pads it
_ERPLAB_LABEL = re.compile(r"b(\d+(?:,\d+)*)\((.*)\)")  # its bins, then its code
_ASIDE = "other:"

LOCKED_TO = "locked_to"  # the column that keeps the own name of an event that got a label
AWAITS_CLASS = "awaits_class"  # the column that marks time zero while other events hold the classes
UNLABELLED_EVENT = "unlabelled"


def event_table(
    sample: ArrayLike,
    event: Iterable[object],
    code: Iterable[object] | None = None,
    segment: ArrayLike = 0,
    metadata: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Build `Recording.events`, in recording order."""
    names = [str(name) for name in event]
    table = pd.DataFrame(
        {
            "segment": np.broadcast_to(segment, len(names)).astype(np.int64),
            "sample": np.broadcast_to(sample, len(names)).astype(np.int64),
            "event": pd.Series(names, dtype=str),
            "code": pd.Series([""] * len(names) if code is None else map(str, code), dtype=str),
        }
    )
    if metadata is not None:
        extra = metadata.reset_index(drop=True).rename(columns=str)
        table = with_metadata(table, extra)
    return table.sort_values(["segment", "sample"], kind="stable", ignore_index=True)


def with_metadata(table: pd.DataFrame, extra: pd.DataFrame) -> pd.DataFrame:
    """Join the user's columns to errpnet's. One whose name is taken gets ``_metadata`` after it."""
    names: dict[str, str] = {}
    for name in extra:
        free = str(name)
        while free in table or (free != name and free in extra) or free in names.values():
            free += "_metadata"
        names[str(name)] = free
    return table.join(extra.rename(columns=names))


def label_text(value: object) -> str:
    """A label as text: ``2.0`` is ``2``, and a missing one is empty."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.15g}"
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip()


def mark_table(
    start: ArrayLike = (), stop: ArrayLike = (), name: Iterable[object] = (), segment: ArrayLike = 0
) -> pd.DataFrame:
    """Build `Recording.marked`: a row per stretch, from sample ``start`` to before ``stop``."""
    names = pd.Series([str(text) for text in name], dtype=str)
    places = {"segment": segment, "start": start, "stop": stop}
    columns = {key: np.broadcast_to(at, len(names)).astype(np.int64) for key, at in places.items()}
    return pd.DataFrame({**columns, "event": names})


def matches(events: pd.DataFrame, wanted: Sequence[str]) -> NDArray[np.bool_]:
    """Which events go by one of the wanted names or codes.

    Letter case, spacing and a last dot do not count. ``Stimulus/S  1``, ``S  1``, ``1.0`` and ``1``
    are one event, and ``error`` matches ``feedback/error`` as in MNE. An event whose name is a
    number does not go by its code, since MNE renumbers such events from 1, but it does by the level
    that a trigger line had, which is kept as in ``1/129``. ERPLAB's ``B2,4(112)`` goes by ``B2``,
    ``B4`` and ``112``.
    """
    keys = {event_key(name) for name in wanted}
    pairs = list(zip(events["event"], events["code"], strict=True))
    matched = {pair: bool(keys & _aliases(*pair)) for pair in set(pairs)}
    return np.array([matched[pair] for pair in pairs], dtype=bool)


def locked_to(events: pd.DataFrame, wanted: Sequence[str]) -> NDArray[np.bool_]:
    """Which events went by one of the wanted names before a column labelled them."""
    if LOCKED_TO not in events:
        return np.zeros(len(events), dtype=bool)
    return matches(event_table(0, events[LOCKED_TO].fillna("")), wanted)


def describe_events(events: pd.DataFrame) -> str:
    """Events with their counts, for a message: ``bad (10), good (39)``."""
    counts = events["event"].value_counts().sort_index()
    return listing((f"{name} ({count})" for name, count in counts.items()), most=30) or "no events"


def event_key(name: str) -> str:
    """What the spellings of one event have in common."""
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    text = text.rstrip(".") or text
    number = _NUMBER.fullmatch(text)
    return str(int(number[1])) if number else text


def _aliases(name: str, code: str) -> set[str]:
    key = event_key(name)
    if _NUMBER.fullmatch(key):
        kind = ["stimulus"] if name.casefold().startswith("stimulus/") else []
        level = [event_key(code.removeprefix(f"{key}/"))] if code.startswith(f"{key}/") else []
        return {key, *kind, *level}
    by_code = [event_key(code), f"{key}/{event_key(code)}"] if code else []
    tags = [event_key(tag) for tag in key.split("/")]
    aliases = {key, *tags, *by_code}
    aliases |= {tag.replace(" ", "") for tag in tags if _RESPONSE.fullmatch(tag)}
    if len(tags) == 2 and is_code(tags[0]) != is_code(tags[1]):
        # Only here is the order of no account: left/right is not right/left.
        aliases |= {"/".join(tags), "/".join(reversed(tags))}
    for label in filter(None, map(_ERPLAB_LABEL.fullmatch, {key, *tags})):
        aliases |= {*(f"b{n}" for n in label[1].split(",")), event_key(label[2].strip("\"'"))}
    return aliases


def is_code(name: str) -> bool:
    """Whether an event's name is a number, however it is spelt."""
    return bool(_NUMBER.fullmatch(event_key(name)))


def masked_name(name: str, mask: int) -> str:
    """A number with only the bits of a mask, and empty if none is left. Words stay as they are."""
    if not is_code(name) or (code := int(event_key(name))) & mask == code:
        return name
    return str(code & mask or "")


def masked(events: pd.DataFrame, mask: int | None) -> pd.DataFrame:
    """Events under their `masked_name`. A number that had only other bits is no event."""
    if mask is None or events.empty:
        return events
    names = {key: events[key].map(partial(masked_name, mask=mask)) for key in ("event", "code")}
    return events.assign(**names)[names["event"] != ""].reset_index(drop=True)


def set_aside(events: pd.DataFrame, rows: NDArray[np.bool_]) -> pd.DataFrame:
    """Rename events that are no trials, so that a trigger 1 is not taken for the label 1."""
    rows = rows & ~is_set_aside(events) & (events["event"] != "").to_numpy()
    events = events.copy()
    keys = [event_key(name).replace("/", " ") for name in events["event"][rows]]
    events.loc[rows, "event"] = [_ASIDE + key for key in keys]
    events.loc[rows, "code"] = ""
    return events


def is_set_aside(events: pd.DataFrame) -> NDArray[np.bool_]:
    return events["event"].str.startswith(_ASIDE).to_numpy(bool)
