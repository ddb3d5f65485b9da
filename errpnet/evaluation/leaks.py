"""Warnings of the leaks that flatter a score. Nothing is removed: that is the user's to decide."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import fftconvolve
from scipy.spatial import KDTree
from scipy.stats import rankdata

from errpnet.aliases import Floats
from errpnet.data.trials import CORRECT, ERROR, Trials
from errpnet.messages import listing, notify
from errpnet.training.splits import Fold

# For each set of channels and length: the sketches of some trials, and what each is called.
Seen = dict[object, tuple[Floats, list[str]]]

_SKETCH = 16  # random directions
_SAME = 0.02  # the distance of two trials of norm 1: a correlation of 0.9998
_TELLTALE_AUC = 0.98
_TELLTALE_Z = 4.5  # of the rank-sum test, so that few trials cannot reach that AUC by chance
_SHARED = 0.99  # the correlation of a stretch that two epochs both hold
_MAX_PAIRS = 200


def check_trials(trials: Trials, seen: Seen | None = None) -> None:
    """Warn of copies of a trial, of epochs that overlap, and of a channel that holds the label.

    ``seen`` remembers trials from call to call, so that copies in another subject are found too.
    """
    if len(trials) == 0 or trials.n_times < 3:
        return
    window = trials.x[..., trials.margin : trials.margin + trials.n_times]
    _note_copies(trials, window, {} if seen is None else seen)
    for subject, rows in trials.meta.groupby("subject", sort=False).indices.items():
        _note_overlapping_epochs(window, trials.meta, np.asarray(rows), str(subject))
        if not trials.simulated:  # a simulated ErrP may be as large as its user likes
            own = window if len(rows) == len(window) else window[rows]
            _note_telltales(own, trials.y[rows], trials.channels, str(subject))


def check_folds(meta: pd.DataFrame, folds: Sequence[Fold], seconds: float) -> None:
    """Warn of test windows, ``seconds`` long, that share samples with a training window."""
    onsets = meta["onset"].to_numpy(dtype=float)
    if not np.isfinite(onsets).any():
        return
    recording = meta.groupby(["subject", "session", "run", "source"], sort=False).ngroup()
    clock = onsets + recording.to_numpy() * (np.nanmax(onsets) + 2 * seconds)
    tested, leaked = np.zeros((2, len(meta)), dtype=bool)
    for fold in folds:
        train, test = clock[fold.train], clock[fold.test]
        train = np.r_[-np.inf, np.sort(train[np.isfinite(train)]), np.inf]
        after = np.searchsorted(train, np.nan_to_num(test))
        nearest = np.minimum(train[after] - test, test - train[after - 1])
        tested[fold.test] = True
        leaked[fold.test] |= nearest < seconds - 1e-6
    if leaked.any():
        fix = "Shorten the window with preprocess.tmax, or set cv.shuffle=false or cv.by_run=true."
        if leaked.sum() < 0.05 * tested.sum():
            fix = "So few barely move a score."
        notify(
            f"Leak: the windows of {leaked.sum():,} of {tested.sum():,} test trials overlap a "
            f"training trial's. {fix}",
            listing(meta["subject"][leaked].unique(), 4),
        )


def _sketches(window: Floats, channels: Sequence[str]) -> Floats:
    """Each trial's slopes at norm 1, along a few random directions that keep distances.

    So a copy in another unit, precision or order of channels has the same sketch.
    """
    shape = (len(channels), window.shape[-1] - 1, _SKETCH)
    directions = np.random.default_rng(0).standard_normal(shape) / np.sqrt(_SKETCH)
    sketches, energy = np.zeros((len(window), _SKETCH)), np.zeros(len(window))
    for row, direction in zip(np.argsort(channels), directions, strict=True):
        slopes = np.diff(window[:, row].astype(np.float64))
        sketches += slopes @ direction
        energy += (slopes**2).sum(axis=-1)
    return sketches / np.sqrt(np.where(energy > 0, energy, np.nan))[:, None]


def _note_copies(trials: Trials, window: Floats, seen: Seen) -> None:
    sketches = _sketches(window, trials.channels)
    live = np.isfinite(sketches).all(axis=-1)
    meta = trials.meta[live]
    key = (frozenset(trials.channels), trials.n_times)
    added = [f"trial {n} of {file}" for n, file in zip(meta["trial"], meta["source"], strict=True)]
    if not added:
        return
    earlier, names = seen.get(key, (np.empty((0, _SKETCH)), []))
    everything = np.concatenate([earlier, sketches[live]])
    names = names + added
    seen[key] = everything, names
    rows = np.arange(len(earlier), len(everything))
    # An absent neighbour's index is past the end, so the least is the earliest copy.
    first = KDTree(everything).query(sketches[live], 8, distance_upper_bound=_SAME)[1].min(axis=-1)
    if len(again := np.flatnonzero(first < rows)):
        notify(
            f"Leak: {len(again):,} of {len(trials):,} trials are copies of others "
            f"({added[again[0]]} is {names[first[again[0]]]}), so a model may be tested on what it "
            "was trained on. Keep one of each.",
            listing(meta["subject"].iloc[again].unique(), 4),
        )


def _note_overlapping_epochs(
    window: Floats, meta: pd.DataFrame, rows: NDArray[np.intp], subject: str
) -> None:
    """Files of epochs keep no onsets, so look for the end of one window in the next one's start."""
    cut = rows[meta["onset"].iloc[rows].isna().to_numpy()]
    if len(cut) < 2 or window.shape[-1] < 32:
        return
    pairs = np.unique(np.linspace(0, len(cut) - 2, _MAX_PAIRS).astype(int))
    step = -(-window.shape[1] // 8)
    one, two = (np.diff(window[cut[pairs + i], ::step].astype(np.float64)) for i in (0, 1))
    length = one.shape[-1]
    # At lag k, one[k:] lies on two[:-k].
    products = fftconvolve(one, two[..., ::-1], axes=-1).sum(axis=1)[:, length - 1 :]
    tails = np.cumsum((one**2).sum(axis=1)[:, ::-1], axis=-1)[:, ::-1]
    heads = np.cumsum((two**2).sum(axis=1), axis=-1)[:, ::-1]
    norms = np.sqrt(tails * heads)
    fit = (products / np.where(norms > 0, norms, np.inf))[:, : length - length // 4]
    # Mains hum fits at many lags, and a copy at lag 0.
    peaks = (np.diff((fit > 0.9).astype(int), prepend=0) > 0).sum(axis=-1)
    shared = (fit.max(axis=-1) > _SHARED) & (peaks == 1) & (fit[:, 0] < 0.9)
    if shared.sum() >= max(3, 0.05 * len(pairs)):
        notify(
            "Leak: the windows of neighbouring epochs overlap, so shuffled folds test on samples "
            "that they train on. Shorten the window with preprocess.tmax, or set cv.shuffle=false.",
            subject,
        )


def _note_telltales(
    window: Floats, y: NDArray[np.int64], channels: Sequence[str], subject: str
) -> None:
    """No scalp channel sorts single trials almost perfectly, by one sample or by its variance."""
    errors, corrects = y == ERROR, y == CORRECT
    n1, n0 = int(errors.sum()), int(corrects.sum())
    if not n1 or not n0:
        return
    chance = np.sqrt((n1 + n0 + 1) / (12 * n1 * n0))
    found = []
    for row, name in enumerate(channels):
        x = window[errors | corrects, row].astype(np.float64)
        is_error = errors[errors | corrects]
        spread = x.std(axis=0)
        apart = np.abs(x[is_error].mean(axis=0) - x[~is_error].mean(axis=0))
        best = np.argmax(apart / np.where(spread > 0, spread, np.inf))
        ranks = rankdata(np.column_stack([x[:, best], x.std(axis=1)]), axis=0)
        auc = (ranks[is_error].mean(axis=0) - (n1 + 1) / 2) / n0
        if np.abs(auc - 0.5).max() >= max(_TELLTALE_AUC - 0.5, _TELLTALE_Z * chance):
            found.append(name)
    if found:
        notify(
            f"Leak: the label can be read from {listing(found)} alone (ROC AUC {_TELLTALE_AUC} or "
            "more), which EEG does not allow. If that is a marker or picks one up, name it in "
            "preprocess.exclude.",
            subject,
        )
