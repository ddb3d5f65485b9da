"""A trigger line as the levels that it holds in turn, be it digital, scaled or analogue."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errpnet.aliases import Array, Floats

_JUMP = 10  # times an analogue line's median step; for white noise, 6.7 standard deviations
_SLOW_EDGE = 8  # samples over which a jump is also looked for
_MIN_ANALOGUE = 64  # samples; fewer cannot show that a line is noisy
_FLICKER = 0.025  # seconds for which a lit screen may be dark
_MAX_FRACTIONS = 64  # distinct levels; more of them are a filter's ringing, not codes
_MAX_CODE = 2**53


@dataclass(frozen=True)
class Levels:
    """A line of ``length`` samples that has ``values[i]`` from sample ``starts[i]`` on."""

    starts: NDArray[np.int64]
    values: NDArray[Any]
    length: int

    @property
    def durations(self) -> NDArray[np.int64]:
        return np.diff(self.starts, append=self.length)

    def with_values(self, values: NDArray[Any]) -> "Levels":
        """The line with a new value for each level. Neighbours that are then equal become one."""
        first = changes(values)
        return Levels(self.starts[first], values[first], self.length)

    def totals(self) -> tuple[NDArray[Any], Array]:
        """The distinct values and the samples that each lasts, the longest first."""
        values, index = np.unique(self.values, return_inverse=True)
        samples = np.bincount(index, self.durations).astype(np.float64)
        order = np.argsort(-samples, kind="stable")
        return values[order], samples[order]

    def quantiles(self, *fractions: float) -> Array:
        known = ~np.isnan(self.values)
        weights = self.durations[known]
        return np.quantile(self.values[known], fractions, weights=weights, method="inverted_cdf")


def changes(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Which values differ from the one before. The first does, and NaN is equal to NaN."""
    new = np.ones(len(values), dtype=bool)
    new[1:] = values[1:] != values[:-1]
    if values.dtype.kind == "f":
        new[1:] &= ~(np.isnan(values[1:]) & np.isnan(values[:-1]))
    return new


def read_levels(pieces: Iterable[Floats], mask: int | None) -> tuple[Levels, float]:
    """A line's levels, and its noise: the median step if it is analogue, and else 0.

    Only the changes are kept. On an analogue line these are the jumps that stand out from the
    noise, and a level is the mean between two of them.
    """
    starts, values, noises = [np.empty(0, np.int64)], [np.empty(0)], [0.0]
    length, tail = 0, np.empty(0)
    for piece in pieces:
        x = np.where(np.abs(piece) < _MAX_CODE, piece, np.nan).astype(np.float64, copy=False)
        if not len(x):
            continue
        if mask is not None and not np.nan_to_num(x % 1).any():  # open inputs may flicker
            x = np.where(np.isnan(x), x, np.nan_to_num(x).astype(np.int64) & (mask % 2**63))
        with_tail = np.concatenate([tail, x])
        # A last piece may be too short to show the noise that the others have.
        noise = _noise(with_tail) if len(x) >= _MIN_ANALOGUE else noises[-1]
        if noise:
            first = np.union1d(0, np.flatnonzero(_jumps(with_tail, noise)[len(tail) :]))
            values.append(np.add.reduceat(x, first) / np.diff(first, append=len(x)))
        else:
            first = np.flatnonzero(changes(x))
            values.append(x[first])
        starts.append(length + first)
        noises.append(noise)
        length, tail = length + len(x), with_tail[-_SLOW_EDGE:].copy()
    line = Levels(np.concatenate(starts), np.concatenate(values), length)
    line = line.with_values(line.values)
    return line, max(noises) or _dither(line)


def _noise(x: Array) -> float:
    """The median step of a line that moves at most samples."""
    steps = np.diff(x)
    steps = steps[~np.isnan(steps)]
    moved = steps[steps != 0]
    if len(steps) < _MIN_ANALOGUE or 2 * len(moved) <= len(steps):
        return 0.0
    is_counter = np.mean(moved < 0) < 0.1  # which makes no pulse when it starts again
    return np.inf if is_counter else float(np.median(np.abs(moved)))


def _dither(line: Levels) -> float:
    """The median step of a line that moves less often, but mostly by a little and not for long.

    A coarse converter gives that, and so does a photodiode that reads 0 in the dark.
    """
    steps = np.abs(np.diff(line.values))
    known = ~np.isnan(steps)
    if known.sum() < _MIN_ANALOGUE:
        return 0.0
    is_brief = np.minimum(line.durations[1:], line.durations[:-1]) <= 2
    is_small = steps < 0.02 * (np.nanmax(line.values) - np.nanmin(line.values))
    return float(np.median(steps[known])) if (is_brief & is_small)[known].mean() > 0.8 else 0.0


def _jumps(x: Array, noise: float) -> NDArray[np.bool_]:
    jumps = changes(np.isnan(x))
    jumps[1:] |= np.abs(np.diff(x)) > _JUMP * noise
    slow = np.abs(x[_SLOW_EDGE:] - x[:-_SLOW_EDGE])
    if np.isfinite(slow).any():
        jumps[_SLOW_EDGE:] |= slow > _JUMP * max(noise, np.nanmedian(slow))
    return jumps


def as_codes(line: Levels, noise: float, sfreq: float) -> tuple[Levels, bool]:
    """The line in its codes, and whether it has any.

    If it has none, it is 1 during the pulses of an analogue input such as a photodiode.
    """
    size = np.abs(line.values[~np.isnan(line.values)])
    if not size.any():
        return line, True
    if size.max() < 0.1 or (not noise and _is_whole(size * 1e6) and _is_24_bits(size * 1e6)):
        # It was taken for EEG, and scaled from microvolts to volts.
        line, noise = line.with_values(line.values * 1e6), noise * 1e6
    rounded = line.with_values(line.values.round() + 0.0)  # adding 0 turns -0 into 0
    if not noise:
        return (line.with_values(line.values.round(6)) if _has_fractions(line) else rounded), True
    can_round = noise < 0.25 and len(rounded.values) > 2
    lasting = line.values[(line.durations > 2) & ~np.isnan(line.values)]
    if can_round and np.all(np.abs(lasting - lasting.round()) < 0.15):
        return rounded, True
    pulses, rest, active = _pulses(line, noise, sfreq)
    if not pulses.values.any():
        return (rounded, True) if can_round and len(line.values) > 8 else (pulses, False)
    if can_round and round(rest) == 0 != round(active):  # TTL in volts goes by its voltage
        return pulses.with_values(pulses.values * round(active)), True
    return pulses, False


def _is_whole(values: Array) -> bool:
    return bool(np.all(np.abs(values - values.round()) < 0.2))


def _is_24_bits(values: Array) -> bool:
    """Whether these are small codes on top of an amplifier's status bits."""
    steps = np.diff(np.unique(values.round()))
    return bool(values.max() < 2**24 and len(steps) and steps.min() < 256)


def is_smeared(line: Levels) -> bool:
    """Whether a line's fractions are the edges of whole codes, as after resampling."""
    fraction = np.abs(line.values - line.values.round()) > 1e-6
    padded = np.r_[0, np.nan_to_num(line.values), 0]
    rest = np.nan_to_num(line.totals()[0][0])
    alone = (padded[:-2] == rest) & (padded[2:] == rest)
    on_edge = fraction & ~alone & (line.durations <= 2)
    return bool(2 * on_edge.sum() > fraction.sum())


def _has_fractions(line: Levels) -> bool:
    """Whether rounding would join codes that are meant to differ, such as 0.5 and 0."""
    values = np.unique(line.values[~np.isnan(line.values)])
    joined = (np.diff(values.round()) == 0) & (np.diff(values) > 0.01)
    return len(values) <= _MAX_FRACTIONS and bool(joined.any()) and not is_smeared(line)


def _pulses(line: Levels, noise: float, sfreq: float) -> tuple[Levels, float, float]:
    """An analogue line as 1 in its pulses and else 0, with its resting and its active level.

    It is 0 throughout unless it keeps to two levels that lie far apart.
    """
    (rest,) = line.quantiles(0.5)
    away = np.nan_to_num(line.values - rest)
    far = np.abs(away) > 0.5 * np.abs(away).max()
    none = line.with_values(np.zeros(len(away))), float(rest), float(rest)
    if not far.any():
        return none
    height = float(np.quantile(away[far], 0.5, method="nearest"))
    part = away / height
    high, between = part > 0.5, (np.abs(part) > 0.25) & (part < 0.7)
    if abs(height) < _JUMP * noise or line.durations[between].sum() > line.durations[high].sum():
        return none
    pulses = line.with_values(high.astype(np.float64))
    if pulses.values[0] and height < 0:
        # It begins low, so that is its rest, though it is high for most of the time.
        pulses, rest, height = pulses.with_values(1 - pulses.values), rest + height, -height
    flicker = pulses.durations < _FLICKER * sfreq
    flicker[0] = False
    return pulses.with_values(np.where(flicker, 1.0, pulses.values)), rest, rest + height
