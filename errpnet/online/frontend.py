"""The fixed steps on a signal that comes in chunks, with a restart after each fault in it.

Training for online use, replay and live streams all go through this one class.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from errpnet.aliases import Array
from errpnet.data.channels import find_channels
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.online.filtering import StreamFilter
from errpnet.preprocess.filters import design_filter
from errpnet.preprocess.fixed import stretches
from errpnet.preprocess.reference import reference_matrix
from errpnet.preprocess.settings import Preprocessing

_SETTLING_TOLERANCE = 0.02  # the fraction of a step that may still ring in the filters
_HISTORY = 0.1  # seconds by which a sample is judged; no change for this long is a frozen signal
_JUMP = 5e-4  # volts from one sample to the next, which EEG never makes on half of the channels
_JUMP_RATIO = 10  # and this much more than just before, so that strong mains hum is no jump


def settling_samples(settings: Preprocessing, sfreq: float) -> int:
    """How long the filters ring: until their step response stays within 2% of its last value."""
    sections = design_filter(settings, sfreq)
    if not len(sections):
        return 0
    seconds = 2 + 10 * settings.filter_order / (settings.highpass or settings.lowpass or 10)
    response = signal.sosfilt(sections, np.ones(math.ceil(seconds * sfreq)))
    ringing = np.flatnonzero(np.abs(response - response[-1]) > _SETTLING_TOLERANCE)
    return int(ringing[-1]) + 1 if len(ringing) else 0


def check_continuous(recording: Recording) -> None:
    if not recording.continuous:
        raise ErrpnetError(
            f"{recording.name} holds epochs, and a sliding window needs continuous signal. Set "
            "data.path to the recording that they were cut from; errpnet predict scores epochs."
        )


def channel_rows(wanted: Sequence[str], channels: Sequence[str], name: str) -> list[int]:
    """Where the wanted channels are among a source's, whatever their letter case."""
    rows, missing = find_channels(wanted, channels)
    if missing:
        raise ErrpnetError(
            f"{name} lacks the channels {listing(missing)}, which the checkpoint needs. It has: "
            f"{listing(channels, 64)}. Add them, or train without them."
        )
    folded = [channel.casefold() for channel in channels]
    if twice := [channel for channel in wanted if folded.count(channel.casefold()) > 1]:
        raise ErrpnetError(f"{name} has two channels that are both {twice[0]}. Rename one.")
    return rows


class FrontEnd:
    """Reference, causal filters and resampling, giving only the samples that have settled.

    After NaN samples, a frozen signal, a jump of the offsets or a gap, the filters start afresh,
    and their output is withheld until they have settled. The same holds at the start.

    Args:
        settings: Adapted to the source.
        eog: EOG channels, which follow ``settings.inputs`` in a chunk and keep their reference.

    Attributes:
        position: The index of the next input sample.
        step: Input samples per output sample.
        settling: Input samples that are withheld after a start.
    """

    def __init__(
        self, settings: Preprocessing, sfreq: float, eog: Sequence[str], name: str
    ) -> None:
        self.channels = (*settings.inputs, *eog)
        self.position = 0
        self.step = sfreq / settings.resample
        self.settling = settling_samples(settings, sfreq)
        self._settings = settings
        self._sfreq = sfreq
        self._name = name
        self._sections = design_filter(settings, sfreq)
        matrix = reference_matrix(settings)
        self._reference = None if np.array_equal(matrix, np.eye(len(matrix))) else matrix
        self._history = max(round(_HISTORY * sfreq), 8)
        self._recent = np.empty((len(self.channels), 0))
        self._filter: StreamFilter | None = None
        self._settled_from = 0  # an output index
        self._reported = False  # a fault is reported once, however often it recurs before settling

    def push(self, x: Array) -> list[tuple[int, Array]]:
        """Unbroken pieces of output for ``(channels, samples)``, each with its first index."""
        first = self.position
        self.position = self.position + x.shape[1]
        finite = np.isfinite(x)
        all_finite = finite.all()
        if not all_finite:
            x = np.where(finite, x, np.nan)
        joined = np.concatenate([self._recent, x], axis=1)
        self._recent = joined[:, -self._history - 1 :]
        if all_finite and joined.shape[1] > x.shape[1] > 0:
            # Where each sample changes, and by little, those before them need not be looked at.
            changes = x - joined[:, -x.shape[1] - 1 : -1]
            largest = np.abs(changes, out=changes).max(axis=0)
            if largest.all() and largest.max() < _JUMP:
                return self._filtered(x, first)

        changes = np.abs(joined[:, 1:] - joined[:, :-1])
        frozen, jumps = self._faults(changes, x.shape[1])
        usable = finite.all(axis=0) & ~frozen & ~jumps
        pieces = []
        done = 0
        for start, stop in [*stretches(usable), (len(usable), len(usable))]:
            if start > done:
                if frozen[done] or jumps[done]:
                    fault = "The signal is frozen" if frozen[done] else "The signal jumps"
                else:
                    missing = np.array(self.channels)[~finite[:, done]]
                    fault = f"There are NaN samples on {listing(missing, 4)}"
                self._restart(fault, first + done)
            pieces += self._filtered(x[:, start:stop], first + start)
            done = stop
        return pieces

    def gap(self, samples: int, fault: str) -> None:
        """Go on after samples that never came."""
        self._restart(fault, self.position)
        self._recent = self._recent[:, :0]
        self.position += samples

    def completed_by(self, output: int) -> int:
        """The last input sample that was needed for an output sample which was already given."""
        return min(math.ceil((output - 1e-6) * self.step), self.position - 1)

    def _filtered(self, x: Array, first: int) -> list[tuple[int, Array]]:
        if not x.shape[1]:
            return []
        if self._filter is None:
            self._filter = StreamFilter(self._sections, self.step, first)
            self._settled_from = math.ceil((first + self.settling) / self.step - 1e-6)
        index = self._filter.next_out
        if self._reference is not None:
            n_eeg = self._reference.shape[1]
            x = np.concatenate([self._reference @ x[:n_eeg], x[n_eeg:]])
        x = self._filter.push(x)
        unsettled = max(self._settled_from - index, 0)
        if unsettled >= x.shape[1]:
            return []
        self._reported = False
        return [(index + unsettled, x[:, unsettled:])]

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
        history = self._history

        def with_past(values: Array) -> Array:
            """``(n, history + 1)``: each sample's value after those of the samples before it."""
            padded = np.concatenate([np.full(n + history - len(values), np.nan), values])
            return np.lib.stride_tricks.sliding_window_view(padded, history + 1)

        median = with_past(np.sort(changes, axis=0)[len(changes) // 2])
        limit = np.maximum(_JUMP_RATIO * np.fmax.reduce(median[:, :-1], axis=1), _JUMP)
        return (with_past(changes.max(axis=0))[:, 1:] == 0).all(axis=1), median[:, -1] > limit
