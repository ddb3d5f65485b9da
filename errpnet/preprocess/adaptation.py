"""How much of each ``preprocess`` setting a recording allows. Each concession gives a note.

With ``exact``, the settings are a checkpoint's: its channels, window and baseline must be met.
"""

import math
from collections.abc import Sequence

from errpnet.data.channels import channel_positions, find_channels, is_electrode
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing, notify

Baseline = str | list[float] | None  # mean, before, or [from, to] in seconds
Reference = str | list[str] | None  # one of SCHEMES, or the channels to refer to
Positions = dict[str, list[float]] | None

SCHEMES = ("average", "laplacian")  # the references that read every EEG channel
_PRESTIMULUS = 0.2  # seconds of baseline where the window itself has none before the event


def window_samples(tmin: float, tmax: float, rate: float) -> tuple[int, int]:
    """A window's first sample, counted from the event, and its length."""
    return round(tmin * rate), round((tmax - tmin) * rate)


def usable_channels(
    recording: Recording,
    channels: Sequence[str],
    inputs: Sequence[str],
    exclude: Sequence[str],
    reference: Reference,
    exact: bool,
) -> tuple[list[str], list[str]]:
    """The channels to keep, and those to read for them. To name none is to ask for all."""
    excluded, _ = find_channels(exclude, recording.eeg)
    present = [name for row, name in enumerate(recording.eeg) if row not in excluded]

    def require(names: Sequence[str], key: str) -> list[str]:
        rows, missing = find_channels(names, present)
        if not missing:  # an electrode takes the recording's spelling; a checkpoint keeps its own
            found = zip(names, rows, strict=True)
            spelt = (present[row] if is_electrode(n) and not exact else n for n, row in found)
            return list(dict.fromkeys(spelt))
        fix = f"Set preprocess.{key} to some of: {listing(present, 64)}."
        if exact:
            fix = (
                "The checkpoint needs them. Train one without them: "
                f"preprocess.exclude=[{','.join(missing)}]"
            )
        raise ErrpnetError(f"{recording.name} lacks the channels {listing(missing)}. {fix}")

    inputs = require(inputs or present, "channels")
    channels = require(channels or present, "channels")
    if not channels:
        raise ErrpnetError(f"preprocess.exclude leaves {recording.name} no channel. Shorten it.")
    if reference not in SCHEMES:
        inputs = list(dict.fromkeys(channels + require(reference or [], "reference")))
    return channels, inputs


def usable_reference(
    recording: Recording, reference: Reference, inputs: Sequence[str], positions: Positions
) -> tuple[Reference, Positions]:
    """The reference, and the positions of its inputs if it is a Laplacian."""
    if reference in SCHEMES and len(inputs) < 2:
        notify("One channel cannot be re-referenced, so it is left as recorded.", recording.name)
        return None, positions
    if reference != "laplacian" or positions is not None:
        return reference, positions
    located = zip(inputs, channel_positions(inputs, recording.positions).tolist(), strict=True)
    positions = {name: position for name, position in located if math.isfinite(position[0])}
    if len(positions) < 2:
        notify(
            "A Laplacian needs positions or 10-05 names, so the average reference stands in.",
            recording.name,
        )
        return "average", None
    if unplaced := [name for name in inputs if name not in positions]:
        notify(f"No position, so no Laplacian, for: {listing(unplaced)}.", recording.name)
    return reference, positions


def usable_filters(
    recording: Recording,
    highpass: float | None,
    lowpass: float | None,
    notch: Sequence[float],
    rate: float,
) -> tuple[float | None, float | None, list[float]]:
    """The high-pass, low-pass and notches, in Hz. ``rate`` is the one to resample to."""
    name = recording.name
    nyquist = recording.sfreq / 2
    if highpass and highpass >= nyquist:
        raise ErrpnetError(
            f"{name} holds nothing above {nyquist:g} Hz. Lower preprocess.highpass={highpass:g}."
        )
    if lowpass and lowpass >= nyquist:
        notify(f"No {lowpass:g} Hz low-pass: the signal ends at {nyquist:g} Hz.", name)
        lowpass = None
    if beyond := [f"{frequency:g}" for frequency in notch if frequency >= nyquist]:
        notify(f"No notch at {listing(beyond)} Hz: the signal ends at {nyquist:g} Hz.", name)
    if rate > 1.01 * recording.sfreq:
        notify(f"Resampled up from {recording.sfreq:g} to {rate:g} Hz.", name)
    seconds = recording.signals.shape[-1] / recording.sfreq
    if highpass and not recording.continuous and seconds < 2 / highpass:
        notify(
            f"No {highpass:g} Hz high-pass: it needs {2 / highpass:g} s of signal, "
            f"and the epochs last {seconds:.2g} s.",
            name,
        )
        highpass = None
    return highpass, lowpass, [frequency for frequency in notch if frequency < nyquist]


def usable_window(
    recording: Recording, tmin: float, tmax: float, rate: float, exact: bool
) -> tuple[float, float]:
    """The window in seconds: on the samples of ``rate``, and within the file's epochs."""
    start, length = window_samples(tmin, tmax, rate)
    low, high = _epoch_bounds(recording, rate)
    first, stop = max(start, low), min(start + length, high)
    asked = f"{tmin:g} to {tmax:g} s"
    if length < 2:
        raise ErrpnetError(
            f"The window of {asked} has under two samples at {rate:g} Hz. "
            "Move preprocess.tmin and preprocess.tmax apart."
        )
    if (first, stop) != (start, start + length):
        span = f"{low / rate:.4g} to {(high - 1) / rate:.4g} s"
        problem = f"{recording.name} has epochs of {span}, which do not hold the window of {asked}."
        if exact:
            raise ErrpnetError(f"{problem} Cut longer epochs, or give the continuous recording.")
        if stop - first < 2:
            raise ErrpnetError(f"{problem} Set preprocess.tmin and preprocess.tmax within them.")
        notify(
            f"The window of {asked} cannot be honoured: the epochs span {span}. "
            "It is cut to what they hold.",
            recording.name,
        )
    return first / rate, stop / rate


def usable_baseline(
    recording: Recording, baseline: Baseline, tmin: float, rate: float, exact: bool
) -> Baseline:
    """The baseline of a window that starts at ``tmin``. ``before`` becomes ``[from, to]``."""
    if baseline in (None, "mean"):
        return baseline
    asked = [tmin if tmin < 0 else -_PRESTIMULUS, 0.0]
    if isinstance(baseline, list | tuple):
        asked = list(baseline)
    start, stop = (round(time * rate) for time in asked)
    low, high = _epoch_bounds(recording, rate)
    first, last = max(start, low), min(stop, high)
    span = f"baseline of {asked[0]:g} to {asked[1]:g} s"
    if start >= stop:
        raise ErrpnetError(f"The {span} has no sample at {rate:g} Hz. Widen preprocess.baseline.")
    if exact and (first, last) != (start, stop):
        raise ErrpnetError(f"{recording.name} has no signal for the {span}. Cut longer epochs.")
    if first >= last:
        notify(f"No signal for the {span}, so each trial's own mean is taken off.", recording.name)
        return "mean"
    if (first, last) != (start, stop):
        notify(f"The {span} is cut to {first / rate:.4g} to {last / rate:.4g} s.", recording.name)
    return [first / rate, last / rate]


def _epoch_bounds(recording: Recording, rate: float) -> tuple[float, float]:
    """The samples around an event, at the new rate, that the file's epochs hold: [from, to)."""
    if recording.tmin is None:
        return -math.inf, math.inf
    ratio = rate / recording.sfreq
    first = round(recording.tmin * recording.sfreq)
    last = first + recording.signals.shape[-1] - 1
    return math.ceil(first * ratio - 1e-6), math.floor(last * ratio + 1e-6) + 1
