"""A regular grid of samples from timestamps that jitter, with gaps where samples were lost."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from errpnet.aliases import Array, Floats
from errpnet.data.limits import check_shape
from errpnet.messages import ErrpnetError, notify

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_MAX_GAP = 60  # seconds; a longer pause is shortened to this
_MIN_FALLS = 4  # jitter makes the delay fall at least this often; rarer falls are faults
_MAX_JITTER = 1000  # samples
_MAX_STAMP = 1e20  # a date in nanoseconds is less
_MIN_STEP = 1e-9
_MIN_COUNT = 16  # samples that show a column to count them
_MAX_PERIOD = 1024  # a longer counter that falls a little was set back, and did not turn over
_MIN_RATE = 16  # Hz; stamps that seem slower are in a smaller unit
_USUAL_RATES = np.array([100, 125, 128, 200, 250, 256, 300, 500, 512, 600, 1e3, 1024, 2e3, 2048])


@dataclass(frozen=True)
class Timeline:
    """Where stamped samples go on a grid.

    Attributes:
        indices: Each sample's index on the grid. Indices that none has are gaps.
        times: Each sample's time in seconds on the file's clock, without the jitter.
        tick: The seconds in one unit of the file's stamps.
    """

    sfreq: float
    indices: NDArray[np.int64]
    times: Array
    tick: float = 1.0

    @property
    def length(self) -> int:
        """The samples on the grid, gaps included."""
        return int(self.indices[-1]) + 1

    def to_grid(self, signals: Floats, name: str) -> Floats:
        """Put ``(channels, samples)`` on the grid, with NaN in the gaps."""
        if self.length == len(self.indices):
            return signals
        check_shape(name, len(signals), self.length)
        grid = np.full((len(signals), self.length), np.nan)
        grid[:, self.indices] = signals
        self.note_gaps(name)
        return grid

    def note_gaps(self, name: str) -> None:
        gaps = np.flatnonzero(np.diff(self.indices) > 1)
        if not len(gaps):
            return
        lost = (self.times[gaps + 1] - self.times[gaps] - 1 / self.sfreq).sum()
        first = self.times[gaps[0]] - self.times[0]
        notify(f"Gaps in time: {len(gaps)}, of {lost:.3g} s in all, from {first:.1f} s on.", name)

    def samples_at(self, seconds: ArrayLike) -> NDArray[np.int64]:
        """The nearest index to each time. Times outside the recording fall outside the grid."""
        seconds = np.asarray(seconds, dtype=float)
        beyond = seconds - np.clip(seconds, self.times[0], self.times[-1])
        indices = np.interp(seconds, self.times, self.indices) + beyond * self.sfreq
        return np.round(np.clip(indices, -(2**62), 2**62)).astype(np.int64)


def fit_timeline(
    stamps: Array,
    name: str,
    unit: str | None = None,
    sfreq: float | None = None,
    *,
    stated: float | None = None,
    counted: NDArray[np.int64] | None = None,
) -> Timeline:
    """Fit one rate to finite timestamps, with a new offset after each gap.

    A sample's delay is its timestamp minus its time on the grid. After a gap the delay stays high;
    after jitter it falls again. ``unit`` is a key of `SECONDS`; without it, it is the one that
    gives a rate of 16 Hz to 16 kHz. ``sfreq`` is the rate that the user gave, and ``stated`` one
    that the file gives, which holds unless the times belie it. ``counted`` are the samples'
    `counted_indices`.
    """
    check_shape(name, 1, len(stamps))
    if not (np.abs(stamps) < _MAX_STAMP).all():
        raise ErrpnetError(f"Some times in {name} are not times. Copy or export it again.")
    t = stamps - stamps[0]
    index = np.arange(len(stamps)) if counted is None else counted
    step, horizon = _rough_step(t, index)
    if not step > _MIN_STEP:
        raise ErrpnetError(f"The times in {name} do not rise. Set data.time to those that do.")
    horizon, allowance = _jitter(t - step * index, step, horizon)
    # Stamps to the millisecond skip one now and then, if the two clocks differ at all.
    min_gap = max(step / 2, 1.25e-3 / (SECONDS[unit] if unit else _likely_tick(step)))
    # Split at the gaps, and refine the step by least squares with an offset for each stretch.
    for _ in range(2):
        delay = t - step * index
        stretch = np.cumsum(np.r_[False, _sustained_rise(delay, horizon) > min_gap + allowance])
        count = np.bincount(stretch)
        centred = index - (np.bincount(stretch, index) / count)[stretch]
        step += float(centred @ delay / max(centred @ centred, 1))
    delay = t - step * index
    backwards = _sustained_rise(-delay, horizon) - allowance
    if step <= _MIN_STEP or backwards.max() > 4 * step or allowance.max() > _MAX_JITTER * step:
        at = backwards.argmax() if backwards.max() > 4 * step else np.diff(t).argmin()
        raise ErrpnetError(
            f"Time runs backwards in {name} after {at + 1:,} samples. Put its rows in "
            "order without repeats, and each recording in a file of its own."
        )
    tick = SECONDS[unit] if unit else _tick(step, float(stamps[0]), sfreq or stated, name)
    measured = 1 / (step * tick)
    confirmed = stated if stated and abs(measured / stated - 1) < 0.02 else None
    rate = _nominal(measured, sfreq or confirmed, name)
    if stated and not confirmed and not sfreq:
        notify(f"It states {stated:g} Hz, but its times give {rate:g} Hz, which is used.", name)
    offset = np.bincount(stretch, delay) / count
    missing = np.clip(np.round(np.diff(offset) / step), 1, max(round(_MAX_GAP * rate), 1))
    indices = index + np.r_[0, np.cumsum(missing)].astype(np.int64)[stretch]
    return Timeline(rate, indices, (stamps[0] + step * index + offset[stretch]) * tick, tick)


def counted_indices(counter: Array) -> NDArray[np.int64] | None:
    """Each sample's index by an amplifier's counter, which skips where packets were lost.

    None if it skips nowhere, or does not count samples. It may count in twos and start again.
    """
    if len(counter) < _MIN_COUNT or not (np.abs(counter) < 2**32).all() or (counter % 1).any():
        return None
    count = counter.astype(np.int64)
    steps = np.diff(count)
    step = int(np.median(steps))
    if step < 1 or np.mean(steps == step) < 0.8:
        return None
    period = int(np.ptp(count)) + step
    falls = steps < -period / 2
    if falls.any() and np.mean(steps[falls] == step - period) < 0.5:
        return None  # it starts again at no fixed count, as one that counts within trials does
    advance = np.maximum(steps % period // step, 1)
    advance[(steps < 0) & ~falls & (period > _MAX_PERIOD)] = 1
    # One garbled count makes two steps that add up to a whole turn.
    garbled = np.flatnonzero(np.isin((steps[:-1] + steps[1:]) % period, (step, 2 * step)))
    advance[garbled] = advance[garbled + 1] = 1
    if (advance == 1).all() or advance.sum() > 10 * len(counter):
        return None
    return np.r_[0, np.cumsum(advance)]


def _rough_step(t: Array, index: NDArray[np.int64]) -> tuple[float, int]:
    """The usual step, and over how many samples the jitter evens out."""
    mean_step = _mean_step(t)
    for horizon in (8, 32, 128, 512, 2048):
        span = max(1, min(horizon, len(t) // 3))
        steps = (t[span:] - t[:-span]) / (index[span:] - index[:-span])
        low, middle, high = np.quantile(steps, [0.2, 0.5, 0.8], method="nearest")
        # A burst's samples are stamped as fast as they are unpacked, which is also even.
        within_bursts = middle < 0.05 * mean_step
        if span < horizon or (high - low < 0.04 * middle and not within_bursts):
            break
    return float(steps[np.abs(steps - middle) <= 0.05 * abs(middle)].mean()), max(horizon, 32)


def _mean_step(t: Array) -> float:
    """Without the few longest steps, which may be pauses."""
    steps = np.sort(np.diff(t))
    return float(steps[: max(len(steps) - _MIN_FALLS, 1)].mean())


def _jitter(delay: Array, step: float, horizon: int) -> tuple[int, Array]:
    """How many samples jitter takes to even out, and how far each delay may rise without a gap.

    Samples that come in packets share their packet's delay. Gaps only ever add to the delay, so
    its falls show what is jitter. Near the ends, a fall may lie outside the recording.
    """
    falls = -np.diff(delay)
    allowance = np.zeros(len(falls))
    if (falls > step / 2).sum() < _MIN_FALLS:
        return horizon, allowance
    while horizon < 2048 and (_sustained_rise(-delay, horizon)[horizon:-horizon] > step / 2).any():
        horizon *= 4
    size = np.sort(falls)[-_MIN_FALLS]
    allowance[:] = size / 2 if horizon > 32 else 0
    allowance[:horizon] = allowance[-horizon:] = size
    return horizon, allowance


def _sustained_rise(delay: Array, horizon: int) -> Array:
    """At each step: the minimum of the ``horizon`` samples after, minus the maximum before."""
    before = maximum_filter1d(delay, horizon, mode="nearest", origin=(horizon - 1) // 2)
    after = minimum_filter1d(delay, horizon, mode="nearest", origin=-(horizon // 2))
    return np.asarray(after[1:] - before[:-1])


def _tick(step: float, first: float, sfreq: float | None, name: str) -> float:
    if abs(step - 1) < 1e-6 and first < 1e11:  # later than that is a date in milliseconds
        if sfreq is None:
            raise ErrpnetError(
                f"The times in {name} go up by 1, so they may be milliseconds or sample numbers. "
                "Set data.sfreq to the rate in Hz."
            )
        return 1 / sfreq
    return _likely_tick(step)


def _likely_tick(step: float) -> float:
    return next((tick for tick in SECONDS.values() if step * tick <= 1 / _MIN_RATE), 1.0)


def _nominal(measured: float, given: float | None, name: str) -> float:
    """An amplifier's clock is a little off the computer's, but its files should share one rate."""
    if given:
        if abs(measured / given - 1) > 0.03:
            raise ErrpnetError(
                f"The times in {name} give {measured:.4g} Hz, not {given:g} Hz. "
                "Leave data.sfreq out, or check the times."
            )
        return float(given)
    usual = float(_USUAL_RATES[np.abs(_USUAL_RATES - measured).argmin()])
    if abs(usual / measured - 1) < 0.005:
        return usual
    if abs(round(measured) / measured - 1) < 5e-4:
        return float(round(measured))
    notify("The times give an unusual rate. If you know the true one, set data.sfreq.", name)
    return float(f"{measured:.5g}")
