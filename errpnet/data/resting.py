"""The level at which a trigger line rests, and its codes without that level.

A port's inputs read 1 where nothing is connected, a button may stick, and some ports are active
low. A label that is held until the next one can look much the same, and must keep its name.
"""

import numpy as np
from numpy.typing import NDArray

from errpnet.data.levels import Levels, changes

Codes = NDArray[np.int64]

_MIN_REST = 10.0  # seconds; bits that are set for less are a code that others overlap
_MAX_PULSE = 0.3  # seconds; what lasts longer may be a held label
_GLITCHES = 0.02  # the share of pulses that may lack a resting bit by a fault
_MAX_RESTS = 16  # levels that are tried
_SMALL_CODE = 32  # hardly a lab has none below this
_UPPER_BYTE = 0xFF00


def without_rest(line: Levels, sfreq: float, mask: int | None) -> tuple[Codes, NDArray[np.bool_]]:
    """The code at each level of a line of whole numbers, and whether it rests there."""
    codes: Codes = line.values
    floating = (codes > 0) & (codes & _UPPER_BYTE == _UPPER_BYTE)
    if floating.any() and (floating | (codes == 0)).all() and (codes[1:-1] != 0).all():
        codes = codes & ~_UPPER_BYTE  # an 8-bit port on 16 inputs
    line = Levels(line.starts, codes, line.length)
    stuck = _stuck_bits(line, sfreq)
    if (idle := _idle_level(line, sfreq, mask)) is not None and not stuck[codes == idle].any():
        return _beside_idle(codes, idle)
    codes = codes & ~stuck
    return codes, codes == 0


def _stuck_bits(line: Levels, sfreq: float) -> Codes:
    """At each level, the bits of the level to which the line keeps coming back there."""
    values, durations = line.values, line.durations
    stuck = np.zeros_like(values)
    for level in line.totals()[0][:_MAX_RESTS].tolist():
        if level == 0:
            continue
        has_bits = values & level == level
        at_level = values == level
        between = at_level[:-2] & at_level[2:]
        replacing = between & ~has_bits[1:-1] & (values[1:-1] != 0)
        if replacing.sum() > _GLITCHES * between.sum():
            continue  # codes take the level's place, so it is no part of those that have its bits
        stretch = np.cumsum(changes(has_bits)) - 1
        above = has_bits & ~at_level
        samples = np.bincount(stretch, durations)
        resting = np.bincount(stretch, durations * at_level)
        pulses = np.bincount(stretch, changes(above) & above)
        brief = samples - resting <= np.bincount(stretch, above) * _MAX_PULSE * sfreq
        whole = samples > 0.9 * line.length
        lasts = (samples >= _MIN_REST * sfreq) & (pulses >= 3)
        is_rest = (brief & (2 * resting > samples)) | (level & 0xFF == 0)  # no label is 256
        rests = (whole | lasts) & (pulses > 0) & is_rest
        if whole[stretch[at_level]].any() and _lies_under_long_codes(line, level, above):
            rests |= whole
        stuck[rests[stretch] & has_bits] |= level
    return stuck


def _lies_under_long_codes(line: Levels, level: int, above: NDArray[np.bool_]) -> bool:
    """Whether a level whose bits are always set is a rest, and not one of the held labels."""
    at_level = line.values == level
    if not above.any() or 4 * at_level.sum() < above.sum():
        return False
    width = level.bit_length()
    if level < -1 or (width % 8 == 0 and level >> (width - 4) == 0xF):  # open inputs
        return True
    if level >= 128 and level.bit_count() == 1:
        return True
    always_returns = at_level.sum() >= 0.95 * above.sum()
    mostly = 2 * line.durations[at_level].sum() > line.length
    return bool(always_returns and mostly and len(np.unique(line.values[above])) > 1)


def _idle_level(line: Levels, sfreq: float, mask: int | None) -> int | None:
    """A resting level that codes take the place of: -1, all of a port's bits, or a TTL's high."""
    values = line.values
    distinct, samples = line.totals()
    level = int(distinct[0])
    if level == -1:
        return level
    for high in (0xFF, 0xFFFF):  # for a part of the recording, as until the port is first cleared
        lasts = (values == high) & (line.durations > _MAX_PULSE * sfreq)
        is_pulse = (values != 0) & (line.durations <= _MAX_PULSE * sfreq)
        if (lasts[:-2] & is_pulse[1:-1] & lasts[2:]).sum() >= 3:
            return high
    if level == 0 or len(distinct) < 2 or 4 * (values == level).sum() < len(values):
        return None
    if set(distinct.tolist()) == {0, level}:
        active_low = values[0] == values[-1] == level and samples[0] > 0.8 * line.length
        return level if active_low and len(values) > 3 else None
    if 2 * (values == 0).sum() > (values == level).sum():  # it is a long code
        return None
    is_port = level in (0xFF, 0xFFFF, 0xFFFFFF, mask) or samples[0] > 0.8 * line.length
    full = is_port and level >= 0xF and level & (level + 1) == 0
    return level if full or (level < 0 and (distinct[1:] >= 0).all()) else None


def _beside_idle(codes: Codes, idle: int) -> tuple[Codes, NDArray[np.bool_]]:
    """Codes are read as they stand, unless they are far simpler with their bits inverted."""
    resting = codes == idle
    if idle < 0:
        return codes, resting
    if not codes[~resting].any():
        return codes ^ idle, resting
    resting |= codes == 0
    plain = np.unique(codes[~resting])
    inverted = plain ^ idle
    fewer_bits = np.bitwise_count(inverted).sum() < np.bitwise_count(plain).sum()
    if fewer_bits and inverted.max() < plain.min() and inverted.min() < _SMALL_CODE:
        codes = codes ^ idle
    return np.where(resting, 0, codes), resting
