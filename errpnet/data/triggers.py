"""Events from a trigger line: a channel, a column or a stream with a value per sample.

As in `mne.find_events`, an event is a step up to a code. Beyond that, the level at which the line
rests is taken away, a code may take a moment to settle, and on a line that holds each code until
the next every step is an event.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errpnet.aliases import Floats
from errpnet.data.events import event_table, label_text
from errpnet.data.levels import Levels, as_codes, changes, is_smeared, read_levels
from errpnet.data.resting import Codes, without_rest
from errpnet.messages import counted, listing, notify

Flags = NDArray[np.bool_]
Labels = Sequence[str] | NDArray[Any]

_SETTLING = 1.5e-3  # seconds in which a port's bits change; at any rate, one sample
_HELD = 10  # codes from one rest to the next, on a line that holds each code until the next
_REST = np.iinfo(np.int64).min + 1  # stands for rest, since 0 may be a code


@dataclass(frozen=True)
class _Line:
    """What is known of a line besides its samples.

    Attributes:
        is_port: Whether hardware drove it. In a column that a program wrote, a lower code can
            follow a higher one, and the first row can hold an event.
    """

    label: str
    file: str | None
    sfreq: float
    mask: int | None
    is_port: bool

    def note(self, message: str) -> None:
        notify(f"{self.label}: {message}", self.file)


def line_events(
    pieces: Iterable[Floats], sfreq: float, mask: int | None, line: str, name: str
) -> pd.DataFrame:
    """The events of the marker channel ``line`` of the file ``name``, given in pieces.

    An event that is not named as its level reads has both as its code: ``1/129``.
    """
    about = _Line(line, name, sfreq, mask, is_port=True)
    return _numeric_events(*read_levels(pieces, mask), about)


def column_events(
    labels: Labels, sfreq: float, mask: int | None, line: str, name: str | None
) -> pd.DataFrame:
    """`line_events` of a column with a number or a word for each sample.

    Between events it is empty, 0 or false. Where it is mostly empty or -1, a 0 is an event.
    """
    about = _Line(line, name, sfreq, mask, is_port=False)
    value_index, values = pd.factorize(np.asarray(labels), use_na_sentinel=False)
    texts = np.array([label_text(value) for value in values], dtype=object)
    texts[[text.casefold() == "false" for text in texts]] = "0"
    name_index, names = pd.factorize(texts)
    index = name_index[value_index]
    if not len(index):
        return event_table([], [])
    starts = np.flatnonzero(changes(index))
    levels = Levels(starts, index[starts], len(index))
    held = names[levels.values]
    after_empty = held[:-1][held[1:] == "0"] == ""
    commonest = names[levels.totals()[0][0]]
    zero_counts = commonest == "" and 2 * after_empty.sum() > len(after_empty)
    numbers = np.asarray(pd.to_numeric(names, errors="coerce"), dtype=np.float64)
    if not zero_counts and (np.abs(numbers[names != ""]) < 2**53).all():
        measured, noise = read_levels([numbers[index]], mask)
        whole = not np.nan_to_num(numbers % 1).any()
        # A few labels that change from row to row are no noise.
        is_analogue = noise and (len(names) > 16 or np.ptp(measured.quantiles(0, 1)) > 50 * noise)
        if is_analogue or is_smeared(measured):
            return _numeric_events(measured, noise, replace(about, is_port=True))
        if whole:
            return _code_events(Levels(starts, numbers[levels.values], len(index)), about)
    rest = "" if zero_counts else "-1" if commonest == "-1" else "0"
    return _label_events(Levels(starts, held, len(index)), np.isin(held, ["", rest]), about)


def _numeric_events(levels: Levels, noise: float, line: _Line) -> pd.DataFrame:
    if not levels.length:
        return event_table([], [])
    levels, has_codes = as_codes(levels, noise, line.sfreq)
    values = levels.values
    if not has_codes:
        onsets = levels.starts[1:][values[1:] > 0]
        if len(onsets):
            line.note(f"it is analogue, so its pulses are events called {line.label}.")
        return event_table(onsets, [line.label] * len(onsets))
    if not np.nan_to_num(values % 1).any():
        return _code_events(levels, line)
    longest = levels.totals()[0][0]  # an EDF file's gain and offset leave no level at 0
    resting = np.isnan(values) | (values == (0 if (values == 0).any() else longest))
    names = np.array([label_text(value) for value in values], dtype=object)
    return _label_events(Levels(levels.starts, names, levels.length), resting, line)


def _label_events(levels: Levels, resting: Flags, line: _Line) -> pd.DataFrame:
    """Words and fractions have no bits, so each change is an event."""
    onsets = ~resting
    onsets[0] &= resting.any() and not line.is_port
    if _is_held(resting):
        _note_held(levels, resting, line)
    return event_table(levels.starts[onsets], levels.values[onsets])


def _code_events(levels: Levels, line: _Line) -> pd.DataFrame:
    """The events of a line of whole numbers, which may be NaN at rest or in gaps."""
    known = ~np.isnan(levels.values)
    if 3 * (~known).sum() >= len(known):  # it is empty between events, so NaN is its rest
        known[:] = True
    read = np.nan_to_num(levels.values).astype(np.int64)
    if line.mask is not None:
        read &= line.mask % 2**63
    lengths = levels.durations[known]
    recorded = Levels(np.cumsum(lengths) - lengths, read[known], int(lengths.sum()))
    distinct = np.cumsum(changes(recorded.values)) - 1
    codes, resting = without_rest(recorded.with_values(recorded.values), line.sfreq, line.mask)
    values = np.full(len(read), _REST)
    values[known] = np.where(resting, _REST, codes)[distinct]
    if resting.any():
        # A code that outlasts some lost samples is still one event.
        lost = 1 + np.flatnonzero(~known[1:-1] & (values[:-2] == values[2:]))
        lost = lost[levels.durations[lost - 1] + levels.durations[lost + 1] > 2]
        values[lost] = values[lost - 1]

    settled = _settled(levels.with_values(values), line)
    onsets = _onsets(settled, line)
    samples, names = settled.starts[onsets], settled.values[onsets]
    last = np.searchsorted(levels.starts, samples + settled.durations[onsets] // 2, "right") - 1
    as_read = np.where(values[last] == names, read[last], names)
    if (renamed := as_read != names).any():
        pairs = sorted(set(zip(as_read[renamed].tolist(), names[renamed].tolist(), strict=True)))
        line.note(
            "it does not rest at 0, so its codes are the bits that differ from its rest: "
            f"{listing((f'{level} is {code}' for level, code in pairs), 4)}."
        )
    if line.mask is None:
        _note_high_bits(names, line)
    taken = set(names)  # a level that is also a code must mean that code alone
    both = ["" if b in taken else f"{a}/{b}" for a, b in zip(names, as_read, strict=True)]
    return event_table(samples, names, both)


def _settled(levels: Levels, line: _Line) -> Levels:
    """Give the brief levels on a code's edges the value that the line is on its way to."""
    values, index = levels.values, np.arange(len(levels.values))
    resting = values == _REST
    brief = ~resting & (levels.durations <= max(1, int(_SETTLING * line.sfreq)))
    if not brief.any() or brief.all():
        return levels
    bits = np.where(resting, 0, values)
    before = np.maximum.accumulate(np.where(brief, 0, index))
    after = np.minimum.accumulate(np.where(brief, index[-1], index)[::-1])[::-1]
    a, b = bits[before], bits[after]
    on_edge = brief & (a != b) & ~brief[before] & ~brief[after]
    between = (bits & a & b == a & b) & (bits & ~(a | b) == 0)
    alone = brief & resting[before] & resting[after]
    n_alone = (alone & changes(alone)).sum()
    new = values.copy()
    if 2 * n_alone < (~resting & changes(resting)).sum():  # this line's pulses are not so brief
        between |= line.is_port
        group = np.cumsum(changes(alone)) - 1
        fullest = np.maximum.reduceat(bits, np.flatnonzero(changes(alone)))[group]
        new = np.where(alone & (bits & ~fullest == 0), fullest, new)
    new = np.where(on_edge & between, values[after], new)
    rose = (new != values) & (np.diff(bits, prepend=0) > 0)
    if rose.any():
        line.note(
            f"{counted(int(rose.sum()), 'code')} lasted one sample or so, while the port settled "
            f"on the next: {listing(np.unique(values[rose]).tolist(), 6)}. They are not events."
        )
    return levels.with_values(new)


def _onsets(levels: Levels, line: _Line) -> Flags:
    """Which levels are events. The fall that ends an overlap is none."""
    resting = levels.values == _REST
    onsets = ~resting
    onsets[0] &= resting.any() and not line.is_port
    if _is_held(resting):
        _note_held(levels, resting, line)
        return onsets
    bits = np.abs(np.where(resting, 0, levels.values))
    previous, earlier = np.r_[0, bits][:-1], np.r_[0, 0, bits][:-2]
    fell = onsets & (bits < previous)
    is_left_over = (bits & ~previous == 0) & (earlier > 0)
    if not line.is_port:
        single = levels.durations == 1
        return onsets & ~(fell & is_left_over & ~(single & np.roll(single, 1)))
    is_new = fell & ~is_left_over & (bits != earlier) & (bits != previous - earlier)
    if is_new.any():
        line.note(
            f"{counted(int(is_new.sum()), 'code')} followed a higher one with no rest between: "
            f"{listing(np.unique(levels.values[is_new]).tolist(), 6)}. As in MNE, they are not "
            "events. If they should be, list the events in a table beside the recording."
        )
    return onsets & ~fell


def _is_held(resting: Flags) -> bool:
    """Whether the line goes from code to code, with hardly a rest."""
    n_codes, n_rests = (~resting).sum(), resting[1:-1].sum()
    return bool(n_codes > _HELD * (n_rests + 1) or (n_codes > 3 and not n_rests))


def _note_held(levels: Levels, resting: Flags, line: _Line) -> None:
    """A label that lasts twice as long at one time as at another may span two trials."""
    inner = ~resting
    inner[[0, -1]] = False
    lasted = pd.Series(levels.durations[inner]).groupby(levels.values[inner])
    uneven = (lasted.max() > 1.8 * lasted.min()).any()
    if uneven and np.median(levels.durations[inner]) > 1:
        line.note(
            "each label is held until the next, so trials in a row with one label count as one. "
            "If there are such, put 0 between them, or give a table a column 'trial'."
        )


def _note_high_bits(codes: Codes, line: _Line) -> None:
    """Name the codes that are other codes plus a high bit, as from a button on a spare input."""
    distinct = np.unique(codes[codes > 0])
    for width in (8, 16, 7, 6, 5, 4):
        mask = 2**width - 1
        high = distinct[distinct > mask]
        mixed = high[high & mask > 0]
        doubles = mixed[np.isin(mixed & mask, distinct)]
        if width % 8:  # a port's own bits make ordinary codes too, so they need more evidence
            one_bit = len(np.unique(high & ~mask)) == 1 and (width == 7 or len(mixed) < len(high))
            likely = one_bit and len(doubles) == len(mixed) > 1
        else:
            likely = 0 < len(mixed) <= 2 * len(doubles)
        if likely:
            line.note(
                f"{listing(doubles.tolist(), 6)} may be {listing((doubles & mask).tolist(), 6)} "
                f"with another input's bit set. If so, set data.mask={mask}."
            )
            return
