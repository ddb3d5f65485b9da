"""``data=simulated``: continuous EEG from a head model, with known ground truth.

It is there to try errpnet and to test it. A score on it says nothing about real brains.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import mne
import numpy as np
import pandas as pd
from pydantic import Field, ValidationInfo, field_validator
from scipy import fft

from errpnet.aliases import Array
from errpnet.data.channels import channel_positions, standard_name
from errpnet.data.dataset import Source
from errpnet.data.events import event_table
from errpnet.data.head import dipole_patterns, electrode_directions
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing
from errpnet.settings import Count, Names, NonNegative, Number, Settings, Whole

# Position in metres, and direction, of each source that has a role.
_DIPOLES = {
    "frontal": ((0.0, 0.016, 0.045), (0.0, 0.3, 1.0)),  # anterior cingulate
    "parietal": ((0.0, -0.036, 0.042), (0.0, -0.7, 1.0)),
    "visual": ((0.0, -0.058, 0.005), (0.0, -1.0, 0.1)),
    "alpha_left": ((-0.025, -0.052, 0.020), (-0.3, -1.0, 0.4)),
    "alpha_right": ((0.025, -0.052, 0.020), (0.3, -1.0, 0.4)),
}
_BACKGROUND_DIPOLES = 96
# Source, latency (s), width (s) and height relative to the ErrP's largest peak.
_ERRP = (
    ("frontal", 0.20, 0.020, 0.35),
    ("frontal", 0.26, 0.022, -0.9),
    ("frontal", 0.34, 0.032, 1.0),
    ("frontal", 0.50, 0.050, -0.5),
    ("parietal", 0.42, 0.060, 0.5),
)
_ERROR_SIZES = {20: 0.7, 40: 1.1, 60: 1.2}  # a cursor's turn in degrees, and the response's gain
_LINK_DELAY = 0.03
_EYES = ("VEOG", "HEOG")


@dataclass(frozen=True)
class Truth:
    """What was planted in one run.

    Attributes:
        patterns: Each source's weight at the EEG channels; also ``blink`` and ``saccade``.
        activity: Each of those sources' time course, in volts at its strongest channel.
        latency: The shift of each trial's ErrP from its textbook timing, in seconds.
    """

    patterns: dict[str, Array]
    activity: dict[str, Array]
    latency: Array


class Simulation(Settings):
    """The simulator's settings, explained in ``conf/data/simulated.yaml``."""

    section = "data"

    n_subjects: Count
    n_sessions: Count
    n_runs: Count
    n_trials: Count
    error_rate: float = Field(ge=0, le=1)
    channels: tuple[str, ...]
    sfreq: float = Field(ge=32)
    erp: NonNegative
    jitter: NonNegative
    theta: NonNegative
    theta_link: NonNegative
    background: NonNegative
    alpha: NonNegative
    blinks: NonNegative
    line_noise: Number
    flat_channels: Names
    noisy_channels: Names
    seed: Whole

    @field_validator("channels", mode="before")
    @classmethod
    def _montage_or_names(cls, channels: Any) -> tuple[str, ...]:
        return _channel_names(channels)

    @field_validator("flat_channels", "noisy_channels")
    @classmethod
    def _among_channels(cls, names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        names = tuple(map(standard_name, names))
        if missing := set(names) - set(info.data.get("channels", names)):
            raise ErrpnetError(
                f"data.{info.field_name} names {listing(missing)}, not in data.channels."
            )
        return names

    def run(self, subject: int, session: int, run: int) -> tuple[Recording, Truth]:
        """Simulate one run. The same arguments always give the same signal."""
        rng = np.random.default_rng([self.seed, 3, subject, session, run])
        head = _head(self.channels, self.seed, subject, session)
        onsets = 2.5 + np.cumsum(rng.uniform(1.9, 2.3, self.n_trials)) - 2.0
        samples = np.round(onsets * self.sfreq).astype(int)
        n = fft.next_fast_len(samples[-1] + round(2.5 * self.sfreq), real=True)
        errors = rng.permutation(self.n_trials) < round(self.error_rate * self.n_trials)
        sizes = np.where(errors, rng.choice(list(_ERROR_SIZES), self.n_trials), 0)
        latency = head.latency + self.jitter * rng.standard_normal(self.n_trials)

        activity = self._ongoing(rng, n, head.alpha_hz)
        for sample, size, shift in zip(samples, sizes, latency, strict=True):
            span = slice(sample, sample + round(1.2 * self.sfreq))
            times = np.arange(span.stop - span.start) / self.sfreq
            for source, wave in self._response(rng, times, size, shift, head.gain).items():
                activity[source][span] += wave
        activity = {source: 1e-6 * wave for source, wave in activity.items()}

        starts = np.round((onsets - rng.uniform(0.6, 0.9, self.n_trials)) * self.sfreq)
        recording = Recording(
            name=f"simulated S{subject + 1:02} day {session + 1} run {run + 1}",
            signals=self._scalp(rng, head, activity)[np.newaxis],
            sfreq=float(self.sfreq),
            channels=self.channels + _EYES,
            events=event_table(
                np.concatenate([samples, starts]),
                [*np.where(errors, "error", "correct"), *["start"] * self.n_trials],
                metadata=pd.DataFrame({"size": [*sizes, *[0] * self.n_trials]}),
            ),
            eog=_EYES,
        )
        return recording, Truth(head.patterns, activity, latency)

    def _ongoing(self, rng: np.random.Generator, n: int, alpha_hz: float) -> dict[str, Array]:
        """The activity that does not depend on the task, in microvolts."""
        frequencies = fft.rfftfreq(n, 1 / self.sfreq)
        times = np.arange(n) / self.sfreq
        alpha = self.alpha * _noise(rng, 2, n, _gaussian(frequencies, alpha_hz, 0.7))
        theta = 0.25 * self.background * _noise(rng, 2, n, _gaussian(frequencies, 5.5, 2.0))
        blink = np.zeros(n)
        for time in rng.uniform(0, times[-1], rng.poisson(self.blinks * times[-1] / 60)):
            blink += rng.uniform(90, 180) * _gaussian(times, time, rng.uniform(0.05, 0.08))
        glances = rng.random(n) < self.blinks / 60 / self.sfreq
        gaze = rng.normal(0, 12, glances.sum() + 1)[np.cumsum(glances)]
        return {
            "frontal": theta[0],
            "parietal": theta[1],
            "visual": np.zeros(n),
            "alpha_left": alpha[0],
            "alpha_right": alpha[1],
            "blink": blink,
            "saccade": gaze - gaze[0],
        }

    def _response(
        self, rng: np.random.Generator, times: Array, size: int, shift: float, gain: float
    ) -> dict[str, Array]:
        """One trial's response to the feedback, in microvolts. ``size`` is 0 if it is correct."""
        waves = {
            "visual": 2 * _gaussian(times, 0.10, 0.018) - 3 * _gaussian(times, 0.17, 0.025),
            "frontal": 1.5 * _gaussian(times, 0.21, 0.035),
            "parietal": 1.5 * _gaussian(times, 0.35, 0.080),
        }
        if not size:
            return waves
        gain *= _ERROR_SIZES[size] * rng.lognormal(0, 0.25)
        for source, peak, width, height in _ERRP:
            waves[source] += gain * self.erp * height * _gaussian(times, peak + shift, width)
        # The burst's phase is random, so it changes power and leaves no trace in the average.
        hertz, phase = rng.uniform(4.5, 6.5), rng.uniform(0, 2 * np.pi)
        targets = (("frontal", 0, 1), ("parietal", _LINK_DELAY, self.theta_link))
        for source, delay, weight in targets:
            t = times - shift - delay
            burst = _gaussian(t, 0.35, 0.13) * np.sin(2 * np.pi * hertz * t + phase)
            waves[source] += gain * self.theta * weight * burst
        return waves

    def _scalp(self, rng: np.random.Generator, head: "_Head", activity: dict[str, Array]) -> Array:
        """Mix the sources into the EEG channels and the two eye channels, in volts."""
        n = len(activity["blink"])
        level = 1e-6 * self.background
        pink = np.maximum(fft.rfftfreq(n, 1 / self.sfreq), 0.3) ** -0.6
        patterns = np.column_stack([head.patterns[source] for source in activity])
        eeg = patterns @ np.stack(list(activity.values()))
        eeg += level * head.background @ _noise(rng, _BACKGROUND_DIPOLES, n, pink)
        signals = np.vstack([eeg, 1.6 * activity["blink"], 2.5 * activity["saccade"]])
        signals[-2:] += 0.3 * eeg[np.argmax(head.patterns["blink"])] - 0.3 * activity["blink"]
        signals += level * head.sensor_noise * _noise(rng, len(signals), n, pink**0.5)
        mains = np.sin(2 * np.pi * 50 * np.arange(n) / self.sfreq)
        signals += 1e-6 * self.line_noise * head.sensor_noise / head.sensor_noise.mean() * mains
        for name in self.noisy_channels:
            signals[self.channels.index(name)] += 8 * level * _noise(rng, 1, n, pink**0.5)[0]
        signals[[self.channels.index(name) for name in self.flat_channels]] = 0
        return signals


@dataclass(frozen=True)
class _Head:
    """One subject's sources and electrodes on one day."""

    patterns: dict[str, Array]
    background: Array  # (channels, dipoles), scaled to give unit variance on average
    sensor_noise: Array  # of each electrode, relative to the background
    gain: float
    latency: float
    alpha_hz: float


@lru_cache(maxsize=4)
def _head(channels: tuple[str, ...], seed: int, subject: int, session: int) -> _Head:
    subject_rng = np.random.default_rng([seed, 1, subject])
    session_rng = np.random.default_rng([seed, 2, subject, session])
    positions, directions = np.array(list(_DIPOLES.values())).transpose(1, 0, 2)
    scattered = subject_rng.standard_normal((_BACKGROUND_DIPOLES, 3))
    scattered[:, 2] = np.abs(scattered[:, 2] + 0.3) - 0.3
    scattered /= np.linalg.norm(scattered, axis=1, keepdims=True)
    scattered *= subject_rng.uniform(0.04, 0.07, (_BACKGROUND_DIPOLES, 1))
    positions = positions + subject_rng.uniform(-0.006, 0.006, positions.shape)
    directions = directions + subject_rng.normal(0, 0.15, directions.shape)
    positions = np.vstack([positions, scattered])
    directions = np.vstack([directions, subject_rng.standard_normal(scattered.shape)])
    cap_shift = session_rng.uniform(-0.002, 0.002, 3)
    gain = dipole_patterns(channels, positions + cap_shift, directions)
    roles, background = gain[:, : len(_DIPOLES)], gain[:, len(_DIPOLES) :]
    patterns = dict(zip(_DIPOLES, roles.T, strict=True))

    # The eyes lie outside the sphere's brain, so their field is modelled by distance alone.
    electrodes = electrode_directions(channels)
    left, right = (
        (np.sum((electrodes - (side, 0.9, -0.35)) ** 2, axis=1) + 0.25) ** -1.5
        for side in (-0.33, 0.33)
    )
    patterns |= {"blink": left + right, "saccade": right - left}
    return _Head(
        patterns={name: p / (np.abs(p).max() or 1) for name, p in patterns.items()},
        background=background / np.sqrt(np.mean(np.sum(background**2, axis=1))),
        sensor_noise=0.2 * session_rng.lognormal(0, 0.25, (len(channels) + len(_EYES), 1)),
        gain=subject_rng.lognormal(0, 0.2) * session_rng.lognormal(0, 0.08),
        latency=subject_rng.normal(0, 0.02) + session_rng.normal(0, 0.006),
        alpha_hz=subject_rng.uniform(9, 11.5),
    )


def _gaussian(x: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * np.minimum(((x - centre) / width) ** 2, 100))


def _noise(rng: np.random.Generator, rows: int, n: int, spectrum: Array) -> Array:
    """Gaussian noise of unit variance with the given amplitude spectrum."""
    white = rng.standard_normal((rows, n), dtype=np.float32)
    noise = fft.irfft(fft.rfft(white) * spectrum.astype(np.float32), n)
    return (noise / noise.std()).astype(np.float64)


def _channel_names(channels: str | list[str]) -> tuple[str, ...]:
    fix = "Set data.channels to biosemi16, biosemi32, biosemi64 or a list of 10-05 names."
    if isinstance(channels, str):
        if channels not in mne.channels.get_builtin_montages():
            raise ErrpnetError(f"There is no montage '{channels}'. {fix}")
        channels = mne.channels.make_standard_montage(channels).ch_names
    names = tuple(dict.fromkeys(map(standard_name, channels)))
    if not names or np.isnan(channel_positions(names)).any():
        raise ErrpnetError(f"The simulator cannot place all of: {listing(names)}. {fix}")
    return names


def _recording(simulation: Simulation, subject: int, session: int, run: int) -> Recording:
    return simulation.run(subject, session, run)[0]


def sources(**settings: Any) -> list[Source]:
    """Every run of every simulated subject and day."""
    simulation = Simulation(**settings)
    return [
        Source(
            f"simulated S{subject + 1:02} day {session + 1} run {run + 1}",
            f"S{subject + 1:02}",
            str(session + 1),
            str(run + 1),
            partial(_recording, simulation, subject, session, run),
        )
        for subject, session, run in np.ndindex(
            simulation.n_subjects, simulation.n_sessions, simulation.n_runs
        )
    ]
