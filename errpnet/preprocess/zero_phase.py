"""Zero-phase filtering and resampling of an unbroken stretch of signal that comes in pieces.

The result is that of the whole stretch at once, to well within single precision, and memory holds
only a few pieces.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from scipy import interpolate, ndimage, signal

from errpnet.aliases import Array
from errpnet.preprocess.filters import design_filter, grid, steady_state
from errpnet.preprocess.settings import Preprocessing

_FORGOTTEN = 1e-8  # what may remain of a wrong starting state
_HELD_VALUES = 2**23  # that wait for the backward pass, unless the filter's memory needs more
_SPLINE_REACH = 32  # samples; a quintic spline's weights fall to 0.43 with each


def filter_zero_phase(
    pieces: Iterable[Array], settings: Preprocessing, sfreq: float, start: int
) -> Iterator[Array]:
    """Filter pieces ``(..., samples)`` forwards and backwards, then resample by a quintic spline.

    ``start`` is the index of the first sample. Index 0 lies on the new rate's grid, so stretches
    of one recording stay aligned, and an epoch's event keeps a sample of its own.
    """
    pieces = iter(pieces)
    sos = design_filter(settings, sfreq)
    if len(sos):
        settling = round(3 * sfreq / (settings.highpass or settings.lowpass or 10))
        pieces = _forwards_and_backwards(pieces, sos, settling)
    step = sfreq / (settings.resample or sfreq)
    if step.is_integer():
        return _decimated(pieces, int(step), start)
    return _interpolated(pieces, step, start)


def _forwards_and_backwards(pieces: Iterator[Array], sos: Array, settling: int) -> Iterator[Array]:
    """SciPy's ``sosfiltfilt``, with an odd extension of up to ``settling`` samples at each end.

    The backward pass starts afresh every so often, far enough ahead for that start to be forgotten.
    """
    head = _at_least(pieces, settling + 1)
    padding = min(head.shape[-1] - 1, settling)
    if not padding:  # the stretch is one sample
        yield signal.sosfiltfilt(sos, head, padlen=0)
        return
    before = 2 * head[..., :1] - head[..., padding:0:-1]
    _, state = signal.sosfilt(sos, before, zi=steady_state(sos, before[..., 0]))
    lookahead = _memory(sos)
    enough = lookahead + max(lookahead, _HELD_VALUES // head[..., 0].size)
    held: list[Array] = []
    end = head
    for piece in chain([head], pieces):
        if sum(part.shape[-1] for part in held) >= enough:
            ready, held = _split_off(held, lookahead)
            yield from _backwards(ready, held, sos)
        forwards, state = signal.sosfilt(sos, piece, zi=state)
        held.append(forwards)
        end = piece if piece.shape[-1] > padding else np.concatenate([end, piece], axis=-1)
        end = end[..., -padding - 1 :]
    after = 2 * end[..., -1:] - end[..., -2::-1]
    yield from _backwards(held, [signal.sosfilt(sos, after, zi=state)[0]], sos)


def _backwards(pieces: list[Array], ahead: list[Array], sos: Array) -> list[Array]:
    """Filter from the end of what lies ``ahead`` back to the start, and give the pieces."""
    state = steady_state(sos, ahead[-1][..., -1])
    for piece in reversed(ahead):
        _, state = signal.sosfilt(sos, piece[..., ::-1], zi=state)
    for index in reversed(range(len(pieces))):
        backwards, state = signal.sosfilt(sos, pieces[index][..., ::-1], zi=state)
        pieces[index] = backwards[..., ::-1]
    return pieces


def _memory(sos: Array) -> int:
    """The samples after which the filter has forgotten its state."""
    slowest = max(np.abs(np.roots(section[3:])).max(initial=0.5) for section in sos)
    return math.ceil(math.log(_FORGOTTEN) / math.log(min(slowest, 1 - 1e-12)))


def _at_least(pieces: Iterator[Array], samples: int) -> Array:
    """The next pieces, joined until they have so many samples or there are no more."""
    taken = [next(pieces)]
    while sum(piece.shape[-1] for piece in taken) < samples:
        if (piece := next(pieces, None)) is None:
            break
        taken.append(piece)
    return np.concatenate(taken, axis=-1) if len(taken) > 1 else taken[0]


def _split_off(pieces: list[Array], samples: int) -> tuple[list[Array], list[Array]]:
    """The pieces before their last so many samples, and the pieces of those."""
    earlier, later = list(pieces), list[Array]()
    while samples >= earlier[-1].shape[-1]:
        samples -= earlier[-1].shape[-1]
        later.insert(0, earlier.pop())
    if samples:
        later.insert(0, earlier[-1][..., -samples:])
        earlier[-1] = earlier[-1][..., :-samples]
    return earlier, later


def _decimated(pieces: Iterator[Array], step: int, start: int) -> Iterator[Array]:
    for piece in pieces:
        yield piece[..., -start % step :: step]
        start += piece.shape[-1]


def _interpolated(pieces: Iterator[Array], step: float, start: int) -> Iterator[Array]:
    """Each piece's spline reaches into its neighbours, so that its ends are never used."""
    x = next(pieces)
    done = start  # the grid's points before this sample have been given
    for piece in pieces:
        stop = start + x.shape[-1] - _SPLINE_REACH
        if stop - done > _SPLINE_REACH:
            points = np.arange(math.ceil(done / step - 1e-6), math.ceil(stop / step - 1e-6))
            spline_at = _spline_at if done == start else _inner_spline_at
            yield spline_at(x, points * step - start)
            x, start, done = x[..., -2 * _SPLINE_REACH :], stop - _SPLINE_REACH, stop
        x = np.concatenate([x, piece], axis=-1)
    yield _spline_at(x, grid(done, start + x.shape[-1] - 1, step) * step - start)


def _spline_at(x: Array, positions: Array) -> Array:
    if x.shape[-1] < 6:
        return x[..., positions.round().astype(int)]
    spline = interpolate.make_interp_spline(np.arange(x.shape[-1]), x, k=5, axis=-1)
    return np.asarray(spline(positions))


def _inner_spline_at(x: Array, positions: Array) -> Array:
    """`_spline_at` in less than half the time, for positions that are far from both ends."""
    knots = np.arange(-3.0, x.shape[-1] + 3)
    return np.asarray(
        interpolate.BSpline(knots, ndimage.spline_filter1d(x, 5), 5, axis=-1)(positions)
    )
