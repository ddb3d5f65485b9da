"""Where the samples and the markers of XDF's streams lie on one grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from errpnet.aliases import Array
from errpnet.data.timeline import Timeline, fit_timeline
from errpnet.messages import ErrpnetError, counted, notify

_BREAK_SECONDS, _BREAK_SAMPLES = 1.0, 500  # a step past both is no jitter, as for pyxdf


@dataclass(frozen=True)
class Clock:
    """The EEG's times.

    Attributes:
        shifts: The seconds that were added to each stretch between two resets of its clock.
        first_reset: When the first stretch ended.
    """

    timeline: Timeline
    shifts: Array
    first_reset: float

    def samples_of(self, stamps: Array) -> NDArray[np.int64]:
        """Each marker's sample. It is past the end for one that cannot be placed after a reset."""
        if len(self.shifts) > 1:
            stretch = np.cumsum(np.diff(stamps, prepend=stamps[:1]) < -_BREAK_SECONDS)
            if stretch.max(initial=0) == len(self.shifts) - 1:
                stamps = stamps + self.shifts[stretch]
            else:
                is_early = (stamps <= self.first_reset) & (stretch == 0)
                stamps = np.where(is_early, stamps, self.timeline.times[-1] + 3600)
        return self.timeline.samples_at(stamps)


def fit_clock(stamps: Array, rate: float | None, name: str) -> Clock:
    """Fit the EEG's stamps, which may be set back or be far from regular."""
    limit = max(_BREAK_SECONDS, _BREAK_SAMPLES / rate if rate else 0)
    steps = np.diff(stamps)
    resets = np.flatnonzero(steps < -limit)
    shifts = np.r_[0, np.cumsum(_BREAK_SECONDS - steps[resets])]
    first_reset = stamps[resets[0] if len(resets) else -1]
    del steps
    if len(resets):
        stamps = stamps + shifts.repeat(np.diff(np.r_[-1, resets, len(stamps) - 1]))
        notify(
            f"The EEG's clock was set back {counted(len(resets), 'time')}, first after "
            f"{first_reset - stamps[0]:.0f} s. Later markers count only if their clock was too.",
            name,
        )
    try:
        return Clock(fit_timeline(stamps, name, "s", stated=rate), shifts, first_reset)
    except ErrpnetError:
        even = _evened(stamps, limit)
    try:
        timeline = fit_timeline(even, name, "s", stated=rate)
    except ErrpnetError:
        raise ErrpnetError(
            f"The EEG's timestamps in {name} do not rise, so no marker can be placed. Export its "
            "samples as a table without times, and set data.sfreq."
        ) from None
    notify(
        f"The EEG's timestamps stray by up to {np.abs(even - stamps).max():.2g} s from an even "
        "rate, so its markers may be as far off.",
        name,
    )
    return Clock(timeline, shifts, first_reset)


def _evened(stamps: Array, limit: float) -> Array:
    """Stamps at one rate, with an offset for each stretch between long pauses."""
    stretch = np.cumsum(np.diff(stamps, prepend=stamps[0]) > limit)
    count = np.bincount(stretch)
    index = np.arange(len(stamps))
    centred = index - (np.bincount(stretch, index) / count)[stretch]
    middle = stamps[0] + (np.bincount(stretch, stamps - stamps[0]) / count)[stretch]
    step = centred @ (stamps - middle) / max(centred @ centred, 1)
    return np.asarray(middle + step * centred)
