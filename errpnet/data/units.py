"""Which unit a file's numbers are in."""

import math

import numpy as np

from errpnet.aliases import Floats
from errpnet.messages import ErrpnetError, notify

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_WORDS = {"volt": "V", "millivolt": "mV", "microvolt": "uV", "nanovolt": "nV"}
_EXPONENTS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # mne-lsl gives the power of ten
# Scalp EEG between 1 and 40 Hz, in volts RMS: the plausible range, and the middle of what is
# usual. Units are a factor of 1,000 apart, so one of them is always nearest.
_PLAUSIBLE = (2e-7, 1.5e-3)
_USUAL = 1.5e-5
_MAX_WINDOWS = 64


def unit_named(text: str) -> str | None:
    """The key of `VOLTS` that ``µV``, ``microvolts`` or the like stands for."""
    word = text.strip().casefold().replace("μ", "u").removesuffix("s")
    return ({unit.casefold(): unit for unit in VOLTS} | _WORDS).get(word)


def volts_per(unit: object) -> float | None:
    """The size of a unit such as ``uV`` or ``microvolts``. None if it is no unit of voltage."""
    text = str(unit).strip()
    return VOLTS.get(unit_named(text) or _EXPONENTS.get(text, ""))


def resolve_unit(rms: float, stated: str | None, asked: str, name: str) -> tuple[float, str]:
    """The factor that turns a reader's signals into volts, and the unit with how it is known.

    Args:
        rms: The signals' `band_rms`.
        stated: The unit that the file states, by which the reader has already scaled them to volts.
        asked: ``data.unit``.
    """
    applied = VOLTS[stated or "V"]
    rms_in_file = rms / applied
    if asked != "auto":
        volts = rms_in_file * VOLTS[asked]
        if volts and not _is_plausible(volts):
            notify(
                f"With data.unit={asked} the EEG is about {volts * 1e6:.1g} µV, "
                "where 2 to 100 is usual. Check the unit.",
                name,
            )
        return VOLTS[asked] / applied, f"{_shown(asked)} (data.unit)"
    scale = VOLTS[stated or "uV"]
    if rms_in_file and not _is_plausible(rms_in_file * scale):
        if not math.isfinite(rms_in_file):
            raise ErrpnetError(
                f"{name} holds samples that are too large to be EEG in any unit. Export it again, "
                "with NaN for samples that are missing."
            )
        scale = 1000.0 ** round(math.log(_USUAL / rms_in_file, 1000))
        scale = 1.0 if scale > 1 and _is_plausible(rms_in_file) else scale
    # A scale that is no unit most likely means that the signals were scaled to volts twice.
    unit = next((u for u, v in VOLTS.items() if math.isclose(v, scale)), f"{scale:g} V")
    if unit == stated:
        return 1.0, _shown(unit)
    if stated:
        notify(
            f"The file says {_shown(stated)}, but its numbers have the size of EEG in "
            f"{_shown(unit)}, and are read so. Set data.unit if that is wrong.",
            name,
        )
    return scale / applied, f"{_shown(unit)} (by the size of the numbers)"


def note_if_not_volts(x: Floats, sfreq: float) -> None:
    """Give a note if trials ``(trials, channels, times)`` are too large to be EEG in volts."""
    rms = band_rms(x, list(range(x.shape[1])), sfreq)
    if rms > _PLAUSIBLE[1]:
        notify(
            f"x has an RMS of about {rms:.2g}, and EEG in volts has about 1e-05. If it is in "
            "microvolts, multiply it by 1e-6, or its checkpoints will refuse real recordings."
        )


def band_rms(signals: Floats, rows: list[int], sfreq: float) -> float:
    """The typical RMS from 1 to 40 Hz of some channels of ``(segments, channels, samples)``.

    It is the median over channels and seconds, so offsets, mains hum, artifacts and flat channels
    do not count. It is 0 if nothing varies.
    """
    length = min(signals.shape[-1], max(round(sfreq), 16))
    per_segment = signals.shape[-1] // length
    windows = np.unique(np.linspace(0, len(signals) * per_segment - 1, _MAX_WINDOWS).astype(int))
    located = zip(*np.divmod(windows, per_segment), strict=True)
    x = np.concatenate([signals[s, rows, i * length : (i + 1) * length] for s, i in located])
    x = x[np.isfinite(x).all(axis=-1)].astype(np.float64)
    x = x[np.ptp(x, axis=-1) > 0]
    if not len(x):
        return 0.0
    taper = np.hanning(length + 2)[1:-1]
    power = np.abs(np.fft.rfft((x - x.mean(axis=-1, keepdims=True)) * taper)) ** 2
    band = power[:, 1 : max(2, int(40 * length / sfreq) + 1)].sum(axis=-1)
    return float(np.sqrt(2 * np.median(band) / (length * (taper**2).sum())))


def _is_plausible(volts: float) -> bool:
    return _PLAUSIBLE[0] <= volts <= _PLAUSIBLE[1]


def _shown(unit: str) -> str:
    return unit.replace("u", "µ")
