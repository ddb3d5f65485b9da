"""A regular grid of samples from timestamps that jitter, with gaps where samples were lost."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from errpnet.aliases import Array
from errpnet.data.limits import check_shape
from errpnet.messages import ErrpnetError, notify

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_LONGEST_GAP = 60  # seconds; a longer pause is shortened to this
_MIN_FALLS = 4  # fewer times than this, a step back is a fault and not jitter
_WORST_JITTER = 1000  # samples
_LOWEST_RATE = 16  # Hz; stamps that seem slower are in a smaller unit
_USUAL_RATES = np.array([100, 125, 128, 200, 250, 256, 300, 500, 512, 600, 1e3, 1024, 2e3, 2048])


@dataclass(frozen=True)
class Timeline:
    """Where stamped samples go on a grid.

    Attributes:
        places: Each sample's index on the grid. Indices that none has are gaps.
        times: Each sample's time in seconds on the file's clock, without the jitter.
        tick: The seconds in one unit of the file's stamps.
    """

    sfreq: float
    places: NDArray[np.int64]
    times: Array
    tick: float = 1.0

    def spread(self, signals: NDArray[np.floating], name: str) -> NDArray[np.floating]:
        """Put ``(channels, samples)`` on the grid, with NaN in the gaps."""
        length = int(self.places[-1]) + 1
        if length == len(self.places):
            return signals
        check_shape(name, len(signals), length)
        grid = np.full((len(signals), length), np.nan)
        grid[:, self.places] = signals
        gaps = np.flatnonzero(np.diff(self.places) > 1)
        lost = (self.times[gaps + 1] - self.times[gaps] - 1 / self.sfreq).sum()
        first = self.times[gaps[0]] - self.times[0]
        notify(f"Gaps in time: {len(gaps)}, of {lost:.3g} s in all, from {first:.1f} s on.", name)
        return grid

    def samples_at(self, seconds: ArrayLike) -> NDArray[np.int64]:
        """The nearest index to each time. Times outside the recording fall outside the grid."""
        seconds = np.asarray(seconds, dtype=float)
        beyond = seconds - np.clip(seconds, self.times[0], self.times[-1])
        places = np.interp(seconds, self.times, self.places) + beyond * self.sfreq
        return np.round(places).astype(np.int64)


def fit_timeline(
    stamps: Array, name: str, unit: str | None = None, sfreq: float | None = None
) -> Timeline:
    """Fit one rate to finite timestamps, with a new offset after each gap.

    A gap is a delay that lasts, where jitter is one that the next samples make up. ``unit`` is a
    key of `SECONDS`; without it, it is the one that gives a rate of 16 Hz to 16 kHz. ``sfreq`` is
    the nominal rate, if known.
    """
    check_shape(name, 1, len(stamps))
    t, index = stamps - stamps[0], np.arange(len(stamps))
    step, reach = _rough_step(t)
    if step <= 0:
        raise ErrpnetError(f"The times in {name} do not rise. Set data.time to those that do.")
    reach, slack = _jitter(t - step * index, step, reach)
    # Stamps to the millisecond skip one now and then, if the two clocks differ at all.
    least = max(step / 2, 1.25e-3 / (SECONDS[unit] if unit else _likely_tick(step)))
    for _ in range(2):
        late = t - step * index
        piece = np.cumsum(np.r_[False, _lasting_rise(late, reach) > least + slack])
        count = np.bincount(piece)
        centred = index - (np.bincount(piece, index) / count)[piece]
        step += float(centred @ late / max(centred @ centred, 1))
    late = t - step * index
    back = _lasting_rise(-late, reach) - slack
    if step <= 0 or back.max() > 4 * step or slack.max() > _WORST_JITTER * step:
        at = back.argmax() if back.max() > 4 * step else np.diff(t).argmin()
        raise ErrpnetError(
            f"Time runs backwards in {name} after {at + 1:,} samples. Put its rows in "
            "order without repeats, and each recording in a file of its own."
        )
    tick = SECONDS[unit] if unit else _tick(step, float(stamps[0]), sfreq, name)
    rate = _nominal(1 / (step * tick), sfreq, name)
    offset = np.bincount(piece, late) / count
    missing = np.clip(np.round(np.diff(offset) / step), 1, round(_LONGEST_GAP * rate))
    places = index + np.r_[0, np.cumsum(missing)].astype(np.int64)[piece]
    return Timeline(rate, places, (stamps[0] + step * index + offset[piece]) * tick, tick)


def _rough_step(t: Array) -> tuple[float, int]:
    """The usual step, and over how many samples the jitter evens out."""
    for reach in (8, 32, 128, 512, 2048):
        span = max(1, min(reach, len(t) // 3))
        steps = (t[span:] - t[:-span]) / span
        low, middle, high = np.quantile(steps, [0.2, 0.5, 0.8], method="nearest")
        if span < reach or high - low < 0.04 * middle:
            break
    return float(steps[np.abs(steps - middle) <= 0.05 * abs(middle)].mean()), max(reach, 32)


def _jitter(late: Array, step: float, reach: int) -> tuple[int, Array]:
    """Over how many samples delays are made up, and how far each may rise without being a gap.

    Samples that come in packets share their packet's delay. Gaps only ever add to the delay, so
    its falls show what is jitter. Near the ends there are too few samples to wait for them.
    """
    falls = -np.diff(late)
    slack = np.zeros(len(falls))
    if (falls > step / 2).sum() < _MIN_FALLS:
        return reach, slack
    while reach < 2048 and (_lasting_rise(-late, reach)[reach:-reach] > step / 2).any():
        reach *= 4
    size = np.sort(falls)[-_MIN_FALLS]
    slack[:] = size / 2 if reach > 32 else 0
    slack[:reach] = slack[-reach:] = size
    return reach, slack


def _lasting_rise(late: Array, reach: int) -> Array:
    """Between each sample and the next: the least of ``reach`` after, less the most before."""
    before = maximum_filter1d(late, reach, mode="nearest", origin=(reach - 1) // 2)
    after = minimum_filter1d(late, reach, mode="nearest", origin=-(reach // 2))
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
    return next((tick for tick in SECONDS.values() if step * tick <= 1 / _LOWEST_RATE), 1.0)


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
