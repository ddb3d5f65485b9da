"""Which times of a log are which triggers, where the two clocks differ and either lacks some."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from errpnet.aliases import Array

Rows = NDArray[np.intp]

JITTER = 0.03  # seconds by which a logged time may miss its trigger: two frames of a screen
MIN_MATCHES = 5
_MIN_SHARE = 0.8  # of the shorter series, which must find partners
_MIN_SHARE_NEAR = 0.6  # of the events around a pair, for that pair to be followed up
_MAX_RIVAL = 0.85  # another way to match may find at most this share of the best one's partners
_USUAL_DRIFT = 2e-4
_MAX_DRIFT = 0.05  # also covers a wrong sampling rate, such as 500 Hz for 512 Hz
_MAX_EVENTS = 20_000  # more are no trials
_NEAR, _SPREAD, _TRIED = 16, 96, 6


@dataclass(frozen=True)
class Match:
    """``triggers[trigger_rows]`` are about ``rate * times[time_rows] + offset``."""

    time_rows: Rows
    trigger_rows: Rows
    rate: float
    offset: float

    def __len__(self) -> int:
        return len(self.time_rows)


def nearest(sorted_values: Array, wanted: Array) -> tuple[Rows, Array]:
    """The index of the value nearest to each wanted one, and its distance."""
    after = np.searchsorted(sorted_values, wanted).clip(0, len(sorted_values) - 1)
    before = np.maximum(after - 1, 0)
    to_before, to_after = (np.abs(sorted_values[rows] - wanted) for rows in (before, after))
    return np.where(to_before <= to_after, before, after), np.minimum(to_before, to_after)


def tolerance_for(triggers: Array, sfreq: float) -> float:
    """Seconds within which a time counts as a trigger's. Dense triggers leave less room."""
    usual = float(np.median(np.diff(triggers))) if len(triggers) > 1 else np.inf
    return min(JITTER, usual / 5) + 1 / sfreq


def match_in_order(times: Array, triggers: Array, tolerance: float) -> Match | None:
    """Each time with the trigger of its own number, if one line runs through nearly all pairs."""
    if len(times) != len(triggers) or len(times) < MIN_MATCHES or not np.ptp(times) > 0:
        return None
    rate, offset = _line(times, triggers)
    on_line = np.abs(rate * times + offset - triggers) <= tolerance
    if abs(rate - 1) > _MAX_DRIFT or on_line.mean() < 0.95:
        return None
    return Match(np.arange(len(times)), np.arange(len(times)), rate, offset)


def match_times(times: Array, triggers: Array, tolerance: float) -> Match | None:
    """The one way in which most of two sorted series of seconds coincide, if there is just one.

    Evenly spaced events fit as well when shifted by one, unless a gap or the ends tell.
    """
    short, long = sorted((times, triggers), key=len)
    if len(short) < MIN_MATCHES or len(long) > _MAX_EVENTS:
        return None
    found = []
    for anchor in (len(short) * quarter // 4 for quarter in (1, 2, 3)):
        for partner in _likely_partners(short, anchor, long, tolerance).tolist():
            time, trigger = (anchor, partner) if short is times else (partner, anchor)
            found.append(_grown(times, triggers, times[time], triggers[trigger], tolerance))
    if not found:
        return None
    best = max(found, key=len)
    middle = float(np.median(times[best.time_rows])) if len(best) else 0.0

    def differs(other: Match) -> bool:
        return abs((other.rate - best.rate) * middle + other.offset - best.offset) > 2 * tolerance

    rival = max((len(other) for other in found if differs(other)), default=0)
    clear = rival < _MAX_RIVAL * len(best) or rival < len(best) == len(short)
    return best if clear and len(best) >= max(MIN_MATCHES, _MIN_SHARE * len(short)) else None


def _likely_partners(short: Array, anchor: int, long: Array, tolerance: float) -> Rows:
    """The events of ``long`` around which the events lie most as they do around the anchor."""

    def share(partners: Rows, rows: Rows) -> Array:
        lags = short[rows] - short[anchor]
        distances = nearest(long, long[partners, np.newaxis] + lags)[1]
        return np.asarray((distances <= 1.5 * tolerance + _USUAL_DRIFT * np.abs(lags)).mean(axis=1))

    near = np.arange(max(anchor - _NEAR, 0), min(anchor + _NEAR, len(short)))
    partners = np.flatnonzero(share(np.arange(len(long)), near) >= _MIN_SHARE_NEAR)
    spread = np.union1d(near, np.linspace(0, len(short) - 1, _SPREAD).astype(int))
    return partners[np.argsort(-share(partners, spread), kind="stable")[:_TRIED]]


def _grown(times: Array, triggers: Array, time: float, trigger: float, tolerance: float) -> Match:
    """From one pair outwards, with the line fitted anew at each step, so that drift is followed."""
    rate, offset = 1.0, trigger - time
    by_distance = np.argsort(np.abs(times - time), kind="stable")
    reach = _NEAR
    while True:
        rows = np.sort(by_distance[:reach])
        partners, distances = nearest(triggers, rate * times[rows] + offset)
        close = np.flatnonzero(distances <= tolerance)
        close = close[np.argsort(distances[close], kind="stable")]
        close = np.sort(close[np.unique(partners[close], return_index=True)[1]])  # one to one
        rows, partners = rows[close], partners[close]
        if len(rows) >= MIN_MATCHES and np.ptp(times[rows]) > 0:
            rate, offset = _line(times[rows], triggers[partners])
        if reach >= 2 * len(times):
            return Match(rows, partners, rate, offset)
        reach *= 2


def _line(x: Array, y: Array) -> tuple[float, float]:
    centred = x - x.mean()
    slope = float(centred @ (y - y.mean()) / (centred @ centred))
    return slope, float(y.mean() - slope * x.mean())
