"""The fixed steps on a signal that comes in chunks, with a restart after each fault in it.

Training for online use, replay and live streams all go through this one class.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from errpnet.aliases import Array
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.online.filtering import StreamFilter
from errpnet.preprocess.filters import design_filter
from errpnet.preprocess.fixed import stretches
from errpnet.preprocess.reference import reference_matrix
from errpnet.preprocess.settings import Preprocessing

_SETTLED = 0.02  # the share of a step that may still ring in the filters
_MEMORY = 0.1  # seconds: no change for this long is a frozen signal
_JUMP = 5e-4  # volts from one sample to the next, which EEG never makes on half of the channels
_JUMP_RATIO = 10  # and this much more than just before, so that strong mains hum is no jump


def settling_samples(settings: Preprocessing, sfreq: float) -> int:
    """How long the filters ring: until their step response stays within 2% of its last value."""
    sections = design_filter(settings, sfreq)
    if not len(sections):
        return 0
    seconds = 2 + 10 * settings.filter_order / (settings.highpass or settings.lowpass or 10)
    response = signal.sosfilt(sections, np.ones(math.ceil(seconds * sfreq)))
    ringing = np.flatnonzero(np.abs(response - response[-1]) > _SETTLED)
    return int(ringing[-1]) + 1 if len(ringing) else 0


def check_continuous(recording: Recording) -> None:
    if not recording.continuous:
        raise ErrpnetError(
            f"{recording.name} holds epochs, and a sliding window needs continuous signal. Set "
            "data.path to the recording that they were cut from; errpnet predict scores epochs."
        )


def channel_rows(wanted: Sequence[str], channels: Sequence[str], name: str) -> list[int]:
    """Where the wanted channels are among a source's, whatever their letter case."""
    folded = [channel.casefold() for channel in channels]
    if absent := [channel for channel in wanted if channel.casefold() not in folded]:
        raise ErrpnetError(
            f"{name} lacks the channels {listing(absent)}, which the checkpoint needs. It has: "
            f"{listing(channels, 64)}. Add them, or train without them."
        )
    if twice := [channel for channel in wanted if folded.count(channel.casefold()) > 1]:
        raise ErrpnetError(f"{name} has two channels that are both {twice[0]}. Rename one.")
    return [folded.index(channel.casefold()) for channel in wanted]


class FrontEnd:
    """Reference, causal filters and resampling, giving only the samples that can be trusted.

    After NaN samples, a frozen signal, a jump of the offsets or a gap, the filters start afresh,
    and their output is withheld until they have settled. So it is at the very start.

    Args:
        settings: Adapted to the source.
        eyes: Eye channels, which follow ``settings.inputs`` in a chunk and keep their reference.

    Attributes:
        position: The index of the next input sample.
        settling: Input samples that are withheld after a start.
    """

    def __init__(
        self, settings: Preprocessing, sfreq: float, eyes: Sequence[str], name: str
    ) -> None:
        assert settings.inputs and settings.resample
        self.channels = (*settings.inputs, *eyes)
        self.position, self.step = 0, sfreq / settings.resample
        self.settling = settling_samples(settings, sfreq)
        self._settings, self._sfreq, self._name = settings, sfreq, name
        self._reference = reference_matrix(settings)
        self._memory = max(round(_MEMORY * sfreq), 8)
        self._recent = np.empty((len(self.channels), 0))
        self._filter: StreamFilter | None = None
        self._trusted_from = 0  # an output index
        self._reported = False  # a fault is told once, however often it recurs before settling

    def push(self, x: Array) -> list[tuple[int, Array]]:
        """Unbroken pieces of output for ``(channels, samples)``, each with its first index."""
        first, self.position = self.position, self.position + x.shape[1]
        finite = np.isfinite(x)
        whole = finite.all()
        if not whole:
            x = np.where(finite, x, np.nan)
        joined = np.concatenate([self._recent, x], axis=1)
        self._recent = joined[:, -self._memory - 1 :].copy()
        changes = np.abs(joined[:, 1:] - joined[:, :-1])
        largest = changes.max(axis=0)
        if whole and ((largest > 0) & (largest < _JUMP)).all():
            return self._filtered(x, first)

        frozen, jumps = self._faults(changes, x.shape[1])
        usable = finite.all(axis=0) & ~frozen & ~jumps
        pieces, done = [], 0
        for start, stop in [*stretches(usable), (len(usable), len(usable))]:
            if start > done:
                if frozen[done] or jumps[done]:
                    fault = "The signal is frozen" if frozen[done] else "The signal jumps"
                else:
                    absent = np.array(self.channels)[~finite[:, done]]
                    fault = f"There are NaN samples on {listing(absent, 4)}"
                self._restart(fault, first + done)
            pieces += self._filtered(x[:, start:stop], first + start)
            done = stop
        return pieces

    def gap(self, samples: int, fault: str) -> None:
        """Go on after samples that never came."""
        self._restart(fault, self.position)
        self._recent = self._recent[:, :0]
        self.position += samples

    def completed_by(self, outputs: NDArray[np.int64]) -> NDArray[np.int64]:
        """The input sample with which each of some output samples, already given, was known."""
        inputs = np.ceil((outputs - 1e-6) * self.step).astype(np.int64)
        return np.minimum(inputs, self.position - 1)

    def _filtered(self, x: Array, first: int) -> list[tuple[int, Array]]:
        if not x.shape[1]:
            return []
        if self._filter is None:
            self._filter = StreamFilter(self._settings, self._sfreq, first)
            self._trusted_from = math.ceil((first + self.settling) / self.step - 1e-6)
        index, n_eeg = self._filter.next_out, self._reference.shape[1]
        x = self._filter.push(np.concatenate([self._reference @ x[:n_eeg], x[n_eeg:]]))
        early = max(self._trusted_from - index, 0)
        if early >= x.shape[1]:
            return []
        self._reported = False
        return [(index + early, x[:, early:])]

    def _restart(self, fault: str, index: int) -> None:
        self._filter = None
        if not self._reported:
            notify(
                f"{fault}. Nothing is detected until the signal has been sound for "
                f"{self.settling / self._sfreq:.2g} s and a window has filled.",
                f"{self._name} at {index / self._sfreq:.1f} s",
                always=True,
            )
        self._reported = True

    def _faults(self, changes: Array, n: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which of the last ``n`` samples are frozen, and which jump, judged by those before."""
        memory, largest = self._memory, changes.max(axis=0)

        def with_past(values: Array) -> Array:
            """``(n, memory + 1)``: each sample's value after those of the samples before it."""
            padded = np.concatenate([np.full(n + memory - len(values), np.nan), values])
            return np.lib.stride_tricks.sliding_window_view(padded, memory + 1)

        typical = with_past(np.sort(changes, axis=0)[len(changes) // 2])
        limit = np.maximum(_JUMP_RATIO * np.fmax.reduce(typical[:, :-1], axis=1), _JUMP)
        return (with_past(largest)[:, 1:] == 0).all(axis=1), typical[:, -1] > limit
